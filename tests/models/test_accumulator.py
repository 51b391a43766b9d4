"""The accumulator's interface."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from fastfit._kernels import pool
from tests.support import X6, Y6, assert_close, assert_same_bits, assert_same_fit, exact


@pytest.fixture
def table(rng):
    frame = pd.DataFrame(rng.normal(size=(30, 3)), columns=["a", "b", "y"])
    return frame[["a", "b"]], frame["y"]


def test_every_spelling_of_one_row(table):
    X, y = table
    spellings = [
        lambda i: X.to_numpy()[i],
        lambda i: list(X.iloc[i]),
        lambda i: X.iloc[i][["b", "a"]],
        lambda i: X.iloc[i].to_dict(),
        lambda i: X.to_numpy()[i : i + 1],
        lambda i: X.iloc[[i]],
    ]
    for start in (0, 2):
        rows = ff.Accumulator().update(X[:start], y[:start])
        for i in range(start, 30):
            assert rows.update(spellings[i % 6](i), y[i], weights=2 if i % 4 else None) is rows
        weights = np.where((np.arange(30) % 4 > 0) & (np.arange(30) >= start), 2, 1)
        assert rows.fit().names == ("Intercept", "a", "b")
        assert_same_fit(rows.fit(), ff.linear(X, y, weights=weights))


def test_dates_and_missing_scalars():
    days = np.datetime64("2026-01-01") + np.arange(6)
    rows = ff.Accumulator().update(days[0], None).update(np.datetime64("NaT"), 1.0)
    for day, y in zip(days, Y6, strict=True):
        rows.update(day, y)
    assert_close(rows.fit().predict(days), ff.line(days, Y6).fitted)
    with pytest.raises(ff.InputError, match="durations where the accumulator has dates"):
        rows.update(np.timedelta64(1, "D"), 1)


@pytest.mark.parametrize("shape", [(1,), (5,), (3, 1), (9, 11)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_frames(rng, shape, order):
    t = 1.7e9 + np.arange(12.0)
    stack = np.ma.masked_less(rng.integers(0, 999, (12, *shape), np.uint16), 60)
    rows = ff.Accumulator()
    for time, frame in zip(t[:7], stack, strict=False):
        rows.update(time, frame.copy(order))
    rows.update(t[7:], stack[7:], axis=0)
    whole = ff.line(t, stack, axis=0)
    assert rows.shape == shape
    np.testing.assert_array_equal(rows.n_obs, whole.n_obs)
    assert_same_fit(rows.fit(), whole)
    assert_close(rows.fit().predict(t[:3]), whole.predict(t[:3]))
    assert_close(rows.fit()[0].cov, whole[0].cov)


def test_frames_with_several_predictors(rng):
    X, stack, w = rng.normal(size=(9, 2)), rng.normal(size=(9, 4, 2)), rng.random((9, 4, 2))
    rows = ff.Accumulator().update(X[:1], stack[:1], weights=w[:1], axis=0)
    for i in range(1, 9):
        rows.update(X[i], stack[i], weights=w[i])
    whole = ff.linear(X, stack, weights=w, axis=0)
    assert_same_fit(rows.fit(), whole)
    assert_close(rows.fit()[1].aic, whole[1].aic)


def test_a_frame_needs_no_memory():
    frame = np.ones((600, 600), np.float32)
    rows = ff.Accumulator().update(0, frame)
    tracemalloc.start()
    rows.update(1, frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frame.nbytes / 10


def test_questions(table):
    X, y = table
    fit, whole = ff.Accumulator().update(X, y).fit(), ff.linear(X, y)
    assert_close(fit.interval(X[:4], "observation"), whole.interval(X[:4], "observation"))
    assert_close(fit.vif, whole.vif)
    assert_close(fit.conf_int(), whole.conf_int())
    assert_close(fit.anova().f, whole.anova().f)
    assert "AIC" in str(fit.summary())
    assert_same_bits(pickle.loads(pickle.dumps(fit)), fit)
    for question in (lambda: fit.residuals, lambda: fit.press, fit.predict, fit.lack_of_fit):
        with pytest.raises(ff.InputError, match="has no rows"):
            question()


def test_an_offset_serves_new_rows_only_if_it_was_fixed():
    rows = ff.Accumulator(intercept=False).update(X6[:3], Y6[:3], offset=1)
    rows.update(X6[3:], Y6[3:], offset=1)
    assert_close(rows.fit().predict(9), ff.line(X6, Y6, intercept=False, offset=1).predict(9))
    with pytest.raises(ff.InputError, match="needs offset="):
        rows.update(X6, Y6).fit().predict(9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1, np.inf, 2]}, "y is inf in row 1"),
        ({"X": np.array([1, 2, -np.inf]), "y": np.ones(3)}, "X is -inf in row 2"),
        ({"weights": [1, -1, 1]}, "weights is -1 in row 1"),
        ({"y": [1, 2, None], "missing": "raise"}, "y is missing in row 2"),
        ({"X": np.ones((3, 2))}, "2 columns of X"),
        ({"y": np.ones((2, 3))}, r"batch of shape \(2,\)"),
        ({"y_err": 1}, "y_err, unlike the rows so far"),
        ({"X": {"b": [1, 2, 3]}}, r"the columns \['b'\]"),
        ({"y": [1, 2]}, "3 rows"),
        ({"X": "text", "y": 1}, "holds text"),
        ({"missing": "skip"}, "missing must be"),
    ],
)
def test_a_refused_update_changes_nothing(change, message):
    rows = ff.Accumulator().update({"a": X6}, Y6)
    before = pickle.dumps(rows)
    with pytest.raises(ff.InputError, match=message):
        rows.update(**({"X": [1, 2, 3], "y": [3, 1, 2]} | change))
    assert pickle.dumps(rows) == before


def test_a_refused_first_update_sets_nothing():
    rows = ff.Accumulator()
    with pytest.raises(ff.InputError, match="inf"):
        rows.update(np.ones((2, 3)), [1, np.inf])
    assert_same_fit(rows.update(X6, Y6).fit(), ff.line(X6, Y6))


def test_a_large_batch_is_changed_wholly_or_not_at_all(monkeypatch):
    frame = np.ones((200, 200))
    rows = ff.Accumulator(missing="raise").update(0, frame)
    frame[150, 7] = np.nan
    with pytest.raises(ff.InputError, match=r"fit \[150, 7\]"):
        rows.update(1, frame)
    assert (rows.n_obs == 1).all()

    def interrupted(job, workers):
        job.work(0, 0)
        job.cancel()
        raise KeyboardInterrupt

    monkeypatch.setattr(pool, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        rows.update(1, np.ones((200, 200)), missing="drop")
    assert (rows.n_obs == 2).all()


def test_merge():
    first, second = ff.Accumulator().update(X6[:2], Y6[:2]), ff.Accumulator().update(X6[2:], Y6[2:])
    total = ff.Accumulator().merge(first).merge(ff.Accumulator()).merge(second)
    assert (first.n_obs, second.n_obs) == (2, 4)
    assert_same_fit(total.fit(), ff.line(X6, Y6))
    assert_same_fit(total.merge(total).fit(), ff.line(np.tile(X6, 2), np.tile(Y6, 2)))
    for other, message in (
        (ff.Accumulator(intercept=False), "intercept=False"),
        (ff.Accumulator().update(np.ones((1, 2)), [1]), "2 columns"),
        (total.fit(), "another Accumulator"),
    ):
        with pytest.raises(ff.InputError, match=message):
            total.merge(other)


def test_pickles_and_copies_go_their_own_way(rng):
    y = rng.normal(size=(10, 6))
    rows = ff.Accumulator().update(X6[:3], y[:, :3])
    size, early = len(pickle.dumps(rows)), rows.fit()
    twins = [pickle.loads(pickle.dumps(rows)), copy.copy(rows), copy.deepcopy(rows)]
    rows.update(X6[3:], y[:, 3:])
    for twin in twins:
        assert_same_bits(twin.fit(), early)
        assert_same_bits(twin.update(X6[3:], y[:, 3:]).fit(), rows.fit())
    assert len(pickle.dumps(rows)) == size
    assert repr(pickle.loads(pickle.dumps(ff.Accumulator()))) == "Accumulator: no rows"
    with pytest.raises(ff.InputError, match="format 2"):
        ff.Accumulator().__setstate__(rows.__getstate__() | {"version": 2})


def test_too_few_rows():
    with pytest.raises(ff.InputError, match="no rows yet"):
        ff.Accumulator().fit()
    with pytest.raises(ff.InputError, match="has 1 that can be used"):
        ff.Accumulator().update(1, 2).fit()
    with pytest.warns(ff.FitWarning, match="2 TOO_FEW_POINTS"):
        fits = ff.Accumulator().update(0, [None, 1, 1]).update(1, [None, None, 3]).fit()
    assert_close(fits.coef[2], [1, 2])


def test_updates_from_several_threads(rng):
    X, y = rng.normal(size=(40, 500, 2)), rng.normal(size=(40, 500))
    rows = ff.Accumulator()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(rows.update, X, y))
    assert_same_fit(rows.fit(), ff.linear(X.reshape(-1, 2), y.ravel()))


def test_a_correction_from_the_rows(table):
    X, y = (part.to_numpy() for part in table)
    truth = exact(X, y)
    rows = ff.Accumulator().update(X, y + 1e-3 * np.cos(np.arange(30)))
    fit = ff.LinearFit(rows._solution(truth.coef - rows.fit().coef, truth.rss))
    assert_close([fit.coef, fit.se], [truth.coef, truth.se])
    assert_close(fit.predict(X), truth.fitted)


def test_later_frames_are_checked_like_the_first(rng):
    frame = pd.DataFrame({"a": rng.normal(size=30), "b": np.arange(30), "y": rng.normal(size=30)})
    X, y, w = frame[["a", "b"]], frame.y, frame.b + 1
    rows = ff.Accumulator().update(X[:10], y[:10], weights=w[:10])
    for wrong, message in (
        ((X[10:20], y[20:]), "different pandas indexes"),
        ((X.rename(columns={"b": "c"}), y), "Give the same columns"),
        ((X.astype({"b": "category"}), y), "categorical"),
        ((X, y.astype("category")), "categorical"),
    ):
        with pytest.raises(ff.InputError, match=message):
            rows.update(*wrong)
    rows.update(X[10:20], y[10:20], weights=w[10:20])
    rows.update(X[20:][["b", "a"]], y[20:], weights=w[20:])
    assert_same_fit(rows.fit(), ff.linear(X, y, weights=w))


def test_a_pickle_of_version_1_is_still_read():
    layout = dict.fromkeys(("names", "offset", "row_axis", "y_names", "y_kind"))
    layout |= {"shape": (), "kinds": (None,), "weighted": True, "errors": False}
    values = [3, np.log(2), 1, 1, 1, 1, 2.25, 4, 2, 2.25, 0, 0, 0.5]
    state = {"version": 1, "intercept": True, "missing": "drop", "threads": None, "layout": layout}
    rows = ff.Accumulator.__new__(ff.Accumulator)
    rows.__setstate__(state | {"states": np.reshape(values, (1, -1, 1))})
    fit, truth = rows.update(3, 7).fit(), ff.line(range(4), [1, 3, 2, 7], weights=[1, 2, 1, 1])
    assert_same_fit(fit, truth)
    assert_close(fit.log_likelihood, truth.log_likelihood)


def test_an_empty_list_adds_nothing_to_any_model(table):
    X, y = table
    stream = ff.Accumulator().update([], []).update(X, y).update(np.array([]), ())
    assert_close(stream.fit().coef, ff.linear(X, y).coef)
    batch = ff.Accumulator().update(X6, [Y6, Y6]).update([], [])
    assert batch.n_obs.tolist() == [6, 6]


@pytest.mark.parametrize("labels", [["p", "q", "r"], [7, 3, 5], [("a", 1), ("a", 2), ("b", 1)]])
def test_fits_whose_labels_have_moved_are_refused(labels):
    Y = pd.DataFrame(np.outer([1, 2, 3], X6), index=pd.Index(labels))
    stream = ff.Accumulator().update(0, Y[0]).update(X6[1:3], Y[[1, 2]])
    stream = pickle.loads(pickle.dumps(stream))
    moved = Y[::-1]
    for refused in (
        lambda: stream.update(3, moved[3]),
        lambda: stream.update(X6, moved),
        lambda: stream.update(X6, moved.T, axis=0),
        lambda: stream.update(3, Y[3], weights=moved[3]),
        lambda: stream.merge(ff.Accumulator().update(3, moved[3])),
    ):
        with pytest.raises(ff.InputError, match="Align"):
            refused()
    stream.update(3, Y[3]).update(4, Y[4].to_numpy()).update(X6[5:], Y[[5]].T, axis=0)
    assert stream.n_obs.tolist() == [6, 6, 6]
    assert_close(stream.fit().coef[:, 1], [1, 2, 3])


def test_a_frame_that_is_flipped_or_transposed_is_refused():
    xr = pytest.importorskip("xarray")
    frame = xr.DataArray([[1.0, 2], [3, 4]], {"lat": [10, 20]}, ("lat", "lon"))
    stream = ff.Accumulator().update(1, frame)
    for moved, why in ((frame.T, "dimensions in another order"), (frame[::-1], "along 'lat'")):
        with pytest.raises(ff.InputError, match=why):
            stream.update(2, 2 * moved)
    stream.update([2, 3], xr.concat([2 * frame, 3 * frame], "time"), axis=0)
    assert_close(stream.fit().coef[..., 1], frame.values)


@pytest.mark.parametrize("fits", [1, 4])
@pytest.mark.parametrize("own", [False, True])
def test_a_block_of_a_batch_may_have_one_row(rng, fits, own):
    X, Y = rng.normal(size=(fits, 9, 2) if own else (9, 2)), rng.normal(size=(fits, 9))
    stream = ff.Accumulator()
    for rows in (slice(8), slice(8, 9)):
        stream.update(X[..., rows, :], Y[:, rows])
    assert_close(stream.fit().coef, ff.linear(X, Y).coef)


def test_the_labels_of_a_shared_response_are_those_of_its_rows():
    y, weights = pd.DataFrame({"y": Y6}), np.ones((6, 6))
    stream = ff.Accumulator().update(X6, y, weights=weights)
    assert stream.update(X6[::-1], y[::-1], weights=weights).n_obs.tolist() == [12] * 6
