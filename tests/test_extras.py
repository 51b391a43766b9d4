"""With no optional package, the rest works, and what needs one names it."""

import json
import re
import tomllib
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from tests.support import python

ROOT = Path(__file__).parents[1]
ABSENT = ["dask", "distributed", "matplotlib", "numba", "polars", "pyarrow", "python_calamine"]
ABSENT += ["sklearn", "tqdm", "xarray"]
FEATURES = {
    "fit.plot()": "matplotlib",
    "fit.to_html()": "matplotlib",
    "ff.plots.compare([fit])": "matplotlib",
    "ff.line(x, y, progress=True)": "tqdm",
    "ff.read_table('data.xlsx')": "python-calamine",
    "ff.read_table('data.parquet')": "pyarrow",
    "ff.compat.sklearn": "scikit-learn",
    "ff.distributed.LazyFit": "dask",
}
COMMANDS = {
    "['data.csv', 'y ~ x', '--plot', 'fit.png']": "matplotlib",
    "['data.xlsx', 'y ~ x']": "python-calamine",
    "['data.parquet', 'y ~ x']": "pyarrow",
}
PLAIN = [
    "ff.fit('y ~ x + f', ff.read_table('data.csv')).summary()",
    "ff.fit('y ~ x', ff.read_table('data.csv'), by='f').to_frame()",
    "ff.fit('y ~ sspline(x, df=2)', {'x': x, 'y': y}).summary()",
    "ff.glm(x, y).anova()",
    "ff.curve('a*x^b', x, y, {'b': 1}).summary()",
    "ff.rolling(x, y, 3).to_frame()",
    "fit.save('fit.npz'), ff.load('fit.npz')",
    "fit.to_html(plots=False)",
    "ff.distributed.line(x, y).compute()",
    "command(['data.csv', 'y ~ x'])",
    "command(['data.csv', 'y ~ x', '-o', 'report.html'])",
]


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extras")
    table = pd.DataFrame({"x": range(1, 7), "y": [1, 3, 2, 5, 4, 6], "f": list("aaabbb")})
    table.to_csv(folder / "data.csv", index=False)
    table.to_parquet(folder / "data.parquet")
    openpyxl.Workbook().save(folder / "data.xlsx")
    calls = [*FEATURES, *(f"command({words})" for words in COMMANDS), *PLAIN]
    code = f"""
        import contextlib, io, json, os, sys
        sys.modules.update(dict.fromkeys({ABSENT}))
        import fastfit as ff
        from fastfit._cli.main import run_command

        def command(words):
            with contextlib.redirect_stderr(said := io.StringIO()):
                if run_command(words):
                    raise RuntimeError(said.getvalue())

        os.chdir({str(folder)!r})
        x, y, errors = {table.x.tolist()}, {table.y.tolist()}, {{}}
        fit = ff.line(x, y)
        for call in {calls}:
            try:
                eval(call)
            except Exception as error:
                errors[call] = [isinstance(error, ImportError), " ".join(str(error).split())]
        print(json.dumps(errors))
    """
    outcome = python(code)
    assert outcome.returncode == 0, outcome.stderr
    return json.loads(outcome.stdout.splitlines()[-1])


def test_what_needs_no_extra_works(errors):
    assert {call: errors[call] for call in PLAIN if call in errors} == {}


@pytest.mark.parametrize(("call", "package"), FEATURES.items())
def test_a_feature_names_its_package(errors, call, package):
    is_import_error, message = errors[call]
    assert is_import_error
    assert re.search(rf"needs {package}.*pip install '?{package}", message)


@pytest.mark.parametrize(("words", "package"), COMMANDS.items())
def test_the_command_names_it_too(errors, words, package):
    assert f"pip install {package}" in errors[f"command({words})"][1]


def test_every_optional_package_is_covered():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    packages = {re.match(r"[\w-]+", line)[0] for line in extras["all"]}
    # Only their own objects, which the caller made, lead to these two.
    assert packages - {"distributed", "xarray"} == set(FEATURES.values())
