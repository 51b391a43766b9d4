"""Responses on one design, with gaps or weights of their own, and the factor from X'WX."""

import numpy as np
import pytest

import fastfit as ff
from tests.support import assert_close, assert_same_bits, assert_same_fit, digits, exact, quiet


def with_gaps(y, share, rng):
    return np.where(rng.random(y.shape) < share, np.nan, y)


def assert_exact(fit, X, y, weights=None, **model):
    used = ~np.isnan(y)
    truth = exact(X[used], y[used], None if weights is None else weights[used], **model)
    assert fit.n_obs == used.sum()
    assert digits(fit.coef, truth.coef) > 15
    assert digits(fit.se, truth.se) > 13
    assert digits([fit.rss, fit.r2], [truth.rss, truth.r2]) > 13.5


@pytest.mark.parametrize("share", [0, 0.05, 0.7])
@pytest.mark.parametrize("weights", [None, (70,), (11, 70)])
@pytest.mark.parametrize("noise", [1, 1e-11])
def test_gaps_and_weights_lose_no_digits(share, weights, noise, rng):
    X = rng.normal(size=(70, 3)) + np.array([0, 1e6, 2])
    x = X[:, 0]
    Y = with_gaps(1 + x + noise * rng.normal(size=(11, 70)), share, rng)
    w = None if weights is None else rng.uniform(0.1, 9, weights)
    own = w if w is None or w.ndim == 1 else w[9]
    assert_exact(ff.linear(X, Y, weights=w)[9], X, Y[9], own)
    assert_exact(ff.poly(x, Y, 3, weights=w)[9], x, Y[9], own, degree=3)


def keywords(rng, m, n):
    for shape in (n,), (m, n):
        yield {"weights": with_gaps(rng.integers(0, 4, shape), 0.02, rng)}
        yield {"y_err": rng.uniform(1, 2, shape)}
        yield {"where": rng.random(shape) < 0.8}
        yield {"offset": with_gaps(rng.normal(size=shape), 0.02, rng)}
    yield {"where": rng.random(n) < 0.8, "weights": rng.random((m, n)), "offset": rng.random(n)}
    yield {"intercept": False}


@pytest.mark.parametrize(("n", "k"), [(14, 1), (64, 2), (65, 5), (700, 9), (300, 40), (4700, 2)])
@pytest.mark.parametrize("design", ["plain", "gaps", "collinear", "aliased"])
def test_a_shared_design_is_as_one_for_each_fit(n, k, design, rng):
    m = 13
    X, Y = rng.normal(size=(n, k)), with_gaps(rng.normal(size=(m, n)), 0.05, rng)
    Y[:3], Y[4], Y[5, 3], Y[6, k + 1 :] = rng.normal(size=(3, n)), np.nan, np.inf, np.nan
    if design == "gaps":
        X[2, 0] = np.nan
    elif design != "plain":
        X[:, -1] = (X[:, 0] if k > 1 else 2) + (design == "collinear") * 1e-3 * X[:, -1]
    for options in keywords(rng, m, n):
        with quiet():
            shared, own = (ff.linear(x, Y, **options) for x in (X, np.stack([X] * m)))
        assert_same_fit(shared, own, 1e-9)
        # This reads the rows again, and compares the checksums.
        np.testing.assert_allclose(shared.residuals, own.residuals, atol=1e-7)


@pytest.mark.parametrize("outlier", [1e3, 1e12, 1e200, np.inf])
def test_a_row_that_a_fit_lacks_cannot_spoil_it(outlier, rng):
    X, Y = rng.normal(size=(30, 2)), rng.normal(size=(9, 30))
    X[7, 1] = outlier
    w = rng.uniform(1, 2, Y.shape)
    Y[3, 7] = np.nan
    with quiet():
        assert_exact(ff.linear(X, Y)[3], X, Y[3])
        assert_exact(ff.linear(X, Y, weights=w)[3], X, Y[3], w[3])
        X[7, 1], w[0, 7] = 0, outlier
        assert_exact(ff.linear(X, Y, weights=w[0])[3], X, Y[3], w[0])


def test_a_gap_can_alias_a_column(rng):
    X, Y = np.column_stack([rng.normal(size=20), np.arange(20) == 4]), rng.normal(size=(9, 20))
    Y[2, 4] = np.nan
    with quiet():
        fit = ff.linear(X, Y)
    assert list(np.flatnonzero(fit.status)) == [2]
    assert fit[2].status is ff.Status.ALIASED
    assert_same_fit(fit[3], ff.linear(X, Y[3]))


def test_exact_data_with_gaps_give_exact_answers(rng):
    X = rng.integers(-99, 99, (40, 3))
    fit = ff.linear(X, with_gaps(np.tile(5.0 + X @ [2, 0, -7], (20, 1)), 0.2, rng))
    assert (fit.coef == [5, 2, 0, -7]).all()
    assert not fit.rss.any()


@pytest.mark.parametrize("n", [50, 5000])
def test_the_gaps_of_neighbours_change_no_bit(n, rng):
    x, Y = rng.normal(size=n), with_gaps(rng.normal(size=(40, n)), 0.1, rng)
    Y[::3] = rng.normal(size=Y[::3].shape)
    w = rng.random(n)
    fit, order = ff.poly(x, Y, 2, weights=w), np.argsort(np.arange(40) % 3)
    assert_same_bits(ff.poly(x, Y[order], 2, weights=w), fit[order])
    assert_same_bits(ff.poly(x, Y[::3], 2, weights=w), fit[::3])


@pytest.mark.parametrize("n", [12, 200])
def test_errors_keep_their_digits_where_gram_schmidt_takes_over(n, rng):
    spreads = np.geomspace(0.5, 0.01, 12)[:, None, None]
    X = rng.normal(size=(12, n, 1)) + spreads * rng.normal(size=(12, n, 3))
    Y = X.sum(axis=-1) + rng.normal(size=(12, n))
    fit = ff.linear(X, Y)
    for i in range(12):
        truth = exact(X[i], Y[i])
        for one in fit[i], ff.linear(X[i], Y[i]):
            assert digits(one.coef, truth.coef) > 15
            assert digits(one.se, truth.se) > 12.8
    assert_same_bits(ff.linear(X[:2], Y[:2]), fit[:2])
    assert_same_bits(ff.linear(X[-2:], Y[-2:]), fit[-2:])


@pytest.mark.parametrize("n", [150, 4200])
def test_a_wide_design_is_shared(n, rng):
    X, Y, w = rng.normal(size=(n, 100)) + 3, rng.normal(size=(11, n)), rng.integers(0, 9, n)
    X[:, 7], Y[2, np.argmax(w)] = X[:, 3], np.nan
    with quiet():
        fit = ff.linear(X, Y, weights=w)
        for i in 2, 10:
            assert_same_fit(fit[i], ff.linear(X, Y[i], weights=w))


def test_a_line_with_one_vast_weight(rng):
    x, y = rng.normal(size=(2, 16, 9))
    w = np.ones_like(x)
    w[:, 4] = np.geomspace(1, 1e20, 16)
    fit = ff.line(x, y, weights=w)
    for i in range(16):
        truth = exact(x[i], y[i], w[i])
        assert digits(fit.coef[i], truth.coef) > 14
        assert digits(fit.se[i] / fit.sigma[i], truth.se / np.sqrt(truth.rss / 7)) > 12
    assert_same_bits(ff.line(x[:3], y[:3], weights=w[:3]), fit[:3])


@pytest.mark.parametrize("n", [12, 4500])
@pytest.mark.parametrize("degree", [1, 3])
def test_later_passes_agree_with_the_fit(n, degree, rng):
    """They standardise each fit's own rows, which need not span the shared design."""
    x, Y = rng.normal(size=n) + 9, with_gaps(rng.normal(size=(10, n)), 0.1, rng)
    Y[1, x.argmin()] = Y[2, x.argmax()] = np.nan
    for options in {}, {"weights": rng.integers(0, 9, Y.shape)}, {"where": x < x.max()}:
        shared, own = (ff.poly(at, Y, degree, **options) for at in (x, np.stack([x] * 10)))
        assert_close(shared.influence().cooks_distance, own.influence().cooks_distance, 1e-8)
        for i in range(10):
            assert_close(shared[i].interval([8, 11]).se, own[i].interval([8, 11]).se)


@pytest.mark.parametrize("close", [slice(0), slice(4000), slice(4000, None), slice(None)])
def test_a_long_fit_need_not_be_as_its_first_rows(close, rng):
    """Each row comes twice, with opposite residuals."""
    X = rng.integers(-9, 10, (20_000, 2))
    X[close] += rng.integers(-(10**4), 10**4, (20_000, 1))[close]
    X, e = X.repeat(2, axis=0), np.outer(rng.integers(99, size=20_000), [1, -1]).ravel()
    fit = ff.linear(X, 3 + X @ [5, -2] + e)
    assert list(fit.coef) == [3, 5, -2]
    inverse = np.linalg.inv(np.linalg.qr(np.column_stack([np.ones(len(X)), X]), "r"))
    assert_close(fit.se / fit.sigma, np.linalg.norm(inverse, axis=1))


@pytest.mark.parametrize("copies", [250, 1000])
def test_repeated_rows_cost_the_errors_no_digits(copies, rng):
    """Equal terms round alike, so that the errors of a long sum do not cancel."""
    rows, y = np.arange(4).repeat(copies), rng.normal(size=4)
    for _ in range(20):
        x, w = np.append(0, rng.uniform(0.9, 1.1, 3)), np.append(0.003, rng.uniform(0.1, 1, 3))
        truth, X = exact(x, y, w), np.column_stack([x, [1, -1, 0, 1]])
        Y, W = np.stack([y[rows]] * 2), np.stack([w[rows]] * 2)
        wider = exact(X, y, w)
        for fit, right, df in (
            (ff.line(x[rows], Y, weights=W)[1], truth, 2),
            (ff.linear(np.stack([X[rows]] * 2), Y, weights=W)[1], wider, 1),
        ):
            assert digits(fit.se * np.sqrt(fit.df_resid / df), right.se) > 12


@pytest.mark.parametrize("sizes", [(150, 301, 77), (2001, 3003, 2500)])
def test_the_place_of_a_group_changes_no_bit(sizes, rng):
    """The last group's rows lie lower in its lane, so that none is read beyond the array."""
    by = np.arange(3).repeat(sizes)
    X, y = rng.normal(size=(len(by), 3)), rng.normal(size=len(by))
    order = np.argsort(-by, kind="stable")
    assert_same_bits(ff.linear(X[order], y[order], by=-by[order])[::-1], ff.linear(X, y, by=by))


@pytest.mark.parametrize("n", [2000, 17_000])
def test_long_lines_in_fortran_order(n, rng):
    x, y, w = rng.random((3, 19, n))
    y += x
    y[3, ::7] = np.nan
    for options in {}, {"weights": w}, {"offset": w}:
        fit, plain = (ff.line(lay(x), lay(y), **options) for lay in (np.asfortranarray, np.array))
        assert_same_fit(fit, plain)
        assert_close(fit.press, plain.press)
