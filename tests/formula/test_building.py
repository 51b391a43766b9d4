"""Changes to a model, against fits of each model from the start."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastfit as ff
from fastfit._formula import candidates
from fastfit._models.formula_method import Method

pytestmark = pytest.mark.filterwarnings("ignore:.*ALIASED")

KINDS = {
    "plain": {},
    "weighted": {"weights": "w", "offset": "y2", "where": "z > -1.5"},
    "errors": {"y_err": "w"},
    "absorbed": {"absorb": "k", "weights": "w"},
    "poisson": {"family": "poisson"},
    "quasi": {"family": "poisson", "dispersion": "pearson"},
    "gamma": {"family": "gamma", "link": "log"},
}


@pytest.fixture
def data(data):
    mean = np.exp(1.5 + 0.4 * data.x * (data.f == "b") + 0.3 * (data.g == "u") + 0.4 * data.y)
    return data.assign(y=1 + np.random.default_rng(1).poisson(mean))


@pytest.mark.parametrize("denominator", ["ss", "ms"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_table_follows_the_changes(data, kind, denominator):
    models = ["1", "x", "x + f", "x + f + g", "x + f + g + z", "x + g + z", "x + g", "x + g + w"]
    fits = [ff.fit(f"y ~ {model}", data, **KINDS[kind]) for model in models]
    last = pickle.loads(pickle.dumps(fits[2].add("g + z").drop("f").switch("w + z")))
    assert_allclose(last.coef, fits[-1].coef)
    table = last.anova(denominator=denominator)
    assert table.terms == ("x", "f", "+ g", "+ z", "- f", "- z", "+ w")
    fall, df = (-np.diff([getattr(f, name) for f in fits]) for name in ("deviance", "df_resid"))
    best = min(fits[1:], key=lambda f: f.deviance / (f.df_resid if denominator == "ms" else 1))
    f = fall / df / best.dispersion
    known = kind in ("errors", "poisson")
    p = stats.chi2.sf(f * abs(df), abs(df)) if known else stats.f.sf(f, abs(df), best.df_resid)
    assert_allclose([table.term_df, table.term_f, table.term_p_value], [df, f, p], rtol=1e-6)
    amounts = table.to_frame().iloc[:, 1:3].to_numpy()
    assert_allclose(amounts[:-1].sum(axis=0), amounts[-1])


def test_pooling(data):
    fit = ff.fit("y ~ x + f", data).add("g + z").switch("f + w")
    lines, pooled = fit.anova(), fit.anova(pool=True)
    assert isinstance(pooled, ff.Anova)
    assert pooled.terms == ("x + f", "+ g + z", "- f + w")
    assert_allclose(pooled.term_ss, lines.term_ss.reshape(3, 2).sum(axis=1))
    assert np.isnan(pooled.term_f).tolist() == [False, False, True]
    assert fit.anova(pool=True, description="swap").terms[1:] == ("+ g + z", "swap")
    assert fit.anova(pool=True, description=["", None, "c"]).terms == ("+ g + z", "c")
    assert fit._accumulated_table(False).header[-1] == "F"
    assert "Total" in repr(ff.fit("y ~ 1", data).anova(pool=True))


@pytest.mark.parametrize("kind", KINDS)
def test_single_changes(data, kind):
    full, *smaller = (ff.fit(f"y ~ {m}", data, **KINDS[kind]) for m in ("x*f + g", "x*f", "x+f+g"))
    tests = full.drop_tests()
    assert tests.terms == ("x:f", "g")
    for j, other in enumerate(smaller[::-1]):
        f = (other.deviance - full.deviance) / (other.df_resid - full.df_resid) / full.dispersion
        tried = other.try_terms(tests.terms[j])
        assert tried.terms == other.terms
        assert_allclose([tests.term_f[j], tried.tried.term_f[0]], f)
        assert_allclose(tests.term_p_value[j], tried.tried.term_p_value)
        assert f"+ {tests.terms[j]}" in repr(tried)


def test_an_estimated_theta_is_held(data):
    fit = ff.fit("y ~ x", data, family="negative_binomial").add("f + g")
    held = ff.fit("y ~ x + f + g", data, family="negative_binomial", theta=fit.theta)
    assert_allclose(fit.anova().term_deviance, held.anova().term_deviance, rtol=1e-6)
    assert_allclose(fit.drop_tests().term_f, held.drop_tests().term_f, rtol=1e-6)


def test_the_only_term_without_a_constant(data):
    fit = ff.fit("y ~ 0 + f", data)
    assert_allclose(fit.drop_tests().term_f, fit.anova().f)


def test_a_term_whose_margin_is_absent_can_be_dropped(data):
    fit = ff.fit("y ~ x:z + x:f", data)
    smaller = [ff.fit(formula, data) for formula in ("y ~ x:f", "y ~ x:z")]
    squares = [(other.rss - fit.rss) / (other.df_resid - fit.df_resid) for other in smaller]
    assert_allclose(fit.drop_tests().term_f, np.divide(squares, fit.sigma**2))


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_batches(data, family):
    def work(fit):
        fit = fit.add("f + z").drop("x").try_terms("x + f")
        return fit, fit.anova(denominator="ms"), fit.tried

    batch, *tables = work(ff.fit("y + k ~ x", data, by="g", family=family))
    alone, *truths = work(ff.fit("y ~ x", data, where="g == 'v'", family=family))
    for table, truth in zip(tables, truths, strict=True):
        assert_allclose(table.term_f[0, 1], truth.term_f, rtol=1e-6)
        rows = table.to_frame().query("fit == 0 and group == 'v'")
        assert_allclose(rows.p_value, truth.to_frame().p_value, rtol=1e-6)
        assert "4 fits" in repr(table)
    assert_allclose(batch[0, 1].tried.aic, alone.tried.aic)
    assert_allclose(batch[0, 1].step("x*f + z").coef, alone.step("x*f + z").coef, rtol=1e-6)
    with pytest.raises(ff.InputError, match=r"fit\[0\].step"):
        batch.step()


@pytest.mark.parametrize("start", ["1", "0 + x"])
@pytest.mark.parametrize("kind", ["weighted", "errors", "absorbed"])
def test_one_factor_serves_every_coding(data, kind, start):
    data = data.assign(t=data.w + 100, twin=2 * data.x + 1)
    fit = ff.fit(f"y ~ {'1' if kind == 'absorbed' else start}", data, **KINDS[kind])
    terms = fit._parse("x + twin + C(k, 'sum') + f + pol(t, 2) + x:f + f:g + pol(t, 2):g").terms
    found = candidates.Candidates(fit._layer.study, terms, fit._layer.design.intercept, 0)
    for model in itertools.chain(*(itertools.combinations(terms, k) for k in (1, 2, 7))):
        truth = fit._refit(model)
        assert_allclose(found.solve(found.design(model)), (truth.rss, truth.df_resid), rtol=1e-7)


def plain_step(fit, scope, criterion, limit):
    def ratio(small, large):
        fall = (small.deviance - large.deviance) / (small.df_resid - large.df_resid)
        return fall / large.dispersion

    def margin(a, b):
        return set(a.split(":")) < set(b.split(":"))

    while True:
        absent = [t for t in scope if t not in fit.terms]
        drops = [fit.drop(t) for t in fit.terms if not any(margin(t, u) for u in fit.terms)]
        adds = [fit.add(t) for t in absent if not any(margin(u, t) for u in absent)]
        if criterion == "ratio":
            adds = sorted(adds, key=lambda f: f.deviance / f.df_resid)[:1]
            options = [f for f in drops if ratio(f, fit) < limit]
            options = options or [f for f in adds if ratio(fit, f) > limit] or [fit]
            best = min(options, key=lambda f: f.deviance / f.df_resid)
        else:
            best = min([fit, *drops, *adds], key=lambda f: getattr(f, criterion))
        if best is fit:
            return fit
        fit = best


@pytest.mark.parametrize("criterion", ["ratio", "aic", "bic"])
@pytest.mark.parametrize("kind", ["plain", "errors", "absorbed", "poisson", "gamma"])
def test_step(data, kind, criterion):
    scope, fit = ["x", "z", "f", "g", "x:f", "f:g"], ff.fit("y ~ z + x", data, **KINDS[kind])
    ratios = {"in_ratio": 2, "out_ratio": 2} if criterion == "ratio" else {}
    found = fit.step(" + ".join(scope), criterion=criterion, **ratios)
    assert found.terms != fit.terms
    assert found.anova().terms == plain_step(fit, scope, criterion, 2).anova().terms


def test_a_linear_step_factors_once_and_fits_once(monkeypatch):
    X = np.random.default_rng(0).standard_normal((5000, 30))
    data = {f"x{j}": column for j, column in enumerate(X.T)}
    fit, calls = ff.fit("~ x0", data, y=X[:, 3] + 2 * X[:, 7]), []
    for owner, name in ((candidates, "_triangle"), (Method, "solve")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=real: calls.append(f.__name__) or f(*a))
    assert fit.step(" + ".join(data)).terms == ("x7", "x3")  # exact, so the rest is rounding
    assert calls == ["_triangle", "solve"]


def test_step_keeps_other_terms_and_drops_aliased_ones(data):
    fit = ff.fit("y ~ z + x + I(2*x)", data)
    assert fit.step("I(2*x)", criterion="aic").terms == fit.step("I(2*x)").terms == ("z", "x")


def test_step_needs_a_residual(data):
    with pytest.raises(ff.InputError, match="smaller model"):
        ff.fit("y ~ x + z", data[:3]).step()


def test_rows_are_kept(data):
    data.loc["r3", "z"] = np.nan
    for method in ("add", "switch", "try_terms", "step"):
        with pytest.raises(ff.InputError, match="largest='z'"):
            getattr(ff.fit("y ~ x", data), method)("z")
    assert ff.fit("y ~ x", data, largest="z").add("z").n_obs == 71
    assert ff.fit("y ~ x + z", data).drop("z").n_obs == 71


@pytest.mark.parametrize("keywords", [{"robust": "huber"}, {"power": 1.5}])
def test_other_criteria_change_but_have_no_tests(data, keywords):
    fit = ff.fit("y ~ x", data, **keywords).add("f")
    assert_allclose(fit.coef, ff.fit("y ~ x + f", data, **keywords).coef)
    for call in (fit.anova, fit.drop_tests, fit.step, lambda: fit.try_terms("z")):
        with pytest.raises(ff.InputError, match="belongs to least squares"):
            call()


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("add", {"terms": "x"}, "Name a new term"),
        ("add", {"terms": "-x"}, "no terms"),
        ("drop", {"terms": "z"}, "no term z"),
        ("drop", {"terms": "1"}, "constant"),
        ("anova", {"description": "a"}, "pool=True"),
        ("anova", {"pool": True, "description": ["a", "b"]}, "for each"),
        ("anova", {"denominator": "df"}, "'ss', 'ms'"),
        ("step", {"criterion": "aic"}, "quasi-likelihood"),
        ("step", {"criterion": "aic", "in_ratio": 4}, "no part"),
        ("step", {"out_ratio": 4}, "for ever"),
        ("step", {"in_ratio": np.nan}, "0 or more"),
        ("step", {"max_steps": 0}, "positive"),
    ],
)
def test_bad_calls(data, method, arguments, words):
    with pytest.raises(ff.InputError, match=words):
        getattr(ff.fit("y ~ x", data, **KINDS["quasi"]), method)(**arguments)
