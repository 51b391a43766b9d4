"""Each rolling window must equal a fresh fit of its rows."""

import tracemalloc

import numpy as np
import pytest

import fastfit as ff
from fastfit._solvers import windows
from tests.support import FIELDS, assert_close, assert_same_bits, digits, exact, quiet

pytestmark = pytest.mark.filterwarnings("ignore::fastfit.FitWarning")


def sample(rng, n, k=2, batch=()):
    X = rng.normal(size=(*batch, n, k))
    return X, 1 + X @ np.arange(1.0, k + 1) + rng.normal(size=(*batch, n))


def afresh(X, y, window, ends, **options):
    """A batch of linear fits, with a mask for each window."""
    back = ends[:, None] - np.arange(len(y))
    inside = (back >= 0) & (back < (window or len(y))) & options.pop("where", True)
    with quiet():
        return ff.linear(X, y[None], where=inside, axis=1, **options)


def assert_fresh(X, y, window, ends=None, rtol=1e-11, **options):
    ends = np.arange(len(y)) if ends is None else np.asarray(ends)
    fits = ff.rolling(X, y, window, 1, **options)[ends]
    truth = afresh(X, y, window, ends, **options)
    truth_status = np.where(truth.n_obs < len(fits.names), ff.Status.TOO_FEW_POINTS, truth.status)
    np.testing.assert_array_equal(fits.status, truth_status)
    for name in ("n_obs", "rank", "se", "sigma", "rss"):
        np.testing.assert_allclose(getattr(fits, name), getattr(truth, name), rtol, err_msg=name)
    np.testing.assert_allclose(fits.r2, truth.r2, rtol, 1e-14)
    np.testing.assert_array_equal(np.isnan(fits.coef), np.isnan(truth.coef))
    assert not (abs(fits.coef - truth.coef) > rtol * np.fmax(abs(truth.coef), truth.se)).any()
    return fits, truth


@pytest.fixture
def unrefined(monkeypatch):
    """So that the fresh fits cannot hide a fault of the merges."""
    monkeypatch.setattr(windows, "REFINABLE_ROWS", 0)


@pytest.mark.parametrize("window", [3, 4, 8, 9, 17, 100, 129, 250, 256, 257, 600, 700, 5000, None])
def test_every_length(rng, window):
    assert_fresh(*sample(rng, 700), window)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 31, 257])
@pytest.mark.parametrize("window", [4, 30, None])
def test_short_series(rng, n, window):
    assert_fresh(*sample(rng, n), window)


@pytest.mark.parametrize("window", [1024, 1025, 3001, 40_000, None])
def test_long_windows(rng, window, unrefined):
    ends = np.r_[rng.integers(50, 70_000, 12), 1023, 1024, 4095, 4096, 40_000, 69_999]
    assert_fresh(*sample(rng, 70_000, 1), window, ends)


@pytest.mark.parametrize("k", [0, 1, 3, 4, 5, 6, 7, 13, 30, 100])
def test_any_width(rng, k, unrefined):
    assert_fresh(*sample(rng, 400, k), 150, [149, 150, 200, 299, 300, 399])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("option", ["weights", "y_err", "offset", "where"])
def test_options(rng, option, intercept):
    X, y = sample(rng, 300)
    y[rng.random(300) < 0.1], X[100:150, 1] = np.nan, np.nan
    values = rng.random(300) + 0.1
    values[200] = 0
    options = {option: values > 0.3 if option == "where" else values, "intercept": intercept}
    fits, truth = assert_fresh(X, y, 37, **options)
    for name in ("cov", "aic", "p_value"):
        assert_close(getattr(fits[40:100], name), getattr(truth[40:100], name), 1e-9)


def test_a_spike_in_an_exact_line():
    x = np.arange(12.0)
    x[2] = 1e9
    fits = ff.rolling(x, 2 * x + 1, 4)
    np.testing.assert_array_equal(fits.coef[3:], [[1, 2]] * 9)
    np.testing.assert_array_equal(fits.rss[3:], 0)


@pytest.mark.parametrize("huge", [1e9, 1e150, -1e300, np.inf, np.nan])
@pytest.mark.parametrize("place", ["x", "y", "weights"])
def test_a_value_that_has_left_leaves_no_trace(rng, huge, place):
    X, y = sample(rng, 200)
    w = np.ones(200)
    clean = ff.rolling(X, y, 30, 1, weights=w)
    {"x": X[:, 0], "y": y, "weights": w}[place][77] = huge
    away = np.r_[:77, 107:200]
    assert_same_bits(ff.rolling(X, y, 30, 1, weights=w)[away], clean[away])
    # Beside a weight of 1e150, linear takes the other rows' residuals for zero.
    assert_fresh(X, y, 30, away if (place, huge) == ("weights", 1e150) else None, weights=w)


@pytest.mark.parametrize("huge", [1e9, 1e150, 1e300])
def test_a_huge_x_within_the_window(rng, huge, unrefined):
    X, y = sample(rng, 200)
    X[77, 0] = huge
    assert_fresh(X, y, 30, np.arange(10, 200))


@pytest.mark.parametrize("unit", [1e-200, 1e-8, 1e150])
def test_units(rng, unit, unrefined):
    X, y = sample(rng, 100)
    assert_fresh(X * unit, y * unit, 20, np.arange(8, 100), weights=np.full(100, 1 / unit))


def test_timestamps_and_drift(rng, unrefined):
    t = 1.7e12 + np.arange(3000.0)
    X = np.column_stack([t, 1e8 + np.cumsum(rng.normal(size=3000))])
    y = 1e3 + 0.5 * t + X[:, 1] + 5 * rng.normal(size=3000)
    assert_fresh(X, y, 60, np.arange(59, 3000, 13))
    truth = exact(X[2933:2993], y[2933:2993])
    whole = ff.rolling(X, y, 60)
    assert digits(whole.coef[2992], truth.coef) > 11
    assert abs(whole.residuals[2992] - truth.residuals[-1]) < 1e-11


def test_aliasing_within_some_windows(rng, unrefined):
    X, y = sample(rng, 300, 3)
    X[50:120, 0], X[160:230, 2] = 0.1, 0.3 * X[160:230, 1] + 1e3
    fits = ff.rolling(X, y, 25)
    np.testing.assert_array_equal(np.flatnonzero(fits.rank == 3), np.r_[74:120, 184:230])
    assert_fresh(X, y, 25, np.r_[24:160, 184:230])


@pytest.mark.parametrize("window", [40, None])
def test_ill_conditioned_windows_are_refined(rng, window):
    X, y = sample(rng, 200, 3)
    X[:, 2] = X[:, 1] + 1e-9 * X[:, 2]
    fits, truth = assert_fresh(X, y, window)
    assert_close(fits[50:].cov, truth[50:].cov)
    assert_fresh(X[:, :2], X[:, 0] + 1e-10 * y, window)


def hard(rng, kind, n):
    """Data of which a plain merge would lose digits in every window."""
    (X, y), t = sample(rng, n, 3), np.arange(n, dtype=float)
    if kind == "collinear":
        X[:, 2] = X[:, 1] + 1e-9 * X[:, 2]
        return X + 1e3, y
    if kind == "powers":
        return (t[:, None] + 1e5) ** [1, 2], y
    if kind == "whole":
        X = np.round(20 * X)
        return X, X @ [3, 0, -7]
    if kind == "aliased":
        X[:, 1] = 2 * X[:, 0]
    return X, X @ [1, 2, 3] + (kind != "rounded") * 1e-9 * y


@pytest.mark.parametrize("kind", ["collinear", "powers", "whole", "aliased", "rounded", "close"])
@pytest.mark.parametrize(("window", "intercept"), [(40, True), (300, False), (2100, True)])
def test_a_second_pass_refines_without_fresh_fits(rng, kind, window, intercept, unrefined):
    X, y = hard(rng, kind, n := window + 1200)
    options = {"intercept": intercept, "weights": rng.uniform(0, 9, n) if window == 300 else None}
    ends = np.arange(window, n, 37)
    fits, truth = assert_fresh(X, y, window, ends, **options)
    np.testing.assert_allclose(fits.corr, truth.corr, 0, 1e-10)
    rtol = 1e-4 if kind in ("collinear", "powers") else 1e-10  # neither refines a new row's error
    np.testing.assert_allclose(fits.interval(X[:2]).se, truth.interval(X[:2]).se, rtol)
    if kind == "whole":
        np.testing.assert_array_equal(fits.coef[:, -3:], np.tile([3, 0, -7], (len(ends), 1)))


@pytest.mark.parametrize("huge", [1e9, 1e150, -1e300, np.nan])
@pytest.mark.parametrize("window", [30, None])
def test_a_second_pass_across_spikes_and_changes(rng, huge, window):
    X, y = hard(rng, "close", 700)
    X[240, 0], X[300:420, 1], y[500:] = huge, 1, y[500:] + X[500:, 0]
    if window and abs(huge) < 1e200:
        y[240] = huge
    assert_fresh(X, y + 0.1, window, np.r_[9:240:3, 270:700:3], offset=np.full(700, 0.1))


def test_a_second_pass_does_not_feel_its_neighbours(rng):
    X, y = map(np.array, zip(*(hard(rng, k, 900) for k in ("close", "collinear") * 5), strict=True))
    y[2] = rng.normal(size=900)
    fits = ff.rolling(X, y, 100)
    for i in (0, 2, 9):
        assert_same_bits(fits[i], ff.rolling(X[i], y[i], 100, threads=1))


@pytest.mark.parametrize("window", [5, 40, 1500, 2050, None])
def test_no_bit_depends_on_neighbours_or_threads(rng, window):
    X, y = sample(rng, 3100, 2, (7,))
    y[1, ::3], X[2, 500], y[4, 9] = np.nan, 1e200, np.inf
    X[5, :, 1] = X[5, :, 0]
    fits = ff.rolling(X, y, window, 4, threads=3)
    for i in (0, 1, 3, 5):
        assert_same_bits(fits[i], ff.rolling(X[i], y[i], window, 4, threads=1))


@pytest.mark.parametrize("window", [6, 300, 3000, None])
@pytest.mark.parametrize("shuffled", [False, True])
def test_groups_are_series_of_their_own(rng, window, shuffled):
    sizes = [1, 700, 2, 132_000 if shuffled else 2500, 40, 5, 257]
    labels = np.repeat(np.arange(7.0), sizes)
    if shuffled:
        labels[::50] = np.nan
        rng.shuffle(labels)
    X, y = sample(rng, len(labels), 1)
    y[labels == 4] = X[labels == 4, 0]
    fits = ff.rolling(X, np.stack([-y, y]), window, 3, by=labels)[1]
    assert (fits.status[np.isnan(labels)] == ff.Status.TOO_FEW_POINTS).all()
    for group in range(7):
        rows = labels == group
        alone = ff.rolling(X[rows], y[rows], window, 3)
        for name in (*FIELDS, "fitted", "one_step_ahead"):
            np.testing.assert_array_equal(getattr(fits, name)[rows], getattr(alone, name), name)
        np.testing.assert_array_equal(fits[rows][-9:].cov, alone.cov[-9:])


def test_scratch_memory(rng):
    x = rng.normal(size=300_000)
    y = 2 * x
    tracemalloc.start()
    fits = ff.rolling(x, y, 5)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (fits.coef[4:, 1] == 2).all()
    assert peak - kept < 24 << 20
