import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, rc_context
from scipy import stats

import fastfit as ff
from tests.pictures import band, curves, dots, legend, marked, names
from tests.support import X6, Y6, assert_close, quiet


def test_a_line_and_its_bands_follow_the_textbook():
    figure = ff.line(pd.Series(X6, name="dose"), pd.Series(Y6, name="crop")).plot(level=0.9)
    (ax,) = figure.axes
    ((x, y),), (slope, constant) = curves(ax), np.polyfit(X6, Y6, 1)
    assert names(ax) == ("dose", "crop")
    assert legend(figure) == ["Data", "Fit", "90% confidence", "90% prediction"]
    assert_close(dots(ax)[0], [X6, Y6])
    assert_close([x[0], x[-1]], [0, 5])
    assert_close(y, constant + slope * x)
    s = np.sqrt(np.sum((Y6 - constant - slope * X6) ** 2) / 4)
    for kind, own in (("mean", 0), ("observation", 1)):
        half = stats.t.ppf(0.95, 4) * s * np.sqrt(own + 1 / 6 + (x - 2.5) ** 2 / 17.5)
        assert_close(band(ax, kind, x), [y - half, y + half])


@pytest.mark.parametrize(
    ("keywords", "bands", "shown"),
    [
        ({}, False, []),
        ({}, "prediction", ["observation"]),
        ({"weights": 1 + X6}, None, ["mean"]),
        ({"robust": "huber"}, None, ["mean"]),
        ({"where": [0, 1]}, None, []),
    ],
)
def test_only_bands_that_mean_something(keywords, bands, shown):
    (ax,) = ff.line(X6, Y6, **keywords).plot(bands=bands).axes
    assert [kind for kind in ("mean", "observation") if marked(ax, kind)] == shown


def test_rows_left_out_are_not_drawn_and_errors_are_bars():
    y = np.ma.array([1, 3, 2, 5, -999, 6], mask=X6 == 4)
    (ax,) = ff.line([0, np.nan, 2, 3, 4, 5], y, where=X6 > 0, y_err=X6 / 10).plot().axes
    assert_close(dots(ax)[0], [[2, 3, 5], [2, 5, 6]])
    assert_close(marked(ax, "y_err")[0].get_segments()[1], [[3, 4.7], [3, 5.3]])


def test_each_level_has_its_own_curve_over_its_own_range(field):
    figure = ff.fit("crop ~ log(dose)*soil", field).plot()
    (ax,) = figure.axes
    assert (names(ax), legend(figure)) == (("dose", "crop"), ["clay", "loam", "sand"])
    for (x, y), points, (_, own) in zip(curves(ax), dots(ax), field.groupby("soil"), strict=True):
        assert_close(points, [own.dose, own.crop])
        assert_close([x[0], x[-1]], [own.dose.min(), own.dose.max()])
        assert_close(y, np.polyval(np.polyfit(np.log(own.dose), own.crop, 1), np.log(x)))


def test_factors_alone_show_the_means_of_their_cells(field):
    (ax,) = ff.fit("crop ~ kind*soil", field).plot().axes
    assert [text.get_text() for text in ax.get_xticklabels()] == ["clay", "loam", "sand"]
    assert_close([y for _, y in curves(ax)], field.pivot_table("crop", "kind", "soil"))
    for (x, _), (_, own) in zip(dots(ax), field.groupby("kind"), strict=True):
        assert list(np.rint(x)) == list(pd.factorize(own.soil, sort=True)[0])


def test_several_variates_are_shown_against_the_fit_or_adjusted(field):
    fit = ff.linear(field[["dose", "rain"]], field.crop)
    (ax,), (adjusted,) = fit.plot().axes, fit.plot(x="dose").axes
    assert names(ax) == ("Fitted crop", "crop")
    assert_close(dots(ax)[0], [fit.fitted, field.crop])
    assert names(adjusted) == ("dose", "crop, adjusted")
    assert adjusted.get_title() == f"At rain = {field.rain.mean():.4g}"
    rain = field.rain - field.rain.mean()
    assert_close(dots(adjusted)[0], [field.dose, field.crop - fit["rain"] * rain])


def test_counts_with_an_exposure_are_shown_as_rates(field):
    fit = ff.fit("pests ~ dose", field, family="poisson", offset="log(area)")
    (ax,) = fit.plot().axes
    ((x, y),) = curves(ax)
    assert_close(dots(ax)[0], [field.dose, field.pests / field.area])
    assert_close(y, np.exp(fit["Intercept"] + fit["dose"] * x))


def test_a_binomial_shows_proportions_and_a_separated_fit_says_so():
    (ax,) = ff.glm([0, 1, 2], [1, 5, 16], "binomial", trials=[10, 10, 20]).plot().axes
    assert_close(dots(ax)[0][1], [0.1, 0.5, 0.8])
    with quiet():
        (ax,) = ff.glm([0, 1, 2, 3], [0, 0, 1, 1], "binomial").plot().axes
    assert "SEPARATED" in ax.get_title()
    assert not marked(ax, "mean")


def test_doses_over_decades_get_a_logarithmic_axis():
    dose = np.geomspace(0.01, 100, 9)
    (ax,) = ff.curve("a*x/(b + x)", dose, 3 * dose / (2 + dose), {"b": 1}).plot().axes
    ((x, y),) = curves(ax)
    assert ax.get_xscale() == "log"
    assert_close(y, 3 * x / (2 + x), 1e-8)


@pytest.mark.parametrize(("term", "scale"), [("log10(dose)", "log"), ("dose", "linear")])
def test_a_line_in_the_logarithm_looks_straight(term, scale):
    data = {"dose": np.geomspace(0.01, 100, 9), "y": np.arange(9) % 4}
    assert ff.fit(f"y ~ {term}", data).plot().axes[0].get_xscale() == scale


def test_a_function_of_all_its_rows_is_drawn_at_those_rows():
    def total(x, a):
        return a * np.cumsum([float(value) for value in x])

    with pytest.warns(ff.SlowModelWarning):
        fit = ff.curve(total, X6, 2 * np.cumsum(X6), {"a": 1})
    assert_close(curves(fit.plot().axes[0])[0], [X6, 2 * np.cumsum(X6)], 1e-8)


def test_a_calculation_is_drawn_along_the_column_behind_it(field):
    calculate = {"z": "exp(-k*u)", "u": "dose/10"}
    fit = ff.fit("pests ~ z", field, family="poisson", calculate=calculate, start={"k": 1})
    (ax,) = fit.plot().axes
    ((x, y),) = curves(ax)
    assert names(ax) == ("dose", "pests")
    assert_close(np.log(y), fit["Intercept"] + fit["z"] * np.exp(-fit["k"] * x / 10), 1e-9)


@pytest.mark.parametrize("epoch", ["1970-01-01", "2000-01-01"])
def test_dates_are_dates(field, epoch, monkeypatch):
    monkeypatch.setattr(dates, "_epoch", None)
    with rc_context({"date.epoch": epoch}):
        for fit in (ff.line(field.day, field.crop), ff.fit("crop ~ day", field)):
            (ax,) = fit.plot().axes
            assert isinstance(ax.xaxis.get_major_formatter(), dates.ConciseDateFormatter)
            assert_close(dots(ax)[0][0], dates.date2num(field.day))
            assert_close(curves(ax)[0][:, 0], [dates.date2num(field.day.iloc[0]), fit.fitted[0]])
        (ax,) = ff.fit("day ~ dose", field).plot().axes
        assert_close(dots(ax)[0][1], dates.date2num(field.day))


def test_many_rows_are_counted_in_cells(rng):
    x = rng.normal(size=30_000)
    y = np.append(x[1:], 50) + rng.normal(size=x.size)
    ax = ff.line(x, y).plot().axes[0]
    (image,) = ax.images
    left, right, bottom, top = image.get_extent()
    counts, *_ = np.histogram2d(y, x, image.get_array().shape, [(bottom, top), (left, right)])
    assert not dots(ax)
    assert counts.sum() == x.size
    assert np.array_equal(image.get_array().filled(0), counts)
    assert ax.get_ylim()[1] > y.max()
    assert y.max() in marked(ax, "lone")[0].get_offsets()[:, 1]


def test_powers_side_by_side():
    fits = [ff.line(X6, [0, 2, 4, 6, 8, 99], power=power) for power in (1, 2)]
    first, second = ff.plots.compare(fits).axes
    ((x, y),) = curves(first)
    assert (first.get_title(), second.get_title()) == ("power 1", "power 2")
    assert first.get_ylim() == second.get_ylim()
    assert_close(y, 2 * x)
    assert_close(curves(second, "other"), curves(first))
    first, second = ff.plots.compare({"L1": fits[0], "L2": fits[1]}, "residuals").axes
    assert first.get_title() == "L1"
    assert_close(dots(first)[0][1], [0, 0, 0, 0, 0, 89])
    for wrong, kind in (([], "fit"), ([1], "fit"), (fits[0], "fit"), (fits, "four")):
        with pytest.raises(ff.InputError, match=r"single fits|compare takes"):
            ff.plots.compare(wrong, kind)
