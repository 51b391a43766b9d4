"""The deviance over a grid of a curve's nonlinear parameters, with the linear ones solved."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.keywords import whole_number
from fastfit._data.parameters import Floats, Values, per_fit
from fastfit._data.problem import Problem
from fastfit._losses.criterion import MAX_ITERATIONS, TOLERANCE
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.roles import linear_among
from fastfit._solvers.search import Given, Limits, search
from fastfit._status import InputError, Status

if TYPE_CHECKING:
    from fastfit._solvers.curve_family import Family

_MOST_VALUES = 1 << 27
_FITS_AT_ONCE = 1 << 15


class Grid:
    """Each nonlinear parameter that is not fixed takes `lines` values, from bound to bound."""

    def __init__(self, lines: Any, model: CurveModel, problem: Problem, given: Given) -> None:
        if (lines := whole_number(lines, "grid_lines")) < 2:
            raise InputError(f"grid_lines is {lines}. Give 2 or more values for each parameter.")
        self.model, self.problem, self.given, self.lines = model, problem, given, lines
        names = model.names
        free = [j for j, name in enumerate(names) if name not in given.fixed]
        ends = [per_fit(s, names, np.inf, problem.shape) for s in (given.lower, given.upper)]
        boxed: Any = np.isfinite(ends).reshape(-1, len(names)).all(axis=0)
        linear = linear_among(
            model, [j for j in free if not boxed[j]], [j for j in free if boxed[j]]
        )
        self.axes = [j for j in free if j not in linear]
        if not self.axes:
            raise InputError("The model has no nonlinear parameter to vary. Leave out grid_lines.")
        for name in (names[j] for j in self.axes if not boxed[j]):
            raise InputError(
                f"grid_lines spreads each nonlinear parameter between its bounds, but {name!r} "
                f"lacks one. Give both, as in bounds={{{name!r}: (0, 10)}}."
            )
        if lines ** len(self.axes) * max(math.prod(problem.shape), 1) > _MOST_VALUES:
            raise InputError(
                f"A grid of {lines:,} lines in {len(self.axes)} parameters, for each fit, would "
                "take more than 1 GB. Lower grid_lines."
            )
        self.ends = np.full((*problem.shape, len(names), 2), np.nan)
        self.ends[..., self.axes, :] = np.stack(ends, axis=-1)[..., self.axes, :]

    @property
    def unstarted(self) -> bool:
        return any(self.model.names[j] not in self.given.start for j in self.axes)

    def _at(self, points: NDArray[np.intp]) -> Values:
        """The parameters at these flat positions in the grid, which broadcast to the batch."""
        found = {}
        places = np.unravel_index(points, (self.lines,) * len(self.axes))
        for j, place in zip(self.axes, places, strict=True):
            low, high = self.ends[..., j, 0], self.ends[..., j, 1]
            value = place * ((high - low) / (self.lines - 1)) + low  # as np.linspace
            found[self.model.names[j]] = np.where(place == self.lines - 1, high, value)
        return found

    def deviance(self, family: "Family | None", threads: int | None) -> Floats:
        """Shape (*batch, lines, ...). It is NaN where the linear parameters have no valid fit."""
        problem, given, shape = self.problem, self.given, self.problem.shape
        found = np.empty((*shape, self.lines ** len(self.axes)))
        step = max(1, _FITS_AT_ONCE // max(math.prod(shape), 1))
        limits = Limits(TOLERANCE, 0, MAX_ITERATIONS)
        for first in range(0, found.shape[-1], step):
            points = np.arange(first, min(first + step, found.shape[-1]))
            held = self._at(points.reshape(-1, *[1] * len(shape)))
            at = given._replace(start=given.start | held, fixed=given.fixed | set(held))
            wide = problem._replace(batch=(len(points), *problem.batch), row_axis=None)
            fields = search(self.model, wide, at, limits, False, threads, family=family)
            rss = np.where(fields["status"] == Status.NOT_CONVERGED.value, np.nan, fields["rss"])
            found[..., first : first + step] = np.moveaxis(rss, 0, -1)
        return found.reshape(*shape, *[self.lines] * len(self.axes))

    def started(self, deviance: Floats) -> Given:
        """A parameter without a start takes its value at the grid's best point."""
        flat = deviance.reshape(*self.problem.shape, self.lines ** len(self.axes))
        best = self._at(np.where(np.isnan(flat), np.inf, flat).argmin(axis=-1))
        return self.given._replace(start=best | self.given.start)
