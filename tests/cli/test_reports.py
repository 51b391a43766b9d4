import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from fastfit._cli.spreadsheet import to_csv


def floats(table, name):
    return np.array([float(row[name] or "nan") for row in table])


@pytest.mark.parametrize("model", ["y ~ x", "y = a + b*x", "y ~ decay(x)"])
def test_rows_left_out_are_counted_by_their_first_cause(command, data, model):
    data = data.astype({"w": float, "plot": float})
    data.loc[[0, 3, 8], "x"] = np.nan
    data.loc[[9, 10], "w"] = 0, np.nan
    data.loc[11, "plot"] = np.nan
    data.loc[12, "y"] = np.nan
    data.assign(keep=data.index % 23).to_csv("data.csv", index=False)
    line = f"data.csv '{model}' --where 'keep > 0' --weights w --by plot"
    content = command(f"{line} -f json").json
    assert content["left_out"] == {
        "Not chosen by --where": 2,
        "Missing label of --by": 1,
        "Missing x": 2,
        "Missing value of --weights": 1,
        "Zero weights": 1,
        "Missing y": 1,
    }
    assert sum(content["n_obs"]) == content["n_rows"] - 8 == 16
    assert content["groups"] == [0, 1]
    assert "Left out of 24 rows" in command(line).out
    assert "Missing x: 2" in command(f"{line} -f csv").err


@pytest.mark.parametrize(
    "model",
    [
        "'y ~ loess(x, z, span=1)'",
        "'y ~ u' --calculate 'u=exp(-k*x) + z/100' --start k=1",
        "'y ~ x' --offset 'z*k' --start k=0",
        "'y ~ x' --absorb z",
        "'y = a + b*x + c*z' --family gamma",
        "'y = a*x + z' --grid a=1,2",
    ],
)
def test_every_kind_of_model_accounts_for_its_rows(command, data, model):
    data.assign(z=(data.index % 3).where(data.index > 1)).to_csv("data.csv", index=False)
    content = command(f"data.csv {model} -f json").json
    assert (content["n_obs"], sorted(content["left_out"].values())) == (21, [1, 2])


def test_json_has_null_for_what_does_not_exist(command):
    Path("few.csv").write_text("g,x,y\na,0,1\na,1,3\nb,0,1\n")
    run = command("few.csv 'y ~ x' --by g -f json")
    assert run.json["coef"] == [[1, 2], [None, None]]
    assert run.json["se"] == [[None, None]] * 2
    assert (run.json["status"], run.json["groups"]) == (["OK", "TOO_FEW_POINTS"], ["a", "b"])
    assert run.err == "fastfit: warning: 1 of 2 fits not OK: 1 TOO_FEW_POINTS.\n"


def test_csv_has_every_digit(command, data):
    table = command("data.csv 'y + z ~ x' --by site,plot --level 0.9 -f csv").table
    fit = ff.fit("y + z ~ x", data, by=["site", "plot"])
    np.testing.assert_array_equal(floats(table, "coef"), fit.coef.ravel())
    np.testing.assert_array_equal(floats(table, "upper"), fit.conf_int(0.9)[..., 1].ravel())
    assert list(table[-1].values())[:4] == ["z", "south", "1", "x"]


@pytest.mark.parametrize("model", ["'y ~ x'", "'y = a + b*x'", "'y = a*x' --grid a=1,2"])
@pytest.mark.parametrize("by", ["", "--by site"])
def test_the_table_of_rows_lines_up_with_the_file(command, data, model, by):
    table = command(f"data.csv {model} {by} --rows -").table
    np.testing.assert_array_equal(floats(table, "row"), data.index + 2)
    np.testing.assert_array_equal(floats(table, "x"), data.x)
    np.testing.assert_allclose(floats(table, "fitted") + floats(table, "residuals"), data.y)
    assert not by or [row["group"] for row in table] == list(data.site)


def test_each_group_has_a_line_or_a_report(command, data):
    fit = ff.fit("y ~ x", data, by="site")
    lines = command("data.csv 'y ~ x' --by site --statistics aic").out.splitlines()
    figures = fit.coef[2, 0], fit.se[2, 0], fit.coef[2, 1], fit.se[2, 1], fit.aic[2]
    assert ["south", *(f"{v:.6g}" for v in figures), "8", "OK"] in map(str.split, lines)
    line = "data.csv 'y ~ x' --by site --sections correlations"
    assert "south: Correlations" in command(line).out
    assert command(f"{line} -f json").json["fits"][2]["corr"] == fit[2].corr.tolist()


@pytest.mark.parametrize("model", ["y ~ x", "y = a + b*x"])
def test_predictions(command, data, model):
    Path("new.csv").write_text("x,w,z,y\n9,2,1,?\n1.5,3,0,?\n")
    line = f"data.csv '{model}' --weights w --offset z --predict new.csv --interval observation"
    fit = ff.line(data.x, data.y, weights=data.w, offset=data.z)
    band = fit.interval([9, 1.5], "observation", 0.8, weights=[2, 3], offset=[1, 0])
    table = command(f"{line} --level 0.8 -f csv").table
    np.testing.assert_allclose(floats(table, "lower"), band.lower, rtol=1e-11)
    np.testing.assert_allclose(command(f"{line} -f json").json["predictions"]["fit"], band.fit)


def test_predictions_by_group(command, data):
    Path("own.csv").write_text("x,site\n9,south\n1,east\n")
    Path("all.csv").write_text("x\n9\n1\n")
    expected = ff.fit("y ~ x", data, by="site").predict({"x": [9, 1]})
    table = command("data.csv 'y ~ x' --by site --predict own.csv --predictions -").table
    np.testing.assert_array_equal(floats(table, "fit"), expected[[2, 0], [0, 1]])
    table = command("data.csv 'y ~ x' --by site --predict all.csv -f csv").table
    np.testing.assert_array_equal(floats(table, "fit"), expected.ravel())
    assert [row["group"] for row in table[::2]] == ["east", "north", "south"]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_cell_is_a_formula_under_any_delimiter(delimiter):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", 'a\n"=1', "\uff1d1"]
    text = "".join(to_csv(pd.DataFrame({"n": 1, "=name": texts})))
    cells = [
        c for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) for c in row
    ]
    assert len(cells) > len(texts)
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@\uff1d"))]


def test_other_cells_are_unchanged():
    texts = ["-5", "+1e3", 'a "b", c', "two\nlines", "a\rb", "x - y", "é"]
    text = "".join(to_csv(pd.DataFrame({"label": texts, "v": -0.1})))
    assert list(csv.reader(io.StringIO(text, newline="")))[1:] == [[t, "-0.1"] for t in texts]


@pytest.mark.parametrize(
    ("form", "escaped"),
    [
        ("text", r"\x1b[2J"),
        ("json", r"\u001b[2J"),
        ("csv", "'=<i>"),
        ("html", "=&lt;i&gt;"),
        ("latex", r"\textless{}i\textgreater{}b\_\$"),
        ("markdown", r"&lt;i&gt;b\_\$\|"),
    ],
)
@pytest.mark.parametrize("by", ["", "--by g"])
def test_names_and_labels_stay_text(command, monkeypatch, form, escaped, by):
    monkeypatch.setattr("fastfit._cli.files.can_plot", lambda: False)  # which is far quicker
    name = "=<i>b_$|\x1b[2J"
    frame = pd.DataFrame({name: [0, 1, 2, None, 4], "y": [1, 3, 2, 5, 4], "g": name})
    frame.to_csv("odd.csv", index=False)
    run = command(f"odd.csv 'y ~ `{name}`' {by} --predict odd.csv -f {form}")
    assert escaped in run.out
    assert form == "csv" or name not in run.out
    assert form not in ("html", "markdown", "latex") or "<i>" not in run.out
    assert "\x1b" not in run.err


def test_the_notes_of_the_reader_are_reported(command, data):
    data.loc[0, "site"] = "NORTH"
    data.to_csv("data.csv", index=False)
    assert command("data.csv 'y ~ site'").out.count("'NORTH' and 'north'") == 1
    assert "'NORTH' and 'north'" in command("data.csv 'y ~ 1' --by site -f csv").err
