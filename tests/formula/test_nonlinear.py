import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import fastfit as ff

DECAY = {"calculate": {"z": "exp(-k*x)"}, "start": {"k": 1}}


@pytest.fixture
def data(rng):
    data = pd.DataFrame({"x": rng.uniform(0, 4, 90), "u": rng.normal(size=90)})
    data["g"], data["h"] = list("abc") * 30, list("pq") * 45
    mean = 1 + np.exp(-0.8 * data.x) * data.g.map({"a": 2, "b": 4, "c": 3})
    data["y"] = mean + 0.1 * rng.normal(size=90)
    data["count"] = rng.negative_binomial(20, 20 / (20 + np.exp(mean)))
    return data


def at(data, k):
    return data.assign(z=np.exp(-k * data.x))


def profile(formula, data, **options):
    """The best k, by a search that knows only the fits at given values."""
    return minimize_scalar(
        lambda k: ff.fit(formula, at(data, k), **options).deviance,
        bounds=(0.1, 3),
        options={"xatol": 1e-8},
    )


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ z*g", {}),
        ("y ~ 0 + g + z:g + pol(u, 2)", {"weights": "1 + x", "where": "u < 1"}),
        ("y ~ pol(z, 2) + sqrt(z):u", {"offset": "u/50"}),
        ("count ~ z*g", {"family": "poisson"}),
        ("y ~ z*g", {"family": "gamma", "link": "identity"}),
    ],
)
def test_the_search_minimises_the_deviance_of_the_inner_fit(data, formula, options):
    fit, best = ff.fit(formula, data, **DECAY, **options), profile(formula, data, **options)
    inner = ff.fit(formula, at(data, fit["k"]), **options)
    assert fit.ok
    assert fit.names == (*inner.names, "k")
    assert fit.df_resid == inner.df_resid - 1
    assert_allclose([fit["k"], fit.deviance, fit.r2], [best.x, best.fun, inner.r2], rtol=1e-5)
    assert_allclose(fit.coef[:-1], inner.coef, rtol=1e-6)
    assert_allclose(fit.predict(data[:5]), inner.predict(at(data, fit["k"])[:5]), rtol=1e-7)


def test_the_errors_are_from_the_joint_information(data):
    fit = ff.fit("count ~ z:g", data, **DECAY, family="poisson")
    columns = pd.get_dummies(data.g).to_numpy() * at(data, fit["k"]).z.to_numpy()[:, None]
    jacobian = np.c_[np.ones(90), columns, -data.x * (columns @ fit.coef[1:4])]
    cov = np.linalg.inv(jacobian.T @ (jacobian * fit.fitted[:, None]))
    assert_allclose(fit.cov, cov, rtol=1e-8)
    band = fit.interval(data[:3], scale="link")
    assert_allclose(band.se**2, np.diag(jacobian[:3] @ cov @ jacobian[:3].T))


def test_each_way_to_write_a_calculation(data):
    fit = ff.fit("y ~ z*g", data, **DECAY)
    for calculate in (
        {"z": "exp(-`a rate`)", "a rate": "k*w", "w": "sqrt(x^2)"},
        {"z": lambda x, k, sign=-1: np.exp(sign * k * x)},
        {"r": lambda k: np.exp(-k), "w": lambda x: np.array(x), "z": "r^w"},
    ):
        other = ff.fit("y ~ z*g", data, calculate=calculate, start={"k": 1})
        assert_allclose([other.coef, other.se], [fit.coef, fit.se], rtol=1e-6)
        assert_allclose(other.predict({"x": 1, "g": "b"}), fit.predict({"x": 1, "g": "b"}))
    assert_allclose(ff.fit("y ~ exp(-k*x)*g", data, start=fit).coef, fit.coef, rtol=1e-6)
    traced = ff.fit("y ~ z*g", data, calculate={"z": lambda x, k: np.exp(-k * x)}, start={"k": 1})
    assert_allclose(pickle.loads(pickle.dumps(traced)).predict(data), fit.fitted)


def test_a_function_that_cannot_be_compiled(data):
    calculate = {"r": "2*k", "z": lambda x, r: np.array([math.exp(-r * v / 2) for v in x])}
    with pytest.warns(ff.SlowModelWarning, match="function for z"):
        slow = ff.fit("count ~ z*g", data, calculate=calculate, start={"k": 1}, family="poisson")
    fit = ff.fit("count ~ z*g", data, **DECAY, family="poisson")
    assert_allclose([slow.coef, slow.se], [fit.coef, fit.se], rtol=1e-5)
    assert_allclose(slow.interval(data[:2]), fit.interval(data[:2]), rtol=1e-6)


def test_a_parameter_for_a_level_and_an_offset_with_parameters(data):
    data = data[data.g != "c"]
    rates = {"z": "exp(-(k + d*(g == 'b'))*x)"}
    fit = ff.fit("y ~ z*g", data, calculate=rates, start={"k": 1, "d": 0})
    apart = ff.fit("y ~ z", data, **DECAY, by="g")
    assert_allclose(np.cumsum(fit.coef[-2:]), apart["k"], rtol=1e-6)
    assert_allclose(fit.predict(data), apart.predict(data, by="g"), rtol=1e-6)
    moving = ff.fit("y ~ 1", data, offset="b*exp(-k*x)", start={"b": 1, "k": 1})
    plain = ff.fit("y ~ z", data, **DECAY)
    assert_allclose([moving.coef, moving.se], [plain.coef, plain.se], rtol=1e-6)
    assert_allclose(moving.predict({"x": 2}), plain.predict({"x": 2}))


def test_responses_groups_missing_rows_and_bounds(data):
    data.loc[4, "x"] = data.loc[7, "y"] = np.nan
    data["twice"] = 2 * data.y.fillna(1)
    start = {"k": pd.Series({"c": 0.5, "b": 0.6, "a": 0.7})}
    fits = ff.fit("y + twice ~ z", data, **DECAY | {"start": start}, by="g")
    assert fits.n_obs.tolist() == [[30, 28, 30], [30, 29, 30]]
    own = data[data.g == "b"]
    assert_allclose(fits.coef[0, 1], ff.curve("a + b*exp(-k*x)", own.x, own.y, {"k": 1}).coef)
    assert fits.drop("z").n_obs.tolist() == fits.n_obs.tolist()
    held = ff.fit("y ~ z*g", data, **DECAY, bounds={"k": (1, None)})
    assert held.at_bound.tolist() == [False] * 6 + [True]
    assert_allclose(held.coef[:-1], ff.fit("y ~ z*g", at(data, 1)).coef)


@pytest.mark.parametrize("options", [{}, {"family": "gamma", "link": "log"}])
def test_a_sequence_searches_again_for_each_model(data, options):
    fit = ff.fit("y ~ z + g", data, **DECAY, trace=True, **options).add("z:g").drop("z:g")
    table = fit.anova()
    deviances = [ff.fit("y ~ 1", data, **options).deviance]
    deviances += [profile(f"y ~ {t}", data, **options).fun for t in ("z", "z + g", "z*g", "z + g")]
    assert table.term_df.tolist() == [2, 2, 2, -2]  # z brings its parameter
    falls = table.term_deviance if options else table.term_ss
    assert_allclose(falls, -np.diff(deviances), rtol=1e-6)
    assert_allclose(table.f, (deviances[0] - deviances[-1]) / 4 / fit.dispersion, rtol=1e-6)
    assert fit.drop("z").names == ("Intercept", "g[T.b]", "g[T.c]")
    assert_allclose(fit.drop("z").add("z").deviance, fit.deviance)
    assert fit.step("z*g", criterion="bic").terms == ("z", "g", "z:g")
    assert "z = exp(-k*x)" in str(fit.summary(["model", "monitoring", "accumulated"]))


def test_deviances_are_compared_at_one_theta(data):
    fit = ff.fit("count ~ z + g", data, **DECAY, family="negative_binomial")
    options = {"family": "negative_binomial", "theta": fit.theta}
    fall = profile("count ~ z", data, **options).fun - fit.deviance
    assert_allclose(fit.anova().term_deviance[1], fall, rtol=1e-6)


def test_a_robust_fit_is_that_of_the_curve(data):
    fit = ff.fit("y ~ z", data, **DECAY, robust="huber")
    curve = ff.curve("a + b*exp(-k*x)", data.x, data.y, {"k": 1}, robust="huber")
    assert_allclose([fit.coef, fit.se], [curve.coef, curve.se], rtol=1e-6)


def test_an_empty_cell_has_no_prediction(data):
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = ff.fit("y ~ z + g*h", data, **DECAY, where="g != 'a' or h != 'p'")
    assert np.isnan(fit.predict({"x": 1, "g": ["a", "b"], "h": "p"})).tolist() == [True, False]
    assert np.isnan(fit.fitted).sum() == 15


def test_calculations_without_parameters_are_columns(data):
    calculate = {"z": "exp(-x)", "early": "x < 1.5", "step": lambda x: np.floor(x)}
    fit = ff.fit("y ~ z + early + C(step)", data, calculate=calculate)
    plain = ff.fit("y ~ exp(-x) + I(x < 1.5) + C(floor(x))", data)
    assert isinstance(fit, ff.LinearFit)
    assert_allclose(fit.predict({"x": [0.5, 2.5]}), plain.predict({"x": [0.5, 2.5]}))


def test_a_search_that_does_not_converge_says_so(data):
    with pytest.warns(ff.FitWarning, match="NOT_CONVERGED"):
        fit = ff.fit("y ~ z", data, **DECAY, max_iterations=1)
    assert fit.status == ff.Status.NOT_CONVERGED
    with pytest.raises(ff.InputError, match="Use predict"):
        fit.marginal_means()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": None}, r"uses 'k'.*give start=\{'k': 1\}"),
        ({"calculate": {"z": "exp(-k*xx)"}}, "uses 'xx'.*Did you mean 'x'"),
        ({"calculate": {"z": lambda t, k: t * k}}, "uses 't'"),
        ({"calculate": {"z": np.exp}}, "arguments are named"),
        ({"calculate": {"z": "k*w", "w": "z + 1"}}, "circle: z -> w -> z"),
        ({"calculate": {"z": "k*x", "u": "x"}}, "'u' is both a calculation and a column"),
        ({"calculate": {"z": "k*g"}}, "g holds labels"),
        ({"calculate": {"z": "exp(k*w)", "w": "log(u)"}}, "w is inf in row"),
        ({"calculate": {"z": "log(x - k)"}}, r"not finite in row \d+ at the start \(k=1\)"),
        ({"calculate": "z = k*x"}, "Give a dict by name"),
        ({"start": {"k": 1, "Intercept": 0}}, "solved for and takes neither"),
        ({"start": [1]}, "go by name"),
        ({"start": {"k": [1, 2]}}, "more values than"),
        ({"start": None, "bounds": {"k": (0, 2)}}, "needs a start"),
        ({"bounds": {"k": (2, 3)}}, "outside its bounds"),
        ({"weights": "z"}, "z changes with the search for k"),
        ({"absorb": "g"}, "Put the factor in the formula"),
        ({"formula": "y ~ C(z)"}, "Use pol"),
        ({"formula": "y ~ z + sspline(u)"}, "smooth term"),
        ({"formula": "y ~ x", "trace": True}, "no term has one"),
        ({"calculate": None, "start": None, "grid_lines": 3}, "Give them bounds"),
    ],
)
def test_wrong_calls(data, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.fit(**{"formula": "y ~ z", "data": data} | DECAY | options)
