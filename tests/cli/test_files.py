"""Output appears whole or not at all, and the streams behave as a shell expects."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import fastfit as ff
from tests.support import python

LINE = "data.csv 'y ~ x'"


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("flag", ["--output", "--rows", "--fits", "--save"])
@pytest.mark.parametrize("name", ["data.csv", "./data.csv", "soft.csv", "hard.csv", "new.csv"])
def test_no_input_is_overwritten(command, data, flag, name):
    Path("soft.csv").symlink_to("data.csv")
    Path("hard.csv").hardlink_to("data.csv")
    Path("new.csv").write_text("x\n1\n")
    before = files()
    assert "would overwrite an input" in command(f"{LINE} --predict new.csv {flag} {name}", 2).err
    assert files() == before


def test_nor_through_a_folder_or_a_redirection(command, data, monkeypatch):
    Path("data.csv").rename("dpst3f.dat")
    before = files()
    assert "would overwrite" in command("dpst3f.dat 'y ~ x' --dataplot .", 2).err
    with open("dpst3f.dat", "a+") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", file)
        assert "would overwrite" in command("- 'y ~ x' --output dpst3f.dat", 2).err
        patch.setattr(sys, "stdout", file)
        assert "Standard output would overwrite" in command("dpst3f.dat 'y ~ x'", 2).err
    assert files() == before


def test_outputs_do_not_overwrite_each_other(command, data):
    Path("link.csv").symlink_to("out.csv")
    assert "the file of --rows" in command(f"{LINE} --rows out.csv --fits link.csv", 2).err


@pytest.mark.parametrize(
    ("accident", "status"),
    [
        (lambda: signal.raise_signal(signal.SIGINT), 130),
        (lambda: signal.raise_signal(signal.SIGTERM), 143),
        (lambda: os.write(-1, b""), 2),
    ],
)
def test_an_accident_leaves_the_old_files(command, data, monkeypatch, accident, status):
    def cut_short(*_):
        yield "row,y\n"
        accident()

    monkeypatch.setattr("fastfit._cli.run.to_csv", cut_short)
    Path("rows.csv").write_text("old")
    before, handler = files(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert not command(f"{LINE} --output report.txt --rows rows.csv", status).out
    finally:
        signal.signal(signal.SIGINT, handler)
    assert files() == before


def test_a_replaced_file_keeps_its_mode_and_its_links(command, data):
    Path("private.json").touch(0o600)
    Path("link.json").symlink_to("private.json")
    assert not command(f"{LINE} --output link.json --rows {os.devnull} --fits fits.tsv").out
    assert json.loads(Path("private.json").read_text())["n_obs"] == 23
    assert Path("private.json").stat().st_mode & 0o777 == 0o600
    assert Path("fits.tsv").read_text().startswith("status\tn_obs\t")


def test_dataplots_files(command, data):
    command(f"{LINE} --dataplot new/folder --level 0.9")
    for path in ff.compat.dataplot.write_files(ff.fit("y ~ x", data), "expected", 0.9):
        assert Path("new/folder", path.name).read_bytes() == path.read_bytes()


def test_a_saved_fit(command, data):
    coef = command(f"{LINE} --by site --save fit -f json").json["coef"]
    assert ff.load("fit").coef.tolist() == coef


def test_without_matplotlib(command, data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run = command(f"{LINE} -f html")
    assert "Left out of 24 rows" in run.out
    assert "<img" not in run.out
    assert run.err.startswith("fastfit: warning: The page has no plots.")
    assert "pip install matplotlib" in command(f"{LINE} --plot fit.png", 2).err


def test_pictures(command, data):
    pytest.importorskip("matplotlib")
    assert "'half_normal'" in command(f"{LINE} --plot fit.svg --plot half=half.png", 2).err
    assert set(files()) == {"data.csv"}
    command(f"{LINE} --plot normal=normal.PNG")
    assert files()["normal.PNG"].startswith(b"\x89PNG")


def test_pictures_have_the_level_of_the_report(command, data, monkeypatch):
    levels, figure = [], pytest.importorskip("matplotlib.figure").Figure((1, 1))
    monkeypatch.setattr(
        "fastfit._plots.kinds.draw", lambda *given: levels.append(given[3]) or figure
    )
    command(f"{LINE} --by site --level 0.8 --plot fit.png --plot status=status.png -o page.html")
    assert levels == [{"level": 0.8}] * 3 + [{}]


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


def test_the_bar_is_only_for_a_terminal(command, data, monkeypatch):
    assert not command(f"{LINE} --by site --progress").err
    monkeypatch.setattr(sys, "stderr", Terminal(written := io.BytesIO()))
    command(f"{LINE} --by site --no-progress")
    assert not written.getvalue()
    command(f"{LINE} --by site")
    assert b"100%" in written.getvalue()
    assert written.getvalue().endswith(b" \r")


@pytest.mark.parametrize(("form", "expected"), [("text", rb"\xb5g"), ("csv", "µg".encode())])
def test_an_ascii_locale(command, data, monkeypatch, form, expected):
    data.rename(columns={"x": "µg"}).to_csv("data.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
        command(f"data.csv 'y ~ `µg`' -f {form}")
    assert expected in stream.buffer.getvalue()


def test_a_pipe_in_and_a_closed_pipe_out(tmp_path):
    rows = "".join(f"{i},{i % 7}\n" for i in range(3000))
    arguments = [sys.executable, "-m", "fastfit", "-", "y ~ x", "--rows", "-"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(arguments, text=True, cwd=tmp_path, **pipes) as process:
        process.stdin.write(f"x,y\n{rows}")
        process.stdin.close()
        assert process.stdout.readline().startswith("row,x,y,fitted")
        process.stdout.close()
        assert process.stderr.read() == ""
    assert process.returncode == 141


def test_only_what_is_needed_is_imported(data, tmp_path):
    done = python(f"""
        import sys
        from fastfit._cli.main import run_command
        for words in ["--help"], ["--version"], ["--wrong"], [r"{tmp_path / "data.csv"}", "y ~ x"]:
            print("loaded", run_command(words), *sys.modules)
    """)
    lines = [line.split() for line in done.stdout.splitlines() if line.startswith("loaded")]
    assert [line[1] for line in lines] == ["0", "0", "2", "0"]
    assert f"fastfit {ff.__version__}\n" in done.stdout
    assert not {"pandas", "scipy"} & set(lines[2])
    assert not {"matplotlib", "formulaic", "scipy.stats", "tqdm"} & set(lines[3])


def test_a_large_file_is_read_while_scipy_loads(command, data, monkeypatch):
    line = f"{LINE} --by site --where 'site != \"east\"' -f json"
    small = command(line)
    monkeypatch.setattr("fastfit._cli.source._LARGE_BYTES", 0)
    assert command(line) == small
    assert "warning" in small.err
