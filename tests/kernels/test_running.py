"""The running factor, through the accumulator: it must agree with a fit of all the rows."""

import json

import numpy as np
import pytest

import fastfit as ff
from tests.support import (
    assert_close,
    assert_same_bits,
    assert_same_fit,
    digits,
    exact,
    quiet,
    reference_data,
)


def fed(X, y, size, intercept=True, threads=None, **per_row):
    rows = ff.Accumulator(intercept=intercept, threads=threads)
    for first in range(0, y.shape[-1], size):
        part = slice(first, first + size)
        options = {name: values[..., part] for name, values in per_row.items()}
        rows.update(X[..., part, :], y[..., part], **options, axis=y.ndim - 1)
    return rows


def sample(rng, n, k=3, batch=()):
    X = rng.normal(size=(*batch, n, k))
    return X, 1 + X @ np.arange(1.0, k + 1) + rng.normal(size=(*batch, n))


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("size", [1, 3, 7, 64, 700])
@pytest.mark.parametrize("option", [None, "weights", "y_err", "offset", "where"])
def test_equals_linear(rng, size, intercept, option):
    X, y = sample(rng, 700 if size > 3 else 60)
    y[5], X[8, 1] = np.nan, np.nan
    values = rng.random(len(y)) + 0.1
    options = {option: values > 0.4 if option == "where" else values} if option else {}
    fit = fed(X, y, size, intercept, **options).fit()
    whole = ff.linear(X, y, intercept=intercept, **options)
    assert_same_fit(fit, whole, 1e-12)
    for name in ("cov", "aic", "condition_indices"):
        assert_close(getattr(fit, name), getattr(whole, name))
    assert_close(fit.anova().term_ss, whole.anova().term_ss)


@pytest.mark.parametrize("k", [0, 1, 2, 9, 40, 100])
def test_any_width(rng, k):
    X, y = sample(rng, 400, k)
    assert_same_fit(
        fed(X, y, 150).update(X[:2], y[:2]).fit(), ff.linear(np.r_[X, X[:2]], np.r_[y, y[:2]])
    )


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("size", [1, 50, 2000])
@pytest.mark.parametrize("first", ["usual", "zero", "far"])
def test_far_from_the_origin(rng, size, first, intercept):
    X, y = sample(rng, 2000)
    X, y = X + np.array([1e6, -2e6, 3e6]), y + 1e6
    if first != "usual":
        X[0], y[0] = (0, 0) if first == "zero" else (X[0] + 1e6, y[0] - 1e6)
    rows = ff.Accumulator(intercept=intercept).update(X[0], y[0])
    rows.merge(fed(X[1:], y[1:], size, intercept))
    fit, whole = rows.fit(), ff.linear(X, y, intercept=intercept)
    # A row at zero ties the intercept to about 0.001, which is a difference of terms near 1e6.
    tied = intercept and first == "zero"
    assert digits(fit.coef[tied:], whole.coef[tied:]) > 9
    assert digits(fit.se, whole.se) > 9
    assert abs(fit.coef[0] - whole.coef[0]) < 1e-9 * max(abs(whole.coef[0]), whole.se[0])


def test_merging_far_origins_in_any_order(rng):
    blocks = [sample(rng, n) for n in (300, 1, 40, 500)]
    blocks = [(X + c, y + 6 * c) for (X, y), c in zip(blocks, (1e6, 0, -1e6, 3e6), strict=True)]
    whole = ff.linear(*map(np.concatenate, zip(*blocks, strict=True)))
    for order in ([0, 1, 2, 3], [1, 3, 0, 2]):
        rows = ff.Accumulator()
        for i in order:
            rows.merge(ff.Accumulator().update(*blocks[i]))
        fit = rows.fit()
        assert digits(np.r_[fit.coef[1:], fit.se], np.r_[whole.coef[1:], whole.se]) > 9
        assert_close([fit.rss, fit.n_obs], [whole.rss, whole.n_obs], 1e-9)
        # The intercept is near 1, and is a difference of terms near 2e7.
        assert abs(fit.coef[0] - whole.coef[0]) < np.spacing(2e7)


@pytest.mark.parametrize("size", [1, 20])
@pytest.mark.parametrize("unit", [1e-200, 1e-8, 1e150, 1e300])
def test_units(rng, unit, size):
    X, y = sample(rng, 60)
    X[:, 1] *= unit
    w = (1 + rng.random(60)) * unit
    assert_same_fit(fed(X, y, size, weights=w).fit(), ff.linear(X, y, weights=w))
    assert_close(fed(X, y * unit, size, y_err=w).fit().t, ff.linear(X, y * unit, y_err=w).t)


@pytest.mark.parametrize("size", [1, 20])
@pytest.mark.parametrize("huge", [1e12, 1e150, 1e250])
def test_a_huge_value_arrives_late(rng, huge, size):
    X, y = sample(rng, 60)
    X[45, 0] = huge
    whole = ff.linear(X, y)
    merged = fed(X[:40], y[:40], size).merge(fed(X[40:], y[40:], size))
    for fit in (fed(X, y, size).fit(), merged.fit()):
        assert digits(fit.coef, whole.coef) > 11
        assert digits(fit.se, whole.se) > 11


@pytest.mark.parametrize("size", [1, 10, 1000])
def test_aliasing(rng, size):
    X, y = sample(rng, 1000, 5)
    X[:, 0], X[:, 2], X[:, 3] = 0.1, 2 * X[:, 1], 0.3 * X[:, 1] + 1e4
    with quiet():
        fit, whole = fed(X, y, size).fit(), ff.linear(X, y)
    assert fit.rank == 3
    assert_same_fit(fit, whole)


def test_a_column_that_comes_alive(rng):
    X, y = sample(rng, 200, 4)
    X[:150, 0], X[:170, 2] = 0.1, 3 * X[:170, 1]
    for size in (1, 25):
        assert digits(fed(X, y, size).fit().coef, exact(X, y).coef) > 12


def test_constant_and_exact_responses():
    x = np.arange(30.0)[:, None]
    for size in (1, 7):
        flat = fed(x, np.full(30, 0.1), size).fit()
        assert (*flat.coef, flat.rss) == (0.1, 0, 0)
        assert np.isnan(flat.r2)
        assert fed(x, 2 * x[:, 0] + 1, size).fit().rss == 0


@pytest.mark.parametrize("size", [1, 9, 300])
@pytest.mark.parametrize("count", [3, 21])
def test_a_fit_does_not_feel_its_neighbours(rng, size, count):
    X, y = sample(rng, 300 if size > 9 else 45, 2, (count,))
    clean = fed(X, y, size).fit()
    assert_same_fit(clean, ff.linear(X, y))
    y[0, :30], y[0, 40], X[2, 20, 1] = np.nan, 1e200, np.inf
    with pytest.warns(ff.FitWarning, match="1 BAD_VALUES"):
        dirty = fed(X, y, size).fit()
    others = np.r_[1, 3:count]
    assert_same_bits(dirty[others], clean[others])
    assert dirty.status[2] == ff.Status.BAD_VALUES


@pytest.mark.parametrize("shape", [(90_000,), (2, 300_000), (3000, 40)])
def test_threads_change_no_bit(rng, shape):
    X, y = sample(rng, shape[-1], 2, shape[:-1])
    fits = [fed(X, y, shape[-1], threads=threads).fit() for threads in (1, 3)]
    assert_same_bits(*fits)
    assert_same_fit(fits[0], ff.linear(X, y))


NIST = {"Norris": 11, "Pontius": 11, "NoInt1": 14, "NoInt2": 14, "Filip": 6, "Longley": 11}
NIST |= {"Wampler1": 8, "Wampler2": 11, "Wampler3": 8, "Wampler4": 7, "Wampler5": 5}


@pytest.mark.parametrize("name", NIST)
def test_certified(name):
    sets = json.loads(reference_data("strd", "index.json").read_text())["sets"]
    info = next(entry for entry in sets if entry["name"] == name)
    data = np.loadtxt(reference_data("strd", info["file"]), skiprows=info["data_start_line"] - 1)
    X = data[:, 1:] if data.shape[1] > 2 else data[:, 1:] ** np.arange(1, info["degree"] + 1)
    for size in (1, 10, 100):
        fit = fed(X, data[:, 0], size, info["intercept"]).fit()
        assert digits(fit.coef, info["certified_parameters"]) >= NIST[name]
