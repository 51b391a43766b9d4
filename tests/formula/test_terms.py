"""The algebra, the coding of terms, and text that must be refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastfit as ff
from tests.support import exact


@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("1", "1"),
        ("x*z*w + k", "x + z + w + x:z + x:w + z:w + x:z:w + k"),
        ("x:z + w", "x:z + w"),
        ("(x + z + w)**2", "x + z + w + x:z + x:w + z:w"),
        ("(x + z + w)^2 - z:x", "x + z + w + x:w + z:w"),
        ("f/g/x", "f + f:g + f:g:x"),
        ("x + z:x + x:z + x", "x + x:z"),
        ("x - 1", "0 + x"),
        ("-1 + x", "0 + x"),
        ("(x*z + w) + log( w ) + log(w)", "x + z + x:z + w + log( w )"),
        ("x:z:w:k", "x:z:w:k"),
    ],
)
def test_expansion(data, text, expanded):
    assert ff.fit(f"y ~ {text}", data).formula == f"y ~ {expanded}"


def test_factorial_names_what_it_drops(data):
    fit = ff.fit("y ~ x*z*w*k", data)
    assert len(fit.terms) == 14
    assert "factorial=3: x:z:w:k" in str(fit.summary())
    assert ff.fit("y ~ x*z", data, factorial=1).terms == ("x", "z")


@pytest.mark.parametrize(
    ("text", "keywords", "names"),
    [
        ("0 + f + g", {}, "f[a] f[b] f[c] g[T.v]"),
        ("0 + f + g", {"full": False}, "f[T.b] f[T.c] g[T.v]"),
        ("g/x", {}, "Intercept g[T.v] g[u]:x g[v]:x"),
        ("g/f", {}, "Intercept g[T.v] g[u]:f[T.b] g[v]:f[T.b] g[u]:f[T.c] g[v]:f[T.c]"),
        ("f", {"reference": {"f": "b"}}, "Intercept f[T.a] f[T.c]"),
        ("C(f,reference='c')", {"where": "f != 'a'"}, "Intercept C(f,reference='c')[T.b]"),
        ("factor(k)", {"where": "k < 4"}, "Intercept factor(k)[T.2]"),
        ("f", {"weights": "f != 'a'"}, "Intercept f[T.c]"),
        ("x + f", {"where": "f == 'a'"}, "Intercept x"),
        ("I(x>0)", {}, "Intercept I(x>0)[T.True]"),
        ("C(f,'sum')", {}, "Intercept C(f,'sum')[S.a] C(f,'sum')[S.b]"),
        ("pol(x,2)", {}, "Intercept pol(x,2)[1] pol(x,2)[2]"),
    ],
)
def test_names(data, text, keywords, names):
    assert ff.fit(f"y ~ {text}", data, **keywords).names == tuple(names.split())


def test_contrasts(data):
    a, b, c = means = data.groupby("f")["y"].mean().to_numpy()
    assert_allclose(ff.fit("y ~ 0 + f", data).coef, means)
    assert_allclose(ff.fit("y ~ C(f, 'sum')", data).coef[1:], means[:2] - means.mean())
    assert_allclose(ff.fit("y ~ C(f, 'diff')", data).coef[1:], [b - a, c - b])
    assert_allclose(ff.fit("y ~ C(f, 'helmert')", data).coef[1], (b - a) / 2)
    fit = ff.fit("y ~ comparison(f, {'ends': [-1, 0, 1]})", data)
    assert fit.names[1].endswith("[ends]")
    assert_allclose(fit.coef[1], (c - a) / 2)


def test_reg_is_orthogonal_under_unequal_replication(data):
    data = data.iloc[7:].assign(o=lambda d: pd.Categorical(d["f"], ["c", "a", "b"]))
    for term in ("reg(f, [[0, 1, 2], [0, 1, 4]])", "reg(o, 2)", "reg(k, 3)", "reg(x, 8)"):
        fit = ff.fit(f"y ~ {term}", data)
        assert_allclose(fit.corr, np.eye(fit.rank), atol=1e-12)
        assert_allclose(fit.predict(data.iloc[:2]), fit.fitted[:2])
    scores = data["o"].cat.codes + 1
    assert_allclose(ff.fit("y ~ pol(o, 2)", data).coef, ff.poly(scores, data["y"], 2).coef)


def test_pol_alone_is_poly(data):
    data["x"] += 1e6
    fit, plain = ff.fit("y ~ pol(x, 4)", data), ff.poly(data["x"], data["y"], 4)
    assert_array_equal([fit.coef, fit.se], [plain.coef, plain.se])
    assert fit.predict({"x": 1e6}) == plain.predict(1e6)


@pytest.mark.parametrize("text", ["g + pol(x, 3) + g:pol(x, 3)", "g/pol(x, 3)"])
def test_pol_beside_other_terms_keeps_its_digits(data, text):
    data["x"] += 1e6
    fit = ff.fit(f"y ~ {text}", data)
    own = ff.poly(data["x"], data["y"], 3, by=data["g"])
    assert_allclose(fit.coef[[0, 2, 3, 4] if "+" in text else [0, 2, 4, 6]], own.coef[0], 1e-11)
    assert_allclose(fit.fitted, own.fitted, atol=1e-12)
    assert_allclose(fit.predict(data), own.fitted, atol=1e-12)


def test_pol_about_another_origin_reports_raw_powers(data):
    data["x"] += 9
    fit = ff.fit("y ~ z + pol(x, 2)", data, weights="w")
    X = np.column_stack([data["z"], data["x"], data["x"] ** 2])
    plain = ff.linear(X, data["y"], weights=data["w"])
    assert_allclose(fit.coef, exact(X, data["y"], data["w"]).coef, 1e-11)
    fields = ("se", "cov", "vif", "xtx_inverse", "catcher", "condition_indices")
    for name in (*fields, "standardized_coef"):
        assert_allclose(getattr(fit, name), getattr(plain, name), 1e-8, err_msg=name)
    assert_allclose(fit.influence().dfbetas, plain.influence().dfbetas, 1e-8)
    assert_allclose(fit.best_subsets().cp, plain.best_subsets().cp, 1e-8)
    with pytest.warns(ff.FitWarning, match=r"pol\(x, 2\)\[1\]"):
        aliased = ff.fit("y ~ x + pol(x, 2)", data)
    assert_allclose(aliased.coef[[0, 1, 3]], ff.poly(data["x"], data["y"], 2).coef, 1e-9)


def test_transformations(data):
    fit = ff.fit("log(w) ~ exp10(x) + I(z^2 + pi) + I(x*(f == 'b'))", data, offset="2*z")
    X = np.column_stack([10 ** data["x"], data["z"] ** 2 + np.pi, data["x"] * (data["f"] == "b")])
    assert_allclose(fit.coef, ff.linear(X, np.log(data["w"]), offset=2 * data["z"]).coef, 1e-12)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("x > 1", [2, 4, 5]),
        ("not x > 1", [0, 1]),
        ("x > 1 or y == 3", [2, 3, 4, 5]),
        ("not (x > 1 and y != 3)", [0, 1, 3]),
        ("isnan(x)", [3]),
        ("f != 'a'", [1, 3, 5]),
        ("'b' == f or f in ['c']", [1, 3, 5]),
        ("f not in ('a', 'b')", [5]),
        ("y in [1, 4] and `is on`", [4]),
        ("~`is on` & (y > 1)", [3, 5]),
        ("is on", [0, 2, 4]),
        ("day >= '2024-01-05'", [4, 5]),
    ],
)
def test_conditions(condition, rows):
    data = {"x": [0, 1, 2, None, 4, 5], "y": range(6), "f": ["a", "b", None, "b", "a", "c"]}
    data |= {"is on": [True, False] * 3, "day": np.datetime64("2024-01-01") + np.arange(6)}
    used = ~np.isnan(ff.fit("y ~ 1", data, where=condition).weighted_residuals)
    assert np.flatnonzero(used).tolist() == rows


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + x**2", r"I\(x\*\*2\).*pol\(x, 2\)"),
        ("y ~ x^2", r"I\(x\*\*2\).*pol\(x, 2\)"),
        ("y ~ x*x", r"I\(x\*\*2\)"),
        ("y ~ 2*x", "inside I"),
        ("y ~ x z", "backticks"),
        ("y ~ x +", "nothing after"),
        ("y ~ (x", "never closed"),
        ("y ~ (f - f)/x", "within no terms"),
        ("y ~ ()", "no term"),
        ("y + x", "one '~'"),
        ("y ~ 0", "null model"),
        ("~ x", "response once"),
        ("y*2 ~ x", "not one variable"),
        ("f ~ x", "holds labels"),
        ("y ~ Y2", "Did you mean y2"),
        ("y ~ lgo(w)", "Did you mean 'log'"),
        ("y ~ log(f)", "holds labels"),
        ("y ~ log(x)", "undefined in row"),
        ("y ~ offset(x)", "offset="),
        ("y ~ pol(x, 5)", "from 1 to 4"),
        ("y ~ pol(x, 2, 3)", "unexpected argument"),
        ("y ~ reg(k, 4)", "5 distinct"),
        ("y ~ comparison(f, [1, 2])", "each of the 3 levels"),
        ("y ~ C(f, reference='q')", "no row in use"),
        ("y ~ I(f == 'q')", "no level 'q'"),
        ("y ~ I(f < 'b')", "List the levels"),
        ("y ~ I(x == 'b')", "holds numbers"),
        ("y ~ (x + z + w + k)**40", "more than 50,000"),
        ("y ~ " + "(" * 200 + "x" + ")" * 200, "too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes(data, formula, message):
    with pytest.raises(ff.InputError, match=message):
        ff.fit(formula, data)


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "x.to_csv('made')",
        "{open('made', 'w')}",
        "C(f, open('made', 'w'))",
        "I(f in [open('made', 'w')])",
        "I((lambda: x)())",
        "I([v for v in x])",
        "I(x.__class__)",
        "I(f == f'{x}')",
        "I(x[0])",
        "I(x := 1)",
        "local",
        "I(@local)",
    ],
)
def test_text_is_never_run(data, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    local = data["x"]  # noqa: F841
    calls = [(f"y ~ {code}", {}), (f"{code} ~ x", {})]
    calls += [("y ~ x", {key: code}) for key in ("where", "weights", "largest", "absorb", "by")]
    for formula, keywords in calls:
        with pytest.raises(ff.InputError):
            ff.fit(formula, data, **keywords)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("terms", ["x:f + g", "x + x:f + g"])
def test_a_factor_after_slopes_stands_in_for_the_constant(data, terms):
    fit = ff.fit(f"y ~ 0 + {terms}", data)
    assert fit.ok
    assert fit.names[-2:] == ("g[u]", "g[v]")
    assert fit.rss == pytest.approx(ff.fit(f"y ~ {terms}", data).rss)


@pytest.mark.filterwarnings("ignore::fastfit.FitWarning")
@pytest.mark.parametrize("terms", ["x:f + f:g", "x:z:f + f:g", "x:z + x:g", "x:f:g + f/g"])
def test_slopes_do_not_stand_in_for_a_margin(data, terms):
    fit = ff.fit(f"y ~ {terms}", data)
    for other in (
        ff.fit(f"y ~ {terms}", data, reference={"g": "v"}),
        ff.fit("y ~ " + " + ".join(terms.split(" + ")[::-1]), data),
    ):
        assert_allclose(other.fitted, fit.fitted, atol=1e-12)


def test_a_dot_is_not_all_columns(data):
    with pytest.raises(ff.InputError, match="Name each term"):
        ff.fit("y ~ .", data)


@pytest.mark.parametrize("terms", ["y + x", "x:y", "pol(y, 2)"])
def test_a_response_among_the_terms_is_reported(terms):
    data = {"x": [0, 1, 2, 4, 3], "y": [1, 3, 2, 5, 7]}
    with pytest.warns(ff.FitWarning, match="explains itself"):
        fit = ff.fit(f"y ~ {terms}", data)
    assert "explains itself" in str(fit.summary())
    with pytest.warns(ff.FitWarning, match="explains itself"):
        ff.fit("y ~ 1", data).add(terms)
    assert ff.fit("I(y - x) ~ x", data).ok


def test_taking_away_a_misspelt_term_warns():
    data = {"dose": [0, 1, 2, 4, 3], "y": [1, 3, 2, 5, 7]}
    with pytest.warns(ff.FitWarning, match="Did you mean dose"):
        assert ff.fit("y ~ dose - dse", data).names == ("Intercept", "dose")


@pytest.mark.parametrize(("label", "level"), [(r"a\d", "a\\d"), (r"a\\d", "a\\d"), (r"\t", "\t")])
def test_backslashes_in_a_label(label, level):
    data = {"f": [level, "b", level], "y": [1, 9, 3]}
    assert ff.fit("y ~ 1", data, where=f"f == '{label}'")["Intercept"] == 2


@pytest.mark.parametrize("date", ["2020-06-01", "1/6/2020", "2020/6/1"])
def test_a_date_without_quotes_is_not_arithmetic(date):
    data = {"t": np.datetime64("2020-05-30") + np.arange(6), "x": range(6), "y": [1, 3, 2, 5, 4, 6]}
    with pytest.raises(ff.InputError, match="a date without quotes"):
        ff.fit("y ~ x", data, where=f"t > {date}")
    assert ff.fit("y ~ x", data, where="t > '2020-06-01' and x < 2020-06-01").n_obs == 3


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ lowess(x)", {}, "Write loess"),
        ("count ~ log(sspline(x))", {}, r"sspline\(\) inside a calculation"),
        ("count ~ sspline(pol(x, 2))", {}, r"pol\(\) inside a calculation"),
        ("count ~ x", {"family": "poisson"}, "count is -1"),
    ],
)
def test_errors_name_what_was_written(formula, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.fit(formula, {"x": range(6), "count": [1, 3, -1, 5, 4, 6]}, **options)
