"""What pandas, Polars, Arrow and xarray allow in a column, and when they share its memory."""

import datetime as dt
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import fastfit as ff
from tests.support import X6, Y6, assert_close, quiet

GAPPED = np.array([0, 1, np.nan, 3, 4, 5])
KNOWN = ~np.isnan(GAPPED)
DAYS = np.where(KNOWN, np.arange(6).astype("m8[D]"), np.timedelta64("NaT", "D"))
DATES = np.datetime64("1970-01-01", "us") + DAYS


def each(kind):
    return [kind(i) if known else None for i, known in enumerate(KNOWN)]


COLUMNS = {
    "NaN beside NA": lambda: pd.arrays.FloatingArray(GAPPED.copy(), np.zeros(6, bool)),
    "NaN in Arrow's floats": lambda: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(GAPPED))),
    "nullable floats": lambda: pd.Series(each(float), dtype="Float32"),
    "sparse": lambda: pd.Series(pd.arrays.SparseArray(GAPPED, fill_value=0.0)),
    "periods": lambda: pd.Series(DATES).dt.to_period("D"),
    "zoned": lambda: pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Asia/Tokyo"),
    "multiple of a unit": lambda: DATES.astype("M8[12h]"),
    "Arrow's decimals": lambda: pa.array(each(decimal.Decimal)),
    "Arrow's slices": lambda: pa.chunked_array([pa.array([9, 0, 1])[1:], each(int)[2:]]),
    "Arrow's zoned": lambda: pa.array(DATES).cast(pa.timestamp("s", "Asia/Tokyo")),
    "Polars' dates": lambda: pl.Series(DATES).cast(pl.Date),
    "Polars' durations": lambda: pl.Series(each(dt.timedelta)),
    "xarray": lambda: xr.DataArray(GAPPED),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_as_a_variable_a_factor_and_groups(name):
    column, expected = COLUMNS[name](), np.where(KNOWN, Y6, np.nan)
    assert_close(ff.line(column, Y6).coef, ff.line(X6[KNOWN], Y6[KNOWN]).coef)
    with quiet():
        assert_close(ff.fit("y ~ C(x)", {"x": column, "y": Y6}).predict({"x": column}), expected)
        assert_close(ff.poly(X6, Y6, 0, by=column).predict(X6, by=column), expected)


@pytest.mark.parametrize("chunked", [False, True])
def test_a_null_in_an_ordered_dictionary(chunked):
    by = pa.DictionaryArray.from_arrays([2, 0, 1, 0, 2, None], ["z", None, "a"], ordered=True)
    fits = ff.line(X6, Y6, by=pa.chunked_array([by[:2], by[2:]]) if chunked else by)
    assert (fits.groups.tolist(), fits.n_obs.tolist()) == (["z", "a"], [2, 2])


@pytest.mark.parametrize(
    "wrap", [np.asarray, pd.array, pl.Series, xr.DataArray, lambda v: pd.Series(v, copy=False)]
)
def test_a_later_change_does_not_reach_a_term_that_is_added(wrap):
    z = wrap(values := np.arange(6.0) ** 2)
    fit = ff.fit("y ~ x", {"x": X6, "y": Y6, "z": z})
    expected = ff.linear(np.c_[X6, values], Y6).coef
    (values if isinstance(z, pd.Series) else z)[0] = 77
    assert_close(fit.add("z").coef, expected)


def test_labelled_arrays_that_disagree():
    y = xr.DataArray(Y6, {"t": X6})
    with pytest.raises(ff.InputError, match="different labels along 't'"):
        ff.line(y.t[::-1], y)
    square = xr.DataArray(np.arange(9).reshape(3, 3) ** 2, dims=["a", "b"])
    with pytest.raises(ff.InputError, match="different orders"):
        ff.line(square.T, square)
    assert_close(ff.line(y.t, y.expand_dims(site=2))["x"], [31 / 35] * 2)
