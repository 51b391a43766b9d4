import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastfit as ff
from tests.support import (
    SLOPE,
    X6,
    Y6,
    assert_close,
    assert_same_fit,
    digits,
    exact,
    reference_data,
)

# A mean, resident, resident without the GIL, tall, wide, and both wide and tall.
SHAPES = [(5, 0), (7, 1), (101, 3), (9000, 4), (50_000, 5), (300, 100), (3000, 100)]


def everything(prepared, y, batch=(), **options):
    vector = (*batch, len(prepared.names))
    arrays = {"se": np.empty(vector), "rss": np.empty(batch), "status": np.empty(batch, int)}
    out = np.empty(vector)
    assert prepared.solve(y, out, **arrays, **options) is out
    return {"coef": out, **arrays}


def assert_solves(prepared, y, truth, **options):
    for name, values in everything(prepared, y, truth.shape, **options).items():
        assert_close(values, getattr(truth, name))


@pytest.mark.parametrize("name", ["Longley", "Pontius", "NoInt1", "Wampler1", "Wampler5"])
def test_certified_digits(name):
    sets = json.loads(reference_data("strd", "index.json").read_text())["sets"]
    info = next(entry for entry in sets if entry["name"] == name)
    data = np.loadtxt(reference_data("strd", info["file"]), skiprows=info["data_start_line"] - 1)
    X = data[:, 1:] if name == "Longley" else data[:, 1:] ** np.arange(1, info["degree"] + 1)
    found = everything(ff.prepare(X, intercept=info["intercept"]), data[:, 0])
    assert digits(found["coef"], info["certified_parameters"]) >= 13
    assert digits(found["se"], info["certified_sd"]) >= 12


@pytest.mark.parametrize("gap", [1, 1e-5, 1e-10])
def test_each_response_against_exact_arithmetic(rng, gap):
    X = rng.normal(size=(15, 1)) + gap * rng.normal(size=(15, 3))
    weights = rng.uniform(0.1, 9, 15)
    prepared = ff.prepare(X, weights=weights)
    for size, origin, noise in [(1, 0, 1), (1e100, 0, 1e-9), (1e-100, 1e9, 1), (1, 0, 1e6)]:
        y = size * (origin + X.sum(axis=1) + noise * rng.normal(size=15))
        found, truth = everything(prepared, y), exact(X, y, weights)
        assert digits(found["coef"], truth.coef) >= 14.5
        assert digits(found["se"], truth.se) >= 11.5


@pytest.mark.parametrize("shape", SHAPES)
def test_a_run_of_good_and_bad_responses(rng, shape):
    X, y = rng.normal(size=shape), rng.normal(size=shape[0])
    prepared = ff.prepare(X)
    first = everything(prepared, y)
    truth = ff.linear(X, y)
    assert_solves(prepared, y, truth)
    fit = prepared.fit(y)
    assert_same_fit(fit, truth)
    assert_close(fit.cov, truth.cov, 1e-9)
    assert_close(fit.influence().cooks_distance, truth.influence().cooks_distance, 1e-9)

    spoilt = y.copy()
    spoilt[2] = np.nan
    assert_solves(prepared, spoilt, ff.linear(np.delete(X, 2, 0), np.delete(y, 2)))
    spoilt[2], out = np.inf, np.zeros(shape[1] + 1)
    with pytest.raises(ff.InputError, match="y is inf in row 2"):
        prepared.solve(spoilt, out)
    assert not out.any()
    np.testing.assert_equal(everything(prepared, y), first)


@pytest.mark.parametrize("shape", [(30, 2), (9000, 4), (400, 100)])
@pytest.mark.parametrize("batch", [(0,), (1,), (2, 2)])
def test_batches(rng, shape, batch):
    X, Y = rng.normal(size=shape), rng.normal(size=(*batch, shape[0]))
    Y[..., :1, 3] = np.nan
    prepared, truth = ff.prepare(X), ff.linear(X, Y)
    assert_solves(prepared, Y, truth)
    assert_solves(prepared, np.moveaxis(Y, -1, 0), truth, axis=0)
    assert_close(prepared.fit(Y).residuals, truth.residuals)


@pytest.mark.parametrize("shape", [(30, 2), (9000, 4)])
def test_a_bad_response_leaves_the_others_untouched(rng, shape):
    prepared, Y = ff.prepare(rng.normal(size=shape)), rng.normal(size=(4, shape[0]))
    before = everything(prepared, Y, (4,))
    Y[0, 0], Y[1] = np.inf, np.nan
    with pytest.warns(ff.FitWarning, match="2 of 4 fits") as caught:
        after = everything(prepared, Y, (4,))
    assert [warning.filename for warning in caught] == [__file__]
    assert after["status"].tolist() == [3, 2, 0, 0]
    assert np.isnan(after["coef"][:2]).all()
    for name, values in before.items():
        np.testing.assert_array_equal(after[name][2:], values[2:])


@pytest.mark.parametrize(
    "options",
    [
        {"weights": [1, 2, 0, 4, np.nan, 1]},
        {"y_err": [1, 2, 3, 4, 5, 6]},
        {"where": slice(1, None)},
        {"where": [0, 2, 3, 5]},
        {"offset": X6**2},
        {"offset": [0, 1, np.nan, 0, 2, 0]},
        {"intercept": False, "offset": 2},
    ],
)
def test_keywords_mean_what_they_do_in_linear(options):
    prepared = ff.prepare(X6, **options)
    for y in (Y6, Y6**2, np.where(X6 == 2, np.nan, Y6), np.stack([Y6, -Y6])):
        truth = ff.linear(X6, y, **options)
        assert_solves(prepared, y, truth)
        assert_close(prepared.fit(y).p_value, truth.p_value)
        assert_close(prepared.fit(y).residuals, truth.residuals)


def test_every_kind_of_response():
    prepared = ff.prepare(X6 + 1.7e9)
    kinds = [Y6.astype(dtype) for dtype in ("f2", "f4", ">f8", "g", "i1", "u2", ">i4", "i8", "O")]
    kinds += [Y6[::-1].copy()[::-1], np.repeat(Y6, 3)[::3], Y6[:, None], Y6.tolist()]
    kinds += [np.frombuffer(b"." + Y6.tobytes(), offset=1), Y6.astype("m8[D]")]
    kinds += [pd.Series(Y6, dtype="Int64"), pl.Series(Y6), pd.DataFrame({"y": Y6})]
    for y in kinds:
        assert prepared.solve(y)[1] == everything(prepared, y)["coef"][1] == SLOPE
    masked = np.ma.array([1, 3, 2, 5, 4, -999], mask=X6 == 5)
    for y in (masked, [1, 3, 2, 5, 4, None]):
        assert prepared.solve(y)[1] == 0.8
        assert_close(prepared.fit(y).residuals, ff.linear(X6 + 1.7e9, y).residuals)


def test_tables_keep_their_names_dates_and_index():
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=6)}, index=list("abcdef"))
    prepared = ff.prepare(X)
    assert prepared.names == ("Intercept", "day")
    fit = prepared.fit(pd.Series(Y6, X.index))
    assert fit["day"] == SLOPE
    assert_close(fit.predict(X.astype("M8[s]")), fit.fitted)
    with pytest.raises(ff.InputError, match="different pandas indexes"):
        prepared.solve(pd.Series(Y6))


def test_aliasing_is_reported_once_unless_a_gap_adds_to_it():
    with pytest.warns(ff.FitWarning, match="NaN: x2"):
        prepared = ff.prepare(np.c_[X6, 2 * X6, X6 == 5])
    assert repr(prepared) == "Prepared: 6 rows, 4 coefficients (1 aliased)"
    for y in (Y6, Y6.tolist()):
        found = everything(prepared, y)
        assert_close(found["coef"], [1.4, 0.8, np.nan, 0.6])
        assert found["status"] == ff.Status.ALIASED
    with pytest.warns(ff.FitWarning, match="NaN: x2, x3"):
        prepared.solve(np.where(X6 == 5, np.nan, Y6))
    with pytest.warns(ff.FitWarning, match="NaN: x2"):
        prepared.fit(Y6)


@pytest.mark.parametrize("n", [20, 70_000])
def test_later_changes_do_not_matter_and_pickles_agree(rng, n):
    X, y, weights = rng.normal(size=(n, 2)), rng.normal(size=n), rng.random(n)
    truth, prepared = ff.linear(X, y, weights=weights), ff.prepare(X, weights=weights)
    coef, fit, residuals = prepared.solve(y), prepared.fit(y), truth.residuals
    X[:], weights[:] = 0, 1
    prepared.solve(-y)
    assert_close(coef, truth.coef)
    assert_close(fit.residuals, residuals)
    assert_solves(prepared, y, truth)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(prepared)).solve(y), coef)


@pytest.mark.parametrize("shape", [(50, 2), (9000, 4), (50_000, 5)])
def test_many_threads(rng, shape):
    prepared, Y = ff.prepare(rng.normal(size=shape)), rng.normal(size=(24, shape[0]))
    with ThreadPoolExecutor(4) as executor:
        together = list(executor.map(prepared.solve, Y))
    np.testing.assert_array_equal(together, [prepared.solve(y) for y in Y])


@pytest.mark.parametrize("y", [Y6, Y6.tolist()])
@pytest.mark.parametrize("dtype", ["i1", "u2", "i4", "i8", ">i4"])
def test_outputs_may_interleave(y, dtype):
    table, status = np.zeros((2, 3)), np.full(3, 99, dtype)
    ff.prepare(X6).solve(y, table[::-1, 0], se=table[:, 1], rss=table[0, 2:], status=status[1:2])
    truth = exact(X6, Y6)
    assert_close(table, np.c_[truth.coef[::-1], truth.se, [truth.rss, 0]])
    assert status.tolist() == [99, 0, 99]


def test_every_overlap_is_refused():
    prepared, memory = ff.prepare(X6), np.arange(14.0) ** 2
    pairs = [memory[a::step][:2] for a in range(3, 11) for step in (-3, -1, 1, 2)]
    for y in (memory[:6], memory[1::2][:6], memory[:7:-1], np.broadcast_to(memory[5:6], 6)):
        for out in pairs:
            for se in (None, *pairs[::5]):
                arrays = (y, out), (y, se), (out, se)
                if any(np.shares_memory(*pair) for pair in arrays):
                    with pytest.raises(ff.InputError, match="overlaps"):
                        prepared.solve(y, out, se=se)
                else:
                    assert prepared.solve(y, out, se=se) is out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": [0, 0]}, "out must be a NumPy array"),
        ({"out": np.empty(3)}, r"out has shape \(3,\), but the result has \(2,\)"),
        ({"out": np.empty((1, 2))}, "out has shape"),
        ({"out": np.empty(2, "f4")}, "out has dtype float32"),
        ({"se": np.empty(2, ">f8")}, "se has dtype"),
        ({"se": np.frombuffer(bytes(16))}, "se is read-only"),
        ({"out": np.ndarray(2, float, np.empty(1), strides=0)}, "out is broadcast"),
        ({"rss": np.empty(2)}, "rss has shape"),
        ({"rss": np.float64(0)}, "rss must be a NumPy array"),
        ({"status": np.empty(())}, "status has dtype"),
        ({"status": np.empty((), bool)}, "status has dtype"),
        ({"y": Y6[:5]}, "X has 6 rows, but y has 5"),
        ({"y": np.ones((6, 3))}, "axis=0"),
        ({"y": Y6 + 0j}, "complex"),
        ({"y": Y6 * np.nan}, "Too few rows"),
        ({"axis": 1}, "axis is 1"),
    ],
)
def test_wrong_solves(options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.prepare(X6).solve(**{"y": Y6} | options)


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (3, {}, "X is 3"),
        (np.ones((2, 6, 1)), {}, "one design"),
        (X6, {"weights": np.ones((2, 6))}, "one design"),
        (X6, {"weights": -X6}, "weights is -1 in row 1"),
        ([0, 1, np.inf], {}, "X is inf in row 2"),
        ([0, 1, np.nan], {"missing": "raise"}, "X is missing in row 2"),
        ([], {}, "Too few rows"),
        (np.ones((50, 100)), {}, "Too few rows"),
        (X6, {"threads": 0}, "threads is 0"),
    ],
)
def test_wrong_designs(X, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.prepare(X, **options)


def test_a_missing_response_can_be_refused():
    with pytest.raises(ff.InputError, match="y is missing in row 5"):
        ff.prepare(X6, missing="raise").solve(np.where(X6 == 5, np.nan, Y6))
