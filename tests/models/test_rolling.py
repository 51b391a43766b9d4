"""The interface of rolling, and of its result."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from tests.support import X6, Y6, assert_close, assert_same_bits, assert_same_fit, quiet


@pytest.fixture
def data(rng):
    X = rng.normal(size=(60, 2))
    return X, X @ [1, 2] + rng.normal(size=60)


def test_a_window_answers_as_its_own_fit(data):
    X, y = data
    options = {"weights": 1 + np.arange(60) % 3, "offset": np.cos(np.arange(60))}
    fits = ff.rolling(X, y, 20, **options)
    alone = ff.linear(X[11:31], y[11:31], **{key: part[11:31] for key, part in options.items()})
    assert (fits.shape, fits.coef.shape, fits.window, fits.min_obs) == ((60,), (60, 3), 20, 20)
    assert_same_fit(fits[30], alone)
    for name in ("t", "p_value", "cov", "corr", "adj_r2", "bic", "vif", "df_resid"):
        assert_close(getattr(fits[30], name), getattr(alone, name))
        np.testing.assert_array_equal(getattr(fits, name)[30], getattr(fits[30], name))
    assert_close(fits.conf_int()[30], alone.conf_int())
    assert_close(fits.anova().f[30], alone.anova().f)
    assert_close(fits.predict(X[:2], offset=1)[30], alone.predict(X[:2], offset=1))
    assert_close(fits[30].interval(X[:2], offset=0), alone.interval(X[:2], offset=0))
    for at in (fits.fitted[30], fits[30].fitted, fits[[30, 5]].fitted[0]):
        assert_close(at, alone.fitted[-1])
    assert_close(fits.residuals[30], alone.residuals[-1])
    for at in (fits.one_step_ahead[31], fits[31].one_step_ahead):
        assert_close(at, alone.predict(X[31], offset=options["offset"][31]))
    for question in (lambda: fits.press, fits[30].interval, lambda: fits.influence().leverage):
        with pytest.raises(ff.InputError, match="only the last row of each window"):
            question()


def test_the_start_is_short_but_quiet():
    fits = ff.rolling(X6, Y6, 4)
    assert list(fits.status) == [ff.Status.TOO_FEW_POINTS] * 3 + [ff.Status.OK] * 3
    assert list(fits.n_obs) == [1, 2, 3, 4, 4, 4]
    assert np.isnan(fits.one_step_ahead[:4]).all()
    assert np.isnan(ff.rolling(X6, Y6).coef).all()
    assert_close(ff.rolling(X6, Y6, 10**30, 6).coef[-1, 1], 31 / 35)
    assert list(ff.rolling(X6, Y6, None).ok) == [False] + [True] * 5


def test_a_gap_warns_unless_min_obs_allows_it(data):
    X, y = data
    y = np.ma.masked_array(y, np.arange(60) == 30)
    with pytest.warns(
        ff.FitWarning, match="10 of 60 windows not OK: 10 TOO_FEW.*min_obs=10"
    ) as seen:
        ff.rolling(X, y, 10)
    assert [warning.filename for warning in seen] == [__file__]
    fits = ff.rolling(X, y, 10, 9)
    assert fits.n_obs[35] == 9
    assert np.isnan(fits.residuals[30])
    assert_close(fits.fitted[30], ff.linear(X[21:30], y[21:30]).predict(X[30]))
    with pytest.raises(ff.InputError, match="y is missing in row 30"):
        ff.rolling(X, y, 10, missing="raise")


def test_a_stack_along_axis_0(rng):
    t, stack = np.arange(20), rng.integers(0, 999, (20, 3, 4), np.uint16)
    fits = ff.rolling(t, stack, 8, axis=0)
    assert fits.coef.shape == (3, 4, 20, 2)
    assert_same_bits(fits[1, 2], alone := ff.rolling(t, stack[:, 1, 2].astype(float), 8))
    assert_close(fits.fitted + fits.residuals, np.where(t[:, None, None] < 7, np.nan, stack))
    np.testing.assert_array_equal(fits.one_step_ahead[:, 1, 2], alone.one_step_ahead)
    np.testing.assert_array_equal(fits[1:, 2].cov[0], alone.cov)
    assert list(fits.to_frame("rows").iloc[-1, :4]) == [2, 3, 19, stack[-1, -1, -1]]


def test_frames(data):
    X, y = data
    days = pd.date_range("2026-01-01", periods=60)
    frame = pd.DataFrame({"day": days, "a": X[:, 0], "y": y, "g": ["p", "q", None] * 20}, days)
    fits = ff.rolling(frame[["day", "a"]], frame["y"], 6, by=frame["g"])
    assert fits.names == ("Intercept", "day", "a")
    assert (list(fits.groups[:3]), fits[4].groups) == (["p", "q", None], "q")
    rows = frame.iloc[1:19:3]
    alone = ff.linear(rows[["day", "a"]], rows["y"])
    assert_close(fits.one_step_ahead[19], alone.predict(frame.iloc[[19]])[0])
    assert_close(fits[16].predict(frame), alone.predict(frame))
    assert np.isnan(fits[2].cov).all()
    terms = fits.to_frame()
    assert list(terms) == ["group", "row", "term", "coef", "se", "t", "p_value"]
    assert list(terms.iloc[50, :4]) == ["q", days[16], "a", fits["a"][16]]
    assert list(fits[16].to_frame("fits").iloc[0, :4]) == ["q", days[16], "OK", 6]
    np.testing.assert_array_equal(fits.to_frame("rows")["y"], y)


def test_reports(data):
    fits = ff.rolling(*data, 20)
    assert "41 OK, 19 TOO_FEW_POINTS\nWindow of 20 rows" in repr(fits)
    assert "that ends at row 59" in repr(fits[-1])
    assert "Spread over the fits" in str(fits.summary())
    assert "AIC" in str(fits[-1].summary())
    assert "TOO_FEW_POINTS" in str(fits[0].summary())


def test_pickle(data):
    fits = ff.rolling(*data, 20, by=np.arange(60) % 2, weights=np.arange(60) + 1)[40:]
    again = pickle.loads(pickle.dumps(fits))
    assert_same_bits(again, fits)
    for name in ("cov", "aic", "one_step_ahead", "groups"):
        np.testing.assert_array_equal(getattr(again, name), getattr(fits, name))
    assert not again._solution.fields["coef"].flags.writeable


def test_changed_data_are_noticed(rng):
    x, y = rng.normal(size=(2, 70_000))
    fits = ff.rolling(x, y, 10)
    x[500] += 1
    for question in (lambda: fits.fitted, lambda: fits[505].cov, lambda: fits[500].one_step_ahead):
        with pytest.raises(ff.InputError, match="have changed"):
            question()
    assert_close(fits[510].cov, ff.line(x[501:511], y[501:511]).cov)


@pytest.mark.parametrize("shape", [(0,), (0, 5), (3, 0)])
def test_nothing_to_fit(shape):
    fits = ff.rolling(np.ones(shape[-1]), np.ones(shape), 3)
    assert fits.cov.shape == (*shape, 2, 2)
    assert fits.fitted.shape == fits.one_step_ahead.shape == shape
    assert all(fits.to_frame(kind).empty for kind in ("terms", "fits", "rows"))


def test_progress(data):
    calls = []
    with quiet():
        ff.rolling(*data, 5, progress=lambda *call: calls.append(call))
    assert (calls[0], calls[-1]) == ((0, 60), (60, 60))


@pytest.mark.parametrize(
    ("lengths", "message"),
    [
        ((1,), "window is 1, but the model needs 2 rows"),
        ((-3,), "window is -3"),
        ((2.5,), "window must be a whole number"),
        (("30D",), "window must be a whole number"),
        ((4, 5), "from 1 to the window's 4"),
        ((None, 0), "min_obs is 0"),
        ((4, True), "min_obs must be a whole number"),
    ],
)
def test_wrong_lengths(lengths, message):
    with pytest.raises(ff.InputError, match=message):
        ff.rolling(X6, Y6, *lengths)
