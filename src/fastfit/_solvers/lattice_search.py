"""Set up the search of a lattice and of the finer ones after it, and run them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastfit._data.grid import Grid, finer_sizes
from fastfit._data.parameters import Floats, Values, at_slots, per_fit
from fastfit._data.problem import Problem
from fastfit._expression.expression import Expression
from fastfit._kernels import lattice_schedule
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.lattice_schedule import WIDEST_LINE, Results, Setup
from fastfit._kernels.schedule import Report, part_of
from fastfit._solvers.callback import Callback, Caller, Rows
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.pieces import solve_in_pieces

MOST_IMPROVEMENTS = 10_000  # that a trace keeps
_NARROWEST_LINE = 16  # fewer points leave lanes idle
_FEWEST_LINES = 3  # fewer do not repay hoisting for each column
_ENOUGH_LINES = 8  # with these, a wider line is worth more than further ones


class Request(NamedTuple):
    grid: Grid
    fixed: Values
    n_free: int
    power: float
    refine: int

    @property
    def n_points(self) -> int:
        """Of all the lattices together."""
        sizes = self.grid.sizes
        return math.prod(sizes) + self.refine * math.prod(finer_sizes(sizes))

    def at(self, shape: tuple[int, ...], slots: Any) -> "Request":
        """That of some of the fits of a batch."""
        return self._replace(fixed=at_slots(self.fixed, shape, slots))


def _choose_promoted(expression: Expression, sizes: Sequence[int]) -> list[int]:
    """The parameters that vary along a line: if possible, all from the first nonlinear one on."""
    varying = [j for j, size in enumerate(sizes) if size > 1]
    lengths = [sizes[j] for j in varying]
    cut = next((i for i, j in enumerate(varying) if not expression.linear((j,))), len(varying))
    while (
        cut > 0
        and math.prod(lengths[cut:]) < _NARROWEST_LINE
        and math.prod(lengths[: cut - 1]) >= _ENOUGH_LINES
    ):
        cut -= 1
    while math.prod(lengths[cut:]) > WIDEST_LINE:
        cut += 1
    return varying[cut:] if math.prod(lengths[:cut]) >= _FEWEST_LINES else []


def _promote(expression: Expression, promoted: list[int]) -> Expression:
    """The same model, with these parameters as further variables."""
    k = len(expression.variables)
    renamed = {("parameter", j): ("variable", k + i) for i, j in enumerate(promoted)}
    return replace(
        expression,
        steps=tuple(renamed.get(step, step) for step in expression.steps),
        variables=(*expression.variables, *(expression.parameters[j] for j in promoted)),
    )


def _setup(model: CurveModel, request: Request, grid: Grid, origin: Floats) -> Setup:
    program, promoted = None, []
    if model.expression is not None:
        promoted = _choose_promoted(model.expression, grid.sizes)
        program = _promote(model.expression, promoted).program(())
    return Setup(
        program,
        np.array(promoted, np.int64),
        math.prod(grid.sizes[j] for j in promoted),
        np.array(grid.sizes, np.int64),
        grid.table,
        origin,
        np.ones((1, len(grid.sizes))),
        request.power,
        request.n_free,
        first_step=1,
    )


def _close_in(grid: Grid, coef: Floats, setup: Setup, first: bool) -> None:
    """Move each fit's finer lattice to reach from one neighbour of its best point to the other."""
    for j, axis in enumerate(grid.axes):
        best = coef[:, j]
        if len(axis) == 1:
            low = high = best
        elif first:
            values = np.unique(axis)
            at = values.searchsorted(best)
            low, high = values.take(at - 1, mode="clip"), values.take(at + 1, mode="clip")
        else:
            step = setup.scale[:, j]
            low, high = np.maximum(best - step, axis.min()), np.minimum(best + step, axis.max())
        intervals = max(setup.sizes[j] - 1, 1)
        with np.errstate(all="ignore"):
            step = (high - low) / intervals
            while (beyond := (low + intervals * step > high) & (step < np.inf)).any():
                step[beyond] = np.nextafter(step[beyond], 0)
        # A fit without a best point stays without one.
        setup.origin[:, j], setup.scale[:, j] = np.where(np.isnan(best), np.nan, low), step


class _Supplier:
    """Gives the kernel the values of a model that is called back."""

    def __init__(self, callback: Callback, problem: Problem) -> None:
        self._callback, self._problem = callback, problem
        self.error: Exception | None = None

    def __call__(self, slot: int) -> Callable[[list[float]], Floats]:
        caller = Caller(self._callback, Rows.of(self._problem, slot).x)

        def supply(theta: list[float]) -> Floats:
            values: Floats = caller.columns(np.array(theta), ())[0]
            self.error = self.error or caller.error
            return values

        return supply


def _search(
    model: CurveModel,
    problem: Problem,
    request: Request,
    surface: bool,
    trace_length: int,
    threads: int | None,
    report: Report | None,
) -> Results:
    count, p, grid = math.prod(problem.shape), len(model.names), request.grid
    results = Results.blank(count, p, math.prod(grid.sizes) if surface else 0, trace_length)
    shared = all(isinstance(value, float) for value in request.fixed.values())
    origin = per_fit(request.fixed, model.names, 0.0, () if shared else problem.shape)
    supplier = model.callback and _Supplier(model.callback, problem)
    inputs = Inputs(problem)

    def run(setup: Setup, results: Results) -> None:
        total = request.n_points
        counter = part_of(report, (setup.first_step - 1) / total, setup.n_points / total)
        lattice_schedule.search(
            inputs, setup, results, problem.n_rows, problem.starts, threads, counter, supplier
        )

    run(_setup(model, request, grid, np.ascontiguousarray(origin.reshape(-1, p))), results)
    found = results.key < np.inf
    if supplier and supplier.error and not found.any():
        raise supplier.error
    if request.refine and found.any():
        finer = Grid.of([np.arange(size, dtype=float) for size in finer_sizes(grid.sizes)])
        setup = _setup(model, request, finer, np.empty((count, p)))
        setup = setup._replace(scale=np.empty((count, p)))
        for turn in range(request.refine):
            _close_in(grid, results.coef, setup, turn == 0)
            first_step = 1 + math.prod(grid.sizes) + turn * setup.n_points
            run(setup._replace(first_step=first_step), results._replace(surface=None))
    return results


def search(
    model: CurveModel,
    problem: Problem,
    request: Request,
    surface: bool,
    trace_length: int,
    threads: int | None,
    report: Report | None = None,
) -> Results:
    """A fit without a finite point has an infinite key, and the status of its data."""
    if not request.refine or model.callback is not None:
        return _search(model, problem, request, surface, trace_length, threads, report)

    def solve(piece: Problem, slots: Any, told: Report | None) -> dict[str, Any]:
        own = request if slots is None else request.at(problem.shape, slots)
        parts = _search(model, piece, own, surface, trace_length, threads, told)._asdict()
        return {k: v.reshape(piece.shape + v.shape[1:]) for k, v in parts.items() if v is not None}

    # Each fit has a finer lattice of its own, which takes room.
    count, axes = math.prod(problem.shape), len(problem.shape)
    found = solve_in_pieces(problem, solve, report)
    flat = {k: v.reshape(count, *v.shape[axes:]) for k, v in found.items()}
    return Results._make(map(flat.get, Results._fields))
