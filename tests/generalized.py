"""Peaks of counts, and independent truth for a curve that is fitted by maximum likelihood."""

import numpy as np
from scipy.optimize import nnls

import fastfit as ff

PEAK, START = "b + a*exp(-(x - m)^2/(2*s^2))", {"m": 0.0, "s": 1.0}
COUNTS = {"family": "poisson", "link": "identity"}
X = np.linspace(-5, 5, 40)


def peak(x, b, a, m, s):
    return b + a * np.exp(-((x - m) ** 2) / (2 * s**2))


def peak_jacobian(x, b, a, m, s):
    e = peak(x, 0, 1, m, s)
    return np.stack([np.ones_like(x), e, a * e * (x - m) / s**2, a * e * (x - m) ** 2 / s**3], -1)


def photons(rng, *shape, level=3, height=40, x=X):
    centre, width = rng.uniform(-0.5, 0.5, (*shape, 1)), rng.uniform(0.7, 1.2, (*shape, 1))
    return rng.poisson(peak(x, level, height, centre, width)).astype(float)


def fit_peak(x, y, **options):
    return ff.curve(PEAK, x, y, START, **COUNTS | options)


def assert_is_maximum(fit, x, y, weights=1.0):
    """The gradient vanishes, but for a push against means of 0 and bounds: the KKT conditions."""
    mu, jacobian = peak(x, *fit.coef), peak_jacobian(x, *fit.coef)
    assert fit.ok
    assert mu.min() >= 0
    gradient = (weights * (1 - np.divide(y, mu, np.zeros_like(mu), where=y > 0))) @ jacobian
    walls = [np.zeros((1, 4)), np.eye(4)[fit.at_bound | fit.fixed], -np.eye(4)[fit.fixed]]
    walls += [jacobian[mu < 1e-11 * y.max()]] if fit.on_edge else []
    unit = np.array([0.1, *fit.se[1:]])
    assert nnls((np.vstack(walls) * unit).T, gradient * unit)[1] < 1e-5
