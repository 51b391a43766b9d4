"""The fits of a solution that a record holds."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._data.subset import select
from fastfit._saved.data import Excerpt
from fastfit._solvers.rowless import without_rows
from fastfit._solvers.solution import Slots


class Part(NamedTuple):
    solution: Any  # in the columns that the kernels had
    problem: Problem  # of the fits that are written
    slots: Slots  # their slots in the solution
    selection: Slots  # which of them make the result
    rows: bool

    def field(self, name: str) -> NDArray[Any]:
        return np.asarray(self.solution.field(name, self.slots))

    def by_fit(self, values: Any) -> NDArray[np.float64]:
        """A copy of an option that may have a value for each fit."""
        if self.slots is not None and np.ndim(values):
            values = np.broadcast_to(values, self.solution.problem.shape).flat[self.slots]
        return np.array(values, float)


def _with_positions(problem: Problem, whole: Problem, rows: Any) -> Problem:
    """Messages and tables name a row by its place in the call."""
    assert problem.groups is not None
    groups = Excerpt(*problem.groups)
    groups.positions = whole.groups.positions[rows] if isinstance(whole.groups, Excerpt) else rows
    labels = rows if problem.row_labels is None else problem.row_labels
    return problem._replace(groups=groups, row_labels=labels)


def _named(problem: Problem, whole: Problem, positions: NDArray[np.intp]) -> Problem:
    """A table of responses has a name for each position of the batch."""
    names = whole.y_names
    if names is None or len(names) == 1:
        return problem
    kept = tuple(names[j] for j in positions.flat) if whole.batch == (len(names),) else None
    return problem._replace(y_names=kept)


def choose(solution: Any, problem: Problem, slots: Slots, rows: bool, keep: str = "") -> Part:
    """As little as serves the fits in these slots. `keep` may be "all", or the "batch" axes."""
    problem = problem if rows else without_rows(problem)
    groups, wanted = problem.groups, slots
    if slots is None or keep == "all" or (keep and (groups is None or len(problem.batch) != 1)):
        return Part(solution, problem, None, slots, rows)
    if groups is None:
        chosen = _named(select(problem, slots).problem, problem, slots)
        return Part(solution, chosen, slots, None, rows)
    count = max(len(groups.labels), 1)
    if keep:
        wanted = np.add.outer(np.arange(problem.batch[0]) * count, np.unique(slots % count))
    subset = select(problem, np.asarray(wanted))
    chosen = _with_positions(subset.problem, problem, subset.rows) if rows else subset.problem
    chosen = _named(chosen, problem, np.unique(subset.slots // count))
    selection = np.asarray(np.searchsorted(subset.slots.ravel(), slots))
    return Part(solution, chosen, subset.slots, selection, rows)
