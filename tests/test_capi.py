"""The functions for compiled code: through ctypes, and the manual's Cython and Numba examples."""

import re
import shlex
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from ctypes import (
    CFUNCTYPE,
    PYFUNCTYPE,
    c_char_p,
    c_int,
    c_size_t,
    c_ssize_t,
    c_void_p,
    py_object,
    pythonapi,
)
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fastfit as ff
from fastfit import capi
from tests.support import SLOPE, X6, Y6, assert_close, digits, exact, quiet
from tests.truth import by_refits

BAD_CALL = -1
MANUAL = Path(__file__).parents[1] / "docs" / "hot-code.md"


def bind(name, *types):
    capsule = capi.__pyx_capi__[name]
    signature = PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", pythonapi))(capsule)
    get = PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", pythonapi))
    function = CFUNCTYPE(*types)(get(capsule, signature))
    return lambda *values: function(*(v.ctypes if isinstance(v, np.ndarray) else v for v in values))


DESIGN = c_ssize_t, c_ssize_t, c_void_p, c_ssize_t, c_ssize_t, c_int
workspace_size = bind("workspace_size", c_size_t, c_ssize_t, c_ssize_t)
line = bind("line", c_int, c_ssize_t, *[c_void_p] * 9, c_size_t)
linear = bind("linear", c_int, *DESIGN, *[c_void_p] * 8, c_size_t)
leverages = bind("leverages", c_int, *DESIGN, *[c_void_p] * 3, c_size_t)


def fit(X, y, weights=None, intercept=True, shift=0, filling=0xFF):
    """Everything about one fit, from a dirty workspace whose surroundings must stay as they are."""
    (n, k), p = X.shape, X.shape[1] + intercept
    size = workspace_size(n, k)
    memory = np.full(size + 256, filling, np.uint8)
    work = memory[64 + shift :][:size]
    coef, se, rss, leverage = np.empty(p), np.empty(p), np.empty(()), np.empty(n)
    rank, n_obs = np.empty((), np.intp), np.empty((), np.intp)
    design = n, k, X, X.strides[0] // 8, X.strides[1] // 8, intercept
    status = linear(*design, y, weights, coef, se, rss, rank, n_obs, work, size)
    leverages(*design, weights, leverage, work, size)
    work[:] = filling
    assert (memory == filling).all()
    return SimpleNamespace(
        coef=coef, se=se, rss=rss, rank=rank, n_obs=n_obs, status=status, leverage=leverage
    )


def assert_agrees(found, truth):
    for name in ("coef", "se", "rss", "rank", "n_obs", "status"):
        assert_close(getattr(found, name), getattr(truth, name))


def test_the_signatures_never_change():
    found = {name: repr(capsule).split('"')[1] for name, capsule in capi.__pyx_capi__.items()}
    values, work = "double const *", "void *, size_t"
    design = f"Py_ssize_t, Py_ssize_t, {values}, Py_ssize_t, Py_ssize_t, int"
    outputs = "double *, double *, double *, Py_ssize_t *, Py_ssize_t *"
    assert found == {
        "workspace_size": "size_t (Py_ssize_t, Py_ssize_t)",
        "line": f"int (Py_ssize_t, {values}, {values}, {values}, {outputs}, {work})",
        "linear": f"int ({design}, {values}, {values}, {outputs}, {work})",
        "leverages": f"int ({design}, {values}, double *, {work})",
    }
    declared = Path(capi.__file__).with_name("capi.pxd").read_text()
    codes = {name: int(code) for name, code in re.findall(r"^    (\w+) = (-?\d)", declared, re.M)}
    assert codes.pop("BAD_CALL") == BAD_CALL
    assert codes == {status.name: status for status in ff.Status if status.name != "SEPARATED"}


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("k", [1, 3])
def test_against_exact_arithmetic(rng, k, weighted, intercept):
    X, y = rng.normal(size=(13, k)) + 1e7, rng.normal(size=13)
    weights = rng.uniform(0.1, 9, 13) if weighted else None
    found, truth = fit(X, y, weights, intercept), exact(X, y, weights, intercept)
    assert found.status == ff.Status.OK
    assert digits(found.coef, truth.coef) >= 15
    assert digits(found.se, truth.se) >= 12
    assert digits(found.rss, truth.rss) >= 13
    assert_close(found.leverage, by_refits(X, y, None, weights, intercept=intercept)["leverage"])


@pytest.mark.parametrize("shape", [(3, 2), (9, 0), (101, 7), (9000, 1), (30_001, 4), (400, 110)])
@pytest.mark.parametrize("layout", ["C", "F", "reversed"])
def test_as_linear_with_gaps_in_any_layout(rng, shape, layout):
    X, y, weights = rng.normal(size=shape), rng.normal(size=shape[0]), rng.random(shape[0])
    X[5::17, :1], weights[7::11] = np.nan, 0
    X = np.repeat(X, 2, axis=1)[::-1, ::-2] if layout == "reversed" else np.asarray(X, order=layout)
    with quiet():
        leverage = ff.linear(X, y, weights=weights).influence().leverage
    y[6::13] = np.nan
    found = fit(X, y, weights)
    assert_agrees(found, ff.linear(X, y, weights=weights))
    assert_close(found.leverage, leverage)


def test_a_line_far_from_the_origin_with_optional_outputs():
    coef, work = np.empty(2), np.empty(workspace_size(6, 1), np.uint8)
    assert line(6, X6 + 1.7e9, Y6, None, coef, None, None, None, None, work, work.size) == 0
    assert coef[1] == SLOPE
    assert line(6, X6 * 0, Y6, None, None, None, None, None, None, work, work.size) == 1


@pytest.mark.parametrize(
    ("X", "weights", "status"),
    [
        (np.c_[X6, 2 * X6], None, "ALIASED"),
        (np.c_[np.full(6, 0.1)], None, "ALIASED"),
        (np.c_[X6], np.array([1.0, 0, 0, 0, 0, 0]), "TOO_FEW_POINTS"),
        (np.c_[X6][:0], None, "TOO_FEW_POINTS"),
        (np.c_[X6], np.array([1.0, 1, -1, 1, 1, 1]), "BAD_VALUES"),
        (np.c_[[0, 1, 2, np.inf, 4, 5]], None, "BAD_VALUES"),
    ],
)
def test_statuses(X, weights, status):
    found = fit(X, Y6[: len(X)], weights)
    assert found.status == ff.Status[status]
    with quiet():
        truth = ff.linear(X[None], Y6[: len(X)], weights=weights)[0]
        assert_close(found.leverage, truth.influence().leverage)
    assert_agrees(found, truth)


def test_the_workspace_may_lie_anywhere_and_hold_anything(rng):
    X, y = rng.normal(size=(21, 3)), rng.normal(size=21)
    first = vars(fit(X, y))
    for shift in range(64):
        np.testing.assert_equal(vars(fit(X, y, shift=shift, filling=shift * 4)), first)


def test_a_workspace_serves_every_smaller_problem_and_is_bounded():
    rows = [0, 1, 100, 2500, 5000, 6553, 6554, 9000, 10**5, sys.maxsize]
    sizes = np.array([[workspace_size(n, k) for k in range(21)] for n in rows], np.int64)
    assert (np.diff(sizes, axis=0) >= 0).all() and (np.diff(sizes, axis=1) >= 0).all()
    assert sizes.min() > 0 and sizes.max() < 2e6
    assert workspace_size(-1, 1) == workspace_size(1, -1) == workspace_size(1, 4097) == 0


@pytest.mark.parametrize(
    "change",
    [
        {"n": -1},
        {"k": -1},
        {"k": 5000},
        {"k": 0, "intercept": 0},
        {"X": None},
        {"y": None},
        {"work": None},
        {"size": 0},
        {"size": 500},
    ],
)
def test_a_bad_call_writes_nothing(change):
    coef, work = np.zeros(2), np.zeros(workspace_size(6, 1), np.uint8)
    given = {"n": 6, "k": 1, "X": X6, "row": 1, "column": 1, "intercept": 1, "y": Y6, "w": None}
    given |= {"coef": coef, "se": None, "rss": None, "rank": None, "n_obs": None}
    given |= {"work": work, "size": work.size}
    assert linear(*(given | change).values()) == BAD_CALL
    assert not coef.any() and not work.any()
    assert linear(*given.values()) == ff.Status.OK


def test_many_threads(rng):
    X, Y = rng.normal(size=(24, 4000, 5)), rng.normal(size=(24, 4000))
    with ThreadPoolExecutor(6) as executor:
        together = [vars(found) for found in executor.map(fit, X, Y)]
    np.testing.assert_equal(together, [vars(found) for found in map(fit, X, Y)])


def example(language):
    return re.search(f"```{language}\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]


def test_an_outside_cython_module(rng, tmp_path, monkeypatch):
    (tmp_path / "trends.pyx").write_text(
        example("cython") + "\ndef count(size_t t, size_t series, m, n):\n"
        "    return count_rising(<double*>t, <double*>series, m, n)\n"
    )
    link = shlex.split(sysconfig.get_config_var("LDSHARED"))
    include = sysconfig.get_path("include")
    for command in (
        [sys.executable, "-m", "cython", "-3", "trends.pyx"],
        [*link, "-fPIC", "-O0", f"-I{include}", "trends.c", "-o", "trends.so"],
    ):
        subprocess.run(command, cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    t = np.arange(20.0)
    series = rng.normal(size=(200, 20)) + 0.08 * t
    count = import_module("trends").count(t.ctypes.data, series.ctypes.data, *series.shape)
    assert 0 < count == (ff.line(t, series).t[:, 1] > 2).sum() < 200


def test_from_numba(rng):
    names = {}
    exec(example("python"), names)
    X, Y = rng.normal(size=(5, 30, 3)), rng.normal(size=(5, 30))
    Y[1, 4], Y[3, 0] = np.nan, np.inf
    coef, status = names["fit_each"](X, Y)
    with quiet():
        truth = ff.linear(X, Y)
    assert_close(coef, truth.coef)
    assert status.tolist() == [0, 0, 0, 3, 0]

    work, leverage = np.empty(workspace_size(6, 1), np.uint8), np.empty(6)
    x, room = X6.ctypes, (work.ctypes, work.size)
    assert names["line"](6, x, Y6.ctypes, 0, coef.ctypes, 0, 0, 0, 0, *room) == 0
    assert names["leverages"](6, 1, x, 1, 1, 1, 0, leverage.ctypes, *room) == 0
    assert coef[0, 1] == SLOPE
    assert_close(leverage, 1 / 6 + (X6 - 2.5) ** 2 / 17.5)
