import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastfit as ff
from fastfit import distributed as fd
from tests.chunks import Reads
from tests.support import assert_close

MODEL = "a + b*exp(-c*x)"


@pytest.fixture
def cube(rng):
    coords = {
        "lat": ("lat", [10.0, 20, 30], {"units": "degrees"}),
        "time": pd.date_range("2024-01-01", periods=8),
        "lon": list("ew"),
        "area": (("lat", "lon"), rng.random((3, 2))),
        "age": ("time", np.arange(8.0)),
        "height": 2,
    }
    values = 1 + 3 * np.exp(-np.arange(8.0)[:, None] / 2) + rng.normal(0, 0.02, (3, 8, 2))
    return xr.DataArray(values, coords, ["lat", "time", "lon"], "heat")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_trend_along_a_dimension(cube, lazy):
    reads = Reads()
    y = cube.copy(data=reads.of(cube.values, (2, 3, 2))) if lazy else cube
    fits, expected = fd.line(cube.time, y, dim="time"), ff.line(cube.time, cube.values, axis=1)
    assert reads.count == 0
    assert bool(fits.chunks) == lazy
    assert set(fits.coords) == {"lat", "lon", "area", "height", "term"}
    assert fits.lat.attrs == {"units": "degrees"}
    assert fits.coef.dims == ("lat", "lon", "term")
    assert fits.term.values.tolist() == ["Intercept", "x"]
    for name, values in fits.compute().items():
        assert_close(values.astype(float), getattr(expected, name))


def test_arguments_are_matched_by_name_not_by_position(cube, rng):
    weights = xr.DataArray(rng.random((2, 8)), dims=["lon", "time"])
    fits = fd.poly(cube.age, cube, 2, weights=weights, fields=["cov", "residuals", "aic"])
    expected = ff.poly(cube.age, cube.values, 2, axis=1, weights=weights.values.T)
    assert fits.cov.dims == ("lat", "lon", "term", "other_term")
    assert_close(fits.cov, expected.cov)
    assert_close(fits.residuals.transpose(*cube.dims), expected.residuals)
    assert fits.residuals.age.equals(cube.age)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_design_as_an_array_or_a_dataset(cube, rng, lazy):
    columns = xr.Dataset(
        {"age": cube.age.variable, "rain": cube.copy(data=rng.random(cube.shape)).variable}
    )
    y = cube.chunk(lat=1) if lazy else cube
    X = np.stack(np.broadcast_arrays(cube.age.values, columns.rain.values.swapaxes(1, 2)), -1)
    for design in (columns, columns.to_dataarray("feature")):
        fits = fd.linear(design, y, dim="time")
        assert fits.term.values.tolist() == ["Intercept", "age", "rain"]
        assert_close(fits.coef, ff.linear(X, cube.values.swapaxes(1, 2)).coef)
    shared = columns.isel(lat=0, lon=0).to_dataarray("feature")
    fits = fd.glm(shared, y, "gamma", dim="time")
    assert_close(fits.deviance, ff.glm(X[0, 0], cube.values, "gamma", axis=1).deviance)


def test_curves_take_their_starts_by_dimension(cube):
    y, grid = cube.chunk(lat=2), {"a": [1], "b": [3], "c": [0.1, 0.6]}
    coarse = fd.lattice(MODEL, cube.age, y, grid)
    high = xr.DataArray([0.45, 9, 9], {"lat": cube.lat})
    expected = ff.curve(MODEL, cube.age, cube.values, [1, 3, 0.6], axis=1)
    assert_close(fd.curve(MODEL, cube.age, y, coarse).coef, expected.coef)
    bounded = fd.curve(MODEL, cube.age, y, {"c": 0.1}, bounds={"c": (0, high)})
    assert (bounded.coef.sel(term="c", lat=10) == 0.45).all()


@pytest.mark.parametrize("lazy", [False, True])
def test_groups_and_formulas(cube, lazy):
    data = cube.to_dataset().assign(half=("time", list("bbbbaaaa")))
    data = data.chunk(lon=1) if lazy else data
    expected = ff.line(cube.age, cube.values.swapaxes(1, 2), by=list("bbbbaaaa"))
    for fits in (
        fd.line(data.age, data.heat, by=data.half),
        fd.fit("heat ~ age", data, by="half", dim="time"),
    ):
        assert fits.coef.dims == ("lat", "lon", "half", "term")
        assert fits.half.values.tolist() == ["a", "b"]
        assert_close(fits.coef, expected.coef)


def test_a_field_gives_way_to_a_coordinate_of_its_name(cube):
    y = cube.rename(lat="sigma", area="t")
    fits, expected = fd.line(y.age, y), fd.line(cube.age, cube)
    assert fits.t.equals(y.t)
    assert fits.sigma.values.tolist() == [10, 20, 30]
    assert_close(fits.fit_sigma, expected.sigma)
    assert_close(fits.fit_t, expected.t)


def test_one_fit(cube):
    y = cube[0, :, 0]
    for given in (y, y.chunk(3)):
        fit = fd.line(y.age, given)
        assert (fit.lat, fit.n_obs, fit.status) == (10, 8, ff.Status.OK)
        assert_close(fit.coef, ff.line(y.age, y).coef)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: fd.line(y.age, y, dim="day"), "dim is 'day'"),
        (lambda y: fd.line(range(8), y), "Name the one"),
        (lambda y: fd.line(y.age, y, axis=1), "dim="),
        (lambda y: fd.line(y.age[::-1], y), "Align them"),
        (lambda y: fd.line(np.ones((2, 8)), y, dim="time"), "Make it a DataArray"),
        (lambda y: fd.line(y.age, y, weights=np.ones((2, 8))), "Make it a DataArray"),
        (lambda y: fd.line(y.age, y.rename(lon="term")), "Rename"),
        (lambda y: fd.line(y.age, y, fields=["summary"]), "not an array"),
        (lambda y: fd.line(y.age, y.to_dataset()), "to_dataarray"),
    ],
)
def test_wrong_calls(cube, call, message):
    with pytest.raises(ff.InputError, match=message):
        call(cube)


@pytest.mark.filterwarnings("ignore:Converting non-nanosecond")  # xarray 2025.1, on our test data
@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("kind", ["dates", "durations", "masked"])
def test_a_column_for_each_fit_beside_one_that_is_not_plain_numbers(rng, kind, chunked):
    days = np.arange(12) * np.timedelta64(24, "h")
    shared = {
        "dates": xr.DataArray(np.datetime64("2024-01-01") + days, dims="time"),
        "durations": xr.DataArray(days, dims="time"),
        "masked": np.ma.masked_greater(np.arange(12), 9),
    }[kind]
    rain, y = (xr.DataArray(v, dims=("site", "time")) for v in rng.integers(99, size=(2, 3, 12)))
    expected = [ff.linear({"rain": rain[j], "t": shared}, y[j]).coef for j in range(3)]
    if chunked:
        rain, shared = rain.chunk(site=2), shared if kind == "masked" else shared.chunk(time=5)
    found = fd.linear({"rain": rain, "t": shared}, y, dim="time")
    np.testing.assert_allclose(found.coef, expected, 1e-10)


def test_groups_that_are_made_from_the_coordinate():
    y = xr.DataArray([0, 1, 2, 6, 8, 10], {"year": range(6)})
    found = fd.line(y.year, y, by=y.year > 2)
    assert found.group.values.tolist() == [False, True]
    np.testing.assert_allclose(found.coef.sel(term="x"), [1, 2])


def test_predictions_at_chunked_labelled_rows():
    new = xr.Dataset({"x": ("t", [0, 1, 2, 3])}, {"t": [5, 6, 7, 8]}).chunk(t=3)
    line, formula = ff.line([0, 1], [1, 3]), ff.fit("y ~ x", {"x": [0, 1], "y": [1, 3]})
    for found in (fd.predict(line, new.x), fd.predict(formula, new)):
        np.testing.assert_allclose(found.compute(), [1, 3, 5, 7])
