import doctest
import importlib.metadata
import re
import sys
from pathlib import Path

import pytest

import fastfit as ff
from tests.support import python

ROOT = Path(__file__).parents[1]
CURVE = "'a + b*exp(-c*x)', x, y, {'c': 0.01}, max_iterations=2"


def test_version_and_type_information_are_installed():
    package = Path(ff.__file__).parent
    assert ff.__version__ == importlib.metadata.version("fastfit")
    assert (package / "py.typed").exists()
    for library in (package / "_kernels").glob("*.so"):
        assert library.with_name(re.split(r"[._]", library.name)[0] + ".pyi").exists()


def test_a_fit_imports_nothing_heavy():
    code = "import sys, fastfit; fastfit.line([1, 2, 3], [[1, 3, 2]]).fitted; print(*sys.modules)"
    loaded = set(python(code).stdout.split())
    assert "fastfit" in loaded
    libraries = {name.partition(".")[0] for name in loaded}
    heavy = "scipy pandas polars pyarrow tqdm formulaic matplotlib dask xarray sklearn numba"
    assert not libraries & set(heavy.split())
    assert not loaded & {f"fastfit.{name}" for name in ("_expression", "_formula", "_report")}


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [str(page.relative_to(ROOT)) for page in PAGES if "```pycon" in page.read_text()]
)
def test_examples_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n\n".join(re.findall(r"```pycon\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(
        doctest.DocTestParser().get_doctest(code, {}, page, None, 0)
    )
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    ("arrays", "call"),
    [
        ("x, y = np.arange(400), fill((400, 500, 500), 'u2')", "line(x, y, axis=0)"),
        ("x, y = fill((10**7, 4), 'f4'), fill(10**7, 'f4')", "linear(x, y, where=slice(5, None))"),
        ("x, y = fill((10**5, 64, 5), 'f4'), fill((10**5, 64), 'i2')", "linear(x, y)"),
        ("x, y = np.arange(50), fill((50, 300, 400), 'u2')", "glm(x, y, axis=0); fit.aic"),
        ("x, y = fill((10**5, 90), 'f4'), fill(10**5, 'f4')", "linear(x, y)"),
        ("x, y = np.arange(200), fill((200, 300, 400), 'u2')", f"curve({CURVE}, axis=0)"),
        ("x = y = fill(5 * 10**6, 'f4')", f"curve({CURVE}, bounds={{'a': (1, 2)}})"),
    ],
)
def test_memory_beyond_inputs_and_outputs(arrays, call):
    code = f"""
        import numpy as np, fastfit as ff
        def fill(shape, dtype):
            return np.resize((np.random.default_rng(0).random(9973) * 999).astype(dtype), shape)
        def megabytes(field):
            return int(open("/proc/self/status").read().split(field)[1].split()[0]) / 1024
        {arrays}
        before = megabytes("VmRSS:")
        fit = ff.{call}
        print(megabytes("VmHWM:") - before - (fit.coef.nbytes + fit.se.nbytes) / 2**20)
    """
    assert float(python(code).stdout) < 64


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("shape", [(10**6, 20), (10**5, 64, 5)])
def test_memory_of_leverage_and_cooks_distance(shape):
    code = f"""
        import numpy as np, fastfit as ff
        def megabytes(field):
            return int(open("/proc/self/status").read().split(field)[1].split()[0]) / 1024
        rng = np.random.default_rng(0)
        x, y = rng.random({shape}, "f4"), rng.random({shape[:-1]}, "f4")
        x.flat[:: 10**7] = 1e9  # rows that are refitted
        before = megabytes("VmRSS:")
        fit = ff.linear(x, y)
        influence = fit.influence()
        outputs = fit.coef, fit.se, influence.leverage, influence.cooks_distance
        print(megabytes("VmHWM:") - before - sum(array.nbytes for array in outputs) / 2**20)
    """
    assert float(python(code).stdout) < 64
