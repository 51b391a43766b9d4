"""Hard starts and hard data: the search finds the minimum, or says that it has not."""

import re

import numpy as np
import pytest
from scipy.optimize import least_squares

import fastfit as ff
from fastfit import Status, Stop
from tests.curves import DECAY, START, X, assert_is_truth, decay, decays
from tests.support import assert_close, quiet, through

PEAK = "a + b*exp(-((x - m)/s)**2)"
MODELS = {
    DECAY: [1, 3, 0.7],
    PEAK: [1, 3, 2.5, 0.8],
    "a*exp(-b*x) + c*exp(-d*x)": [2, 0.3, 3, 2],
    "a + b/(1 + exp(-c*(x - m)))": [1, 3, 2, 2.5],
    "a*x**h/(k**h + x**h)": [3, 2, 2],
    "a*sin(w*x + f)": [2, 1.3, 0.5],
    "a*sqrt(x - c)": [2, -0.3],
    "a + b*abs(x - c)": [1, 2, 2.2],
    "(a + b*x)/(1 + c*x + d*x*x)": [1, 2, 0.3, 0.2],
    "exp(a + b*x)": [0.3, 0.4],
}


def function_of(text, names):
    return eval(f"lambda x, {', '.join(names)}: {text}", dict(vars(np)))


@pytest.mark.parametrize("text", MODELS)
def test_ok_means_a_local_minimum(text, rng):
    truth, count = np.array(MODELS[text], float), 30
    function = function_of(text, dict.fromkeys(re.findall(r"\b[a-w]\b", text)))
    shape = (count, len(truth))
    noise = rng.choice([0, 0.01, 1], (count, 1)) * rng.normal(size=(count, 30))
    Y = function(X, *truth) + noise
    weights = 10 ** (rng.choice([0, 1, 6], (count, 1)) * rng.uniform(-1, 1, Y.shape))
    start = truth * np.exp(rng.choice([0.2, 1], (count, 1)) * rng.normal(size=shape))
    reach = np.where(rng.random((2, *shape)) < 0.2, rng.random((2, *shape)), np.inf)
    lower, upper = start - reach[0], start + reach[1]
    with quiet():
        fits = ff.curve(text, X, Y, start, bounds=(lower, upper), weights=weights)
    assert fits.ok.mean() > 0.6
    for i in np.flatnonzero(fits.ok):

        def residuals(theta, i=i):
            return np.sqrt(weights[i]) * (function(X, *theta) - Y[i])

        rounding = 1e-20 * weights[i] @ Y[i] ** 2
        with np.errstate(all="ignore"):
            better = least_squares(residuals, fits.coef[i], bounds=(lower[i], upper[i]), max_nfev=9)
        assert np.sum(residuals(fits.coef[i]) ** 2) == pytest.approx(fits.rss[i], 1e-7, rounding)
        assert 2 * better.cost >= fits.rss[i] * (1 - 1e-7) - rounding


def curve_by(path, text, x, y, start, **options):
    return through(path, lambda x, y, **more: ff.curve(text, x, y, start, **more), x, y, **options)


def test_tiny_data_with_bounds_at_zero(path):
    y = 3e-12 * np.exp(-X / 2)
    fit = curve_by(path, "a*exp(-b*x)", X, y, [1e-12, 1], bounds={"a": (0, None), "b": (0, None)})
    np.testing.assert_allclose(fit.coef, [3e-12, 0.5], rtol=1e-12)


def test_parameters_that_the_data_cannot_tell_apart(path):
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = curve_by(path, "(a + b)*x", X, np.sqrt(X), [1, 1])
    line = ff.line(X, np.sqrt(X), intercept=False)
    assert (fit.status, fit.rank) == (Status.ALIASED, 1)
    assert_close(fit.se, [line.se[0], np.nan])
    assert_close(fit.rss, line.rss)


@pytest.mark.parametrize("start", [-3, 0], ids=["a step into NaN", "an infinite derivative"])
@pytest.mark.parametrize("side", [1, -1])
def test_the_edge_of_a_domain(path, start, side):
    x, text = side * np.arange(6.0), f"a*sqrt({side}*(x - c))"
    fit = curve_by(path, text, x, 2 * np.sqrt(side * x + 0.01), [1, side * start])
    np.testing.assert_allclose(fit.coef, [2, -0.01 * side], rtol=1e-11)


def test_a_start_on_two_edges():
    y = np.sqrt((X + 1) * (7 - X))
    assert_close(ff.curve("sqrt((x - a)*(b - x))", X, y, [X[0], X[-1]]).coef, [-1, 7])


@pytest.mark.parametrize("text", ["a*(x**k - 1)/k", "a*expm1(k*x)/k", "a*(1 + k*x)**(-1/k)"])
def test_a_denominator_changes_sign_where_there_is_no_pole(text):
    fit = ff.curve(text, X, function_of(text, "ak")(X, 2, -0.1), {"k": 0.5})
    assert_close(fit.coef, [2, -0.1], 1e-10)


def test_the_last_step_stays_in_the_domain():
    # One row of little weight keeps c a hair from the edge, and Newton's step goes beyond it.
    weights = np.where(np.arange(30) == 0, 10.0 ** -np.arange(8, 16, 0.25)[:, None], 1)
    with quiet():
        fits = ff.curve("log(x - c)", X, np.full(30, -3), {"c": -1}, weights=weights)
    assert fits.ok.any()
    assert np.isfinite(fits.fitted).all()


def test_a_start_that_is_far_too_small(rng):
    y = 3 * np.exp(-np.exp(-1.5 * (X - 2)))
    start = {"b": rng.uniform(0.5, 2, 20), "m": 1e-3}
    fits = ff.curve("a*exp(-exp(-b*(x - m)))", X, y, start)
    assert_close(fits.coef, np.tile([3, 1.5, 2], (20, 1)))


def test_a_width_keeps_its_sign(rng):
    y = 1 + 3 * np.exp(-(((X - 2.5) / 0.4) ** 2))
    fits = ff.curve(PEAK, X, y, {"m": 2.4, "s": rng.uniform(0.3, 8, 50)})
    assert_close(fits["s"], np.full(50, 0.4), 1e-9)


def test_a_parameter_in_a_denominator_reaches_a_bound_at_zero():
    fit = ff.curve("a*x/(k + x)", X, X / (X - 0.1), {"k": 1}, bounds={"k": (0, None)})
    assert_close(fit.coef, [np.mean(X / (X - 0.1)), 0])
    assert fit.at_bound.tolist() == [False, True]


@pytest.mark.parametrize("rate", [1, -1])
def test_columns_that_drift_out_of_range(path, rate):
    fit = curve_by(path, "a*exp(b*x)", X + 600, np.exp(rate * X), {"b": rate / 100})
    np.testing.assert_allclose(fit.coef, [np.exp(-600 * rate), rate], rtol=1e-9)


@pytest.mark.parametrize(
    ("x_unit", "x_origin", "y_unit", "y_origin", "weight"),
    [
        (1, 1.7e9, 1, 0, 1),
        (1, 0, 1, 1e9, 1),
        (1e150, 0, 1e-150, 0, 1),
        (1e-150, 0, 1e150, 0, 1e-200),
        (1e-300, 0, 1, 0, 1e300),
    ],
)
def test_units_and_origins(rng, x_unit, x_origin, y_unit, y_origin, weight):
    y = 1 + 3 * np.exp(-(((X - 2.5) / 0.7) ** 2)) + 0.1 * rng.normal(size=30)
    plain = ff.curve(PEAK, X, y, {"m": 2, "s": 1})
    start = {"m": 2 * x_unit + x_origin, "s": x_unit}
    fit = ff.curve(PEAK, X * x_unit + x_origin, y * y_unit + y_origin, start, weights=weight)
    units = np.array([y_unit, y_unit, x_unit, x_unit])
    assert_close((fit.coef - [y_origin, 0, x_origin, 0]) / units, plain.coef, 1e-6)
    assert_close(fit.se / units, plain.se, 1e-5)


def test_one_row_of_vast_weight(rng):
    y, weights = decays(rng), np.where(np.arange(30) == 7, 1e12, 1)
    assert_is_truth(ff.curve(DECAY, X, y, START, weights=weights), X, y, weights)


@pytest.mark.parametrize("level", [0, 0.1, 1e9 + 0.1])
def test_constant_y_has_no_rate(path, level):
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = curve_by(path, DECAY, X, np.full(30, level), START)
    assert_close(fit.coef, [level, 0, np.nan])


@pytest.mark.parametrize(
    ("text", "y", "start"),
    [
        ("a*exp(-b*x) + c*exp(-d*x)", 3 * np.exp(-X / 2), {"b": 0.4, "d": 3}),
        ("a/(1 + exp(-c*(x - m)))", 1.0 * (X > 2.5), {"c": 1, "m": 2}),
        ("1 + exp(-a*x)", np.ones(30), [1]),
        ("tanh(a*x)", np.full(30, 2.0), [1]),
        ("exp(a + b*x)", -X, [1, 1]),
        ("a*x/(k + x)", X, {"k": 1}),
        ("a*a*x", X, [0]),
    ],
)
def test_a_parameter_without_a_best_value_or_an_effect_is_never_ok(text, y, start):
    with pytest.warns(ff.FitWarning):
        assert ff.curve(text, X, y, start).status in (Status.ALIASED, Status.NOT_CONVERGED)


@pytest.mark.parametrize("phase", [0, 1e-17, 0.3])
def test_an_exact_fit_may_have_a_parameter_of_zero(phase):
    fit = ff.curve("a*sin(w*x + f)", X, 2 * np.sin(X), {"w": 1, "f": phase})
    assert_close(fit.coef, [2, 1, 0])


def test_as_many_rows_as_parameters():
    fit = ff.curve(DECAY, X[::10], decay(X[::10], 1, 3, 0.5), START)
    assert_close(fit.coef, [1, 3, 0.5])
    assert fit.ok
    assert np.isnan(fit.se).all()


def test_a_parameter_takes_over_from_an_alias_that_meets_its_bound(path):
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = curve_by(path, "exp((a + b)*x)", X, np.exp(X), [0.1, 0.1], bounds={"a": (0, 0.3)})
    assert fit.rss < 1e-20


def test_converged_and_rounding(rng):
    y = decays(rng)
    loose, usual, tight = (ff.curve(DECAY, X, y, START, tolerance=t) for t in (0.1, 3e-8, 0))
    assert (loose.stop, usual.stop, tight.stop) == (Stop.CONVERGED, Stop.CONVERGED, Stop.ROUNDING)
    assert loose.iterations < usual.iterations < tight.iterations
    assert (abs(loose.coef - tight.coef) < tight.se).all()


def test_target_sigma(rng):
    y = decays(rng)
    fit = ff.curve(DECAY, X, 1e5 * y, {"c": 20}, weights=4, target_sigma=4e4, trace=True)
    assert (fit.stop, fit.status) == (Stop.TARGET_SIGMA, Status.OK)
    assert fit.trace.sigma[-2] >= 4e4 > fit.sigma


@pytest.mark.parametrize("count", [0, 2])
def test_max_iterations(rng, count):
    y = decays(rng)
    with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
        fit = ff.curve(DECAY, X, y, {"c": 20}, max_iterations=count)
    assert (fit.stop, fit.iterations) == (Stop.MAX_ITERATIONS, count)
    assert_close(fit.rss, np.sum((y - decay(X, *fit.coef)) ** 2))


def test_a_minimum_on_a_kink_stalls():
    y = abs(X - X[12]) - (X[12] == X)
    with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
        fit = ff.curve("abs(x - c)", X, y, [1])
    assert fit.stop == Stop.STALLED
    assert_close(fit.coef, [X[12]], 1e-9)


def test_fits_that_never_start():
    Y = np.stack([np.log(X + 1)] * 5)
    Y[3, 1:], Y[4, 0] = np.nan, np.inf
    with pytest.warns(ff.FitWarning) as caught:
        fits = ff.curve("a*log(x + c)", X, Y, {"c": [2, -1, np.nan, 2, 2]})
    assert len(caught) == 1
    assert fits.stop[1:].tolist() == [Stop.BAD_START] * 2 + [Stop.NOT_STARTED] * 2
    bad, few = Status.BAD_VALUES, Status.TOO_FEW_POINTS
    assert fits.status.tolist() == [Status.OK, bad, bad, few, bad]
    assert np.isnan(fits.coef[1:]).all()


@pytest.mark.parametrize("bounds", [None, {"c": (2, 9)}, {"a": (3, 4)}, {"a": (-9, 9)}])
def test_the_trace_descends_from_the_start_to_the_result(rng, bounds):
    Y = decays(rng, 9)
    fits = ff.curve(DECAY, X, Y, {"c": 3}, bounds=bounds, trace=True)
    for i, y in enumerate(Y):
        trace = fits[i].trace
        assert (trace.step[0], trace.coef[0, 2]) == (0, 3)
        assert (np.diff(trace.step) > 0).all()
        assert np.diff(trace.coef, axis=0).any(axis=1).all()
        assert (np.diff(trace.sigma) < 1e-13).all()
        np.testing.assert_array_equal(trace.coef[-1], fits.coef[i])
        assert trace.sigma[-1] == fits.sigma[i]
        rss = np.sum((y - decay(X, *trace.coef.T[..., None])) ** 2, axis=1)
        assert_close(trace.sigma, np.sqrt(rss / 27))
        assert (fits.trace.step[i, len(trace.step) :] == -1).all()
    assert ff.curve(DECAY, X, Y, START).trace is None


@pytest.mark.parametrize(
    "options",
    [{}, {"tolerance": 0}, {"bounds": {"a": (0, 99)}}, {"family": "poisson", "link": "identity"}],
)
def test_a_start_on_a_saddle(options):
    x = np.linspace(-4, 4, 41)
    y = 1 + 5 * np.exp(-((x - 1.3) ** 2)) + 5 * np.exp(-((x + 1.3) ** 2))
    model = "1 + a*exp(-(x - m)^2)"
    fits = ff.curve(model, x, y, {"m": [0, 0.5]}, **options)
    assert fits.ok.all()
    assert fits["m"][1] > 0.1
    np.testing.assert_allclose(abs(fits.coef[0]), fits.coef[1], rtol=1e-5)


def test_a_start_on_a_symmetric_minimum_stays():
    x = np.linspace(-4, 4, 41)
    fit = ff.curve("a*exp(-(x - m)^2)", x, 1 / (1 + x**2), {"m": 0})
    assert abs(fit["m"]) < 1e-15
