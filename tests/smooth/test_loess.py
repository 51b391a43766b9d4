import numpy as np
import pytest

import fastfit as ff
from tests.smoothers import loess_matrix
from tests.support import assert_close


def sample(rng, n, d):
    x = rng.normal(size=(n, d)) * [1, 5, 0.2, 1][:d]
    x[:, -1] += x[:, 0]
    y = np.sin(2 * x[:, 0]) + np.cos(x[:, -1]) + rng.normal(0, 0.5, n)
    return x, y, ", ".join("abcd"[:d])


def table(x, **more):
    return dict(zip("abcd", x.T, strict=False)) | more


@pytest.mark.parametrize(("span", "normalize"), [(0.45, True), (1, False), (2.5, True)])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_direct_fits(d, degree, span, normalize, rng):
    (x, y, names), w = sample(rng, 150, d), rng.uniform(0.2, 2, 150)
    term = f"loess({names}, span={span}, degree={degree}, normalize={normalize})"
    fit = ff.fit(f"y ~ {term}", table(x, y=y), weights=w)
    S, at = loess_matrix(x, span, degree, w, None, normalize), 2 * x[:7]
    assert_close(fit.fitted, S @ y, 1e-9)
    assert_close(fit.influence().leverage, S.diagonal(), 1e-9)
    assert fit.df_resid == pytest.approx(150 - np.trace(S))
    L, band = loess_matrix(x, span, degree, w, at, normalize), fit.interval(table(at))
    assert_close(band.fit, L @ y, 1e-9)
    assert_close(band.se, fit.sigma * np.sqrt(L**2 @ (1 / w)), 1e-9)


@pytest.mark.parametrize(
    ("d", "degree", "error"), [(1, 1, 0.01), (1, 2, 0.01), (2, 2, 0.02), (3, 1, 0.03)]
)
def test_interpolated_fits(d, degree, error, rng):
    x, y, names = sample(rng, 2500, d)
    fit = ff.fit(f"y ~ loess({names}, span=0.4, degree={degree})", table(x, y=y))
    L = loess_matrix(x, 0.4, degree, at=x[:60])
    assert 0 < abs(fit.fitted[:60] - L @ y).max() < error * y.std()
    assert_close(fit.predict(table(x)), fit.fitted)
    np.testing.assert_allclose(fit.influence().leverage[:60], L.diagonal(), rtol=5 * error)
    far = 10 * abs(x[:3]).max(axis=0, keepdims=True)
    assert_close(fit.predict(table(far)), loess_matrix(x, 0.4, degree, at=far) @ y, 1e-8)


def test_a_large_fit_of_few_distinct_values_is_exact(rng):
    x, y = rng.integers(0, 8, 3000) * 0.1, rng.normal(size=3000)
    fit = ff.fit("y ~ loess(x, span=0.7)", {"x": x, "y": y})
    assert_close(fit.fitted[:20], loess_matrix(x, 0.7, at=x[:20]) @ y, 1e-9)


def test_neighbours_that_are_all_tied_give_their_mean(rng):
    x, y = np.repeat([0.1, 0.2, 0.3, 0.4], 10), rng.normal(size=40)
    means = y.reshape(4, 10).mean(axis=1)
    for term in ("span=0.2", "span=0.4", "span=0.45, degree=2"):
        assert_close(ff.fit(f"y ~ loess(x, {term})", {"x": x, "y": y}).fitted[::10], means)


@pytest.mark.parametrize("n", [60, 3000])
@pytest.mark.parametrize("term", ["a, 1.05", "a, df=4", "a, df=12.5, degree=2", "a, b, df=7"])
def test_df_sets_the_trace(term, n, rng):
    x, y, _ = sample(rng, n, 2)
    fit = ff.fit(f"y ~ loess({term})", table(x, y=y))
    df = float(term.removesuffix(", degree=2").replace("=", " ").split()[-1])
    assert fit.df_resid == pytest.approx(n - 1 - df, abs=1e-9)
    assert fit.influence().leverage.sum() == pytest.approx(df + 1, rel=1e-8)
    (smooth,) = fit.smooths.values()
    same = term.replace(term.split(", ")[1 + (" b" in term)], f"span={smooth.span}")
    assert ff.fit(f"y ~ loess({same})", table(x, y=y)).rank == pytest.approx(df + 1, rel=0.1)


@pytest.mark.parametrize("span", [0.03, 0.5, 0.999])
@pytest.mark.parametrize("kind", ["skewed", "grid", "striped"])
def test_neighbours_found_through_a_sample(kind, span, rng):
    x, y = rng.lognormal(size=(900, 2)), rng.normal(size=900)
    if kind == "grid":
        x = np.indices([30, 30]).reshape(2, -1).T + np.array([1e9, 0])
    if kind == "striped":  # every sampled row is in the far stripe
        x[:, 0] = np.arange(900) / 900
        x[:, 1] = x[:, 1] / 100 + (np.arange(900) % 7 == 0)
    fit = ff.fit(f"y ~ loess(a, b, span={span}, normalize=False)", table(x, y=y))
    L = loess_matrix(x, span, at=x[::13], normalize=False)
    assert_close(fit.fitted[::13], L @ y, 1e-8)


def test_collinear_variates_have_the_test_of_one(rng):
    x, y, _ = sample(rng, 100, 1)
    data = table(x, y=y, b=2 * x[:, 0])
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        (both,) = ff.fit("y ~ loess(a, b)", data).smooths.values()
    assert both.f == pytest.approx(ff.fit("y ~ loess(a)", data).smooths["a"].f)


def test_a_group_too_small_for_its_df_spoils_no_other(rng):
    x, y, _ = sample(rng, 63, 1)
    data = table(x, y=y, g=np.arange(63) >= 60)
    with pytest.warns(ff.FitWarning, match="TOO_FEW_POINTS"):
        fits = ff.fit("y ~ loess(a, df=4)", data, by="g")
    assert_close(fits.coef[0], ff.fit("y ~ loess(a, df=4)", data, where="g == 0").coef)
