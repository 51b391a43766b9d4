"""glm against R, its arguments, and its result."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from fastfit._data.problem import build_problem
from fastfit._losses.glm_options import check_options
from fastfit._models.glm import solve_glm
from fastfit._results.influence import FIELDS
from fastfit._solvers import pieces
from tests.glms import counts
from tests.models.test_reference import design
from tests.support import X6, Y6, assert_close, assert_same_fit, python, quiet, reference_data

CASES = ["binomial_logit", "binomial_probit", "binomial_cloglog", "poisson_offset", "quasipoisson"]
CASES += ["gamma_inverse", "gamma_log", "inverse_gaussian", "negbin_fixed", "negbin_estimated"]
SAME = "rank deviance df_resid null_deviance df_null pearson_chi2 dispersion log_likelihood aic"
NAMES = {name: name for name in [*SAME.split(), "fitted", "theta", "theta_se"]}
NAMES |= {"coefficients": "coef", "std_errors": "se", "n_used": "n_obs"}
NAMES |= {"resid_deviance": "deviance_residuals", "resid_pearson": "pearson_residuals"}
INFLUENCE = {"hatvalues": "leverage", "rstandard": "studentized_internal"}
INFLUENCE |= {"rstandard_pearson": "studentized_pearson", "cooks_distance": "cooks_distance"}


@pytest.mark.parametrize("tolerance", [3e-8, 0])
@pytest.mark.parametrize("name", CASES)
def test_r(name, tolerance):
    case = json.loads(reference_data("reference", f"glm_{name}.json").read_text())
    data = pd.read_csv(reference_data("reference", case["data"]))
    given, expected = case["options"], case["expected"]
    terms, family = list(expected["coefficients"]), given["distribution"]
    options = {
        "link": -2 if given["link"] == "1/mu^2" else given["link"],
        "trials": data.get(given.get("nbinomial")),
        "offset": data.get(given.get("offset")),
        "theta": None if given.get("theta") == "estimated" else given.get("theta"),
        "dispersion": "pearson" if name == "quasipoisson" else None,
        "tolerance": tolerance,
    }
    arguments = design(data, terms), data[given["response"]], family
    fit = ff.glm(*arguments, **options)

    def compare(value, truth, what):
        truth = np.array(list(truth.values()) if isinstance(truth, dict) else truth, float)
        allowed = (1e-6 if tolerance else case["rtol"]) * np.max(abs(truth))
        if name == "binomial_cloglog" and what.startswith(("resid", "rstandard")):
            # R holds the last row's probability at 1 - eps, which its true one exceeds.
            assert 0 < value[-1] < truth[-1]
            value, truth = value[:-1], truth[:-1]
        np.testing.assert_allclose(value, truth, rtol=0, atol=allowed, err_msg=what)

    for source, names in ((fit, NAMES), (fit.influence(), INFLUENCE)):
        for key in names.keys() & expected.keys():
            compare(getattr(source, names[key]), expected[key], key)
    if "std_errors_deviance" in expected:
        other = ff.glm(*arguments, **options | {"dispersion": "deviance"})
        compare(other.se, expected["std_errors_deviance"], "se by the deviance")
    if "anova" in expected:
        starts = np.cumsum([0, *expected["anova"]["df"][1:-1]])
        drops = np.add.reduceat(fit.anova().term_deviance, starts)
        compare(drops, expected["anova"]["deviance"][1:], "anova")
    if truth := expected.get("predictions"):
        new = pd.DataFrame(truth["newdata"])
        rows = {"new": design(new, terms), "offset": new.get(given.get("offset"))}
        for scale, value, se in (("link", "link", "link_se"), ("response", "fit", "se")):
            compare(fit.predict(**rows, scale=scale), truth[value], value)
            compare(fit.interval(**rows, scale=scale).se, truth[se], se)


def test_normal_errors_give_the_linear_fit(rng):
    X, y = counts(rng, 20)
    w = rng.uniform(1, 2, 20)
    for options in ({"weights": w}, {"y_err": w, "offset": X[:, 0] ** 2}, {"intercept": False}):
        fit, truth = ff.glm(X, y, "gaussian", **options), ff.linear(X, y, **options)
        assert_same_fit(fit, truth)
        for name in ("cov", "p_value", "aic", "bic", "adj_r2", "vif", "residuals", "durbin_watson"):
            assert_close(getattr(fit, name), getattr(truth, name), 1e-9)
        for name in FIELDS:
            assert_close(getattr(fit.influence(), name), getattr(truth.influence(), name), 1e-9)
        assert_close(fit.anova().term_p_value, truth.anova().term_p_value, 1e-9)
        assert_close(fit.interval(), truth.interval(), 1e-9)


@pytest.mark.parametrize("grouped", [False, True])
def test_pieces_and_selections_agree_with_single_fits(rng, monkeypatch, grouped):
    monkeypatch.setattr(pieces, "_PIECE_VALUES", 2000)
    X, Y = counts(rng, 3, 90)
    Y[1, 4], by = np.nan, rng.permutation(90) % 3
    theta, options = np.array([2.0, 3, 4]), {"family": "negative_binomial", "link": "logratio"}
    fits = ff.glm(X, Y, by=by if grouped else None, theta=theta, **options)
    at, rows = ((1, 1), by == 1) if grouped else (1, slice(None))
    one = ff.glm(X[1, rows], Y[1, rows], theta=3, **options)
    for name in ("aic", "null_deviance", "vif", "theta"):
        assert_close(getattr(fits, name)[at], getattr(one, name), 1e-7)
        assert_close(getattr(pickle.loads(pickle.dumps(fits[at])), name), getattr(one, name), 1e-7)
    assert_close(fits.influence().dfbetas[1, rows], one.influence().dfbetas, 1e-7)
    assert_close(fits.pearson_residuals[1, rows], one.pearson_residuals, 1e-7)
    assert_close(fits.interval().upper[1, rows], one.interval().upper, 1e-7)
    assert_close(fits.predict([0, 0])[at], one.predict([0, 0]), 1e-7)
    assert_close(fits.anova().term_f[at], one.anova().term_f, 1e-7)
    assert_close(fits[at].to_frame("rows").deviance_residuals, one.deviance_residuals, 1e-7)
    assert len(fits.to_frame("fits").theta) == fits.status.size
    assert "dispersion" in repr(fits)
    assert "theta" in str(fits.summary())


def test_a_problem_of_powers(rng):
    X, y = counts(rng, 40, k=1)
    problem = build_problem(X[:, 0], y, 3, None, None, None, True, None, None, -1, "drop", None)
    fit = ff.GLMFit(solve_glm(problem, check_options("poisson"), None, False))
    truth = ff.glm(X ** [1, 2, 3], y)
    assert_same_fit(fit, truth, 1e-8)
    assert_close(fit.anova().term_deviance, truth.anova().term_deviance, 1e-8)
    assert_close(fit.influence().dfbetas, truth.influence().dfbetas, 1e-8)


def test_limits_stop_at_the_edge_of_the_link():
    band = ff.glm(X6, Y6, "gamma").interval(6)
    assert 0 < band.lower < band.fit < band.upper == np.inf
    fit = ff.glm(X6, Y6, link=0)
    assert_close(fit.antilog().upper, np.exp(fit.conf_int()[:, 1]))


def test_trace():
    fits = ff.glm(X6, [Y6, 2**X6 * 1e6], trace=True)
    trace = fits[0].trace
    assert trace.step.tolist() == list(range(1, fits.iterations[0] + 1))
    np.testing.assert_array_equal(trace.coef[-1], fits.coef[0])
    assert (np.diff(trace.deviance) < 1e-12).all()
    assert fits.trace.step[1, -1] == -1
    assert "deviance" in repr(trace)


def test_reports_name_the_separated_terms():
    with pytest.warns(ff.FitWarning, match="SEPARATED.*Intercept, dose"):
        fit = ff.glm({"dose": [0, 0, 1, 1, 2, 2]}, [0, 0, 1, 0, 1, 1], "bernoulli")
    report = fit.summary()
    forms = report.to_text, report.to_html, report.to_latex, report.to_markdown, report.to_json
    for text in (repr(fit), *(form() for form in forms)):
        assert "no finite estimate: Intercept, dose" in text


def test_questions_without_meaning():
    fit = ff.glm(X6, Y6, link="sqrt", dispersion="pearson")
    for ask in (fit.lack_of_fit, fit.antilog, lambda: fit.press, lambda: fit.interval(1, "new")):
        with pytest.raises(ff.InputError):
            ask()
    with pytest.warns(ff.FitWarning, match="no likelihood"):
        assert np.isnan(fit.aic)
    assert "no AIC" in str(fit.summary())
    assert np.isnan(fit.lack_of_fit(required=False).f)
    with quiet():
        assert np.isnan(ff.glm(X6, 0 * X6).r2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cauchy"}, "Choose one of"),
        ({"link": "tan"}, "power link"),
        ({"link": "logit"}, "mean below 1"),
        ({"trials": 9}, "trials belongs"),
        ({"theta": 2}, "theta belongs"),
        ({"family": "negative_binomial", "link": "logratio"}, "finite theta"),
        ({"family": "negative_binomial", "theta": [1, 0]}, "theta holds 0"),
        ({"family": "negative_binomial", "dispersion": 2}, "already accounts"),
        ({"dispersion": 0}, "positive number"),
        ({"dispersion": 2, "y_err": 1}, "y_err fixes"),
        ({"tolerance": 1}, "tolerance is"),
        ({"max_iterations": 0}, "max_iterations is"),
        ({"y": Y6 - 2}, "y is -1 in row 0"),
        ({"y": abs(Y6 - 2), "family": "gamma"}, "y is 0 in row 2"),
        ({"family": "binomial"}, "y is 3 in row 1.*trials="),
        ({"family": "binomial", "trials": 4}, "y is 5 of 4 trials in row 3"),
        ({"offset": [0, 0, -np.inf, 0, 0, 0]}, "offset is -inf in row 2"),
        ({"where": [0]}, "Too few rows"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.glm(**{"X": X6, "y": Y6} | options)


def test_changed_data_are_noticed(rng):
    X, y = counts(rng, 70_000, k=1)
    fit = ff.glm(X, y)
    y[5] += 1
    for name in ("fitted", "linear_predictor", "null_deviance", "aic", "vif"):
        with pytest.raises(ff.InputError, match="changed"):
            getattr(fit, name)


def test_ctrl_c():
    code = """
        import signal, numpy as np, fastfit as ff
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        seen = []
        def progress(done, total):
            if not seen:
                signal.setitimer(signal.ITIMER_REAL, 0.05)
            seen.append(done / total)
        try:
            ff.glm(np.arange(200), np.broadcast_to(np.arange(200), (10**6, 200)), progress=progress)
        except KeyboardInterrupt:
            print(seen[-1] < 0.5)
    """
    assert python(code).stdout.split() == ["True"]
