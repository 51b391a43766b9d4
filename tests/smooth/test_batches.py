import numpy as np
import pytest

import fastfit as ff
from fastfit._solvers import pieces
from tests.support import assert_close, assert_same_bits, quiet

CASES = [
    ("sspline(a)", {}),
    ("loess(a, span=0.6)", {"weights": "w"}),
    ("sspline(a, 'gcv') + z", {}),
    ("sspline(a, 3) + loess(b, df=2.5) + z", {}),
    ("sspline(a, 3) + loess(b, z, span=0.9)", {"family": "poisson", "offset": "z/9"}),
]


@pytest.fixture
def responses(data, rng):
    y = rng.poisson(1.0 + data["count"], (2, 5, len(data))).astype(float)
    y[0, 1, :7] = y[1, 3, 50] = np.nan
    return y


@pytest.mark.parametrize("by", [None, "f"])
@pytest.mark.parametrize(("terms", "keywords"), CASES)
def test_each_fit_is_as_it_would_be_alone(terms, keywords, by, data, responses, monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE_VALUES", 20_000)
    data.loc[4, "a"], new = np.nan, data[:6]
    fits = ff.fit(f"~ {terms}", data, y=responses, by=by, **keywords)
    leverage, band = fits.influence().leverage, fits.interval(new)
    for at in [(0, 1), (1, 4)]:
        rows, slot = (data.f == "v", (*at, 1)) if by else (data.index >= 0, at)
        alone, one = ff.fit(f"~ {terms}", data[rows], y=responses[at][rows], **keywords), fits[slot]
        for name in ("coef", "se", "cov", "rss", "df_resid", "aic"):
            assert_close(getattr(fits, name)[slot], getattr(alone, name), 1e-6)
        for found in (fits.fitted[at][rows], one.fitted):
            assert_close(found, alone.fitted, 1e-6)
        assert_close(leverage[at][rows], alone.influence().leverage, 1e-6)
        assert_close(band.upper[slot], alone.interval(new).upper, 1e-6)
        assert_close(one.smooths["a"].fitted, alone.smooths["a"].fitted, 1e-6)
        assert_close(one.smooths["a"].f, alone.smooths["a"].f, 1e-5)
    assert_close(fits.smooths["a"].f[slot], alone.smooths["a"].f, 1e-5)
    assert_close(
        fits.smooths["a"].interval([1, 2]).se[slot], alone.smooths["a"].interval([1, 2]).se, 1e-6
    )
    assert_close(fits.predict(data, by=by), fits.fitted, 1e-7)


@pytest.mark.parametrize(("terms", "keywords"), CASES)
def test_neighbours_and_threads_change_no_bit(terms, keywords, data, responses):
    y = responses.reshape(10, -1)
    fits = ff.fit(f"~ {terms}", data, y=y, threads=1, **keywords)
    y = y.copy()
    y[0], y[2, 2:], y[4, 0], y[5] = y[0, ::-1], np.nan, np.inf, y[5] ** 2
    with pytest.warns(ff.FitWarning, match="2 of 10"):
        others = ff.fit(f"~ {terms}", data, y=y, threads=2, **keywords)
    same = [1, 3, 6, 7, 8, 9]
    assert_same_bits(fits[same], others[same])
    np.testing.assert_array_equal(fits.fitted[same], others.fitted[same])
    np.testing.assert_array_equal(fits.interval().se[same], others.interval().se[same])
    assert list(others.status[[2, 4]]) == [ff.Status.TOO_FEW_POINTS, ff.Status.BAD_VALUES]
    assert np.isnan(others.coef[[2, 4]]).all()
    assert np.isnan(others.fitted[[2, 4]]).all()
    assert np.isnan(others.smooths["a"].df[[2, 4]]).all()


@pytest.mark.parametrize("family", ["normal", "poisson"])
@pytest.mark.parametrize("count", [0, 3])
def test_a_batch_with_no_fit(count, family, data):
    with quiet():
        fits = ff.fit("~ sspline(a, 80)", data, y=np.ones((count, 90)), family=family)
    assert list(fits.status) == [ff.Status.TOO_FEW_POINTS] * count
    for values in (fits.fitted, fits.influence().leverage, fits.smooths["a"].interval().se):
        assert values.shape == (count, 90)
        assert np.isnan(values).all()
    assert np.isnan(fits.cov).all()


def test_large_and_small_groups_together(rng):
    data = {"x": rng.random(2600), "y": rng.random(2600), "g": np.arange(2600) >= 2500}
    calls = []
    fits = ff.fit("y ~ loess(x)", data, by="g", progress=lambda *call: calls.append(call))
    assert calls[-1] == (2, 2)
    for fit, where in zip(fits, ("not g", "g"), strict=True):
        new = {"x": [-1, 0.3, 0.8]}
        assert_close(fit.predict(new), ff.fit("y ~ loess(x)", data, where=where).predict(new))
