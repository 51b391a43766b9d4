"""The fits of a result as a problem of their own, and the way back to the caller's layout.

With groups, that problem has each chosen group at each chosen batch position, which may be more
fits than were chosen.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._data.subset import select
from fastfit._solvers.solution import Evaluation, Floats, Slots, Solution


def axes_after_rows(problem: Problem, n_axes: int) -> int:
    """How many of a result's batch axes follow its rows, in the caller's layout."""
    return 0 if problem.row_axis is None else max(0, n_axes - problem.row_axis)


def group_of_row(problem: Problem) -> NDArray[np.intp]:
    """The number of each row's group, or -1."""
    groups = problem.groups
    assert groups is not None
    members = np.arange(len(groups.labels))
    numbers = np.full(problem.n_rows, -1)
    numbers[groups.rows(members)] = np.repeat(members, np.diff(groups.starts))
    return numbers


def to_rows(values: Any, problem: Problem) -> Floats:
    """A value for each fit, in a form that broadcasts to a value for each row."""
    values = np.asarray(values, float)
    if problem.groups is None or values.ndim == 0:
        return np.asarray(values[..., None])
    padded = np.append(values, np.full((*values.shape[:-1], 1), np.nan), axis=-1)
    return np.asarray(padded[..., group_of_row(problem)])


class View:
    def __init__(self, solution: Solution, slots: Slots) -> None:
        self.solution = solution
        self.shape = solution.problem.shape if slots is None else slots.shape
        self.subset = subset = None if slots is None else select(solution.problem, slots)
        self.problem = solution.problem if subset is None else subset.problem
        self.slots = None if subset is None else subset.slots

    def field(self, name: str) -> NDArray[Any]:
        return self.solution.field(name, self.slots)

    def evaluate(self, residuals: bool, wanted: str, details: Floats | None = None) -> Evaluation:
        found = self.solution.evaluate(self.problem, self.slots, residuals, details)
        self.solution.check_unchanged(found.checksums, self.slots, wanted)
        return found

    def measure(self, names: Collection[str], wanted: str) -> dict[str, Floats]:
        return self.solution.measure(self.problem, self.slots, names, wanted)

    def input_rows(self, operand: Operand) -> Floats:
        return np.broadcast_to(operand.as_floats(), (*self.problem.batch, self.problem.n_rows))

    def row_names(self) -> Any:
        """The label of each row, or its position among the rows of the call."""
        if self.problem.row_labels is not None:
            return self.problem.row_labels
        if self.subset is None or self.subset.rows is None:
            return np.arange(self.problem.n_rows)
        return self.subset.rows

    def per_fit(self, values: NDArray[Any]) -> NDArray[Any]:
        """From this problem's fits to the result's."""
        return values if self.subset is None else np.asarray(values[self.subset.places])

    def owners(self) -> Floats:
        """For each row, the flat position of its fit in the result, or NaN."""
        positions = np.full(self.problem.shape, np.nan)
        places = () if self.subset is None else self.subset.places
        positions[places] = np.arange(math.prod(self.shape)).reshape(self.shape)
        rows = (*self.problem.batch, self.problem.n_rows)
        return np.broadcast_to(to_rows(positions, self.problem), rows)

    def lines(self, values: Floats) -> Floats:
        """From this problem's (*batch, n) to the result's, still with the rows last.

        Chosen groups get a line for each batch position that they were chosen at. It is NaN in
        the rows of a group that was chosen at other positions only.
        """
        groups = self.problem.groups
        if self.subset is None or groups is None:
            return values
        position, member = self.subset.places
        if position.size == 0:
            return np.empty((*position.shape[:-1], 0))
        if position.ndim == 0 or (position != position[..., :1]).any():
            position, member = position[..., None], member[..., None]
        chosen = np.zeros((*member.shape[:-1], len(groups.labels)), bool)
        np.put_along_axis(chosen, member, True, axis=-1)
        return np.where(chosen[..., group_of_row(self.problem)], values[position[..., 0]], np.nan)

    def per_row(self, values: Floats) -> Floats:
        """From this problem's (*batch, n) to the layout of y."""
        values = self.lines(values)
        return np.moveaxis(values, -1, -1 - axes_after_rows(self.problem, values.ndim - 1))

    def per_row_and_term(self, planes: Floats) -> Floats:
        """From (p, *batch, n) to the layout of y, followed by the terms."""
        if self.subset is not None and self.problem.groups is not None:
            return np.stack([self.per_row(plane) for plane in planes], axis=-1)
        after = axes_after_rows(self.problem, planes.ndim - 2)
        return np.moveaxis(planes, (-1, 0), (-2 - after, -1))
