import numpy as np
import pytest

import fastfit as ff
from tests.smoothers import precise_spline, spline_matrix
from tests.support import assert_close


def awkward(kind, rng, n=300):
    x = rng.random(n)
    if kind == "nearly equal":
        x[: n // 2] = x[n // 2 :] * (1 + 2.0 ** rng.integers(-52, -20, n // 2))
    if kind == "clusters":
        x = rng.integers(0, 9, n) + 1e-9 * x
    if kind == "outlier":
        x[0] = -1e5
    if kind == "skewed":
        x = np.exp(14 * x)
    return x + 1.7e9 if kind == "timestamps" else x


KINDS = ["random", "nearly equal", "clusters", "outlier", "skewed", "timestamps"]


@pytest.mark.parametrize("df", [1.01, 4, 8, 60])
@pytest.mark.parametrize("kind", KINDS)
def test_against_many_digits(kind, df, rng):
    x = np.unique(awkward(kind, rng))
    y = np.sin(np.arange(len(x)) / 40) + rng.normal(0, 0.2, len(x))
    fit = ff.fit(f"y ~ sspline(x, {df})", {"x": x, "y": y})
    assert fit.influence().leverage.sum() == pytest.approx(df + 1, rel=1e-9)
    assert_close(fit.fitted, precise_spline(x, y, fit.smooths["x"].smoothing), 1e-10)
    assert_close(fit.predict({"x": x}), fit.fitted, 1e-10)


def test_many_random_knots(rng):
    x = rng.random(10_000)
    y = np.sin(8 * x) + rng.normal(size=len(x))
    fit = ff.fit("y ~ sspline(x, 7)", {"x": x, "y": y})
    assert_close(fit.fitted, precise_spline(x, y, fit.smooths["x"].smoothing, 50), 1e-11)


def test_weights_predictions_and_bands(data):
    fit, x, w = ff.fit("y ~ sspline(a, 5)", data, weights="w"), data.a.values, data.w.values
    smoothing, at = fit.smooths["a"].smoothing, np.array([-3, 0.33, 2.0, 5.55, 11])
    S = spline_matrix(x, smoothing, w)
    assert np.trace(S) == pytest.approx(6, rel=1e-9)
    assert_close(fit.predict({"a": at}), spline_matrix(x, smoothing, w, at) @ data.y, 1e-9)
    assert_close(fit.interval().se, fit.sigma * np.sqrt(S.diagonal() / w), 1e-9)
    # Between the knots, the variance is that of a row with next to no weight.
    inner, small = at[1:4], 1e-7
    S = spline_matrix(np.append(x, inner), smoothing, np.append(w, [small] * 3))
    assert_close(
        fit.interval({"a": inner}).se, fit.sigma * (S.diagonal()[-3:] / small) ** 0.5, 1e-6
    )


def test_deletion_figures_are_those_of_refits(data):
    formula = "y ~ sspline(a, smoothing=0.7) + z"
    fit = ff.fit(formula, data, weights="w")
    influence = fit.influence()
    for i in (0, 17, 60):
        rest = ff.fit(formula, data, weights="w", where=data.index != i)
        assert influence.deleted[i] == pytest.approx(data.y[i] - rest.fitted[i], rel=1e-8)
        assert fit.catcher[i, 2] * influence.deleted[i] == pytest.approx(fit["z"] - rest["z"])
    assert fit.press == pytest.approx((data.w * influence.deleted**2).sum())


def test_the_ends_of_the_range(data):
    line = ff.fit("y ~ sspline(a, 1)", data)
    assert_close(line.fitted, ff.line(data.a, data.y).fitted)
    assert (line.df_resid, line.smooths["a"].smoothing) == (88, np.inf)
    for setting in (f"df={data.a.nunique() - 1}", "smoothing=0"):
        fit = ff.fit(f"y ~ sspline(a, {setting})", data)
        assert_close(fit.fitted, data.groupby("a").y.transform("mean"), 1e-9)
        assert fit.smooths["a"].smoothing == 0


@pytest.mark.parametrize(
    ("x_unit", "y_unit", "w_unit"), [(1e-90, 1e160, 1e-30), (1e80, 1e-170, 1e90)]
)
def test_units_do_not_matter(data, x_unit, y_unit, w_unit):
    formula = "y ~ sspline(a, 'gcv') + loess(b, span=0.5)"
    fit = ff.fit(formula, data, weights="w")
    scaled = data.assign(a=data.a * x_unit, b=data.b * x_unit, y=data.y * y_unit, w=data.w * w_unit)
    other = ff.fit(formula, scaled, weights="w")
    assert_close(other.fitted / y_unit, fit.fitted, 1e-6)
    assert_close(other.t, fit.t, 1e-6)
    assert other.r2 == pytest.approx(fit.r2)


def test_gcv_finds_the_least_score(data):
    def score(fit):
        return fit.rss / fit.df_resid**2

    best = ff.fit("y ~ sspline(a, df='gcv')", data, weights="w")
    df = best.smooths["a"].df
    for other in (1, 2, 0.999 * df, 1.001 * df, 12, 30):
        assert score(ff.fit(f"y ~ sspline(a, {other})", data, weights="w")) > score(best)
    assert_close(ff.fit(f"y ~ sspline(a, {df})", data, weights="w").fitted, best.fitted, 1e-9)


def test_gcv_of_several_terms(data):
    fit = ff.fit("y ~ sspline(a, 'gcv') + sspline(b, 'gcv') + sspline(z, 'gcv') + f", data)
    assert fit.ok
    for name in "abz":
        smooth, x = fit.smooths[name], data[name].values
        others = fit.rank - smooth.df - 1

        def score(df, smooth=smooth, x=x, others=others):
            alone = ff.fit(f"y ~ sspline(x, {df})", {"x": x, "y": smooth.partial_residuals})
            return alone.rss / (alone.df_resid - others) ** 2

        assert score(smooth.df) <= min(score(smooth.df + 0.05), score(max(smooth.df - 0.05, 1.001)))
