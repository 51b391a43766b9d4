import numpy as np
import pytest
from matplotlib import dates

import fastfit as ff
from tests.pictures import band, curves, dots, marked, names
from tests.support import assert_close, quiet


def test_each_smooth_has_its_band_partial_residuals_and_rug(field):
    fit = ff.fit("crop ~ sspline(dose) + loess(day) + soil", field, where="rain > 40")
    used = (field.rain > 40).to_numpy()
    first, second = fit.plot(level=0.9).axes
    ((x, y),), smooth = curves(first), fit.smooths["dose"]
    found = smooth.interval(x, 0.9)
    assert names(first) == ("dose", "Effect on crop")
    assert_close([y, *band(first, "mean", x)], [found.fit, found.lower, found.upper])
    assert_close(dots(first)[0], [field.dose[used], (smooth.fitted + fit.residuals)[used]], 1e-9)
    assert_close(marked(first, "rug")[0].get_xdata(), field.dose[used])
    assert isinstance(second.xaxis.get_major_formatter(), dates.ConciseDateFormatter)
    assert [ax.get_xlabel() for ax in fit.plot(terms="day").axes] == ["day"]
    with pytest.raises(ff.InputError, match="'soil' names no single smooth"):
        fit.plot(terms="soil")


def test_two_variates_give_contours(field):
    fit = ff.fit("plane ~ loess(dose, rain)", field.assign(plane=field.dose + field.rain / 5))
    ax, bar = fit.plot().axes
    lines = ax.collections[1]
    assert (*names(ax), bar.get_ylabel()) == ("dose", "rain", "Effect on plane")
    assert sum(len(path.vertices) for path in lines.get_paths()) > 100
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        heights = (path.vertices - field[["dose", "rain"]].mean().to_numpy()) @ [1, 0.2]
        assert heights == pytest.approx(np.full(len(heights), level), abs=1e-6)


def test_cooks_contours_agree_with_a_smooth_fits_distances(field):
    fit = ff.fit("crop ~ sspline(dose)", field)
    (ax,) = fit.plot("leverage").axes
    (h, r), line = dots(ax)[0], marked(ax, "cook")[0]
    u, v = line.get_xydata()[0]
    p = v**2 * u / (1 - u) / float(line.get_label())
    assert_close(r**2 * h / (p * (1 - h)), fit.influence().cooks_distance, 1e-9)
    assert names(fit.plot().axes[0]) == ("dose", "crop")


def test_a_wild_working_residual_is_counted(rng):
    x = np.linspace(-9, 9, 300)
    y = np.append(1, rng.random(299) < 1 / (1 + np.exp(-x[1:])))
    (ax,) = (
        ff.fit("y ~ sspline(x, df=1.5)", {"x": x, "y": y}, family="binomial").plot("smooths").axes
    )
    assert ax.get_title().endswith("1 row off the scale")
    assert len(dots(ax)[0][0]) == 299


def test_a_failed_smooth_says_so(field):
    with quiet():
        fits = ff.fit("crop ~ sspline(dose) + rain", field, by=np.arange(40) > 0)
    assert "TOO_FEW_POINTS" in fits[0].plot().axes[0].texts[0].get_text()


def test_a_far_row_does_not_hide_the_curve_among_the_others(rng):
    x = np.append(rng.random(99), 1e4)
    data = {"x": x, "y": np.sin(9 * x), "z": rng.random(100)}
    (ax,) = ff.fit("y ~ sspline(x, df=8) + z", data).plot().axes
    ((u, v),) = curves(ax)
    assert np.ptp(v[u < 1]) > 1.8
