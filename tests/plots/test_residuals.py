import numpy as np
import pytest
from scipy import stats

import fastfit as ff
from tests.pictures import curves, dots, marked, names
from tests.support import X6, Y6, assert_close


def labels(ax):
    return [text.get_text() for text in ax.texts if text.get_text().startswith("plot")]


def test_diagnostics_against_the_hat_matrix(field):
    X, y = np.c_[np.ones(40), field.dose, field.rain], field.crop.to_numpy()
    hat = X @ np.linalg.pinv(X)
    h, fitted = np.diag(hat), hat @ y
    e = y - fitted
    r = e / np.sqrt(e @ e / 37 * (1 - h))
    fit = ff.fit("crop ~ dose + rain", field)
    residuals, normal, spread, leverage = fit.plot("diagnostics").axes
    assert_close(dots(residuals)[0], [fitted, e], 1e-9)
    assert_close(dots(normal)[0], [stats.norm.ppf((np.arange(40) + 0.5) / 40), np.sort(r)], 1e-9)
    assert_close(dots(spread)[0], [fitted, np.sqrt(abs(r))], 1e-9)
    assert_close(dots(leverage)[0], [h, r], 1e-9)
    for ax, badness in ((residuals, abs(e)), (normal, abs(r)), (leverage, r**2 * h / (1 - h))):
        assert labels(ax) == list(field.index[np.argsort(-badness)[:3]])
    for line in marked(leverage, "cook"):
        u, v = line.get_xydata()[:200].T
        assert_close(v**2 * u / (3 * (1 - u)), np.full(200, float(line.get_label())))
    assert {"0.5", "1"} < {line.get_label() for line in marked(leverage, "cook")}


def test_a_glm_has_deviance_residuals_and_pearsons_under_cooks_contours(field):
    fit = ff.fit("pests ~ dose", field, family="poisson")
    residuals, *_, leverage = fit.plot("diagnostics").axes
    assert names(residuals) == ("Fitted pests", "Deviance residual")
    assert_close(dots(residuals)[0][1], fit.deviance_residuals)
    h, r = dots(leverage)[0]
    assert_close(r**2 * h / (2 * (1 - h)), fit.influence().cooks_distance)


def test_the_four_plot_skips_rows_that_were_left_out():
    fit = ff.line(X6, Y6, where=X6 != 2)
    e = fit.residuals[X6 != 2]
    sequence, lag, histogram, normal = fit.plot("4-plot").axes
    assert_close(dots(sequence)[0], [[0, 1, 3, 4, 5], e])
    assert_close(dots(lag)[0], [e[:-1], e[1:]])
    heights, edges, _ = histogram.patches[0].get_data()
    assert list(heights) == list(np.histogram(e, edges)[0])
    assert heights.sum() == 5
    assert_close(dots(normal)[0], [stats.norm.ppf((np.arange(1, 6) - 3 / 8) / 5.25), np.sort(e)])


def test_a_half_normal_plot_of_a_power_fit(field):
    fit = ff.fit("crop ~ dose", field, power=1.5)
    (ax,) = fit.plot("half-normal", worst=1).axes
    size = abs(fit.residuals)
    assert_close(dots(ax)[0], [stats.halfnorm.ppf((np.arange(40) + 0.5) / 40), np.sort(size)])
    ((x, y),) = curves(ax, "reference")
    assert_close(y, x * np.median(size) / stats.halfnorm.median())
    assert labels(ax) == [field.index[size.argmax()]]


def test_a_groups_rows_keep_their_numbers():
    fits = ff.line(np.arange(12), [0, 0, 1, 1, 2, 2, 3, 9, 4, 4, 5, 5], by=list("ab" * 6))
    (ax,) = fits[1].plot("residuals", x="x", worst=1).axes
    assert list(dots(ax)[0][0]) == [1, 3, 5, 7, 9, 11]
    assert [text.get_text() for text in ax.texts] == ["7"]


def test_a_long_normal_plot_keeps_its_tails(rng):
    fit = ff.line(np.arange(20_000), rng.standard_t(3, 20_000))
    x, y = dots(fit.plot("normal").axes[0])[0]
    ordered = np.sort(fit.influence().studentized_internal)
    assert len(y) < 3000
    assert_close([y[:400], y[-400:]], [ordered[:400], ordered[-400:]])
    assert_close(y, ordered[np.rint(stats.norm.cdf(x) * 20_000 - 0.5).astype(int)])


def test_the_trend_finds_a_missing_square():
    x = np.linspace(-1, 1, 500)
    ((_, y),) = curves(ff.line(x, x**2).plot("residuals", x="x").axes[0], "trend")
    assert [y[0], y[30], y[-1]] == pytest.approx([2 / 3, -1 / 3, 2 / 3], abs=0.1)


def test_a_row_of_leverage_one_is_owned_up_to():
    (ax,) = ff.linear(np.c_[X6, X6 == 0], Y6).plot("leverage").axes
    assert "Not shown: 1 of leverage 1" in ax.get_title()


@pytest.mark.parametrize("y", [[1, 2], 2 * X6])
def test_an_exact_fit_has_plain_residuals_and_no_worst_rows(y):
    for ax in ff.line(X6[: len(y)], y).plot("diagnostics").axes:
        assert not dots(ax)[0][1].any()
        assert not ax.texts
