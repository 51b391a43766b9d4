"""A mistake gets one line, in the command's own words, and the right exit status."""

from pathlib import Path

import pytest

CURVE = "data.csv 'y = a + b*exp(-c*x)'"
LINE = "data.csv 'y ~ x'"


def assert_one_line(run, words):
    assert not run.out
    (line,) = run.err.splitlines()
    assert line.startswith("fastfit: error: ")
    assert words in line


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "Give a file and a model"),
        ("data.csv y '~' x", "in quotes"),
        (f"{LINE} --output report.pdf", "Name a .txt, .html"),
        ("data.csv y", "'y ~ x'"),
        ("absent.csv 'y ~ x'", "absent.csv"),
        (". 'y ~ x'", "."),
        ("data.csv 'y ~ dose rate'", "Did you mean `dose rate`?"),
        ("data.csv 'y ~ q'", "Its columns are 'x', 'dose rate', 'y', 'z'"),
        ("data.csv 'y ~ a*x'", "with '=' in place of '~'"),
        ("data.csv 'y ~ x^2'", 'crossed with itself at "x^2"'),
        ("data.csv 'y ~ (x'", "never closed"),
        ("data.csv 'site ~ x'", "site holds labels"),
        ("data.csv 'y ~ logistc(x)'", "Did you mean 'logistic'?"),
        ("data.csv 'y ~ decay(x, 1)'", "takes one variable"),
        ("data.csv 'y = a*exp(-c*time)' --start c=1", "no column 'time'"),
        ("data.csv \"y ~ __import__('os').getcwd()\"", "The text"),
        (CURVE, "needs a start, as in --start c=1."),
        ("data.csv 'y = sin(x - theta)'", "as in --start theta=1."),
        ("y_err.csv 'y ~ x'", "y_err.csv"),
        (f"{CURVE} --start 1", "as in a=1"),
        (f"{CURVE} --start c=0,5", "The decimal mark here is a point"),
        (f"{CURVE} --start k=1", "--start names 'k'"),
        (f"{CURVE} --start c=1 --start c=2", "twice"),
        (f"{CURVE} --start grid", "--grid"),
        (f"{CURVE} --start c=1 --fixed a", "--fixed a=0"),
        (f"{CURVE} --start c=1 --bounds c=0", "0:1"),
        (f"{CURVE} --start c=1 --absorb site", "--absorb is for a formula"),
        (f"{CURVE} --start c=1 --add z", "--add is for a formula"),
        (f"{CURVE} --start c=1 --refine 2", "--refine belongs to"),
        (f"{CURVE} --grid c=0:1:0.1", "FIRST:LAST:COUNT"),
        (f"{CURVE} --grid c=0:1:1e12", "10,000,000"),
        (f"{CURVE} --grid c=1,2", "--fixed a=value"),
        (f"{CURVE} --grid c=1,2 --bounds c=0:", "add --start grid"),
        (f"{CURVE} --grid c=1,2 --level 0.9", "--level has no part"),
        (f"{LINE} --famly poisson", "Did you mean --family?"),
        (f"{LINE} --family poison", "--family is 'poison'"),
        (f"{LINE} --format xml", "'markdown'"),
        (f"{LINE} --start c=1", "--start is for a curve"),
        (f"{LINE} --tuning 2", "as --robust huber"),
        (f"{LINE} --max_iterations 3", "--max-iterations limits"),
        (f"{LINE} --level 95", "--level is 95"),
        (f"{LINE} --where 'site == north'", "A label goes in quotes"),
        (f"{LINE} --where 'x > 0' --where 'x < 5'", "'and'"),
        (f"{LINE} --by sites", "Did you mean site?"),
        (f"{LINE} --criterion aic", "belongs to --step"),
        (f"{LINE} --by site --step", "Leave out --by"),
        (f"{LINE} --window 1", "or --window expanding"),
        (f"{LINE} --window all", "the word expanding"),
        (f"{LINE} --window 5 --power 1", "--power does not go with --window"),
        (f"{LINE} --window 5 --add z", "--add does not go with --window"),
        (f"{LINE} --min-obs 5", "belongs to --window"),
        (f"{CURVE} --start c=1 --window 5", "--window is for a formula"),
        ("data.csv 'y ~ sspline(x)' --window 9", "no smooth term"),
        ("data.csv 'y ~ sspline(x)' --dataplot out", "no smooth"),
        (f"{LINE} --interval mean", "--predict"),
        (f"{LINE} --sections model -f csv", "only a table is asked for"),
        (f"{LINE} --rows - --fits -", "Print one"),
        (f"{LINE} --rows rows.xlsx", "cannot write .xlsx"),
        (f"{LINE} --plot fit.csv", "not the name of a picture"),
        (f"{LINE} --by site --dataplot out", "one linear fit"),
        (f"{LINE} --output absent/report.txt", "no folder"),
        (f"{LINE} --output .", "is a folder"),
        ("data.csv 'y ~ x + z' --predict new.csv", "new.csv has no column 'z'"),
        ("- 'y ~ x' --predict -", "only once"),
    ],
)
def test_a_wrong_call(command, data, line, words):
    Path("new.csv").write_text("x,other\n1,2\n")
    assert_one_line(command(line, 2), words)
    assert {path.name for path in Path().iterdir()} == {"data.csv", "new.csv"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{LINE} --where 'x > 99'", "Too few rows"),
        (f"{LINE} --missing raise", "y is missing in row 5, and --missing raise"),
        (f"{LINE} --window 99", "No window has 99 usable rows; the most is 23."),
        (f"{LINE} --weights 3-w", "in row 6."),
        ("data.csv 'y ~ log(x)'", "log(x) is -inf in row 2."),
        ("data.csv 'y ~ sqrt(6 - x)'", "undefined in row 9."),
        ("data.csv 'sqrt(6 - x) = a*z'", "in row 9."),
        ("data.csv 'I(6 - x) ~ z' --family poisson", "in row 9,"),
        (f"{CURVE} --start c=-1000", "not finite in row 3"),
        ("data.csv 'y = log(a - x)' --grid a=1,2", "At every point"),
        ("data.csv 'y ~ power_law(-1 - x)' --fixed p=0.5", "Give other starting values"),
        ("data.csv 'y ~ emax(-1 - x)'", "No start was found"),
        ("data.csv 'I(y*1e300) ~ I(x*1e-300)'", "beyond the range"),
    ],
)
def test_data_that_cannot_be_fitted(command, data, line, words):
    assert_one_line(command(line, 1), words)


@pytest.mark.parametrize(
    ("line", "status", "exit_status"),
    [
        ("data.csv 'y ~ x + I(2*x)'", "ALIASED", 0),
        ("data.csv 'y = (a + b)*x'", "ALIASED", 1),
        (f"{CURVE} --start c=5 --max-iterations 1", "NOT_CONVERGED", 1),
        ("data.csv 'I(x > 3) ~ x' --family binomial", "SEPARATED", 1),
        (f"{LINE} --by plot --where 'plot == 0'", ["OK", "TOO_FEW_POINTS"], 0),
        (f"{LINE} --by plot --where 'x > 99'", ["TOO_FEW_POINTS"] * 2, 1),
    ],
)
def test_a_status_is_reported_and_warned_of(command, data, line, status, exit_status):
    run = command(f"{line} -f json", exit_status)
    assert run.json["status"] == status
    assert run.err.startswith("fastfit: warning: ")


def test_a_file_without_a_header(command):
    Path("bare.txt").write_text("1 2\n2 4.1\n3 5.9\n")
    assert_one_line(command("bare.txt 'y ~ x'", 2), "--names x,y")
    assert command("bare.txt 'y ~ x' --names x,y -f json").json["n_obs"] == 3


def test_a_fault_of_ours_is_not_taken_for_a_failed_fit(command, data, monkeypatch):
    monkeypatch.setattr("fastfit._cli.run.fit_model", lambda *_: 1 / 0)
    assert_one_line(command(LINE, 70), "ZeroDivisionError")
