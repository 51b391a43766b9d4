import doctest

import pytest

from fastfit import compat
from tests.support import python

PUBLIC = {name: getattr(home, name) for home in (compat, compat.dataplot) for name in home.__all__}


@pytest.mark.parametrize("home", [compat, compat.dataplot])
def test_nothing_else_is_public(home):
    public = {name for name in vars(home) if not name.startswith("_")}
    assert public - {"sklearn"} == set(home.__all__)


@pytest.mark.parametrize(
    "code",
    [
        "import fastfit as ff; ff.compat.dataplot.fit, ff.compat.LineFit, ff.compat.slr_fitted",
        "from fastfit.compat import dataplot, LineFit, slr_fitted",
    ],
)
def test_imports_in_a_fresh_interpreter(code):
    loaded = set(python(f"{code}; import sys; print(*sys.modules)").stdout.split())
    assert "fastfit.compat.dataplot" in loaded
    assert not loaded & {"scipy", "pandas", "sklearn"}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(name):
    finder = doctest.DocTestFinder(recurse=name != "dataplot")
    examples = finder.find(PUBLIC[name], name, module=False, globs={})
    outcomes = [doctest.DocTestRunner().run(example) for example in examples]
    assert any(outcome.attempted for outcome in outcomes)
    assert not any(outcome.failed for outcome in outcomes)
