import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from tests.support import X6, Y6, assert_close, assert_same_fit


def test_batch_axes_broadcast(rng):
    X, y = rng.normal(size=(3, 1, 1, 12, 2)), rng.normal(size=(4, 1, 12))
    w = rng.uniform(1, 2, (5, 12))
    fits = ff.linear(X, y, weights=w)
    assert fits.shape == (3, 4, 5)
    for i, j, m in np.ndindex(fits.shape):
        alone = ff.linear(X[i, 0, 0], y[j, 0], weights=w[m])
        assert_same_fit(fits[i, j, m], alone)
        assert_close(fits.fitted[i, j, m], alone.fitted)
        assert_close(fits[i, j, m].residuals, alone.residuals)


def test_a_column_is_a_vector():
    x, y = X6[:, None], Y6[:, None]
    for fit in (ff.line(x, y), ff.line(x, Y6), ff.linear(X6, y), ff.line(X6, y, weights=x * 0 + 1)):
        assert_same_fit(fit, ff.line(X6, Y6))
    assert ff.line(x, [Y6, Y6]).shape == (2,)
    assert ff.line(X6, y, axis=0).shape == (1,)


def test_an_offset_for_each_fit():
    fits = ff.line(X6, [Y6, Y6, Y6], intercept=False, offset=[[0], [1], [2]])
    assert_close(fits.predict(0), [0, 1, 2])
    assert_close(fits[1:].predict([0]), [[1], [2]])


@pytest.mark.parametrize("axis", [0, 1, 2, -2, -3])
@pytest.mark.parametrize("shape", [(7, 8, 9), (7, 7, 7)])
def test_axis(axis, shape, rng):
    x, y, w = rng.uniform(1, 2, (3, *shape))
    t, y[1, 2, 3] = rng.normal(size=shape[axis]), np.nan

    def last(a):
        return a if a.ndim == 1 else np.moveaxis(a, axis, -1)

    for xs, ws in ((x, w), (t, w), (x, t**2)):
        fit = ff.poly(xs, y, 2, weights=ws, axis=axis)
        plain = ff.poly(last(xs), last(y), 2, weights=last(ws))
        assert_same_fit(fit, plain)
        assert_close(last(fit.residuals), plain.residuals)
        assert_close(fit.predict(xs), fit.fitted)


def test_a_stack_of_designs_with_axis(rng):
    X, y = rng.normal(size=(4, 12, 2)), rng.normal(size=(4, 12))
    for given in (X, X.transpose(1, 0, 2)):
        fit = ff.linear(given, y.T, axis=0)
        assert_same_fit(fit, ff.linear(X, y))
        assert_close(fit.predict(given), fit.fitted)


def test_the_error_suggests_the_axis_that_works(rng):
    X, y = rng.normal(size=(10, 2)), rng.normal(size=(10, 3))
    with pytest.raises(ff.InputError, match="pass axis=0"):
        ff.linear(X, y)
    assert_same_fit(ff.linear(X, y, axis=0), ff.linear(X, y.T))


SERIES = pd.Series(Y6)
SHUFFLED = SERIES.iloc[::-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": X6[:5]}, "x has 5 rows, but y has 6"),
        ({"x": np.ones((6, 2))}, "use linear"),
        ({"x": 3}, "x is 3"),
        ({"y": None}, "y is None"),
        ({"x": [X6] * 2, "y": [Y6] * 3}, r"x has \(2,\), y has \(3,\)"),
        ({"y": [[1, 2], [1, 2, 3]]}, "y is not a rectangular.* by="),
        ({"y": Y6 + 0j}, "y holds complex"),
        ({"y": [1, 2, 3, 4, None, 1j]}, "y holds complex"),
        ({"x": list("123456")}, "x holds text, such as '1'"),
        ({"x": pd.Series(list("abcdef"))}, "x holds text"),
        ({"x": pd.Categorical(X6)}, "x is categorical"),
        ({"x": iter(X6)}, "x must hold real numbers"),
        ({"x": [10**400] * 6}, "too large"),
        ({"x": [np.datetime64("2020"), 1.5, 2, 3, 4, None]}, "mixes dates and numbers"),
        ({"x": np.arange(6).astype("m8[M]")}, "months"),
        ({"weights": [1, 2]}, r"weights has shape \(2,\), but there are 6 rows"),
        ({"weights": "w"}, "weights holds text"),
        ({"weights": Y6, "y_err": Y6}, "both"),
        ({"intercept": 0}, "intercept=False, offset=value"),
        ({"intercept": 2.5}, "intercept must be"),
        ({"missing": "omit"}, "'drop' or 'raise'"),
        ({"axis": 1}, "axis is 1"),
        ({"axis": None}, "axis must be"),
        ({"threads": 0}, "threads is 0"),
        ({"threads": 1.5}, "threads must be"),
        ({"threads": True}, "threads must be"),
        ({"progress": "yes"}, "progress must be"),
        ({"where": [0, 6]}, "position 6"),
        ({"where": np.array([1, 0, 1, 1, 0, 1])}, "convert it to bool"),
        ({"where": X6}, "where must be"),
        ({"where": "x > 1"}, "where must be"),
        ({"where": [True, False]}, "where has shape"),
        ({"where": slice(0.5, 3)}, "whole numbers"),
        ({"by": [1, 2]}, "by has 2 labels"),
        ({"by": "site"}, "by must hold one label for each row"),
        ({"x": SHUFFLED, "y": SERIES}, "x and y have different pandas indexes"),
        ({"y": SERIES, "weights": SHUFFLED}, "y and weights have different"),
        ({"y": SERIES, "where": SHUFFLED > 1}, "y and where have different"),
        ({"y": SERIES, "by": SHUFFLED}, "y and by have different"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(ff.InputError, match=message):
        ff.line(**{"x": X6, "y": Y6} | arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ff.poly(X6, Y6, -1), "degree is -1"),
        (lambda: ff.poly(X6, Y6, 2.0), "degree must be"),
        (lambda: ff.poly(X6, Y6, 0, intercept=False), "nothing to fit"),
        (lambda: ff.linear(np.ones((2, 6)), Y6), "transpose"),
        (lambda: ff.linear({"a": X6, "b": X6[1:]}, Y6), r"X\['b'\] has shape"),
        (lambda: ff.linear({"a": X6, "b": list("abcdef")}, Y6), r"X\['b'\] holds text"),
        (lambda: ff.linear({"a": SERIES, "b": SHUFFLED}, Y6), "different pandas indexes"),
        (lambda: ff.linear(SHUFFLED.to_frame(), SERIES), "different pandas indexes"),
        (lambda: ff.linear(np.ones((6, 6, 2)), np.ones((6, 6)), axis=0), "either of two axes"),
    ],
)
def test_wrong_models(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_column_cannot_hold_a_batch():
    with pytest.raises(ff.InputError, match="A batch of designs is an array"):
        ff.linear({"a": np.ones((5, 50))}, np.ones((5, 50)))
