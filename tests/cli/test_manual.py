"""The console examples in the documentation, run as they are written."""

import doctest
import io
import re
import shutil
import sys
from pathlib import Path

import pytest

from fastfit._cli.options import flags

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGE = ROOT / "docs" / "command.md"


def steps(page):
    """Each command of a page, with what it prints."""
    text = "".join(re.findall(r"```console\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any("fastfit " in line for line, _ in steps(page))],
    ids=lambda page: page.name,
)
def test_examples(page, command, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    for line, expected in steps(page):
        if match := re.fullmatch(r"cat (\S+) \| (.*)", line):
            monkeypatch.setattr(sys, "stdin", io.StringIO(Path(match[1]).read_text()))
            line = match[2]
        program, _, rest = line.partition(" ")
        if program == "cat":
            Path(rest).write_text(expected, "utf-8")
        elif program == "ls":
            assert sorted(path.name for path in Path(rest).iterdir()) == expected.split()
        else:
            assert program == "fastfit"
            run = command(rest, None)
            assert (run.status != 0) == ("error:" in expected)
            printed = run.err + run.out
            assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), (
                printed
            )


def test_the_page_names_every_flag():
    named = {
        flag.replace("--no-", "--")
        for flag in re.findall(r"--[a-z][a-z-]*[a-z](?![\w-])", PAGE.read_text())
    }
    assert named == {flag.replace("--no-", "--") for flag in flags()} - {"--version"}
