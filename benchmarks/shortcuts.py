"""The normal equations, which are quick and lose digits, as peers for the race."""

from functools import cache, partial

import numpy as np

import fastfit as ff

from . import peers
from .accuracy import digits
from .workloads import Case, Workload, sample


def in_numpy(X, y):
    """Load the data, untimed, and return the call. X may be a stack."""
    A = peers.with_ones(X)

    def solve():
        inverse = np.linalg.inv(A.mT @ A)
        moments = (y[..., None, :] @ A)[..., 0, :]
        coef = (inverse @ moments[..., None])[..., 0]
        rss = np.vecdot(y, y) - np.vecdot(coef, moments)
        variance = abs(rss) / (A.shape[-2] - A.shape[-1])
        return coef, np.sqrt(abs(variance[..., None] * inverse.diagonal(0, -2, -1)))

    return solve


@cache
def compiled(k):
    """One pass over each fit's rows, and Cholesky's method. A constant k unrolls the loops."""
    import numba

    p, options = k + 1, {"fastmath": True, "error_model": "numpy"}

    @numba.njit(**options)
    def add_up(X, y, G, Z):
        # With the columns contiguous, the compiler vectorises each product over the rows.
        for i in range(len(y)):
            for j in range(k):
                Z[j + 1, i] = X[i, j]
            Z[p, i] = y[i]
        for a in range(p + 1):
            for b in range(a + 1):
                total = 0.0
                for i in range(len(y)):
                    total += Z[a, i] * Z[b, i]
                G[a, b] = total

    @numba.njit(**options)
    def finish(G, V, df, coef, se):
        for a in range(p + 1):
            for b in range(a + 1):
                left = G[a, b]
                for c in range(b):
                    left -= G[a, c] * G[b, c]
                G[a, b] = left * V[b, b] if b < a else left
            V[a, a] = 1 / np.sqrt(abs(G[a, a]))
        for b in range(p):
            coef[b], square = V[b, b] * G[p, b], V[b, b] ** 2
            for a in range(b + 1, p):
                total = 0.0
                for c in range(b, a):
                    total -= G[a, c] * V[c, b]
                V[a, b] = total * V[a, a]
                coef[b] += V[a, b] * G[p, a]
                square += V[a, b] ** 2
            se[b] = np.sqrt(square * abs(G[p, p]) / df)

    @numba.njit(parallel=True, **options)
    def solve(X, Y):
        m, n = Y.shape
        coef, se = np.empty((m, p)), np.empty((m, p))
        for part in numba.prange(64):
            G, V, Z = np.empty((p + 1, p + 1)), np.empty((p + 1, p + 1)), np.ones((p + 1, n))
            for fit in range(m * part // 64, m * (part + 1) // 64):
                add_up(X[fit], Y[fit], G, Z)
                finish(G, V, n - p, coef[fit], se[fit])
        return coef, se

    return solve


def in_numba(X, Y):
    return partial(compiled(X.shape[-1]), X, Y)


def collinear(n, k, m=16):
    """Integers, of condition about 1e6. Each row comes twice, with opposite residuals."""
    rng = np.random.default_rng(5)
    X = rng.integers(-9, 10, (m, n // 2, k)) + rng.integers(-(10**6), 10**6, (m, n // 2, 1))
    coef = rng.integers(1, 99, k + 1)
    y, e = coef[0] + X @ coef[1:], rng.integers(-99, 100, (m, n // 2))
    return np.hstack([X, X]).astype(float), np.hstack([y + e, y - e]).astype(float), coef


def correct_digits(shortcut, n, k):
    X, Y, coef = collinear(n, k)
    return digits(ff.linear(X, Y).coef, coef), digits(shortcut(X, Y)()[0], coef)


def against(shortcut, *shape):
    X, y = sample(shape, shape[:-1])
    score = partial(correct_digits, shortcut, min(shape[-2], 1000), shape[-1])
    return Case((X, y), partial(ff.linear, X, y), partial(shortcut, X, y), digits=score)


STACK, TALL = (100_000, 64, 5), (1_000_000, 20)
WORKLOADS = {
    "stack-numpy": Workload(
        "100,000 fits of 64 x 5", "NumPy normal eq.", 1, 1, partial(against, in_numpy, *STACK)
    ),
    "stack-numba": Workload(
        "100,000 fits of 64 x 5", "Numba normal eq.", 0.5, 1, partial(against, in_numba, *STACK)
    ),
    "tall-numpy": Workload(
        "1,000,000 x 20", "NumPy normal eq.", 0.5, 1, partial(against, in_numpy, *TALL)
    ),
}
