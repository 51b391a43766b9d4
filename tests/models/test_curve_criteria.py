"""Curves that minimise a power or an M-estimator's sum."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastfit as ff
from tests.resistant import WEIGHTS, excess, rlm_errors
from tests.support import assert_close, assert_same_bits, quiet, reference_data, through

MODEL, START = "a + b*exp(-c*x)", {"c": 1}
X = np.linspace(0, 5, 31)


def decay(x, a, b, c):
    return a + b * np.exp(-c * x)


def noisy(*shape):
    return decay(X, 1, 4, 0.8) + 0.15 * np.random.default_rng(6).standard_t(3, (*shape, len(X)))


@pytest.fixture(params=[1, 1.5, "huber"])
def criterion(request):
    return {"robust" if request.param == "huber" else "power": request.param}


@pytest.mark.parametrize(
    ("power", "objective", "coef"),
    [(1.5, 998.3586, [6.6339, 112.532, 0.92474]), (1, 480.5750, [6.1661, 110.627, 0.89730])],
)
def test_chwirut(power, objective, coef):
    y, x, _ = np.loadtxt(reference_data("dataplot", "CHWIRUT1.DAT"), skiprows=25).T
    fit = ff.curve(MODEL, x, y, START, power=power)
    assert_close(fit.objective, objective, 1e-7)
    assert_close(fit.coef, coef, 1e-5)


def test_minima_that_are_not_vertices():
    Y = noisy(300)
    fits = ff.curve(MODEL, X, Y, START, power=1)
    between = np.flatnonzero((abs(fits.residuals) < 1e-9).sum(axis=1) < 3)
    assert fits.ok.all() and len(between) > 2
    for i in between[:3]:
        # With c fixed the fit is linear, and so exact.
        rates = fits[i]["c"] * (1 + np.linspace(-1e-3, 1e-3, 41))
        profile = ff.line(np.exp(-rates[:, None] * X), Y[i], power=1).objective
        assert fits.objective[i] <= profile.min() * (1 + 1e-12)


@pytest.mark.parametrize("power", [1.1, 3, 20])
def test_true_minima(power):
    y = noisy()
    fit = ff.curve(MODEL, X, y, START, power=power, weights=1 + X, tolerance=0)
    assert excess(lambda b: y - decay(X, *b), fit.coef, power, 1 + X) < 1e-12


@pytest.mark.parametrize("name", WEIGHTS)
def test_m_estimates_are_fixed_points(name):
    y = noisy()
    fit = ff.curve(MODEL, X, y, START, robust=name, tolerance=0)
    e, (_, b, c) = fit.residuals, fit.coef
    assert_close(fit.scale, np.median(abs(e)) / 0.6745)
    assert_close(fit.weights, WEIGHTS[name](abs(e) / fit.scale), 1e-9)
    assert_close(ff.curve(MODEL, X, y, fit, weights=fit.weights).coef, fit.coef, 1e-7)
    J = np.column_stack([X**0, np.exp(-c * X), -b * X * np.exp(-c * X)])
    assert_close(fit.se, rlm_errors(name, J, e, fit.scale), 1e-6)


def test_a_linear_model_agrees_with_line(criterion):
    y = noisy()
    y[3] = np.nan
    options = criterion | {"y_err": 1 + X, "offset": np.sin(X), "where": X < 4.7}
    fit = pickle.loads(pickle.dumps(ff.curve("a + b*x", X, y, **options)))
    twin = ff.line(X, y, **options)
    for name in ("coef", "se", "cov", "p_value", "objective", "rss", "r2", "df_resid", "fitted"):
        assert_close(getattr(fit, name), getattr(twin, name), 1e-5)
    assert_close(fit.interval([9], offset=0).upper, twin.interval([9], offset=0).upper, 1e-6)
    assert_close(fit.influence().leverage, twin.influence().leverage)
    assert "Minimised sum" in str(fit.summary())
    with pytest.raises(ff.InputError, match="least squares"):
        fit.lack_of_fit()


@pytest.mark.parametrize("way", ["shared", "stack", "groups", "pixels", "long"])
def test_every_way(criterion, way):
    def call(x, y, **options):
        return ff.curve(MODEL, x, y, START, **options)

    fit, alone = (through(path, call, X, noisy(), **criterion) for path in (way, "alone"))
    assert_close(
        [*fit.coef, *fit.se, fit.objective], [*alone.coef, *alone.se, alone.objective], 1e-6
    )
    assert_close(fit.cov, alone.cov, 1e-6)


def test_neighbours_change_no_bit(criterion):
    Y, options = noisy(40), criterion | {"bounds": {"c": (0.7, 0.9)}}
    Y[1], Y[2, 0], Y[3] = np.nan, np.inf, 1
    with quiet():
        fits = ff.curve(MODEL, X, Y, {"c": 0.8}, **options)
        assert fits.status[:4].tolist() == [0, 2, 3, 1]
        for some in (slice(None, None, -3), slice(7, 9)):
            assert_same_bits(fits[some], ff.curve(MODEL, X, Y[some], {"c": 0.8}, **options))


def test_bounds_and_fixed_parameters(criterion):
    y = noisy()
    free = ff.curve(MODEL, X, y, START, **criterion)
    squares = ff.curve(MODEL, X, y, START)["c"]
    # One bound that least squares rests on and this fit leaves, and one the other way round.
    edge = (free["c"] + squares) / 2
    sides = [(edge, None), (None, edge)][:: 1 if free["c"] > squares else -1]
    left, met = (ff.curve(MODEL, X, y, {"c": edge}, bounds={"c": c}, **criterion) for c in sides)
    assert_close(left.coef, free.coef, 1e-6)
    assert not left.at_bound.any() and met.at_bound.tolist() == [False, False, True]
    held = ff.curve(MODEL, X, y, fixed={"c": edge}, **criterion)
    twin = ff.line(np.exp(-edge * X), y, **criterion)
    assert_close([met.coef, held.coef], [[*twin.coef, edge]] * 2, 1e-6)
    assert_close(held.se, [*twin.se, np.nan], 1e-6)
    assert held.ok and held.df_resid == twin.df_resid


def test_ready_curves_and_callbacks(criterion):
    def untraceable(x, a, b, c):
        return a + b * np.array([math.exp(-c * value) for value in x])

    Y = noisy(2)
    fits = ff.curve(MODEL, X, Y, START, **criterion)
    with pytest.warns(ff.SlowModelWarning):
        called = ff.curve(untraceable, X, Y, [1, 3, 1], **criterion)
    assert_close([called.coef, called.se], [fits.coef, fits.se], 1e-5)
    assert_close(ff.curve(ff.curves.exponential, X, Y, **criterion).fitted, fits.fitted, 1e-6)


@pytest.mark.parametrize("name", ["huber", "bisquare"])
def test_most_residuals_zero(name):
    y = decay(X, 1, 4, 0.8) + 3 * (np.arange(31) == 7)
    fit = ff.curve(MODEL, X, y, START, robust=name)
    assert_close(fit.coef, [1, 4, 0.8], 1e-13)
    assert fit.scale == 0 and fit.weights.tolist() == (np.arange(31) != 7).tolist()


def test_a_response_of_zeros():
    fit = ff.curve("a + b*x", X, 0 * X, robust="huber")
    assert fit.ok and fit.scale == 0 and (fit.weights == 1).all()


def test_several_bounds_at_once():
    lower, upper, Y = np.array([1, -np.inf, 0.8]), np.array([np.inf, 3.9, 0.9]), noisy(4)
    for power in (1, 1.5):
        fits = ff.curve(MODEL, X, Y, [1, 3, 0.8], bounds=(lower, upper), power=power)
        assert fits.at_bound.sum(axis=1).max() > 1
        for y, coef in zip(Y, fits.coef, strict=True):
            assert excess(lambda b, y=y: y - decay(X, *b.clip(lower, upper)), coef, power) < 1e-11


def test_a_batch_of_ragged_groups(rng, criterion):
    labels = rng.integers(0, 3, 93).astype(float)
    labels[:3] = np.nan, 7, np.nan
    x, Y = np.tile(X, 3), noisy(6).reshape(2, 93)
    with pytest.warns(ff.FitWarning, match="2 TOO_FEW_POINTS"):
        fits = ff.curve(MODEL, x, Y, START, by=labels, **criterion)
    alone = ff.curve(MODEL, x[labels == 2], Y[1, labels == 2], START, **criterion)
    assert_close([fits.coef[1, 2], fits.se[1, 2]], [alone.coef, alone.se], 1e-6)
    if alone.robust:
        assert_close(fits.weights[1, labels == 2], alone.weights, 1e-6)


def test_units(criterion):
    fit = ff.curve(MODEL, X, noisy(), START, **criterion)
    for unit in (1e-100, 1e100):
        scaled = ff.curve(MODEL, X * 1e9, noisy() * unit, {"c": 1e-9}, **criterion)
        assert_close(scaled.t, fit.t, 1e-6)


def test_failures_are_not_ok(criterion):
    with pytest.warns(ff.FitWarning, match="MAX_ITERATIONS"):
        assert ff.curve(MODEL, X, noisy(), START, max_iterations=1, **criterion).iterations == 1
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        assert np.isnan(ff.curve("(a + b)*x", X, noisy(), **criterion).coef).sum() == 1
    with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
        ff.curve("a*x + 1e-30*log(a - 3)", X, X + noisy() / 9, {"a": 5}, **criterion)
    with pytest.raises(ff.InputError, match="not finite"):
        ff.curve("log(x - c)", X, noisy(), START, **criterion)
    for options in ({"trace": True}, {"target_sigma": 1}):
        with pytest.raises(ff.InputError, match="least squares"):
            ff.curve(MODEL, X, noisy(), START, **options, **criterion)
    assert ff.curve(MODEL, X, noisy(0), START, **criterion).objective.shape == (0,)


def with_an_outlier_in_each_inner_row(size):
    Y = decay(X, 1, 4, 0.8) + 0.05 * np.random.default_rng(3).normal(size=(27, 31))
    return Y + size * np.eye(31)[2:-2]


@pytest.mark.parametrize("size", [100, 1e6])
@pytest.mark.parametrize("options", [{"power": 1}, {"robust": "huber"}, {"robust": "bisquare"}])
def test_an_outlier_that_leads_least_squares_astray(size, options):
    Y = with_an_outlier_in_each_inner_row(size)
    fits = ff.curve(MODEL, X, Y, START, **options)
    assert fits.ok.all()
    assert (abs(fits.coef - [1, 4, 0.8]) < 0.25).all()
    assert_array_equal(ff.curve(MODEL, X, Y[::-2], START, **options).coef, fits.coef[::-2])


def test_such_an_outlier_with_groups_errors_and_their_own_starts():
    Y, errors = with_an_outlier_in_each_inner_row(1e3)[:26], np.linspace(1, 2, 31)
    starts = np.linspace(0.5, 2, 26)
    fits = ff.curve(MODEL, X, Y, {"c": starts}, y_err=errors, robust="huber")
    rows = {"by": np.repeat(np.arange(13), 31), "y_err": np.tile(errors, 13), "robust": "huber"}
    groups = ff.curve(MODEL, np.tile(X, 13), Y.reshape(2, -1), {"c": starts.reshape(2, 13)}, **rows)
    assert fits.ok.all()
    assert_close(groups.coef.reshape(26, 3), fits.coef, 1e-6)


def test_residuals_that_dwarf_the_curve():
    Y = with_an_outlier_in_each_inner_row(1e6)
    fits = ff.curve(MODEL, X, Y, START, power=1.5)
    assert fits.ok.all()
    for y, coef in zip(Y[::5], fits.coef[::5], strict=True):
        assert excess(lambda b, y=y: y - decay(X, *b), coef, 1.5) < 1e-10


def test_an_outlier_that_drives_an_amplitude_to_its_bound():
    Y = with_an_outlier_in_each_inner_row(1e3)
    fits = ff.curve(MODEL, X, Y, START, bounds={"b": (0, None), "c": (-3, 3)}, robust="bisquare")
    assert (abs(fits.coef - [1, 4, 0.8]) < 0.25).all()
