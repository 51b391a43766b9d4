"""The command gives what the library gives, to the last digit."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import fastfit as ff
from fastfit._cli.options import flag_of, flags

DECAY = "a + b*exp(-c*x)"


def assert_same(content, fit, fields=("coef", "se", "n_obs")):
    assert tuple(content["names"]) == fit.names
    for name in fields:
        np.testing.assert_array_equal(np.array(content[name], float), getattr(fit, name))


def test_a_line_whose_answer_is_known(command):
    Path("line.csv").write_text("x,y\n0,1\n1,3\n2,2\n3,5\n4,4\n5,6\n")
    content = command("line.csv 'y ~ x' --format json").json
    assert content["coef"] == [9 / 7, 31 / 35]
    assert (content["status"], content["n_obs"], content["left_out"]) == ("OK", 6, {})


@pytest.mark.parametrize(
    ("formula", "line", "keywords"),
    [
        ("y ~ x + `dose rate`", "", {}),
        ("log(y) ~ pol(x, 2)*site", "--reference site=south", {"reference": {"site": "south"}}),
        ("y ~ C(plot)", "--reference plot=1", {"reference": {"plot": 1}}),
        ("y ~ x", "--weights 'dose rate'", {"weights": "dose rate"}),
        ("y ~ x", "--y_err 1/w --offset -1e-1", {"y_err": "1/w", "offset": -0.1}),
        ("y ~ x", "--y-err=0.5", {"y_err": 0.5}),
        ("y ~ x", "--where \"site != 'east' and w > 1\"", {"where": "site != 'east' and w > 1"}),
        ("y ~ x", "--power 1", {"power": 1}),
        ("y ~ x", "--robust hampel --tuning 1,2,4", {"robust": "hampel", "tuning": (1, 2, 4)}),
        ("y ~ x", "--absorb site --threads 1", {"absorb": "site"}),
        ("y ~ 0 + site*x*z", "--no-full --factorial 2", {"full": False, "factorial": 2}),
        ("z ~ x", "--largest y", {"largest": "y"}),
        ("y ~ x", "--family gamma --link -1", {"family": "gamma", "link": -1}),
        ("count ~ x", "--family binomial --trials 20", {"family": "binomial", "trials": 20}),
        (
            "count ~ x",
            "--family negative_binomial --theta 3 --dispersion pearson --offset 'log(w)'",
            dict(family="negative_binomial", theta=3, dispersion="pearson", offset="log(w)"),
        ),
        ("y ~ sspline(x, df=3) + site", "", {}),
        (
            "y ~ u*site",
            "--calculate 'u=exp(-k*x)' --bounds k=0.1:2 --grid-lines 4",
            {"calculate": {"u": "exp(-k*x)"}, "bounds": {"k": (0.1, 2)}, "grid_lines": 4},
        ),
        ("y ~ z", "--offset 'k^x' --start k=0.5", {"offset": "k^x", "start": {"k": 0.5}}),
        ("y ~ x", "--by site", {"by": "site"}),
        ("y + z ~ x", "--by site,plot --where 'x < 99'", {"by": ["site", "plot"]}),
    ],
)
def test_formulas(command, data, formula, line, keywords):
    content = command(f"data.csv '{formula}' {line} --format json").json
    assert_same(content, ff.fit(formula, data, **keywords))


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        (f"'y ~ {DECAY}' --start c=1", {}),
        (f"'y={DECAY}' --start a=0,b=1 --start c=1", {"start": {"a": 0, "b": 1, "c": 1}}),
        (f"--start a=0 b=1e0 c=1 'y = {DECAY}'", {"start": {"a": 0, "b": 1, "c": 1}}),
        (
            f"'y ~ {DECAY}' --start c=1 --bounds c=0.6:,a=:9",
            {"bounds": {"c": (0.6, None), "a": (None, 9)}},
        ),
        (f"'y ~ {DECAY}' --start c=1 --fixed a=-1", {"fixed": {"a": -1}}),
        (f"'y ~ {DECAY}' --start c=1 --fixed c", {"fixed": "c"}),
        (f"'y ~ {DECAY}' --start c=1 --family gamma --link log", dict(family="gamma", link="log")),
        (f"'y ~ {DECAY}' --start c=1 --power 1.5", {"power": 1.5}),
        (f"'y ~ {DECAY}' --start c=1 --target-sigma 9", {"target_sigma": 9}),
    ],
)
def test_curves(command, data, line, keywords):
    fit = ff.curve(DECAY, data.x, data.y, **({"start": {"c": 1}} | keywords))
    assert_same(command(f"data.csv {line} -f json").json, fit)


def test_a_curve_takes_calculations_and_columns_of_any_name(command, data):
    content = command(
        "data.csv \"log(y) = w*x^p + dose_rate*`dose rate` + d*I(site == 'east')\" --start w=1,p=1 "
        "--weights 1/count^0 --where 'x > 0' --by plot -f json",
        None,
    ).json
    x = {"x": data.x, "u": data["dose rate"], "e": data.site == "east"}
    fit = ff.curve(
        "w*x^p + dose_rate*u + d*e",
        x,
        np.log(data.y),
        {"w": 1, "p": 1},
        where=data.x > 0,
        by=data["plot"],
    )
    assert tuple(content["names"]) == fit.names
    np.testing.assert_allclose(content["coef"], fit.coef, rtol=1e-6)


def test_a_ready_curve(command, data):
    fit = ff.curve(ff.curves.decay, data.x / 2, data.y, by=data.site)
    assert_same(command("data.csv 'y ~ decay(x/2)' --by site -f json").json, fit)
    assert "where x is x/2" in command("data.csv 'y ~ decay(x/2)'").out


@pytest.mark.parametrize("model", ["y = a + b*x", "y ~ a + b*x", "y ~ b0 + b1*x", "y = x"])
def test_a_line_however_it_is_written(command, data, model):
    coef = command(f"data.csv '{model}' -f json").json["coef"]
    np.testing.assert_allclose(coef, ff.line(data.x, data.y).coef, rtol=1e-12)


@pytest.mark.parametrize("model", ["x + q", "x*q", "x + a*b", "X*a + b", "dse*x + stie"])
def test_a_misspelt_column_is_not_taken_for_a_parameter(command, data, model):
    assert "data.csv has no column" in command(f"data.csv 'y ~ {model}'", 2).err


def test_a_grid_alone_is_a_lattice(command, data):
    line = f"data.csv 'y ~ {DECAY}' --grid a=0:2:5,b=3,4,5 c=0.1:1:10 --power 1 --surface -f json"
    grid = {"a": np.linspace(0, 2, 5), "b": [3, 4, 5], "c": np.linspace(0.1, 1, 10)}
    fit = ff.lattice(DECAY, data.x, data.y, grid, power=1, surface=True)
    assert_same(command(line).json, fit, ("coef", "objective", "surface"))


@pytest.mark.parametrize("line", ["--grid c=0.1:9:4 --start a=0,b=3", "--start grid --grid {}"])
def test_a_curve_starts_from_a_grid(command, data, line):
    line = line.format("a=0,1,b=3,c=0.1:9:4")
    content = command(f"data.csv 'y ~ {DECAY}' {line} -f json").json
    np.testing.assert_allclose(
        content["coef"], ff.curve(DECAY, data.x, data.y, {"c": 1}).coef, 1e-7
    )


def test_changes_are_made_in_order_on_the_same_rows(command, data):
    line = "data.csv 'z ~ x + w' --add 'y + site' --drop w --switch plot --step --criterion bic"
    fit = ff.fit("z ~ x + w", data, largest="y").add("y + site").drop("w").switch("plot")
    fit = fit.step(criterion="bic")
    content = command(f"{line} --drop-tests -f json").json
    assert_same(content, fit)
    assert content["accumulated"]["df"][:-2] == fit.anova().term_df.tolist()
    assert content["changes"]["source"][0] == "No change"


def test_no_intercept(command, data):
    assert_same(command("data.csv 'y ~ x' --no-intercept -f json").json, ff.fit("y ~ 0 + x", data))


@pytest.mark.parametrize(
    "call", [ff.fit, ff.curve, ff.lattice, ff.rolling, ff.read_table, ff.CurveFit.summary]
)
def test_every_keyword_is_a_flag(call):
    data = {
        "self",
        "formula",
        "data",
        "model",
        "x",
        "X",
        "y",
        "source",
        "columns",
        "axis",
        "jacobian",
    }
    assert set(map(flag_of, inspect.signature(call).parameters.keys() - data)) <= set(flags())


def test_the_help_lists_the_ready_curves(command):
    assert set(ff.curves.__all__) <= set(command("--help").out.replace(",", " ").split())


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        ("--window 6 --min-obs 5", {"window": 6, "min_obs": 5}),
        ("--window expanding --no-intercept", {"window": None, "intercept": False}),
        (
            "--window 7 --min_obs 5 --by plot --weights w",
            {"window": 7, "by": "plot", "weights": "w"},
        ),
        ("--window 7 --min-obs 5 --y-err w --offset z", {"window": 7, "y_err": "w", "offset": "z"}),
    ],
)
def test_windows(command, data, line, keywords):
    keywords = {name: data[v] if isinstance(v, str) else v for name, v in keywords.items()}
    keywords["min_obs"] = keywords["window"] and 5
    fit = ff.rolling({"I(x + 1)": data.x + 1, "I(x*z)": data.x * data.z}, data.y, **keywords)
    content = command(f"data.csv 'y ~ I(x + 1) + I(x*z)' {line} -f json").json
    assert_same(content, fit, ("coef", "se", "n_obs", "one_step_ahead"))
    assert (content["row"], content["left_out"]) == (list(range(2, 26)), {"Missing y": 1})


def test_the_last_expanding_window_is_the_whole_fit(command, data):
    line = "data.csv 'log(y) ~ pol(x, 2) + site' --reference site=south --where 'w > 1' -f json"
    whole, windows = command(line).json, command(f"{line} --window expanding").json
    assert windows["names"] == whole["names"]
    np.testing.assert_allclose(windows["coef"][-1], whole["coef"], rtol=1e-10)


def test_a_bad_value_spoils_only_its_windows(command, data):
    status = command("data.csv 'z ~ sqrt(6 - x)' --window 3 -f json").json["status"]
    assert status[2:11] == ["OK"] * 5 + ["BAD_VALUES"] * 3 + ["OK"]


def test_gcv_survives_the_quotes_of_a_shell(command, data):
    expected = ff.fit("y ~ sspline(x, df='gcv')", data).rss
    for model in ("'y ~ sspline(x, df='gcv')'", "'y ~ 1' --add 'sspline(x, df='gcv')'"):
        assert command(f"data.csv {model} --format json").json["rss"] == pytest.approx(expected)


def test_only_coefficients_have_antilogs(command, data):
    flags = "--family poisson --sections estimates,confidence"
    assert "antilog" in command(f"data.csv 'count ~ x' {flags}").out
    assert "antilog" not in command(f"data.csv 'count = a + exp(-k*x)' --start k=1 {flags}").out
