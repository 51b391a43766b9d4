import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastfit as ff
from tests.smoothers import additive_matrices, loess_matrix, spline_matrix
from tests.support import assert_close


def smoother(smooth, w):
    if smooth.kind == "sspline":
        return smooth.x, spline_matrix(smooth.x, smooth.smoothing, w)
    return smooth.x, loess_matrix(smooth.x, smooth.span, w=w)


def design(data, names):
    columns = {"v": data.f == "v", "w": data.f == "w", "1": np.ones(len(data))}
    columns |= {f"a{level}": data.a * (data.f == level) for level in "uvw"}
    return np.column_stack([(dict(data) | columns)[name] for name in names.split()]).astype(float)


MODELS = {
    "sspline(a, 5) + z + f": "1 a z v w",
    "sspline(a, 5) + sspline(b, 3.5) + z": "1 a b z",
    "f + loess(a, span=0.5)": "1 v w a",
    "sspline(a) + loess(b, z, span=0.6) + f": "1 a b z v w",
    "sspline(a)*f": "1 a v w av aw",
    "f/sspline(a)": "1 v w au av aw",
    "0 + sspline(a) + loess(b)": "a b",
}


@pytest.mark.parametrize("terms", MODELS)
def test_against_one_dense_system(terms, data):
    fit, w = ff.fit(f"y ~ {terms}", data, weights="w"), data.w.values
    X, smooths = design(data, MODELS[terms]), list(fit.smooths.values())
    pairs = [smoother(smooth, w) for smooth in smooths]
    coef, parts = additive_matrices(X, pairs, w)
    whole = X @ coef + parts.sum(axis=0)
    assert_close(fit.coef, coef @ data.y, 1e-8)
    assert_close(fit.fitted, whole @ data.y, 1e-8)
    assert_close(fit.predict(data), fit.fitted, 1e-9)
    assert_close(fit.cov, fit.dispersion * (coef / w) @ coef.T, 1e-8)
    assert_close(fit.catcher, coef.T, 1e-8)
    assert fit.rss == pytest.approx(w @ fit.residuals**2)
    taken = sum(np.trace(S) - 1 - np.size(x[0]) for x, S in pairs)
    assert fit.df_resid == pytest.approx(len(data) - X.shape[1] - taken)
    np.testing.assert_allclose(fit.influence().leverage, whole.diagonal(), rtol=0.02)
    for smooth, part in zip(smooths, parts, strict=True):
        assert_close(smooth.nonlinear_part, part @ data.y, 1e-8)
        assert_close(smooth.partial_residuals, smooth.fitted + fit.residuals)


@pytest.mark.parametrize(
    "terms", ["sspline(a, 5) + sspline(b, 4)", "loess(a, span=0.5) + loess(b)"]
)
def test_bands_allow_for_the_other_terms(terms, data):
    """A spline's also has its allowance for bias, the difference of its two variances."""
    fit, w = ff.fit(f"y ~ {terms}", data), np.ones(len(data))
    pairs, X = [smoother(s, w) for s in fit.smooths.values()], design(data, "1 a b")
    coef, parts = additive_matrices(X, pairs, w)
    bias = [(S.diagonal() - (S**2).sum(axis=1)) * ("spline" in terms) for _, S in pairs]
    for j, smooth in enumerate(fit.smooths.values()):
        effect = np.outer(smooth.x - smooth.x.mean(), coef[j + 1]) + parts[j]
        band = smooth.interval(smooth.x)
        assert_close(band.fit, effect @ data.y, 1e-8)
        se = fit.sigma * np.sqrt((effect**2).sum(axis=1) + bias[j])
        np.testing.assert_allclose(band.se, se, rtol=0.02)
        assert_close(smooth.interval().upper, band.upper, 1e-8)
    se = fit.sigma * np.sqrt(((X @ coef + parts.sum(axis=0)) ** 2).sum(axis=1) + sum(bias))
    np.testing.assert_allclose(fit.interval().se, se, rtol=0.02)


@pytest.mark.parametrize("noise", [0.03, 0.002])
def test_nearly_equal_variates_converge(noise, rng):
    a = np.arange(100) / 100
    data = pd.DataFrame({"a": a, "b": np.round(a + noise * rng.normal(size=100), 3)})
    data = data.assign(c=np.round(np.sqrt(a + 0.1), 3), y=np.sin(9 * a) + rng.normal(0, 0.1, 100))
    fit, w = ff.fit("y ~ sspline(a, 12) + sspline(b, 12) + sspline(c, 12)", data), np.ones(100)
    X = np.column_stack([w, data[["a", "b", "c"]]])
    _, parts = additive_matrices(X, [smoother(s, w) for s in fit.smooths.values()], w)
    assert fit.ok
    assert_close([s.nonlinear_part for s in fit.smooths.values()], parts @ data.y.to_numpy(), 1e-6)


FAMILIES = {
    "count": {"family": "poisson", "offset": "log(w)"},
    "hits": {"family": "binomial", "trials": "trials", "link": "cloglog"},
    "size": {"family": "gamma", "weights": "w"},
    "count ": {"family": "poisson", "link": "sqrt", "dispersion": "pearson"},
    "clumps": {"family": "negative_binomial"},
    "size ": {"family": "normal", "link": "log", "y_err": "w"},
}


@pytest.mark.parametrize("terms", ["sspline(a, 4) + loess(b, span=0.7) + f", "loess(a, df=4)"])
@pytest.mark.parametrize("response", FAMILIES)
def test_local_scoring_ends_at_its_own_working_fit(response, terms, data):
    fit = ff.fit(f"{response} ~ {terms}", data, **FAMILIES[response])
    eta, offset = fit.linear_predictor, np.log(data.w) * ("offset" in FAMILIES[response])
    slope = fit.interval().se / fit.interval(scale="link").se * (-1 if fit.family == "gamma" else 1)
    weights = (fit.pearson_residuals / fit.residuals * slope) ** 2
    z = eta - offset + fit.residuals / slope
    working = ff.fit(f"z ~ {terms}", data.assign(z=z), weights=weights)
    assert fit.ok
    assert_close(working.fitted + offset, eta, 1e-6)
    assert_close(working.coef, fit.coef, 1e-6)
    assert_close(working.se / working.sigma, fit.se / fit.dispersion**0.5, 1e-6)
    assert_close(working.influence().leverage, fit.influence().leverage, 1e-6)
    assert fit.deviance == pytest.approx((fit.deviance_residuals**2).sum())
    assert fit.df_resid == pytest.approx(working.df_resid)
    assert fit.anova().term_deviance.sum() == pytest.approx(fit.null_deviance - fit.deviance)
    assert "Smooth terms" in str(fit.summary())


def test_theta_is_the_likeliest_at_the_fitted_means(data):
    fit = ff.fit("clumps ~ sspline(a)", data, family="negative_binomial")

    def misfit(k):
        return -stats.nbinom.logpmf(data.clumps, k, k / (k + fit.fitted)).sum()

    assert fit.theta == pytest.approx(optimize.minimize_scalar(misfit, (1, 5)).x, rel=1e-5)
    assert fit.aic == pytest.approx(2 * misfit(fit.theta) + 2 * 6)


def test_a_separated_level_leaves_the_smooth_to_the_others(data):
    data.loc[data.f == "w", "count"] = 0
    with pytest.warns(ff.FitWarning, match="SEPARATED"):
        fit = ff.fit("count ~ sspline(a) + f", data, family="poisson")
    rest = ff.fit("count ~ sspline(a) + f", data, family="poisson", where="f != 'w'")
    assert_close(fit.fitted[data.f != "w"], rest.fitted[data.f != "w"], 1e-5)


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_rows_left_out(family, data):
    data.loc[3, "count"], data.loc[5, "b"], data.loc[8, "w"], data.loc[9, "z"] = (
        np.nan,
        np.nan,
        0,
        np.nan,
    )
    formula, keywords = "count ~ sspline(a) + loess(b)", {"weights": "w", "offset": "z/9"}
    fit = ff.fit(formula, data, family=family, where="a < 5.5", **keywords)
    kept = data.dropna().query("w > 0 and a < 5.5")
    rest = ff.fit(formula, kept, family=family, **keywords)
    assert_close(fit.se, rest.se, 1e-9)
    assert_close(fit.fitted, rest.predict(data), 1e-8)
    assert_close(
        fit.influence().leverage,
        pd.Series(rest.influence().leverage, kept.index).reindex(data.index),
        1e-8,
    )


def test_building_a_model(data):
    line, smooth = ff.fit("y ~ a + f", data), ff.fit("y ~ sspline(a) + f", data)
    assert line.smooths == {}
    assert_close(line.switch("a + sspline(a, df=4)").fitted, smooth.fitted)
    assert smooth.drop("sspline(a, 4)").formula == "y ~ f"
    f = (line.rss - smooth.rss) / 3 / smooth.dispersion
    assert smooth.smooths["a"].f == pytest.approx(f)
    assert smooth.smooths["a"].p_value == pytest.approx(stats.f.sf(f, 3, smooth.df_resid))
    larger = smooth.add("loess(b)")
    table, df = larger.anova(), larger.smooths["b"].df
    assert_close(table.term_df, [4, 2, df])
    assert table.term_ss[2] == pytest.approx(smooth.rss - larger.rss)
    assert table.df == pytest.approx((6 + df, 83 - df))
    assert larger.drop_tests().term_deviance[2] == pytest.approx(table.term_ss[2])
    chosen = ff.fit("y ~ 1", data).step("sspline(a) + z + sspline(w)", criterion="bic")
    assert set(chosen.terms) == {"sspline(a)", "z"}
    assert chosen.bic == pytest.approx(-2 * chosen.log_likelihood + 7 * np.log(90))
    means = smooth.marginal_means("f", "a", at={"a": [1, 4]})
    assert_close(means.mean[1], smooth.predict({"f": "v", "a": [1, 4]}))


def test_an_aliased_column(data):
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = ff.fit("y ~ a + sspline(a) + z", data)
    rest = ff.fit("y ~ sspline(a) + z", data)
    assert_close(fit.se[[0, 1, 3]], rest.se)
    assert_close(fit.interval(data).se, rest.interval(data).se, 1e-8)
    assert fit.df_resid == rest.df_resid


@pytest.mark.parametrize("keywords", [{}, {"family": "poisson"}])
def test_limits_and_monitoring(keywords, data):
    formula = "count ~ sspline(a) + sspline(b)"
    with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
        early = ff.fit(formula, data, max_iterations=2, **keywords)
    fit = ff.fit(formula, data, trace=True, **keywords)
    assert (early.iterations, early.status) == (2, ff.Status.NOT_CONVERGED)
    assert (fit.trace.deviance[1], fit.trace.deviance[-1]) == (early.deviance, fit.deviance)
    assert "deviance" in str(fit.summary("monitoring"))
    assert ff.fit(formula, data, tolerance=0.01, **keywords).iterations < fit.iterations
    assert ff.fit(formula, data, tolerance=0, **keywords).ok


def test_dates_calculations_and_pickles(data):
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.a, "D")
    fit = pickle.loads(pickle.dumps(ff.fit("y ~ sspline(day) + loess(log(w), z)", data)))
    plain = ff.fit("y ~ sspline(a) + loess(v, z)", data.assign(v=np.log(data.w)))
    assert_close(fit.predict(data), plain.fitted, 1e-8)
    assert_close(fit.smooths["day"].interval(data.day).fit, plain.smooths["a"].fitted, 1e-8)
    assert_close(fit.smooths["z"].interval(data).fit, plain.smooths["z"].fitted, 1e-8)


@pytest.mark.parametrize(
    ("terms", "keywords", "message"),
    [
        ("sspline(floor(a), 7)", {}, "6 distinct values.*df=5 at most"),
        ("loess(floor(a), df=9)", {}, "df=5 at most"),
        ("loess(a, span=0.03)", {}, "2 of 90 rows.*span=0.045 at least"),
        ("loess(a, b, degree=2)", {"where": slice(7)}, "needs 8 rows"),
        ("sspline(f)", {}, "f is a factor"),
        ("loess(a, f)", {}, "f is a factor"),
        ("sspline(a, b)", {}, "takes one"),
        ("loess(a, b, z, w, count)", {}, "the most is 4"),
        ("sspline(4)", {}, "no variate"),
        ("sspline(a, 0.5)", {}, "number from 1"),
        ("sspline(a, df=3, smoothing=1)", {}, "Give one of them"),
        ("sspline(a, smoothing=-1)", {}, "not negative"),
        ("sspline(a, span=1)", {}, "takes df and smoothing"),
        ("loess(a, 0.5)", {}, "goes in span="),
        ("loess(a, degree=3)", {}, "degree must be"),
        ("loess(a, span=0)", {}, "span must be"),
        ("loess(a, normalize=1)", {}, "True or False"),
        ("s(a)", {}, "sspline"),
        ("sspline(z, 50) + sspline(w, 50)", {}, "101 degrees of freedom"),
        ("loess(a, degree=2) + I(a**2)", {}, r"shape of I\(a\*\*2\)"),
        ("sspline(a)", {"robust": "huber"}, "does not go with robust"),
        ("sspline(a)", {"absorb": "f"}, "absorb does not go"),
        ("a", {"tolerance": 0.1}, "least squares is direct"),
    ],
)
def test_refusals(terms, keywords, message, data):
    with pytest.raises(ff.InputError, match=message):
        ff.fit(f"y ~ {terms}", data, **keywords)


def test_refused_questions(data):
    fit = ff.fit("y ~ sspline(a) + f", data)
    with pytest.raises(ff.InputError, match="not smooths"):
        fit.best_subsets()
    with pytest.raises(ff.InputError, match="not averaged"):
        fit.marginal_means("f", at={"a": [1, 2]})
    with pytest.raises(ff.InputError, match="a row for each point"):
        fit.smooths["a"].interval(np.ones((3, 2)))
    with pytest.raises(KeyError, match="sspline"):
        fit.smooths["f"]


@pytest.mark.parametrize("terms", ["sspline(a, 5)", "sspline(a, 5) + sspline(b, 3) + f"])
def test_a_long_fit_equals_a_short_one_with_weights(terms, data, rng):
    """The long one lies across the lanes. Its neighbour in the batch does not."""
    data["w"] = rng.integers(60, 140, len(data))
    long = data.loc[rng.permutation(data.index.repeat(data.w))]
    both = pd.concat([long.assign(g=0), data.assign(g=1)], ignore_index=True)
    short = ff.fit(f"y ~ {terms}", data, weights="w")
    for fit in (ff.fit(f"y ~ {terms}", long), ff.fit(f"y ~ {terms}", both, by="g")[0]):
        assert_close(fit.coef, short.coef, 1e-8)
        assert_close(fit.se / fit.sigma, short.se / short.sigma, 1e-8)
        assert_close(fit.rss, short.rss, 1e-9)
        assert_close(fit.predict(data), short.fitted, 1e-8)
