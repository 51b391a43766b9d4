"""Turn a curve's least-squares fits into those of a power or an M-estimator, a piece at a time."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from fastfit._data.parameters import per_fit
from fastfit._data.problem import Problem
from fastfit._data.subset import select
from fastfit._kernels.estimates import KEEP_NOTHING
from fastfit._kernels.schedule import Report
from fastfit._losses.criterion import Criterion
from fastfit._solvers.curve_descent import Descent
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.curve_rescue import Rescue
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.minimise import Fields, assess, at_zero
from fastfit._solvers.search import Given, Limits
from fastfit._status import Status, Stop

_PIECE_VALUES = 1 << 19  # of the Jacobian and the inputs; a step holds several copies


def _pieces(problem: Problem, wanted: NDArray[np.bool_]) -> Iterator[NDArray[np.intp]]:
    """The wanted slots, in runs whose rows are few enough to copy."""
    p = problem.model.p
    sizes = np.array([problem.n_rows]) if problem.starts is None else np.diff(problem.starts)
    values = np.cumsum((sizes + 2 * p) * (p + problem.model.k + 4))
    if len(sizes) > 0 and values[-1] <= _PIECE_VALUES:
        edges = np.arange(0, len(wanted), _PIECE_VALUES // values[-1] * len(sizes))
    else:
        firsts = np.unique(values // _PIECE_VALUES, return_index=True)[1]
        edges = np.add.outer(np.arange(0, len(wanted), max(len(sizes), 1)), firsts).reshape(-1)
    for first, stop in zip(edges, [*edges[1:], len(wanted)], strict=False):
        if len(slots := first + np.flatnonzero(wanted[first:stop])):
            yield slots


def _assessed(curve: CurveSolution, criterion: Criterion, slots: NDArray[np.intp]) -> Fields:
    problem, own, places, _ = select(curve.problem, slots)
    linear = curve.linearised_piece(problem, own, True, "the fit")
    found = assess(linear, criterion, at_zero(linear), KEEP_NOTHING, curve.threads)
    return {name: values[places] for name, values in found.items()}


def _store(flat: Fields, slots: NDArray[np.intp], found: Fields, descent: Descent) -> None:
    """`flat` holds the least-squares fields of these slots, but for `model`."""
    if "scale" in found:
        # The linear problem cannot tell that its residuals are only the curve's rounding.
        zero = found["scale"] <= 2 * descent.rounding
        least = np.maximum(2 * descent.rounding, abs(found["scale"]))
        found["scale"] = np.where(zero, -least, found["scale"])
        found["objective"] = np.where(zero, np.nan, found["objective"])
        factor = np.where(zero, np.where(found["n_obs"] < 2 * found["rank"], np.nan, 0), 1)
        found["multiplier"] = found["multiplier"] * factor
        found["se"] = found["se"] * factor[:, None]
    before = flat["sigma"][slots]
    ratio = np.where(before > 0, found["sigma"] / before, 1)
    found["r2"] = 1 - (1 - flat["r2"][slots]) * ratio**2
    known = ~np.isnan(found["coef"]) | flat["fixed"]
    found["coef"] = np.where(known, flat["model"][slots], np.nan)
    found["status"] = np.select(
        [np.isnan(found["rss"]), descent.stop >= Stop.MAX_ITERATIONS, ~known.all(axis=1)],
        [Status.BAD_VALUES, Status.NOT_CONVERGED, Status.ALIASED],
        Status.OK,
    )
    found |= {"stop": descent.stop, "iterations": descent.iterations}
    for name in found.keys() - {"model", "details", "checksum"}:
        flat[name][slots] = found[name]


def minimise_curve(
    model: CurveModel,
    problem: Problem,
    given: Given,
    criterion: Criterion,
    search: Callable[..., Fields],
    fields: Fields,
    threads: int | None,
    report: Report | None,
) -> None:
    """Overwrite the fields of the least-squares fits, which `search` made."""
    shape, names, count = problem.shape, model.names, fields["status"].size
    fields["details"] = np.empty((*shape, 0))
    for name in fields.keys() - {"lower", "upper"}:
        fields[name].setflags(write=True)
    fields |= {name: np.full(shape, np.nan) for name in criterion.rule(problem).extras}
    flat = {name: v.reshape(count, *v.shape[len(shape) :]) for name, v in fields.items()}
    flat["fixed"] = np.array([name in given.fixed for name in names])
    lower = per_fit(given.lower, names, -np.inf, shape).reshape(count, len(names))
    upper = per_fit(given.upper, names, np.inf, shape).reshape(count, len(names))
    curve = CurveSolution(problem, fields, threads, model, given.fixed)
    limits = Limits(criterion.limits[0], 0, criterion.limits[1])
    resists = (criterion.power or 1) < 2
    rescue = Rescue(curve, search, given, limits, criterion.power).attempt if resists else None
    for slots in _pieces(problem, ~np.isnan(flat["rss"])):
        with np.errstate(all="ignore"):
            descent = Descent(curve, criterion, slots, (lower[slots], upper[slots]))
            descent.run(rescue)
            _store(flat, slots, _assessed(curve, criterion, slots), descent)
        if report is not None:
            report((slots[-1] + 1) / count)
    if "at_bound" in flat:
        flat["at_bound"][:] = ((flat["model"] == lower) | (flat["model"] == upper)) & ~flat["fixed"]
    for values in fields.values():
        values.setflags(write=False)
