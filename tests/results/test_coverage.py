"""Simulations: limits hold the truth as often as their level says."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

import fastfit as ff
from tests.glms import MEANS, distribution
from tests.support import quiet

FITS = 4000  # so a share of 0.95 has a standard deviation of 0.0034
EXACT, LARGE_SAMPLE = 0.012, 0.02  # how far from 0.95 a share may be
NEW = np.array([0.1, 0.5, 1.0])
DECAY, RATES = "a + b*exp(-c*x)", np.array([1, 4, 3.0])


def decay(x):
    return 1 + 4 * np.exp(-3 * x)


def shares(lower, upper, truth):
    return np.mean((lower <= truth) & (truth <= upper), axis=0)


def assert_covers(fits, coef, mean, slack, new=NEW, observed=None, level=0.95, **precision):
    limits, band = fits.conf_int(level), fits.interval(new, level=level)
    found = [shares(limits[..., 0], limits[..., 1], coef), shares(band.lower, band.upper, mean)]
    if observed is not None:
        band = fits.interval(new, "observation", level, **precision)
        found.append(shares(band.lower, band.upper, observed))
    np.testing.assert_allclose(np.concatenate(found), level, rtol=0, atol=slack)


def noisy(rng, mean, sd=1.0):
    return mean + sd * rng.normal(size=(FITS, len(mean)))


def precision(keyword, sd):
    return {None: {}, "weights": {"weights": 7 / sd**2}, "y_err": {"y_err": sd}}[keyword]


@pytest.mark.parametrize("keyword", [None, "weights", "y_err"])
@pytest.mark.parametrize("degree", [1, 3])
def test_polynomials_of_few_points(rng, degree, keyword):
    x, coef = np.linspace(0, 1, 7), np.arange(1.0, degree + 2)
    sd, new_sd = (1 + 3 * at * bool(keyword) for at in (x, NEW))
    fits = ff.poly(x, noisy(rng, polyval(x, coef), sd), degree, **precision(keyword, sd))
    mean = polyval(NEW, coef)
    observed = noisy(rng, mean, new_sd)
    assert_covers(fits, coef, mean, EXACT, NEW, observed, **precision(keyword, new_sd))


@pytest.mark.parametrize(("level", "slack"), [(0.95, EXACT), (0.5, 0.028)])
def test_random_designs_with_missing_rows(rng, level, slack):
    X, new, coef = rng.normal(size=(FITS, 14, 3)), rng.normal(size=(2, 3)), np.arange(4.0)
    Y = X @ coef[1:] + rng.normal(size=(FITS, 14))
    Y[:, :6][rng.random((FITS, 6)) < 0.5] = np.nan
    mean = new @ coef[1:]
    assert_covers(ff.linear(X, Y), coef, mean, slack, new, noisy(rng, mean), level)


@pytest.mark.parametrize("method", ["bonferroni", "hotelling"])
def test_simultaneous_bands(rng, method):
    x, far = np.linspace(0, 1, 9), np.tan(np.linspace(-1.57, 1.57, 200)) / 3 + 0.5
    band = ff.line(x, noisy(rng, x)).interval(far, method=method)
    share = ((band.lower <= far) & (far <= band.upper)).all(axis=1).mean()
    assert 0.95 - EXACT < share < (0.95 + EXACT if method == "hotelling" else 1)


def test_rolling_windows(rng):
    x = rng.uniform(size=8 * FITS)
    fits = ff.rolling(x, 1 + 2 * x + rng.normal(size=x.shape), window=8)[7::8]
    assert_covers(fits, [1, 2], 1 + 2 * NEW, EXACT, NEW, noisy(rng, 1 + 2 * NEW))


@pytest.mark.parametrize(
    ("family", "link", "coef"),
    [
        ("poisson", "log", [1.5, 1]),
        ("poisson", "identity", [4, 5]),
        ("binomial", "logit", [-1, 1.5]),
        ("binomial", "probit", [-0.5, 1]),
        ("binomial", "cloglog", [-1, 1]),
        ("negative_binomial", "log", [2, 1]),
        ("geometric", "log", [2, 1]),
        ("gamma", "reciprocal", [1, 1]),
        ("exponential", "log", [1, 1]),
        ("inverse_normal", -2, [0.1, 0.1]),
        ("normal", "log", [1, 1]),
    ],
)
def test_families(rng, family, link, coef):
    x = np.linspace(0, 1, 100)
    Y = distribution(family, MEANS[link](polyval(x, coef))).rvs((FITS, 100), random_state=rng)
    fits = ff.glm(x, Y, family, link=link, trials=12 if family == "binomial" else None)
    assert_covers(fits, coef, MEANS[link](polyval(NEW, coef)), LARGE_SAMPLE)


def test_an_estimated_dispersion_allows_for_clumped_counts(rng):
    x = np.linspace(0, 1, 60)
    fits = ff.glm(x, 3 * rng.poisson(np.exp(2 + x) / 3, (FITS, 60)), dispersion="pearson")
    assert_covers(fits, [2, 1], np.exp(2 + NEW), LARGE_SAMPLE)


@pytest.mark.parametrize("keyword", [None, "weights", "y_err"])
def test_curves(rng, keyword):
    x = np.linspace(0, 1, 15)
    sd, new_sd = (0.05 + 0.05 * at * bool(keyword) for at in (x, NEW))
    fits = ff.curve(DECAY, x, noisy(rng, decay(x), sd), {"c": 2}, **precision(keyword, sd))
    observed = noisy(rng, decay(NEW), new_sd)
    assert_covers(fits, RATES, decay(NEW), EXACT, NEW, observed, **precision(keyword, new_sd))


@pytest.mark.parametrize(
    ("family", "link", "size"),
    [("poisson", "identity", 30), ("gamma", "identity", 1), ("binomial", "logit", -0.5)],
)
def test_curves_with_a_family(rng, family, link, size):
    x, trials = np.linspace(0, 1, 40), 400 if family == "binomial" else None
    mu = np.broadcast_to(MEANS[link](size * decay(x)), (FITS, 40))
    if family == "binomial":
        Y = rng.binomial(trials, mu)
    else:
        Y = rng.poisson(mu) if family == "poisson" else rng.gamma(100, mu / 100)
    fits = ff.curve(DECAY, x, Y, {"c": 2}, family=family, link=link, trials=trials)
    assert_covers(fits, RATES * [size, size, 1], MEANS[link](size * decay(NEW)), LARGE_SAMPLE)


def criterion(name):
    return {"robust" if isinstance(name, str) else "power": name}


@pytest.mark.parametrize(
    "name",
    [1, 1.5, 3, "huber", "bisquare", "cauchy", "fair", "hampel", "andrews", "logistic", "welsch"],
)
def test_other_criteria(rng, name):
    x = np.linspace(0, 1, 80)
    errors = rng.standard_t(50 if name == 3 else 5, (FITS, 80))  # a high power needs light tails
    with quiet():
        fits = ff.line(x, 1 + 2 * x + errors, **criterion(name))
    assert_covers(fits, [1, 2], 1 + 2 * NEW, LARGE_SAMPLE)


def test_the_documented_shortfall_of_talworth(rng):
    x = np.linspace(0, 1, 60)
    with quiet():
        fits = ff.line(x, noisy(rng, x), robust="talworth")
    assert 0.92 < np.mean(fits.p_value[:, 0] > 0.05) < 0.95


@pytest.mark.parametrize("name", [1, 1.5, "huber"])
def test_curves_by_other_criteria(rng, name):
    x = np.linspace(0, 1, 50)
    fits = ff.curve(DECAY, x, noisy(rng, decay(x), 0.1)[:1500], {"c": 2}, **criterion(name))
    assert_covers(fits, RATES, decay(NEW), 0.025)
