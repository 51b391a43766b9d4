"""Labels come back with their values and their types."""

import datetime as dt
import enum
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastfit as ff
from tests.saved.answers import assert_same, reloaded

x, y = np.arange(8.0), np.array([1, 3, 2, 5, 4, 6, 9, 8.5])
PICK = [1, 0] * 4
PARIS = pd.date_range("2024-03-30 12:00:00.000000001", periods=2, tz="Europe/Paris")


def objects(*labels):
    return np.fromiter(labels, object)[PICK]


LABELS = {
    "text": objects("a\0", "\u00e9\n\U0001f600"),
    "fixed text": np.array(["a", "bc"])[PICK],
    "bytes": objects(b"a\0", b"\xff"),
    "integers": np.array([1, 2**64 - 1], "u8")[PICK],
    "huge": objects(2**70, 2**70 + 1),
    "floats": np.array([0.1, np.inf], "f4")[PICK],
    "long": np.array([1, 1 + np.finfo("g").eps], "g")[PICK],
    "flags": np.array(PICK, bool),
    "mixed": objects(1, "1"),
    "nullable": pd.array([1, 2] * 3 + [None, 1], "Int8"),
    "decimal": objects(Decimal("0.1"), Decimal("2.50")),
    "fraction": objects(Fraction(1, 3), Fraction(1, 2)),
    "tuples": objects((1, ("a", np.float32(0.1))), (2, ("b", np.datetime64("2020-01")))),
    "uuid": objects(UUID(int=1), UUID(int=2)),
    "paths": objects(Path("a/b.csv"), Path("c.csv")),
    "months": np.array(["2020-01", "2020-02"], "M8[M]")[PICK],
    "durations": np.array([1, 2], "m8[h]")[PICK],
    "dates": objects(dt.date(1, 1, 1), dt.date(2020, 1, 1)),
    "times": objects(dt.time(1), dt.time(2, 3, 4, 5)),
    "datetimes": objects(
        dt.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
        dt.datetime(2025, 1, 1, tzinfo=dt.timezone(dt.timedelta(hours=-3))),
    ),
    "timedeltas": objects(dt.timedelta(-1, 2, 3), dt.timedelta(4)),
    "zoned": pd.Series(PARIS[PICK]),
    "periods": pd.Series(pd.period_range("2020Q1", periods=2, freq="Q")[PICK]),
    "intervals": pd.cut(x, 2),
    "categories": pd.Categorical.from_codes(PICK, ["z", "a", "unused"]),
    "polars": pl.Series(["b", "a"] * 4, dtype=pl.Enum(["b", "a"])),
    "polars decimal": pl.Series([Decimal("0.1"), Decimal("0.3")] * 4),
    "polars dates": pl.Series([dt.date(2020, 1, 1), dt.date(2021, 1, 1)] * 4),
    "arrow": pa.array(["b", "a"] * 3 + [None, "a"]),
}


@pytest.mark.parametrize("name", LABELS)
def test_groups(name):
    fit = ff.line(x, y, by=LABELS[name])
    again = reloaded(fit.compact())
    assert list(map(repr, again.groups)) == list(map(repr, fit.groups))
    assert_same(again.predict(x, by=LABELS[name]), fit.fitted)


@pytest.mark.parametrize("name", LABELS)
def test_levels(name):
    table = {"y": y, "x": x, "f": LABELS[name]}
    fit = ff.fit("y ~ x + C(f)", table)
    again = reloaded(fit)
    assert again.names == fit.names
    assert_same(again.residuals, fit.residuals)
    assert_same(again.compact().predict(table), fit.predict(table))
    assert_same(again.drop("x").coef, fit.drop("x").coef)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(20, 4, -2),
        pd.date_range("2024-03-28", periods=8, tz=ZoneInfo("Europe/Paris")),
        pd.date_range("2024-03-28", periods=8, tz="+05:30"),
        pd.MultiIndex.from_product([["a", "b"], range(4)]),
        pd.Index([1, None] * 4, "Int64"),
        pd.CategoricalIndex(list("abcdabcd")),
    ],
)
def test_rows(index):
    fit = ff.line(x, pd.Series(y, index))
    assert_same(reloaded(fit).to_frame("rows"), fit.to_frame("rows"))


def test_very_many_labels():
    by = np.repeat([f"site {i}" for i in range(300)], 3).astype(object)
    fit = ff.line(np.arange(900), np.arange(900) % 7, by=by)
    assert_same(reloaded(fit).groups, fit.groups)


class Site(enum.StrEnum):
    NORTH = "north"
    SOUTH = "south"


class Plot(int, enum.Enum):
    A = 1
    B = 2


class Tag(frozenset):
    pass


def test_labels_of_the_callers_own_classes():
    assert list(reloaded(ff.line(x, y, by=objects(*Site))).groups) == ["north", "south"]
    with pytest.raises(ff.InputError, match=r"Plot\.B.* cannot be saved"):
        reloaded(ff.fit("y ~ C(f)", {"y": y, "f": objects(*Plot)}))
    fit = ff.line(x, y, by=objects(Tag([1]), Tag([1, 2])))
    with pytest.raises(ff.InputError, match="it is a Tag"):
        reloaded(fit)
    assert list(fit.compact().groups) == list(fit.groups)
