import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import fastfit as ff
from tests.pictures import band, curves, legend, names
from tests.support import assert_close


def test_each_coefficient_runs_along_the_dates_with_its_limits(field):
    data = field.set_index("day")
    fits = ff.rolling(data[["dose"]], data.crop, 10)
    _, ax = fits[9:].plot(level=0.9).axes
    ((x, y),) = curves(ax)
    fresh = [ff.line(data.dose[i : i + 10], data.crop[i : i + 10]) for i in range(31)]
    assert names(ax) == ("day", "dose")
    assert_close(x, dates.date2num(data.index[9:]))
    assert_close(y, [fit["dose"] for fit in fresh])
    assert_close(np.transpose(band(ax, "mean", x)), [fit.conf_int(0.9)[1] for fit in fresh])
    with pytest.raises(ff.InputError, match="rolling fit has no rows"):
        fits.plot("residuals")


def test_each_series_and_group_has_a_path(field):
    fits = ff.rolling(field.dose, field[["crop", "pests"]], 5, by=field.kind, axis=0)
    figure = fits.plot(terms="dose")
    assert legend(figure) == ["crop, A", "crop, B", "pests, A", "pests, B"]
    assert_close(curves(figure.axes[0])[3], [np.arange(1, 40, 2), fits["dose"][1, 1::2]])
    assert fits[:, -1].plot().axes[0].get_xlabel() == "Intercept"


def test_a_long_path_keeps_its_extremes(rng):
    x = pd.Series(rng.normal(size=9000), name="t")
    fits = ff.rolling(x, rng.standard_t(2, 9000), 4)
    ((_, y),) = curves(fits.plot(terms="t").axes[0])
    assert len(y) == 2000
    assert (np.nanmin(y), np.nanmax(y)) == (np.nanmin(fits["t"]), np.nanmax(fits["t"]))


def test_compact_windows_are_drawn_where_they_were(rng):
    fits = ff.rolling(rng.normal(size=24), rng.normal(size=(3, 24)), 8)[1:, 10::3]
    whole, small = (fit.plot() for fit in (fits, fits.compact()))
    assert_close(curves(small.axes[0]), curves(whole.axes[0]))
    assert list(curves(small.axes[0])[0][0]) == [10, 13, 16, 19, 22]
    assert legend(small) == legend(whole)
