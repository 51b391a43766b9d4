"""Each diagnostic of a batch is that of its fits alone, wherever they and their rows lie."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from fastfit._solvers import refits, solution
from tests.support import assert_close
from tests.truth import FIGURES

pytestmark = pytest.mark.filterwarnings("ignore::fastfit.FitWarning")

PER_ROW = {name: lambda fit, name=name: getattr(fit.influence(), name) for name in FIGURES} | {
    "weighted_residuals": lambda fit: fit.weighted_residuals,
    "catcher": lambda fit: fit.catcher,
    "upper": lambda fit: fit.interval(kind="observation", method="bonferroni").upper,
    "exceeds": lambda fit: np.where(fit.influence().exceeds("dfbetas"), 1, np.nan),
}
FROM_ROWS = {
    "press": lambda fit: fit.press,
    "durbin_watson": lambda fit: fit.durbin_watson,
    "aic": lambda fit: fit.aic,
    "lack_of_fit": lambda fit: fit.lack_of_fit().f,
}
FROM_DETAILS = {
    "vif": lambda fit: fit.vif,
    "corr": lambda fit: fit.corr,
    "xtx_inverse": lambda fit: fit.xtx_inverse,
    "condition_indices": lambda fit: fit.condition_indices,
    "standardized_coef": lambda fit: fit.standardized_coef,
    "f": lambda fit: fit.anova().f,
    "term_ss": lambda fit: fit.anova().term_ss,
    "cp": lambda fit: fit.best_subsets().cp,
}
PER_FIT = FROM_ROWS | FROM_DETAILS | {"conf_int": lambda fit: fit.conf_int(method="hotelling")}


def answers(fit, questions=PER_ROW | PER_FIT):
    return {name: np.asarray(ask(fit)) for name, ask in questions.items()}


def data(rng, *batch, n=14, k=2):
    """Designs with replicates and a far row, and responses with an outlier in every other fit."""
    X = rng.normal(size=(*batch, n - 4, k))[..., np.arange(n) % (n - 4), :]
    X[..., 6, 0] *= 1e4
    y = rng.normal(size=(*batch, n))
    y.reshape(-1, n)[::2, 5] = 1e5
    return X, y, rng.uniform(0.5, 2, (*batch, n))


def assert_same(found, expected):
    for name, values in expected.items():
        assert found[name].shape == values.shape, name
        np.testing.assert_allclose(found[name], values, 1e-7, 1e-11, err_msg=name)


def part(found, index):
    return {name: values[index] for name, values in found.items()}


@pytest.mark.parametrize(("n", "k"), [(14, 1), (14, 2), (3000, 2), (30_000, 2)])
@pytest.mark.parametrize("shared", [False, True])
def test_failed_and_deferred_fits(shared, n, k, rng):
    m = 21 if n < 100 else 4
    X, y, w = data(rng, m, n=n, k=k)
    if shared:
        X, w = (np.broadcast_to(a[0], a.shape) for a in (X, w))
    failed = m - 3 if n > 100 else 9  # more than a vector's lanes
    y[:failed, 1] = np.inf
    y[:failed:2] = np.nan
    y[failed : m - 2, 3] = np.nan
    found = answers(ff.linear(X[0] if shared else X, y, weights=w[0] if shared else w))
    assert all(np.isnan(values[:failed]).all() for values in found.values())
    for i in (failed, m - 2, m - 1):
        assert_same(part(found, i), answers(ff.linear(X[i], y[i], weights=w[i])))


@pytest.mark.parametrize("shared", [False, True])
def test_neighbours_change_no_bit(shared, rng):
    X, y, _ = data(rng, 19)
    before = answers(ff.linear(X[0] if shared else X, y))
    others = np.arange(19) != 10
    y[others] = rng.normal(size=(18, 14)) * 1e100
    y[:8], y[9, 2], y[11] = np.inf, np.nan, 0
    if not shared:
        X[others, :, 1] = X[others, :, 0] + 1e-9 * rng.normal(size=(18, 14))
    after = answers(ff.linear(X[0] if shared else X, y))
    for name, values in before.items():
        np.testing.assert_array_equal(after[name][10], values[10], name)


@pytest.mark.parametrize(("batch", "n"), [((), 100_000), ((5000,), 14)])
def test_threads_change_no_bit(batch, n, rng):
    X, y, w = data(rng, *batch, n=n)
    one, three = (answers(ff.linear(X, y, weights=w, threads=count)) for count in (1, 3))
    for name, values in one.items():
        np.testing.assert_array_equal(three[name], values, name)


@pytest.mark.parametrize("axis", [0, 1])
def test_rows_along_another_axis(axis, rng):
    X, y, w = data(rng, 3, 5)
    plain = ff.linear(X[0, 0], y, weights=w)
    fits = ff.linear(X[0, 0], np.moveaxis(y, 2, axis), weights=np.moveaxis(w, 2, axis), axis=axis)
    rows = answers(plain, PER_ROW)
    assert_same(answers(fits, PER_ROW), {k: np.moveaxis(v, 2, axis) for k, v in rows.items()})
    assert_same(answers(fits, PER_FIT), answers(plain, PER_FIT))
    assert_same(answers(fits[2, 4], PER_ROW), part(rows, (2, 4)))
    if axis == 0:
        assert_same(
            answers(fits[:, 1], PER_ROW), {k: v[:, 1].swapaxes(0, 1) for k, v in rows.items()}
        )
    pd.testing.assert_frame_equal(fits.to_frame("rows"), plain.to_frame("rows"), rtol=1e-7)


MASK = np.arange(15).reshape(3, 5) % 4 == 0


@pytest.mark.parametrize(
    "index", [1, (2, 3), np.s_[:, 2], np.s_[::-1, 1:], MASK, [2, 2, 0], np.s_[:0]]
)
@pytest.mark.parametrize("shared", [False, True])
def test_selections(shared, index, rng):
    X, y, _ = data(rng, 3, 5)
    fits = ff.linear(X[0, 0] if shared else X, y)
    assert_same(answers(fits[index]), part(answers(fits), index))


def test_groups_with_shuffled_and_unlabelled_rows(rng):
    sizes = [14, 2, 900, 30, 5]
    blocks = [data(rng, 2, n=max(n, 14)) for n in sizes]
    X, y, w = (
        np.concatenate([b[j][:, :n] for b, n in zip(blocks, sizes, strict=True)], 1)
        for j in range(3)
    )
    order = rng.permutation(sum(sizes))
    X, y, w = X[:, order], y[:, order], w[:, order]
    by = np.repeat([0, 1, 2, 3, np.nan], sizes)[order]
    fits = ff.linear(X, y, weights=w, by=by)
    rows, whole = answers(fits, PER_ROW), answers(fits, PER_FIT)
    assert all(np.isnan(values[:, np.isnan(by) | (by == 1)]).all() for values in rows.values())
    for i, g in [(0, 0), (1, 2), (0, 3)]:
        alone = answers(ff.linear(X[i, by == g], y[i, by == g], weights=w[i, by == g]))
        assert_same(part(rows, (i, by == g)) | part(whole, (i, g)), alone)
        assert_same(answers(fits[i, g]), alone)
    assert_same(answers(fits[:, 3], PER_ROW), part(rows, np.s_[:, by == 3]))
    assert_same(answers(fits[1, [3, 0]], PER_ROW), part(rows, np.s_[1, (by == 0) | (by == 3)]))
    for index in (np.s_[:, 3], np.s_[1, [3, 0]], fits.ok):
        assert_same(answers(fits[index], PER_FIT), part(whole, index))


@pytest.mark.parametrize("k", [2, 100])
@pytest.mark.parametrize(("m", "n", "grouped"), [(0, 120, False), (3, 0, False), (0, 0, True)])
def test_empty_batches_and_no_rows(m, n, grouped, k):
    y = np.zeros(0 if grouped else (m, n))
    fits = ff.linear(np.zeros((n, k)), y, weights=np.ones(n), by=[] if grouped else None)
    for name, values in answers(fits, PER_ROW).items():
        assert values.shape[: y.ndim] == y.shape, name
    for name, values in answers(
        fits, {q: PER_FIT[q] for q in PER_FIT if q != "cp" or k < 60}
    ).items():
        assert len(values) == m, name
        assert np.isnan(values).all(), name
    assert fits.to_frame("rows").empty
    assert fits.influence().unusual().empty
    assert fits.summary().to_dict()["shape"] == [m]
    assert fits.interval(np.zeros((4, k))).se.shape == (m, 4)
    assert f"{m} fits" in repr(fits.anova())


@pytest.mark.parametrize("grouped", [False, True])
def test_a_batch_too_large_to_keep_its_details(grouped, rng, monkeypatch):
    X, y, _ = data(rng, 4, 9)
    y[1, 1] = np.nan
    by = np.arange(9 * 14) // 14 if grouped else None
    if grouped:
        X, y = X.reshape(4, -1, 2), y.reshape(4, -1)
    whole = answers(ff.linear(X, y, by=by))
    monkeypatch.setattr(solution, "_PIECE_VALUES", 230)
    monkeypatch.setattr(refits, "_PIECE_VALUES", 500)
    assert_same(answers(ff.linear(X, y, by=by)), whole)
    chosen = answers(ff.linear(X, y, by=by)[::-1, 2:], FROM_DETAILS)
    assert_same(part(whole, np.s_[::-1, 2:]), chosen)


@pytest.mark.parametrize("layout", ["tall", "stack", "groups", "wide"])
def test_nothing_is_computed_from_changed_data(layout, rng):
    shape = {"stack": (5000, 14, 2), "wide": (700, 100)}.get(layout, (70_000, 2))
    X, y = rng.normal(size=shape), rng.normal(size=shape[:-1])
    fit = ff.linear(X, y, weights=2, by=np.arange(70_000) % 50 if layout == "groups" else None)
    influence = fit.influence("leverage")
    X.flat[-1] += 1e-9
    questions = PER_ROW | FROM_ROWS | {"rows": lambda fit: fit.to_frame("rows")}
    questions |= {} if layout == "tall" else {k: FROM_DETAILS[k] for k in ("vif", "f")}
    del questions["leverage"]
    for ask in questions.values():
        with pytest.raises(ff.InputError, match="changed since the fit"):
            ask(fit)
    assert_close(influence.leverage.sum(), np.sum(fit.rank))
    last = fit[-1] if fit.shape else fit
    assert "have changed" in last.summary().messages[-1]


@pytest.mark.parametrize("signs", ["+--+", "-++-", "--", "----", "+-+-", "-+--+-++", "-" * 64])
def test_negating_round_values_is_noticed(signs):
    pattern = np.array([-1.0 if sign == "-" else 1 for sign in signs])
    x = np.arange(70_000.0)
    for value in (1, 2, 0.5, 3, 1024):
        y = np.full(70_000, float(value))
        fit = ff.line(x, y)
        for start in (0, 1, 2, 3, 4097, None):
            factors = np.resize(pattern, 70_000) if start is None else pattern
            run = y[start : None if start is None else start + len(pattern)]
            run *= factors
            with pytest.raises(ff.InputError, match="changed since the fit"):
                _ = fit.residuals
            run *= factors
        assert not fit.residuals.any()


def test_fits_and_answers_can_be_pickled(rng):
    X, y, w = data(rng, 3)
    fits = ff.linear(X, y, weights=w)

    def copy(value):
        return pickle.loads(pickle.dumps(value))

    for fit in (fits, fits[1], ff.linear(X[0], y[0])):
        assert_same(answers(copy(fit)), answers(fit))
        np.testing.assert_array_equal(copy(fit.influence()).dffits, fit.influence().dffits)
        np.testing.assert_array_equal(copy(fit.interval()), fit.interval())
        for answer in (fit.anova(), fit.lack_of_fit(), fit.best_subsets(), fit.summary()):
            assert repr(copy(answer)) == repr(answer)
