"""Smoothers as dense matrices, and additive models as one linear system of them."""

import itertools

import mpmath
import numpy as np
from scipy.interpolate import CubicSpline


def spline_matrix(x, smoothing, w=None, at=None):
    """From y to the natural spline's values, by Reinsch's penalty matrix."""
    w = np.ones(len(x)) if w is None else w
    knots, member = np.unique(x, return_inverse=True)
    h, j = np.diff(knots), np.arange(len(knots) - 2)
    Q = np.zeros((len(knots), len(j)))
    Q[j, j], Q[j + 1, j], Q[j + 2, j] = 1 / h[:-1], -1 / h[:-1] - 1 / h[1:], 1 / h[1:]
    R = np.diag((h[:-1] + h[1:]) / 3) + np.diag(h[1:-1] / 6, 1) + np.diag(h[1:-1] / 6, -1)
    Z = np.eye(len(knots))[member]
    values = np.linalg.solve(Z.T * w @ Z + smoothing * Q @ np.linalg.solve(R, Q.T), Z.T * w)
    if at is None:
        return Z @ values
    curve, inside = CubicSpline(knots, values, bc_type="natural"), np.clip(at, *knots[[0, -1]])
    return curve(inside) + curve(inside, 1) * (at - inside)[:, None]


def precise_spline(x, y, smoothing, digits=120):
    """Reinsch's pentadiagonal equations, with digits to spare. x is distinct."""
    order, n = np.argsort(x), len(x)
    with mpmath.workdps(digits):
        x, y = ([mpmath.mpf(float(v)) for v in a[order]] for a in (x, y))
        h = [b - a for a, b in itertools.pairwise(x)]
        Q = [(1 / a, -1 / a - 1 / b, 1 / b) for a, b in itertools.pairwise(h)]
        rows, lam = [], mpmath.mpf(smoothing)
        for j, q in enumerate(Q):
            R = (h[j] + h[j + 1]) / 3, h[j + 1] / 6, 0
            band = [
                R[k] + lam * mpmath.fdot(q[k:], Q[j + k][: 3 - k]) if j + k < n - 2 else 0
                for k in range(3)
            ]
            rows.append([*band, mpmath.fdot(q, y[j : j + 3])])
        for j, (a, b, c, r) in enumerate(rows):
            for k, (factor, rest) in enumerate([(b / a, (b, c)), (c / a, (c, 0))], 1):
                if j + k < n - 2:
                    row = rows[j + k]
                    row[0], row[1] = row[0] - factor * rest[0], row[1] - factor * rest[1]
                    row[3] -= factor * r
        bend = [0] * n
        for j, (a, b, c, r) in reversed(list(enumerate(rows))):
            bend[j] = (r - b * bend[j + 1] - c * bend[j + 2]) / a
            for k in range(3):
                y[j + k] -= lam * Q[j][k] * bend[j]
    return np.array(y, float)[np.argsort(order)]


def loess_matrix(x, span, degree=1, w=None, at=None, normalize=True):
    x = np.reshape(x, (len(x), -1)).astype(float)
    at, n = x if at is None else np.reshape(at, (len(at), -1)), len(x)
    w = np.ones(n) if w is None else w
    if normalize and x.shape[1] > 1:
        tenth = -(-n // 10)
        unit = np.sort(x, axis=0)[tenth : n - tenth].std(axis=0, ddof=1)
        x, at = x / unit, at / unit
    shares = []
    for point in at:
        u = x - point
        far = np.linalg.norm(u, axis=1)
        radius = np.sort(far)[int(min(span, 1) * n + 1e-5) - 1] * max(span, 1) ** 0.5
        root = np.sqrt(w * np.clip(1 - (far / radius) ** 3, 0, None) ** 3)
        squares = [u[:, j] * u[:, k] for j in range(u.shape[1]) for k in range(j + 1)]
        X = np.column_stack([np.ones(n), u, *squares[: len(squares) * (degree - 1)]])
        shares.append(np.linalg.pinv(X * root[:, None])[0] * root)
    return np.array(shares)


def hat(X, w):
    return X @ np.linalg.solve(X.T * w @ X, X.T * w)


def additive_matrices(X, smooths, w):
    """From y to the coefficients, and to each nonlinear part, given pairs of (x, smoother)."""
    n, p = X.shape
    lines = [np.column_stack([np.ones(n), x]) for x, _ in smooths]
    steps = [S - hat(line, w) @ S for line, (_, S) in zip(lines, smooths, strict=True)]
    steps = np.vstack([np.linalg.solve(X.T * w @ X, X.T * w), *steps])
    system = steps @ np.hstack([X, *[np.eye(n)] * len(smooths)])
    for first in range(p, len(system), n):
        system[first : first + n, first : first + n] = np.eye(n)
    found = np.linalg.solve(system, steps)
    return found[:p], found[p:].reshape(-1, n, n)
