"""The workloads that the race and the asv suite share."""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import fastfit as ff

from . import peers


class Case(NamedTuple):
    inputs: tuple
    fit: Callable
    make_peer: Callable  # does what is not timed, and returns the peer's call
    read: Callable = operator.attrgetter("coef", "se")  # what is read from the result
    rtol: float = 1e-9  # to which the peer must agree
    share: float = 1  # of the fits, from the first, that a slow peer does
    digits: Callable | None = None  # gives ours and the peer's, on an ill-conditioned problem

    def run(self):
        """What is timed: the public call at its defaults, and reading the result."""
        return self.read(self.fit())


class Workload(NamedTuple):
    title: str
    peer: str
    must: float  # the least ratio that is acceptable
    aim: float
    make: Callable


def sample(x_shape, y_shape):
    rng = np.random.default_rng(1)
    X = rng.standard_normal(x_shape)
    y = rng.standard_normal(y_shape)
    y += 1 + X @ np.linspace(1, 2, x_shape[-1])
    return X, y


def lines(m=500_000, n=32):
    X, y = sample((m, n, 1), (m, n))
    x = X[..., 0]
    return Case((x, y), partial(ff.line, x, y), lambda: partial(peers.closed_form, x, y))


def linear_case(peer, x_shape, y_shape):
    X, y = sample(x_shape, y_shape)
    return Case((X, y), partial(ff.linear, X, y), lambda: partial(peer, peers.with_ones(X), y))


def stack(m=100_000, n=64, k=5):
    return linear_case(peers.stacked_qr, (m, n, k), (m, n))


def responses(m=200_000, n=100, k=5):
    return linear_case(peers.qr_and_products, (n, k), (m, n))


def single(n, k):
    return linear_case(peers.lstsq, (n, k), (n,))


def groups(shuffled, m=200_000, n=32):
    X, y = sample((m * n, 1), (m * n,))
    x, labels = X[:, 0], np.repeat(np.arange(m), n)
    if shuffled:
        np.random.default_rng(2).shuffle(labels)
    return Case(
        (x, y, labels),
        partial(ff.line, x, y, by=labels),
        partial(peers.duckdb_groups, labels, x, y),
    )


def leverage_and_cook(fit):
    influence = fit.influence()
    return fit.coef, fit.se, influence.leverage, influence.cooks_distance


def influence(n=1_000_000, k=20):
    return linear_case(peers.statsmodels_influence, (n, k), (n,))._replace(read=leverage_and_cook)


def batch_influence():
    case = stack()
    return case._replace(make_peer=lambda: case.run, read=leverage_and_cook)


def poisson(m=20_000, n=100, k=3, looped=400):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((m, n, k))
    Y = rng.poisson(np.exp(0.5 + 0.3 * X.sum(axis=-1))).astype(float)
    peer = partial(peers.statsmodels_poisson_loop, peers.with_ones(X[:looped]), Y[:looped])
    return Case((X, Y), partial(ff.glm, X, Y, "poisson"), lambda: peer, rtol=1e-4, share=looped / m)


def logistic(n=500_000, k=20):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, k))
    y = (rng.logistic(size=n) < 0.5 + 0.3 * X.sum(axis=-1)).astype(float)
    peer = partial(peers.newton_cholesky, X, y)
    return Case((X, y), partial(ff.glm, X, y, "binomial"), lambda: peer, rtol=1e-3)


def with_outliers(x_shape, y_shape):
    X, y = sample(x_shape, y_shape)
    rng = np.random.default_rng(2)
    return X, y + 10 * rng.standard_normal(y_shape) * (rng.random(y_shape) < 0.05)


def huber(m=20_000, n=100, k=3, looped=100):
    X, Y = with_outliers((m, n, k), (m, n))
    peer = partial(peers.rlm_loop, peers.with_ones(X[:looped]), Y[:looped])
    fit = partial(ff.linear, X, Y, robust="huber")
    # statsmodels divides the variance of psi' by n, where R and fastfit divide by n - 1.
    return Case((X, Y), fit, lambda: peer, rtol=1e-3, share=looped / m)


def least_absolute(n=100_000, k=10):
    X, y = with_outliers((n, k), (n,))
    return Case((X, y), partial(ff.linear, X, y, power=1), partial(peers.quantreg, X, y), rtol=1e-5)


def formula(n=1_000_000, k=10, levels=20):
    import pandas as pd

    X, y = sample((n, k), (n,))
    codes = np.random.default_rng(2).integers(levels, size=n)
    data = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(k)])
    text = f"y ~ f + {' + '.join(data)}"  # statsmodels puts a factor first
    data["f"] = pd.Categorical.from_codes(codes, [f"level {j}" for j in range(levels)])
    data["y"] = y + codes / levels
    peer = partial(peers.statsmodels_formula, text, data)
    return Case((X, y), partial(ff.fit, text, data), lambda: peer)


def peak(x, level, height, centre, width):
    return level + height * np.exp(-((x - centre) ** 2) / (2 * width**2))


def decay(x, a, b, c):
    return a + b * np.exp(-c * x)


def hill(x, bottom, top, half, power):
    return bottom + (top - bottom) * x**power / (half**power + x**power)


# Each model's x, the ranges of its true parameters, and the start that both sides get.
CURVES = {
    peak: (np.linspace(-5, 5, 64), [(0.5, 1.5), (2, 5), (-1, 1), (0.7, 1.5)], [1, 3, 0, 1]),
    decay: (np.linspace(0, 5, 64), [(0.5, 1.5), (2, 5), (0.5, 2)], [1, 1, 1]),
    hill: (np.geomspace(0.01, 100, 64), [(0.5, 1.5), (3, 6), (0.3, 3), (0.8, 2.5)], [1, 3, 1, 1]),
}


def curves(model, m=20_000, looped=400):
    x, ranges, start = CURVES[model]
    rng = np.random.default_rng(1)
    Y = model(x, *(rng.uniform(*limits, (m, 1)) for limits in ranges))
    Y += 0.1 * rng.standard_normal(Y.shape)
    peer = partial(peers.curve_fit_loop, model, x, Y[:looped], start)
    fit = partial(ff.curve, model, x, Y, start)
    return Case((x, Y), fit, lambda: peer, rtol=1e-3, share=looped / m)


def one_curve(n):
    x, ranges, start = CURVES[peak]
    x = np.linspace(x[0], x[-1], n)
    y = peak(x, *np.mean(ranges, axis=1)) + 0.1 * np.random.default_rng(1).standard_normal(n)
    peer = partial(peers.curve_fit, peak, x, y, start)
    return Case((x, y), partial(ff.curve, peak, x, y, start), lambda: peer, rtol=1e-3)


def lattice(model, size=50, n=214):
    """Replicates of a decay, in no order, on a grid that is not centred on the answer."""
    rng = np.random.default_rng(1)
    x = rng.choice(np.linspace(0.5, 6, 22), n)
    y = decay(x, 7, 114, 0.94) + 3.3 * rng.standard_normal(n)
    limits = {"a": (0, 50), "b": (100, 200), "c": (0.5, 2)}
    grid = {name: np.linspace(*ends, size) for name, ends in limits.items()}
    fit = partial(ff.lattice, model, x, y, grid, power=1.5)
    peer = partial(peers.broadcast_lattice, x, y, grid)
    return Case((x, y), fit, lambda: peer, lambda fit: (fit.coef, np.array([fit.objective])))


WORKLOADS = {
    "lines": Workload("500,000 lines of 32 points", "NumPy closed form", 4, 8, lines),
    "stack": Workload("100,000 fits of 64 x 5", "NumPy stacked QR", 10, 20, stack),
    "responses": Workload("100 x 5, 200,000 responses", "NumPy QR, products", 3, 6, responses),
    "sorted": Workload("200,000 groups, sorted", "DuckDB", 4, 10, partial(groups, False)),
    "shuffled": Workload("200,000 groups, shuffled", "DuckDB", 2, 5, partial(groups, True)),
    "tall": Workload("1,000,000 x 20", "lstsq", 5, 12, partial(single, 1_000_000, 20)),
    "small": Workload("one 100 x 3 fit", "lstsq", 2, 5, partial(single, 100, 3)),
    "influence": Workload("1,000,000 x 20, influence", "statsmodels", 10, 25, influence),
    "influences": Workload(
        "100,000 of 64 x 5, influence", "the fit alone", 1 / 3, 1 / 3, batch_influence
    ),
    "poisson": Workload("20,000 Poisson of 100 x 3", "statsmodels loop", 100, 300, poisson),
    "logistic": Workload("logistic, 500,000 x 20", "newton-cholesky", 1.5, 4, logistic),
    "huber": Workload("20,000 Huber fits of 100 x 3", "RLM loop", 100, 300, huber),
    "l1": Workload("exact L1, 100,000 x 10", "R quantreg fn", 2, 7, least_absolute),
    "formula": Workload("1,000,000 rows, formula", "statsmodels", 4, 10, formula),
    "peaks": Workload("20,000 Gaussian peaks", "curve_fit loop", 80, 250, partial(curves, peak)),
    "decays": Workload("20,000 exponentials", "curve_fit loop", 60, 200, partial(curves, decay)),
    "hill": Workload("20,000 Hill curves", "curve_fit loop", 40, 120, partial(curves, hill)),
    "curve": Workload("one peak of 64 points", "curve_fit", 1, 1, partial(one_curve, 64)),
    "long": Workload("one peak of 1,000,000", "curve_fit", 1, 1, partial(one_curve, 1_000_000)),
    "lattice": Workload(
        "50^3 lattice, text", "NumPy broadcasting", 10, 40, partial(lattice, "a + b*exp(-c*x)")
    ),
    "traced": Workload(
        "50^3 lattice, function", "NumPy broadcasting", 10, 40, partial(lattice, decay)
    ),
}
