"""Binary responses near separation, and sparse counts."""

import numpy as np
import pytest
from scipy.special import expit

import fastfit as ff
from tests.smoothers import spline_matrix
from tests.support import assert_close


def steep(seed):
    rng = np.random.default_rng(seed)
    x = np.round(rng.gamma(3, 10, 200))
    u = np.searchsorted(np.sort(x), x) / 200
    eta = 6 * np.sin(6 * u) + 3 * (u + rng.normal(0, 0.3, 200)) ** 2 - 2
    return {"x": x, "y": 1.0 * (rng.random(200) < expit(eta))}


@pytest.mark.parametrize("seed", [1, 3, 4, 12, 17])
def test_a_steep_fit_solves_the_penalised_equations(seed):
    data = steep(seed)
    fit = ff.fit("y ~ sspline(x, df=10)", data, family="binomial")
    eta, pull = fit.linear_predictor, data["y"] - fit.fitted
    assert fit.deviance < ff.fit("y ~ x", data, family="binomial").deviance
    assert_close(spline_matrix(data["x"], fit.smooths["x"].smoothing) @ (eta + pull), eta, 1e-6)


@pytest.mark.filterwarnings("ignore::fastfit.FitWarning")
def test_a_far_row_of_no_weight_is_not_thrown_to_the_wrong_side():
    rng = np.random.default_rng(1)
    u = np.minimum(x := np.append(rng.random(199), 1e6), 1)
    y = 1.0 * (rng.random((12, 200)) < expit(np.sin(6 * u) + u * u / 2 - 0.3))
    fits, lines = (ff.fit(f, {"x": x}, y=y, family="binomial") for f in ("~ sspline(x)", "~ x"))
    assert fits.ok.sum() > 8
    assert (fits.deviance <= lines.deviance)[fits.ok].all()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_gcv_does_not_chase_sparse_events(family, rng):
    x = np.round(rng.uniform(0, 6, 200), 1)
    y = 1.0 * (rng.random((10, 200)) < expit(4 * np.sin(x) - 3))
    fits = ff.fit("~ sspline(x, df='gcv')", {"x": x}, y=y, family=family)
    assert fits.ok.all()
    assert np.median(fits.smooths["x"].df) < 6

    def risk(fit, factor):
        weights = fit.fitted * (1 - fit.fitted * (family == "binomial"))
        z = fit.linear_predictor + fit.residuals / weights
        S = spline_matrix(x, factor * fit.smooths["x"].smoothing, weights)
        return weights @ (z - S @ z) ** 2 + 2 * np.trace(S)

    fit = fits[int(np.argmin(abs(fits.pearson_chi2 - 100)))]
    assert risk(fit, 1) < min(risk(fit, 0.95), risk(fit, 1.05))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_smooth_can_separate(family):
    x = np.linspace(-3, 3, 61)
    y = 1.0 * (abs(x) < (1 if family == "binomial" else 0.01))
    with pytest.warns(ff.FitWarning, match="SEPARATED.*sspline"):
        fit = ff.fit("y ~ sspline(x)", {"x": x, "y": y}, family=family)
    np.testing.assert_allclose(fit.fitted, y, atol=1e-8)


@pytest.mark.filterwarnings("ignore::fastfit.FitWarning")
def test_a_trace_has_each_fit_as_it_would_be_if_stopped():
    data = steep(0)
    y = np.array([data["y"], np.arange(200) % 2])
    formula, keywords = "~ sspline(x)", {"y": y, "family": "binomial"}
    fits = ff.fit(formula, data, trace=True, **keywords)
    for turns in (1, 2, fits.iterations[0]):
        early = ff.fit(formula, data, max_iterations=turns, **keywords)
        expected = np.where(turns <= fits.iterations, early.deviance, np.nan)
        assert_close(fits.trace.deviance[:, turns - 1], expected)
