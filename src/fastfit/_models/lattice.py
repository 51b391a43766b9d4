"""The best point of a grid of parameter values, in any Lp norm."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from fastfit._data import faults, parameters
from fastfit._data.grid import check_size, read_grid
from fastfit._data.keywords import as_number, check_flag, check_threads, whole_number
from fastfit._results.batch import warn_of_statuses
from fastfit._results.lattice import LatticeFit
from fastfit._solvers.curve_model import Draft
from fastfit._solvers.lattice_search import MOST_IMPROVEMENTS, Request, search
from fastfit._solvers.lattice_solution import LatticeSolution
from fastfit._solvers.progress import Callback, check_progress, reporting
from fastfit._status import InputError, Status

_MOST_REFINEMENTS = 100
_MOST_SURFACE_VALUES = 1 << 28


def check_search(power: Any, refine: Any, surface: Any) -> tuple[float, int]:
    if not 1 <= (number := as_number(power, bools=True)) < math.inf:
        raise InputError(
            f"power is {power!r}. Give a finite number from 1. To minimise the largest residual, "
            "give a large one, such as 1e6."
        )
    if not 0 <= (turns := whole_number(refine, "refine")) <= _MOST_REFINEMENTS:
        raise InputError(f"refine is {turns}. Give a count from 0 to {_MOST_REFINEMENTS}.")
    check_flag(surface, "surface")
    return number, turns


def _check_surface(count: int) -> None:
    if count > _MOST_SURFACE_VALUES:
        raise InputError(
            f"The surface would have {count:,} values. The limit is {_MOST_SURFACE_VALUES:,}, "
            "which take 2 GB. Use fewer points or fits, or leave surface out."
        )


def lattice(
    model: Any,
    x: Any,
    y: Any,
    grid: Mapping[str, Any],
    *,
    power: float = 2,
    fixed: Any = None,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    offset: Any = None,
    by: Any = None,
    axis: int = -1,
    missing: Literal["drop", "raise"] = "drop",
    refine: int = 0,
    surface: bool = False,
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> LatticeFit:
    """Find the point of a grid with the least ``sum(weights * abs(residuals)**power)``.

    The points are numbered with the model's first parameter varying slowest, whatever the order
    of `grid`. Of equal points the earliest wins, and one where the model is not finite never does.

    Parameters
    ----------
    model, x, y
        As for `curve`.
    grid : dict
        The values to try for each parameter that is not fixed: a list, a range or a vector, of
        at most 10**7 values. Every combination is a point, and there may be 10**10 of those.
    power : float, default 2
        Any finite number from 1. The fastest are 1, 1.5 and 2.
    fixed : dict, optional
        Parameters to hold at these values. A value may be an array with one entry for each fit.
    weights, y_err, where, offset, by, axis, missing, threads, progress
        As for `linear`. At any power, `y_err` stands for weights of ``1/y_err**2``.
    refine : int, default 0
        Search this many times more, each on an even grid between the neighbours of the fit's
        best point, with as many values as before and at least 5.
    surface : bool, default False
        Keep the norm at every point of `grid`. This is slower, since otherwise a point is given
        up as soon as it cannot be the best so far.

    Returns
    -------
    LatticeFit
        It can be given to `curve` as ``start``.

    Raises
    ------
    InputError
        If the call or the model is wrong, if the grid is past a limit, or if a single fit has bad
        data or no point where the model is finite. In a batch, such a fit gets NaNs and a status.

    Warns
    -----
    FitWarning
        Once, if any fit's status is not ``Status.OK``.
    SlowModelWarning
        If the function cannot be compiled.

    Examples
    --------
    >>> import fastfit as ff
    >>> grid = {"a": range(5), "b": [1, 2, 3]}
    >>> fit = ff.lattice("a + b*x", [0, 1, 2, 3, 4], [1, 3, 50, 7, 9], grid, power=1)
    >>> fit.coef, fit.objective
    (array([1., 2.]), 45.0)
    """
    threads = check_threads(threads)
    check_progress(progress)
    power, refine = check_search(power, refine, surface)
    n_points = check_size(grid, refine)
    _check_surface(n_points if surface else 0)
    given = parameters.names_given(grid, fixed)
    draft = Draft(model, x, len(given) if isinstance(fixed, Mapping | None) else None, given)
    held = parameters.read_fixed(fixed, {}, draft.names)
    parameters.check_scalars(held, {}, {})
    request = Request(read_grid(grid, draft.names, held), held, len(grid), power, refine)
    middles = (float(values[len(values) // 2]) for values in request.grid.axes)
    compiled = draft.compile(dict(zip(draft.names, middles, strict=True)) | held)
    rows = {"weights": weights, "y_err": y_err, "where": where, "offset": offset, "by": by}
    problem = draft.problem(y, **rows, axis=axis, missing=missing, threads=threads)
    problem = parameters.widen(problem, held)
    count = math.prod(problem.shape)
    _check_surface(count * n_points if surface else 0)

    total, unit = (count, "fit") if problem.shape else (request.n_points, "point")
    trace_length = 0 if problem.shape else min(request.n_points, MOST_IMPROVEMENTS)
    with reporting(progress, total, unit) as report:
        results = search(compiled, problem, request, bool(surface), trace_length, threads, report)
    nowhere = (results.status == Status.OK) & (results.key == np.inf)
    if not problem.shape and nowhere:
        raise InputError(
            "At every point of the grid, the model is NaN or infinite in some row. Give other "
            "values, or leave out the rows at which it is not defined."
        )
    results.status[nowhere] = Status.BAD_VALUES
    solution = LatticeSolution(problem, results, threads, compiled, request)
    fit = LatticeFit(solution)
    if results.status.any():
        faults.check_outcome(problem, solution.fields, request.n_free)
        warn_of_statuses(fit)
    return fit
