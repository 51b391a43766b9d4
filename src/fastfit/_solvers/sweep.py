"""Take a factor out of a least-squares problem by subtracting the means of its levels.

The problem's last column of x holds the codes of the levels. A *cell* is a level within one fit.
The constant stays in the model, and estimates the weighted mean of the levels' effects.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._solvers.solution import Floats, Slots
from fastfit._solvers.view import to_rows


def row_slots(problem: Problem, slots: Slots) -> NDArray[np.int64]:
    """The slot of each row's fit, (*batch, n), or -1."""
    if slots is None:
        slots = np.arange(math.prod(problem.shape)).reshape(problem.shape)
    rows = np.nan_to_num(to_rows(np.broadcast_to(slots, problem.shape), problem), nan=-1)
    return np.broadcast_to(rows.astype(np.int64), (*problem.batch, problem.n_rows))


def _columns(problem: Problem) -> list[Operand]:
    return [
        part.apply(np.ndarray.__getitem__, (..., j))
        for part in problem.x
        for j in range(part.values.shape[-1])
    ]


class Sweep:
    """The means of the cells.

    Attributes
    ----------
    weight, count
        Of each cell, and last NaN or 0 for a row that is in none.
    total, n_levels, between
        By slot: the weight, the number of cells, and the sum of squares that the factor explains.
    mean, size
        By slot and column: the mean and the length before the sweep.
    aliased
        By slot and column: the sweep has left nothing of its own but rounding, so it is zeroed.
    """

    def __init__(self, problem: Problem, used: NDArray[np.bool_]) -> None:
        *columns, codes = _columns(problem)
        shape, n_fits = (*problem.batch, problem.n_rows), math.prod(problem.shape)
        used = np.broadcast_to(used, shape)

        def take(operand: Operand | None, default: float) -> Floats:
            """A fit with a bad value fails in the kernel, whatever its means are."""
            values = np.broadcast_to(default if operand is None else operand.as_floats(), shape)
            return np.asarray(np.nan_to_num(values[used], posinf=default, neginf=default))

        self.span = int(codes.values.max(initial=0)) + 1
        keys = (row_slots(problem, None) * self.span + codes.values)[used]
        self.keys, first, cells = np.unique(keys, return_index=True, return_inverse=True)
        owners = self.keys // self.span
        w = take(problem.others.weights, 1.0)
        w = np.where(w > 0, w, 1.0) ** (-2 if problem.errors else 1)

        def by_cell(values: Floats) -> Floats:
            return np.asarray(np.bincount(cells, values, len(first)), float)

        def by_fit(values: Floats) -> Floats:
            return np.asarray(np.bincount(owners, values, n_fits), float)

        weight = by_cell(w)
        self.weight, self.count = np.append(weight, np.nan), np.append(np.bincount(cells), 0)
        self.total, self.n_levels = by_fit(weight), np.bincount(owners, minlength=n_fits)
        share = weight / self.total[owners]

        def means(values: Floats) -> tuple[Floats, Floats]:
            """About a cell's first value, so that a constant leaves exact zeros."""
            return values[first], by_cell(w * (values - values[first][cells])) / weight

        self.centres = np.full((len(columns), 2, len(first) + 1), np.nan)
        self.mean, self.size = np.zeros((2, n_fits, len(columns)))
        self.aliased = np.zeros(self.mean.shape, bool)
        for j, column in enumerate(columns):
            values = take(column, 0.0)
            self.centres[j, :, :-1] = high, low = means(values)
            self.mean[:, j] = by_fit(share * (high + low))
            unit = abs(values).max(initial=0) or 1.0
            self.size[:, j] = unit * np.sqrt(by_fit(by_cell(w * (values / unit) ** 2)))
        high, low = means(take(problem.others.y, 0.0) - take(problem.others.offset, 0.0))
        effects = high - by_fit(share * (high + low))[owners] + low
        self.effects, self.between = np.append(effects, np.nan), by_fit(weight * effects**2)

    def cells(self, problem: Problem, slots: Slots) -> NDArray[np.intp]:
        """The cell of each row of these fits, or -1."""
        codes, fits = _columns(problem)[-1].as_floats(), row_slots(problem, slots)
        known = (codes >= 0) & (fits >= 0)
        keys = np.where(known, fits * self.span + np.nan_to_num(codes).astype(np.int64), -1)
        return self.find(keys)

    def find(self, keys: NDArray[np.int64]) -> NDArray[np.intp]:
        """The cell of each ``slot * span + code``, or -1."""
        places = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -2)[places] == keys, places, -1)

    def within(self, problem: Problem, slots: Slots, cells: NDArray[np.intp]) -> Problem:
        """The problem without the factor, whose effects have become part of the offset."""
        parts: list[Any] = []
        for j, column in enumerate(_columns(problem)[:-1]):
            values = column.as_floats() - self.centres[j, 0][cells] - self.centres[j, 1][cells]
            if self.aliased[:, j].any():
                values[self.aliased[row_slots(problem, slots), j] & np.isfinite(values)] = 0
            parts.append(Operand(values[..., None], None, column.name))
        known = problem.others.offset
        offset = self.effects[cells] + (0 if known is None else known.as_floats())
        return problem._replace(
            x=tuple(parts) or (Operand(np.empty((problem.n_rows, 0)), None, "X"),),
            others=problem.others._replace(offset=Operand(offset, None, "offset")),
            model=problem.model._replace(k=len(parts)),
        )

    def basis(self, shape: tuple[int, ...]) -> Floats:
        """From the constant at the means of x to that at zero."""
        p = self.mean.shape[1] + 1
        basis = np.tile(np.eye(p), (len(self.mean), 1, 1))
        basis[:, 0, 1:] = -self.mean
        return basis.reshape(*shape, p, p)
