import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastfit as ff
from tests.curves import assert_same_search
from tests.generalized import (
    COUNTS,
    PEAK,
    START,
    X,
    assert_is_maximum,
    fit_peak,
    peak,
    peak_jacobian,
    photons,
)
from tests.support import quiet, reference_data


def test_the_reference_probit_on_a_shifted_logarithm():
    case = json.loads(reference_data("reference", "gnm_probit_shift.json").read_text())
    data, expected = pd.read_csv(reference_data("reference", case["data"])), case["expected"]
    options = {"family": "binomial", "link": "probit", "start": case["options"]["start"]}
    curve = ff.curve(case["options"]["model"], data, data.Menarche, trials=data.Total, **options)
    z = {"z": "log(Age - theta)"}
    formula = ff.fit("Menarche ~ z", data, calculate=z, trials="Total", **options)
    for fit in (curve, formula):
        for ours, key in ((fit.coef, "coefficients"), (fit.se, "std_errors")):
            assert_allclose(ours, [expected[key][name] for name in curve.names], rtol=1e-7)
        for name in ("deviance", "pearson_chi2", "df_resid", "dispersion", "fitted"):
            assert_allclose(getattr(fit, name), expected[name], rtol=1e-7)
        assert_allclose(fit.influence().leverage, expected["hatvalues"], rtol=1e-6)


def responses(rng, family, mu):
    if family == "binomial":
        return rng.binomial(9, mu / 10), {"trials": 9}
    if family in ("negative_binomial", "geometric"):
        return rng.negative_binomial(2, 2 / (2 + mu)), {}
    return rng.poisson(mu) if family == "poisson" else rng.gamma(8, mu / 8), {}


@pytest.mark.parametrize(
    ("family", "link"),
    [
        *(("binomial", link) for link in (None, "probit", "cloglog", "identity", "log", -1)),
        *(("poisson", link) for link in (None, "identity", "sqrt")),
        *(("gamma", link) for link in (None, "log", "identity")),
        *(("negative_binomial", link) for link in (None, "identity")),
        ("geometric", "logratio"),
        ("inverse_normal", None),
        ("exponential", "log"),
        ("normal", "log"),
    ],
)
def test_a_straight_predictor_is_the_generalized_linear_fit(rng, family, link):
    x = np.linspace(0, 1, 50)
    y, options = responses(rng, family, 0.2 + 9.5 * x**2 + np.zeros((12, 1)))
    options |= {"family": family, "link": link, "weights": rng.uniform(1, 2, 50)}
    glm, fit = ff.glm(x, y, tolerance=0, **options), ff.curve("a + b*x", x, y, **options)
    assert fit.ok.all()
    assert_allclose(fit.coef, glm.coef, rtol=1e-5, atol=1e-7)
    assert_array_equal(fit.on_edge, glm.on_edge)
    for name in ("deviance", "pearson_chi2", "dispersion", "aic", "null_deviance", "r2"):
        assert_allclose(getattr(fit, name), getattr(glm, name), rtol=1e-5)
    fit, glm = fit[~glm.on_edge], glm[~glm.on_edge]
    for name in ("se", "cov", "linear_predictor", "deviance_residuals", "pearson_residuals"):
        assert_allclose(getattr(fit, name), getattr(glm, name), rtol=1e-4, atol=1e-5)
    for name in ("leverage", "cooks_distance", "studentized_external", "dfbetas"):
        assert_allclose(*(getattr(f.influence(), name) for f in (fit, glm)), rtol=1e-4, atol=1e-5)
    for scale in ("link", "response"):
        assert_allclose(*(f.interval([0.4, 0.7], scale=scale) for f in (fit, glm)), rtol=1e-4)


def test_the_figures_of_a_peak_follow_from_its_likelihood(rng):
    y = photons(rng)
    fit = fit_peak(X, y)
    assert isinstance(fit, ff.CurveFit)
    assert isinstance(fit, ff.GLMFit)
    assert_is_maximum(fit, X, y)
    mu, jacobian = peak(X, *fit.coef), peak_jacobian(X, *fit.coef)
    cov = np.linalg.inv(jacobian.T @ (jacobian / mu[:, None]))
    variance = np.einsum("ij,jk,ik->i", jacobian, cov, jacobian)
    assert_allclose(fit.cov, cov, rtol=1e-9, atol=1e-14)
    assert_allclose(fit.deviance, 2 * special.kl_div(y, mu).sum())
    assert_allclose(fit.aic, 8 - 2 * stats.poisson.logpmf(y, mu).sum())
    assert_allclose(fit.influence().leverage, variance / mu)
    assert_allclose(fit.interval(X).se ** 2, variance)
    quasi = fit_peak(X, y, dispersion="pearson")
    assert_allclose(quasi.se**2, np.diag(cov) * ((y - mu) ** 2 / mu).sum() / 36)
    assert not hasattr(fit, "anova")
    assert "poisson family, identity link" in str(fit.summary())


@pytest.mark.parametrize(("level", "height"), [(0.5, 20), (0.02, 20), (0, 20), (0, 1e5), (0.1, 4)])
@pytest.mark.parametrize("options", [{}, {"bounds": {"b": (0, None)}}, {"fixed": {"b": 0}}])
def test_zero_counts_and_a_background_near_zero(rng, level, height, options):
    y = photons(rng, 20, level=level, height=height)
    fits = fit_peak(X, y, **options)
    for fit, counts in zip(fits, y, strict=True):
        assert_is_maximum(fit, X, counts)
    assert_allclose(fits.deviance, 2 * special.kl_div(y, fits.fitted).sum(axis=1), rtol=1e-8)
    assert_allclose(fits.influence().leverage.sum(axis=1), fits.rank, rtol=1e-8)
    if level == 0 and "fixed" not in options:
        assert (fits.at_bound[:, 0] if options else fits.on_edge).any()


def test_no_counts_at_all():
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = fit_peak(X, 0 * X)
    assert_allclose(fit.coef[:2], 0, atol=1e-12)


def test_tails_that_underflow(rng):
    x = np.linspace(-60, 60, 241)
    y = photons(rng, level=0, x=x)
    fit = fit_peak(x, y, fixed={"b": 0})
    centre = y @ x / y.sum()
    assert_allclose(fit.coef[2:], [centre, np.sqrt(y @ (x - centre) ** 2 / y.sum())], rtol=1e-6)
    assert fit.fitted[0] == 0
    assert np.isfinite([fit.aic, *fit.deviance_residuals, *fit.influence().leverage]).all()
    y[150] = 1  # a stray count widens the peak, although it is 15 widths away
    assert_is_maximum(fit_peak(x, y, fixed={"b": 0}), x, y)
    y[240] = 1
    with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
        fit_peak(x, y, fixed={"b": 0})


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_y_change_nothing(rng, unit):
    y = photons(rng, 8, level=0.02)
    rates, counts = fit_peak(X, y * unit, weights=1 / unit), fit_peak(X, y)
    assert_allclose(rates.coef / [unit, unit, 1, 1], counts.coef, rtol=1e-5, atol=1e-7)
    rates, counts = (fit_peak(X, y * u**2, link="sqrt") for u in (unit, 1))
    assert_allclose(rates.coef[:, 2:], counts.coef[:, 2:], rtol=1e-5, atol=1e-7)
    y, options = rng.gamma(20, peak(X, 1, 5, 0, 1) / 20), {"family": "gamma"}
    scaled, plain = fit_peak(X, y * unit**9, **options), fit_peak(X, y, **options)
    assert_allclose(scaled.t, plain.t, rtol=1e-5)


def test_weights_beyond_the_range_of_floats_are_refused(rng):
    with pytest.raises(ff.InputError, match="out of all scale"):
        fit_peak(X, 1e160 * rng.gamma(20, peak(X, 1, 5, 0, 1)), family="gamma")


def test_a_fit_does_not_feel_its_neighbours_or_the_threads(rng):
    y = photons(rng, 120, level=rng.choice([0, 0.05, 5], (120, 1)))
    y[3, 5], y[7, 0], y[9, 2:] = -1, np.nan, np.nan
    order = rng.permutation(120)
    with quiet():
        fits = fit_peak(X, y, threads=1)
        assert_same_search(fit_peak(X, y[order], threads=3), fits[order])
    assert fits.status[[3, 7, 9]].tolist() == [ff.Status.BAD_VALUES, 0, ff.Status.TOO_FEW_POINTS]
    assert fits.ok.sum() == 118
    by, kept = np.repeat(np.arange(120), 40), rng.random(4800) < 0.8
    x, y, third = np.tile(X, 120), y.ravel(), kept & (by % 3 == 0)
    with quiet():
        ragged, fewer = (fit_peak(x[at], y[at], by=by[at]) for at in (kept, third))
    assert_same_search(fewer, ragged[np.isin(ragged.groups, fewer.groups)])
    assert np.isnan([fits.dispersion[3], fits.pearson_chi2[9], fits.aic[3]]).all()


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("n", [500, 30_000])
def test_long_fits(rng, n, level):
    x, weights = np.linspace(-5, 5, n), rng.uniform(0.5, 2, n)
    y = photons(rng, level=level, x=x)
    assert_is_maximum(fit_peak(x, y, weights=weights), x, y, weights)


def test_groups_offsets_subsets_and_trials(rng):
    x, trials, offset = rng.uniform(0, 4, 200), rng.integers(0, 30, 200), rng.normal(0, 0.3, 200)
    y, by = (
        rng.binomial(trials, special.expit(offset - 1 + 3 * np.exp(-x))),
        rng.integers(0, 3, 200),
    )
    where = rng.random(200) < 0.9
    options = {"start": {"k": 1}, "family": "binomial"}
    rows = {"trials": trials, "offset": offset, "where": where}
    fits = ff.curve("a + b*exp(-k*x)", x, y, by=by, **rows, **options)
    for j, fit in enumerate(fits):
        at = (by == j) & where & (trials > 0)
        data = {"x": x[at], "o": offset[at]}
        alone = ff.curve("o + a + b*exp(-k*x)", data, y[at], trials=trials[at], **options)
        assert_allclose([fit.coef, fit.se], [alone.coef, alone.se], rtol=1e-6)
        assert_allclose([fit.n_obs, fit.aic], [alone.n_obs, alone.aic])
        assert_allclose(fits.fitted[at], alone.fitted, rtol=1e-6)


def test_theta_is_estimated_or_given_for_each_fit(rng):
    y = rng.negative_binomial(4, 4 / (4 + peak(X, 5, 40, 0, 1)), (3, 40))
    fits = fit_peak(X, y, family="negative_binomial")
    held = fit_peak(X, y, family="negative_binomial", theta=fits.theta)
    assert_allclose([held.coef, held.se], [fits.coef, fits.se], rtol=1e-5)
    theta = fits.theta[:, None] * np.array([0.9999, 1, 1.0001])[:, None, None]
    likelihood = stats.nbinom.logpmf(y, theta, theta / (theta + fits.fitted)).sum(axis=-1)
    assert (likelihood.argmax(axis=0) == 1).all()
    assert_allclose(fits.aic, 10 - 2 * likelihood[1])


def test_every_kind_of_model(rng):
    y = photons(rng, 3, level=0.05)
    fits = fit_peak(X, y)
    assert_allclose(ff.curve(peak, X, y, START, **COUNTS).coef, fits.coef, atol=1e-7)
    with pytest.warns(ff.SlowModelWarning):
        slow = ff.curve(lambda x, *p: peak(np.array(x), *p), X, y, [1, 30, 0, 1], **COUNTS)
    assert_allclose(slow.coef, fits.coef, atol=1e-5)
    assert_allclose(slow.interval(0.5), fits.interval(0.5), rtol=1e-5)
    ready = ff.curve(ff.curves.gaussian, X + 100, y, **COUNTS)
    assert_allclose(ready.deviance, fits.deviance)
    y = rng.poisson(np.exp(peak(X, 1, 3, 2, 1)))
    logs = ff.curve(PEAK, X, y, {"m": 2, "s": 1}, family="poisson")
    assert_allclose(ff.curve(ff.curves.gaussian, X, y, family="poisson").deviance, logs.deviance)


@pytest.mark.parametrize("tolerance", [3e-8, 0.01])
def test_separation(tolerance):
    x, y = [0, 0, 1, 1, 2, 2], [[0, 0, 1, 0, 1, 1], [0, 0, 0, 0, 1, 1], [0, 1, 0, 1, 1, 1]]
    with pytest.warns(ff.FitWarning, match="2 SEPARATED"):
        fits = ff.curve("b*(x - m)", x, y, {"m": 0.5}, family="binomial", tolerance=tolerance)
    assert fits.diverging.tolist()[::2] == [[True, False], [False, False]]


def test_a_search_that_fails_says_so(rng):
    with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
        assert fit_peak(X, photons(rng), max_iterations=1).stop == ff.Stop.MAX_ITERATIONS
    # No parameters give every row a valid mean.
    for y in ([0, 1, 2], [1, 1, 2]):
        with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
            ff.curve("b*x", [-1, 1, 2], y, **COUNTS)


def test_the_trace_and_a_pickle(rng):
    fit = pickle.loads(pickle.dumps(fit_peak(X, y := photons(rng), trace=True)))
    for deviance, coef in zip(fit.trace.deviance, fit.trace.coef, strict=True):
        assert_allclose(deviance, 2 * special.kl_div(y, peak(X, *coef)).sum())
    assert_array_equal(fit.trace.coef[-1], fit.coef)
    assert_allclose(fit.predict(0.0), peak(0, *fit.coef))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poison"}, "poisson"),
        ({"family": None, "trials": 5}, "trials belongs to family='binomial'"),
        ({"family": "gamma"}, "y is 0 in row 0, but the gamma family"),
        ({"family": "binomial", "trials": 2}, "of 2 trials in row"),
        ({"robust": "huber"}, "does not go with family"),
        ({"target_sigma": 1}, "target_sigma belongs to least squares"),
        ({"offset": np.where(X > 4, np.inf, 0)}, "offset is inf in row 36"),
    ],
)
def test_wrong_calls(rng, options, message):
    with pytest.raises(ff.InputError, match=message):
        fit_peak(X, photons(rng, level=0), **options)


def test_many_rows_near_an_edge_do_not_flatten_the_curve(rng):
    x = np.linspace(-5, 5, 64)
    peaks = fit_peak(x, rng.poisson(peak(x, 0, 60, 0, 1), (300, 64)))
    shares = rng.binomial(20, special.expit(2 * x), (300, 64))
    model, start = "low + (high - low)/(1 + exp(-b*(x - m)))", {"b": 1, "m": 0}
    steps = ff.curve(model, x, shares, start, family="binomial", link="identity", trials=20)
    assert (peaks.stop == ff.Stop.CONVERGED).all()
    assert (steps.stop == ff.Stop.CONVERGED).all()
    assert peaks.on_edge.mean() > 0.5 < steps.on_edge.mean()
    assert peaks.iterations.mean() < 14
    assert steps.iterations.mean() < 22
