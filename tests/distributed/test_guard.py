import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastfit as ff
from tests.chunks import Reads
from tests.support import X6, Y6, python

MODEL = "a + b*exp(-c*x)"
CALLS = {
    "x": lambda v: ff.line(v, Y6),
    "y": lambda v: ff.poly(X6, v, 2),
    "X": lambda v: ff.linear(v, Y6),
    "column": lambda v: ff.linear({"a": X6, "b": v}, Y6),
    "list": lambda v: ff.line(X6, [Y6, v]),
    "nested": lambda v: ff.line(X6, [[Y6], [v]]),
    "weights": lambda v: ff.line(X6, Y6, weights=v),
    "y_err": lambda v: ff.line(X6, Y6, y_err=v),
    "offset": lambda v: ff.line(X6, Y6, offset=v),
    "where": lambda v: ff.line(X6, Y6, where=v > 1),
    "by": lambda v: ff.line(X6, Y6, by=v),
    "trials": lambda v: ff.glm(X6, Y6, "binomial", trials=v),
    "theta": lambda v: ff.glm(X6, Y6, "negative_binomial", theta=v),
    "curve": lambda v: ff.curve(lambda x, a: a * x, v, Y6),
    "start": lambda v: ff.curve(MODEL, X6, Y6, {"c": v}),
    "start by position": lambda v: ff.curve(MODEL, X6, Y6, v),
    "bounds": lambda v: ff.curve(MODEL, X6, Y6, {"c": 1}, bounds={"c": (v, None)}),
    "fixed": lambda v: ff.curve(MODEL, X6, Y6, fixed={"c": v}),
    "grid": lambda v: ff.lattice("a*x", X6, Y6, {"a": v}),
    "formula": lambda v: ff.fit("y ~ x", {"x": v, "y": Y6}),
    "formula's y": lambda v: ff.fit("~ x", {"x": X6}, y=v),
    "predict": lambda v: ff.line(X6, Y6).predict(v),
    "interval": lambda v: ff.glm(X6, Y6).interval(v),
    "formula's predict": lambda v: ff.fit("y ~ x", {"x": X6, "y": Y6}).predict({"x": v}),
    "rolling": lambda v: ff.rolling(X6, v, 3),
    "prepare": lambda v: ff.prepare(v),
    "prepared": lambda v: ff.prepare(X6).solve(v),
    "accumulator": lambda v: ff.Accumulator().update(X6, v),
}
KINDS = {"array": lambda v: v, "series": dd.from_dask_array, "labelled": xr.DataArray}


@pytest.mark.parametrize("kind", KINDS)
def test_no_argument_is_loaded(kind):
    reads = Reads()
    lazy = KINDS[kind](reads.of(Y6, 3))
    for name, call in CALLS.items():
        with pytest.raises(ff.InputError, match=r"fastfit\.distributed.*\.compute\(\)"):
            call(lazy)
        assert reads.count == 0, name


def test_a_frame_is_not_loaded():
    reads = Reads()
    frame = dd.from_dask_array(reads.of(np.c_[X6, Y6], (3, 2)), columns=["x", "y"])
    fit = ff.fit("y ~ x", pd.DataFrame({"x": X6, "y": Y6}))
    for call in (
        lambda: ff.fit("y ~ x", frame),
        lambda: ff.linear(frame, Y6),
        lambda: fit.predict(frame),
    ):
        with pytest.raises(ff.InputError, match=r"fastfit\.distributed"):
            call()
    assert reads.count == 0


def test_what_is_in_memory_is_still_taken():
    assert ff.line(xr.DataArray(X6), xr.DataArray(Y6))["x"] == ff.line(X6, Y6)["x"]
    unused = da.ones(6)
    assert ff.fit("y ~ x", {"x": X6, "y": Y6, "z": unused})["x"] == ff.line(X6, Y6)["x"]


def test_xarray_needs_no_dask():
    code = """
        import sys
        sys.modules["dask"] = None
        import fastfit as ff, xarray as xr
        y = xr.DataArray([[0, 1, 2], [5, 3, 1]], dims=["site", "t"])
        print(ff.distributed.line([0, 1, 2], y, dim="t").coef.values.tolist())
    """
    assert python(code).stdout == "[[0.0, 1.0], [5.0, -2.0]]\n"
