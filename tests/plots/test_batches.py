import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from tests.pictures import curves, dots, legend, marked, names
from tests.support import X6, Y6, assert_close, quiet


def titles(figure):
    return [ax.get_title() for ax in figure.axes if ax.get_title()]


def test_a_few_groups_share_their_axes(field):
    figure = ff.fit("crop ~ dose", field, by="soil").plot()
    (ax,) = figure.axes
    assert legend(figure) == ["clay", "loam", "sand"]
    assert figure.legends[0].get_title().get_text() == "soil"
    for (x, y), (_, own) in zip(curves(ax), field.groupby("soil"), strict=True):
        assert_close(y, np.polyval(np.polyfit(own.dose, own.crop, 1), x))


def test_each_response_has_a_panel_with_its_name(field):
    columns = ["crop", "pests"]
    for fits in (ff.fit("crop + pests ~ dose", field), ff.line(field.dose, field[columns], axis=0)):
        for ax, name in zip(fits.plot().axes, columns, strict=True):
            assert (ax.get_title(), *names(ax)) == (name, "dose", name)
            assert_close(dots(ax)[0][1], field[name])


def test_the_spread_counts_what_it_does_not_show(rng):
    Y = X6 + rng.normal(size=(200, 6))
    Y[0], Y[1] = np.nan, 1e6 * X6
    with quiet():
        fits = ff.line(X6, Y)
    figure = fits.plot(terms="x")
    (ax,) = figure.axes
    heights, edges, _ = ax.patches[0].get_data()
    assert list(heights) == list(np.histogram(fits["x"][2:], edges)[0])
    assert heights.sum() == 198
    assert "1 off the scale" in ax.get_title()
    assert "1 failed" in figure.get_suptitle()


def test_few_estimates_are_listed_with_their_limits(field):
    fits = ff.fit("crop ~ dose", field, by="soil")
    (ax,) = fits.plot("estimates", terms="dose", level=0.8).axes
    assert [text.get_text() for text in ax.get_yticklabels()] == ["clay", "loam", "sand"]
    assert_close(ax.lines[0].get_xdata(), fits["dose"])
    assert_close(np.array(ax.collections[0].get_segments())[..., 0], fits.conf_int(0.8)[:, 1])
    (ax,) = fits[0].plot("estimates").axes
    assert_close(np.array(ax.collections[0].get_segments())[..., 0], fits[0].conf_int())


def test_an_image_stack_gives_maps(rng):
    stack = rng.normal(size=(6, 4, 5))
    stack[:, 1, 2] = np.nan
    with quiet():
        fits = ff.line(X6, stack, axis=0)
    figure = fits.plot()
    *figures, status = (ax.images[0].get_array() for ax in figure.axes if ax.images)
    assert titles(figure) == ["Intercept", "x", "sigma", "Status"]
    assert_close([a.filled(np.nan) for a in figures], [fits["Intercept"], fits["x"], fits.sigma])
    assert np.array_equal(status, fits.status)
    assert legend(figure) == ["OK: 19", "TOO_FEW_POINTS: 1"]
    (ax,) = fits[1].plot("status").axes
    assert [bar.get_width() for bar in ax.patches] == [4, 1]


def test_one_failure_shows_in_a_large_status_map():
    stack = np.ones((2, 3, 1001))
    stack[:, 2, 703] = np.nan
    with quiet():
        (image,) = ff.line([0, 1], stack, axis=0).plot("status").axes[0].images
    ((row, column),) = np.argwhere(image.get_array())
    width = (image.get_extent()[1] + 0.5) / image.get_array().shape[1]
    assert (row, column) == (2, 703 // width)


def test_the_worst_fits_come_first_and_those_without_estimates_last():
    Y = np.outer([1, np.nan, 5, 2], Y6)
    with quiet():
        figure = ff.line(X6, Y).plot("worst")
    assert [title.split()[0] for title in titles(figure)] == ["[2]", "[3]", "[0]", "[1]"]
    assert_close(dots(figure.axes[0])[0], [X6, Y[2]])
    assert "TOO_FEW_POINTS" in titles(figure)[3]
    with quiet():
        fits = ff.glm(X6, [[0, 1, 0, 1, 0, 1], [0, 0, 0, 1, 1, 1]], "binomial")
    assert titles(fits.plot("worst", worst=1))[0].startswith("[1]\nSEPARATED")


def test_long_labels_that_differ_in_the_middle_stay_distinct():
    labels = [f"measuring station number {i} of the northern network" for i in range(3)]
    figure = ff.line(np.tile(X6, 3), np.tile(Y6, 3), by=pd.Series(labels).repeat(6)).plot()
    assert legend(figure) == [f"…number {i} of …" for i in range(3)]


def test_dates_as_labels_have_no_needless_time():
    days = np.array(["2024-01-01", "2024-01-01T06:30"], "M8[ns]").repeat(3)
    assert legend(ff.line(X6, Y6, by=days).plot()) == ["2024-01-01", "2024-01-01 06:30"]


@pytest.fixture(scope="module")
def searched():
    grid = {"a": [2, 0, 1], "b": [0.5, 1, 1.5, 2], "c": [-0.1, 0, 0.1]}
    a, b, c = (v[..., None] for v in np.meshgrid(*map(sorted, grid.values()), indexing="ij"))
    norm = np.sqrt((abs(Y6 - a - b * X6 - c * X6**2) ** 1.5).sum(axis=-1) / 3)
    return ff.lattice("a + b*x + c*x^2", X6, Y6, grid, power=1.5, surface=True), norm


def test_a_lattices_surface_is_the_least_over_the_other_parameters(searched):
    fit, norm = searched
    panels = fit.plot().axes[:3]
    assert [names(ax) for ax in panels] == [("a", "b"), ("a", "c"), ("b", "c")]
    for ax, other in zip(panels, (2, 1, 0), strict=True):
        assert_close(ax.collections[0].get_array().data, norm.min(axis=other).T)
        assert_close(marked(ax, "best")[0].get_xydata()[0], np.delete(fit.coef, other))
    ax = fit.plot(terms=["b", "a"]).axes[0]
    assert_close(ax.collections[0].get_array().data, norm.min(axis=2))
    (ax,) = fit.plot(terms="a").axes
    assert_close(ax.lines[0].get_xydata().T, [[0, 1, 2], norm.min(axis=(1, 2))])


def test_a_grid_of_deviances_is_a_surface_too():
    fit = ff.curve("a*r^x", X6, Y6, bounds={"r": (1, 2)}, grid_lines=3)
    (ax,) = fit.plot().axes
    least = [np.linalg.lstsq(r ** X6[:, None], Y6)[1][0] for r in (1, 1.5, 2)]
    assert names(ax) == ("r", "Deviance")
    assert_close(ax.lines[0].get_xydata().T, [[1, 1.5, 2], least])


def test_a_lattices_best_point_is_drawn_as_a_curve(searched):
    fit, _ = searched
    ((x, y),) = curves(fit.plot("fit").axes[0])
    assert_close(y, np.polyval(fit.coef[::-1], x))
    assert titles(fit.plot("diagnostics"))[3] == "Half-normal plot"
