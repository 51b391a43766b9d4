"""An absorbed factor against its indicators."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastfit as ff
from fastfit._solvers.measures import INFLUENCE


@pytest.mark.parametrize("response", ["y", "y + y2"])
@pytest.mark.parametrize(
    "keywords", [{}, {"weights": "w", "offset": "z"}, {"y_err": "w", "by": "g", "where": "z < 1"}]
)
def test_it_equals_the_indicators(data, response, keywords):
    data["x"] = data["x"].round() + 20
    data.loc["r1", "y"] = data.loc["r2", "x"] = data.loc["r3", "k"] = np.nan
    fit = ff.fit(f"{response} ~ pol(x, 2) + f", data, absorb="k", **keywords)
    fit = pickle.loads(pickle.dumps(fit))
    plain = ff.fit(f"{response} ~ C(k) + pol(x, 2) + f", data, **keywords)
    for ours, theirs in [(fit, plain), *([(fit[-1], plain[-1])] if fit.shape else [])]:
        for name in ("coef", "se", "p_value"):
            assert_allclose(getattr(ours, name)[..., 1:], getattr(theirs, name)[..., 4:], 1e-9)
        assert_allclose(ours.cov[..., 1:, 1:], theirs.cov[..., 4:, 4:], 1e-8)
        for name in ("rss", "sigma", "rank", "df_resid", "aic", "press", "fitted", "residuals"):
            assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-9, err_msg=name)
        a, b = ours.influence(), theirs.influence()
        for name in INFLUENCE:
            assert_allclose(getattr(a, name), getattr(b, name), 1e-8, err_msg=name)
        assert_allclose(a.dfbetas[..., 1:], b.dfbetas[..., 4:], atol=1e-9)
        assert_allclose(ours.interval(data), theirs.interval(data), 1e-9)
        assert_allclose(ours.anova().term_f, theirs.anova().term_f[..., 1:], 1e-8)
        assert_allclose(ours.lack_of_fit().f, theirs.lack_of_fit().f, 1e-8)


def test_the_constant_is_the_mean_effect_and_r2_is_within(data):
    fit, null = ff.fit("y ~ x", data, absorb="f"), ff.fit("y ~ 1", data, absorb="f")
    plain = ff.fit("y ~ 0 + f + x", data)
    mean = np.array([1, 1, 1, 0]) / 3
    assert_allclose([fit.coef[0], fit.se[0] ** 2], [mean @ plain.coef, mean @ plain.cov @ mean])
    assert_allclose(null.rss, ff.fit("y ~ f", data).rss)
    assert_allclose(fit.r2, 1 - fit.rss / null.rss)
    assert_allclose(fit.adj_r2, 1 - (fit.sigma / null.sigma) ** 2)
    assert_allclose(fit.best_subsets().cp.max(), max(4, null.rss / fit.sigma**2 + 6 - 72))
    assert "Absorbed: f, with 3 levels" in str(fit.summary())


def test_what_the_factor_explains_is_aliased(data):
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = ff.fit("y ~ I(k/10) + x + I(x + 1e7/k) + z", data, absorb="k", weights="w")
    assert np.isnan(fit.coef).tolist() == [False, True, False, True, False]
    assert_allclose(fit["z"], ff.fit("y ~ C(k) + x + z", data, weights="w")["z"])


def test_a_level_of_one_row_and_bad_values(data):
    data.loc["r0", "k"] = 99
    influence = ff.fit("y ~ x", data, absorb="k").influence()
    assert influence.leverage[0] == 1
    assert np.isnan(influence.cooks_distance[0])
    data.loc["r5", "x"] = np.inf
    with pytest.raises(ff.InputError, match="x is inf in row 5"):
        ff.fit("y ~ x", data, absorb="k")
    with pytest.raises(ff.InputError, match="includes the constant"):
        ff.fit("y ~ 0 + z", data, absorb="k")


def test_100_000_levels():
    level = np.repeat(np.arange(100_000), 3)
    x = 1.7e9 + level + np.tile([0, 1, 3], 100_000)
    fit = ff.fit("y ~ x", {"y": 2 * (x - 1.7e9) + level % 7, "x": x, "id": level}, absorb="id")
    assert fit.df_resid == 199_999
    assert_allclose(fit["x"], 2, 1e-12)
