import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastfit as ff
from tests.generalized import COUNTS, PEAK, X, fit_peak, peak, photons

BOUNDS = {"m": (-1, 1), "s": (0.5, 2)}


@pytest.mark.parametrize("options", [{}, COUNTS, {"family": "negative_binomial"}])
def test_each_point_is_a_fit_of_the_linear_parameters(rng, options):
    y = photons(rng, 2) * rng.integers(1, 3, 40)
    fits = ff.curve(PEAK, X, y, bounds=BOUNDS, grid_lines=4, **options)
    grid = fits.grid
    assert isinstance(grid, ff.DevianceGrid)
    assert (grid.names, grid.deviance.shape) == (("m", "s"), (2, 4, 4))
    assert_array_equal(grid.values, [np.linspace(*pair, 4) for pair in BOUNDS.values()])
    options = options | ({"theta": fits.theta} if getattr(fits, "theta", None) is not None else {})
    for i, j in np.ndindex(4, 4):
        column = peak(X, 0, 1, grid.values[0][i], grid.values[1][j])
        inner = ff.glm(column, y, **options) if options else ff.line(column, y)
        assert_allclose(grid.deviance[:, i, j], inner.deviance, rtol=1e-8)
    assert (fits.deviance < grid.deviance.min(axis=(1, 2))).all()
    assert_array_equal(pickle.loads(pickle.dumps(fits[1])).grid.deviance, grid.deviance[1])


def test_the_best_point_stands_for_a_missing_start():
    x = np.linspace(0, 5, 60)
    y = [2 * np.sin(3 * x), np.sin(7.5 * x)]
    fits = ff.curve("a*sin(w*x)", x, y, bounds={"w": (0.5, 10)}, grid_lines=40)
    assert_allclose(fits.coef, [[2, 3], [1, 7.5]])


def test_a_model_with_no_linear_parameter_and_points_outside_its_domain():
    x, y = np.array([1, 2, 3, 4.0]), np.array([0.2, 0.8, 1.1, 1.5])
    grid = ff.curve("log(x - c)", x, y, {"c": 0}, bounds={"c": (-1, 2)}, grid_lines=4).grid
    truth = [((y - np.log(x - c)) ** 2).sum() for c in (-1, 0)]
    assert_allclose(grid.deviance, [*truth, np.nan, np.nan])


def test_groups_with_their_own_bounds_and_a_fixed_parameter(rng):
    x, y, by = np.tile(X, 2), photons(rng, 2).ravel(), np.repeat([0, 1], 40)
    options = {"fixed": {"m": 0}, "grid_lines": 3}
    fits = fit_peak(x, y, by=by, bounds={"s": (0.5, [2, 3]), "a": (0, 99)}, **options)
    alone = fit_peak(X, y[40:], bounds={"s": (0.5, 3), "a": (0, 99)}, **options)
    assert fits.grid.names == ("s",)
    assert_array_equal(fits.grid.values[0], [[0.5, 1.25, 2], [0.5, 1.75, 3]])
    assert_allclose(fits[1].grid.deviance, alone.grid.deviance)
    assert repr(fits.grid) == "DevianceGrid: 2 fits, at 3 values of s"


def test_the_report_has_the_grid_by_default(rng):
    data = {"x": X, "y": photons(rng)}
    z = {"z": "exp(-(x - m)^2/(2*s^2))"}
    formula = ff.fit("y ~ z", data, calculate=z, bounds=BOUNDS, grid_lines=3, **COUNTS)
    curve = fit_peak(X, data["y"], bounds=BOUNDS, grid_lines=3)
    assert_allclose(formula.grid.deviance, curve.grid.deviance)
    for fit in (formula, curve):
        for report in (fit.summary(), fit.summary("grid"), fit.grid):
            assert "Grid of deviances" in str(report)
            assert f"{fit.grid.deviance[2, 1]:.6g}" in str(report)
        assert "Grid" not in str(fit.summary("estimates"))
        assert fit.summary().to_dict()["grid"]["deviance"] == fit.grid.deviance.tolist()
    assert fit_peak(X, data["y"]).grid is None


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (PEAK, {"bounds": {"m": (-1, 1), "s": (0, None)}}, "'s' lacks one"),
        (PEAK, {"grid_lines": 1}, "2 or more"),
        (PEAK, {"grid_lines": 2.5}, "whole number"),
        (PEAK, {"grid_lines": 10**6}, "Lower grid_lines"),
        (PEAK, {"power": 1}, "grid_lines belongs to"),
        ("m + s*x", {}, "no nonlinear parameter"),
    ],
)
def test_wrong_calls(model, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.curve(model, X, X, **{"bounds": BOUNDS, "grid_lines": 3} | options)
