"""From a checked problem and a model to a solved curve: what `curve` and `fit` share."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastfit._data import faults
from fastfit._data.keywords import as_number
from fastfit._data.problem import Problem
from fastfit._kernels.schedule import part_of
from fastfit._losses.criterion import Criterion, check_iterations, check_tolerance
from fastfit._solvers.curve_grid import Grid
from fastfit._solvers.curve_minimise import minimise_curve
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.minimised_curve import MinimisedCurve
from fastfit._solvers.progress import Callback, reporting_fits
from fastfit._solvers.ready import ReadyCurve
from fastfit._solvers.search import Given, Limits, search
from fastfit._starts.find import no_start, search_ready
from fastfit._status import InputError, Status, Stop

if TYPE_CHECKING:
    from fastfit._losses.glm_options import Options


def check_limits(tolerance: Any, target_sigma: Any, max_iterations: Any) -> Limits:
    if target_sigma is not None and not 0 < as_number(target_sigma, bools=True) < np.inf:
        raise InputError(f"target_sigma is {target_sigma!r}. Give a positive number, or None.")
    return Limits(
        check_tolerance(tolerance), float(target_sigma or 0), check_iterations(max_iterations)
    )


class Way(NamedTuple):
    """Least squares, unless it has a `criterion` or the `options` of a family."""

    limits: Limits
    threads: int | None
    criterion: Criterion | None = None
    options: "Options | None" = None
    trace: bool = False
    grid_lines: int | None = None

    def checked(self) -> "Way":
        unsuited = {"trace": self.trace, "target_sigma": self.limits.target_sigma}
        for name, given in (unsuited | {"grid_lines": self.grid_lines is not None}).items():
            if given and self.criterion is not None:
                raise InputError(
                    f"{name} belongs to the search for least squares. Leave it out with "
                    f"{self.criterion}."
                )
        if self.options is not None and self.limits.target_sigma:
            raise InputError("target_sigma belongs to least squares. Leave it out with a family.")
        return self


def _bad_start(model: CurveModel, problem: Problem, given: Given) -> InputError:
    values = ", ".join(f"{name}={float(value):g}" for name, value in given.start.items())
    row = None
    if model.expression is not None:
        theta = [float(given.start.get(name, 1)) for name in model.names]
        free = tuple(j for j, name in enumerate(model.names) if name not in given.fixed)
        x, used = faults.rows_in_use(problem)
        bad = ~np.isfinite(model.expression.evaluate(x, theta, free)).all(axis=0) & used
        row = int(bad.argmax()) if bad.any() else None
    return InputError(
        f"The model, or a derivative of it, is not finite{'' if row is None else f' in row {row}'} "
        f"at the start ({values}), or is out of all scale with y. Give other starting values."
    )


def _check_outcome(
    solution: CurveSolution, options: "Options | None", given: Given, ready: ReadyCurve | None
) -> None:
    """Raise for a single fit that failed."""
    problem, fields = solution.problem, solution.fields
    if not problem.shape and fields["status"] == Status.BAD_VALUES and options is not None:
        family = options.likelihood(problem).family
        faults.check_response(problem, family.allows, family.name, family.range)
    if not problem.shape and fields["stop"] == Stop.BAD_START:
        known = (o for o in (problem.others.offset, problem.others.trials) if o is not None)
        used = faults.rows_in_use(problem)[1]
        if not any((np.isinf(other.as_floats()) & used).any() for other in known):
            if ready is not None and ready._unstarted(given.start):
                raise no_start(ready)
            raise _bad_start(solution.model, problem, given)
    faults.check_outcome(problem, fields, len(solution.names) - len(given.fixed))


def solve_curve(
    model: CurveModel,
    problem: Problem,
    given: Given,
    way: Way,
    progress: bool | Callback | None,
    ready: ReadyCurve | None = None,
) -> CurveSolution:
    """Raises for a single fit that failed. It is for the caller to warn of other statuses."""
    limits, threads, criterion, options, trace, lines = way
    family = None
    if options is not None:
        from fastfit._models.glm import read_theta
        from fastfit._solvers.curve_family import Family

        problem, theta = read_theta(problem, options)
        options = options._replace(theta=options.theta if options.theta is None else theta)
        family = Family(options.likelihood(problem), 1.0 if theta is None else theta)
    grid = None if lines is None else Grid(lines, model, problem, given)
    deviance = None
    if grid is not None and grid.unstarted and ready is None:
        deviance = grid.deviance(family and family.held(family.theta), threads)
        given = grid.started(deviance)

    with reporting_fits(progress, problem) as report:
        run = search if ready is None else partial(search_ready, ready)
        first = report if criterion is None else part_of(report, 0, 0.1)
        fields = run(model, problem, given, limits, trace, threads, first, family=family)
        if criterion is not None:
            rest = part_of(report, 0.1, 0.9)
            minimise_curve(model, problem, given, criterion, run, fields, threads, rest)
    parts = problem, fields, threads, model, given.fixed
    solution: CurveSolution
    if options is not None:
        from fastfit._results.glm_curve import GLMCurveSolution

        solution = GLMCurveSolution(*parts, options)
    else:
        solution = CurveSolution(*parts) if criterion is None else MinimisedCurve(criterion, *parts)
    if np.count_nonzero(fields["status"]):
        _check_outcome(solution, options, given, ready)

    if grid is not None:
        if deviance is None or (family is not None and family.model.estimates_theta):
            theta = (
                None if family is None else np.where(np.isnan(fields["rss"]), 1, fields["theta"])
            )
            deviance = grid.deviance(family and family.held(theta), threads)
        fields |= {"grid": deviance, "grid_ends": grid.ends}
        for values in (deviance, grid.ends):
            values.setflags(write=False)
    return solution
