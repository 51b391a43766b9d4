import datetime as dt
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfit as ff
from tests.support import SLOPE, X6, Y6, assert_close, assert_same_fit

GAP = [1, 3, 2, 5, 4, None]
MASKED = np.ma.masked_equal([1, 3, 2, 5, 4, -999], -999)


@pytest.mark.parametrize(
    "y",
    [
        GAP,
        tuple(GAP),
        MASKED,
        MASKED.astype(object),
        list(MASKED),
        [Decimal(1), Fraction(3), 2, np.float32(5), 4.0, pd.NA],
        *(pd.Series(GAP, dtype=t) for t in ("Int64", "UInt8", "Float32", "int32[pyarrow]", object)),
        pd.array(GAP, dtype="Int16"),
        pd.Index(GAP, dtype="Int64"),
        pd.Series(GAP, dtype="Sparse[float]"),
        pd.DataFrame({"y": pd.array(GAP)}),
        *(pl.Series(GAP, dtype=t) for t in (pl.Int32, pl.Float64, pl.Int128)),
        pl.Series(GAP).cast(pl.Decimal(10, 2)),
        pl.DataFrame({"y": GAP}),
        pa.array(GAP),
        pa.array(GAP, pa.float32()),
        pa.array(GAP, pa.decimal128(5, 1)),
        pa.chunked_array([GAP[:2], GAP[2:]]),
    ],
    ids=lambda y: type(y).__module__.partition(".")[0],
)
def test_every_kind_of_missing_value(y):
    fit = ff.line(X6, y)
    assert fit.n_obs == 5
    assert_close(fit["x"], 0.8)


def test_masks_survive_in_lists_matrices_and_weights(rng):
    assert_close(ff.line(X6, [MASKED, Y6])["x"], [0.8, SLOPE])
    assert ff.line(X6, Y6, weights=MASKED).n_obs == 5
    X, y = np.ma.masked_greater(rng.normal(size=(9, 40, 3)), 1.5), rng.normal(size=(9, 40))
    assert_same_fit(ff.linear(X, y), ff.linear(X.filled(np.nan), y))


@pytest.mark.parametrize("column", [pd.Series, pl.Series, pa.array, list])
def test_booleans_with_gaps(column):
    flags = column([True, False, None, True, False, True])
    assert_same_fit(ff.line(flags, Y6), ff.line([1, 0, np.nan, 1, 0, 1], Y6))
    assert ff.line(X6, Y6, where=flags).n_obs == 3


def structured(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table, dict, structured])
@pytest.mark.parametrize("n", [30, 100_000])
def test_tables_give_their_names(table, n, rng):
    columns = {"dose rate": rng.normal(size=n), "age": rng.integers(0, 90, n, "i2")}
    y = rng.normal(size=n)
    fit = ff.linear(table(columns), y)
    assert fit.names == ("Intercept", "dose rate", "age")
    assert_same_fit(fit, ff.linear(np.column_stack(list(columns.values())), y))
    assert_close(fit.predict(table({"other": y} | dict(reversed(columns.items())))), fit.fitted)


def test_names():
    assert ff.poly(pd.Series(X6, name="t"), Y6, 2).names == ("Intercept", "t", "t**2")
    assert ff.line(pl.Series("t", X6), Y6).names == ("Intercept", "t")
    assert ff.linear(np.column_stack([X6, X6**2]), Y6, intercept=False).names == ("x1", "x2")


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_of_responses(table):
    assert_close(ff.line(X6, table({"a": Y6, "b": GAP}), axis=0)["x"], [SLOPE, 0.8])


DAYS = np.datetime64("2024-02-27") + np.arange(6)
STAMPS = pd.Series(DAYS.astype("M8[s]"))


@pytest.mark.parametrize(
    "x",
    [
        *(DAYS.astype(f"M8[{unit}]") for unit in ("D", "h", "10s", "ms", "ns")),
        DAYS.astype(">M8[us]"),
        DAYS.tolist(),
        DAYS.astype("M8[s]").tolist(),
        list(DAYS),
        STAMPS,
        list(STAMPS),
        pd.DatetimeIndex(STAMPS),
        STAMPS.dt.to_period("D"),
        STAMPS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        list(pd.DatetimeIndex(STAMPS, tz="UTC").tz_convert("Asia/Tokyo").to_pydatetime()),
        STAMPS.astype("timestamp[ms][pyarrow]"),
        pl.Series(DAYS),
        pl.Series(DAYS.astype("M8[us]")).dt.convert_time_zone("Asia/Tokyo"),
        pa.array(DAYS),
        pa.array(DAYS.astype("M8[ns]"), pa.timestamp("ns", "Asia/Tokyo")),
    ],
    ids=lambda x: type(x).__name__,
)
def test_dates_count_in_days_since_1970(x):
    fit = ff.line(x, Y6)
    assert_same_fit(fit, ff.line(19780 + X6, Y6))
    noon = dt.datetime(2024, 2, 27, 12)
    for new in (noon, np.datetime64(noon, "m"), pd.Timestamp(noon).as_unit("ns")):
        assert_close(fit.predict(new), 9 / 7 + SLOPE / 2)


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series, pl.Series, pa.array, np.ndarray.tolist])
@pytest.mark.parametrize("kind", ["M8[ms]", "m8[us]"])
def test_nat_is_missing(wrap, kind):
    x = (np.arange(6) - 2).astype(kind[:2] + "[D]").astype(kind)
    x[5] = "NaT"
    assert_close(ff.line(wrap(x), Y6).coef, [3, 0.8])


def test_months_and_weeks():
    months = np.arange("2024-01", "2024-07", dtype="M8[M]")
    assert_same_fit(ff.line(months, Y6), ff.line(months.astype("M8[D]"), Y6))
    assert_close(ff.line(np.arange(6).astype("m8[W]"), Y6)["x"], SLOPE / 7)


def test_an_instant_is_the_same_number_in_every_unit(rng):
    seconds = rng.integers(-(10**9), 2 * 10**9, 200).astype("M8[s]")
    identity = ff.line([0, 1], [0, 1])
    assert (identity.predict(seconds) == identity.predict(seconds.astype("M8[ns]"))).all()


@pytest.mark.parametrize("dtype", ["M8[ns]", "m8[ns]", "M8[D]", "m8[h]"])
def test_times_in_a_list_of_arrays_count_in_days(dtype):
    times = np.arange(6).astype(dtype[:2] + "[D]").astype(dtype)
    masked = np.ma.array(times, mask=np.arange(6) == 2)
    for x in ([masked, masked], [masked, times], [times, [*times[:5], None]]):
        np.testing.assert_allclose(ff.line(x, 2.0 * np.arange(6))["x"], [2, 2])
    assert ff.line([masked, times], np.arange(6)).n_obs.tolist() == [5, 6]
    for x in ([times, np.arange(6)], [masked, np.arange(6.0)], [*times[:5], 5]):
        with pytest.raises(ff.InputError, match="x mixes"):
            ff.line(x, np.arange(6))
