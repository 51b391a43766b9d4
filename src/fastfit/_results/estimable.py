"""Which values of a model the data determine.

An aliased column is a combination of the others in the rows in use. A value of the model is
estimable if its row obeys the same relation; otherwise it depends on which column was left out.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._formula.table import Mask
from fastfit._solvers.absorbed import AbsorbedSolution
from fastfit._solvers.rebased import Rebased
from fastfit._solvers.solution import Floats, Slots, Solution
from fastfit._solvers.sweep import row_slots

_RELATIVE = 1e-9  # the error allowed in a relation, beside the spread of its columns
_ROUNDING = 1e-13  # and beside their size, which a distant origin makes much larger
_BLOCK_VALUES = 1 << 20


def innermost(solution: Any) -> Solution:
    """The solution in the columns that the kernels had."""
    return innermost(solution.inner) if isinstance(solution, Rebased) else solution


def has_aliases(solution: Solution, slots: Slots) -> Mask:
    lacking = np.isnan(solution.field("coef", slots)).any(axis=-1)
    return np.asarray(lacking & ~np.isnan(solution.field("rss", slots)))


class Relations:
    """The null space of the design in each of these slots, from its triangular factor."""

    def __init__(self, solution: Solution, slots: NDArray[np.intp]) -> None:
        factor, norm = map(np.nan_to_num, solution.parts(slots, "estimability", "factor", "norm"))
        aliased = np.isnan(solution.field("coef", slots))
        identity, first = np.eye(norm.shape[-1]), int(solution.problem.model.intercept)
        places = np.argsort(~aliased, axis=-1)[:, : aliased.sum(axis=-1).max()]
        starts = np.swapaxes(identity[places], 1, 2) * aliased[..., None]
        null = np.linalg.solve(np.where(aliased[..., None], identity, factor), starts)
        self.null = null / np.where(norm > 0, norm, 1)[..., None]
        self.mean = first * factor[:, 0] * norm / np.where(norm[:, :1] > 0, norm[:, :1], 1)
        spread = norm * np.linalg.norm(factor[:, first:], axis=1)
        self.unit = np.divide(1, spread, np.zeros_like(spread), where=~aliased & (spread > 0))
        self.length = (spread[..., None] * abs(self.null)).sum(axis=1)
        self.least = first / np.where(norm[:, 0] > 0, norm[:, 0], 1)

    def broken(self, fits: NDArray[np.intp], rows: Floats, sizes: Floats) -> Mask:
        """Whether each row breaks a relation of its fit. `sizes` bound the rows' rounding."""
        fits = fits[:1] if (fits == fits[0]).all() else fits
        null, mean = self.null[fits], self.mean[fits]
        reach = (abs(rows - mean) * self.unit[fits]).sum(axis=-1) + self.least[fits]
        allowed = _RELATIVE * reach[:, None] * self.length[fits]
        allowed += _ROUNDING * ((sizes + abs(mean))[:, None] @ abs(null))[:, 0]
        return np.asarray((abs(rows[:, None] @ null)[:, 0] > allowed).any(axis=-1))


def inestimable(solution: Solution, slots: NDArray[Any], rows: Floats, sizes: Floats) -> Mask:
    """For rows (..., p) in the columns of `innermost`, each with its fit's slot or -1."""
    inner, p = innermost(solution), rows.shape[-1]
    found = np.zeros(np.broadcast_shapes(slots.shape, rows.shape[:-1]), bool)
    slots = np.broadcast_to(slots, found.shape)
    rows, sizes = (np.broadcast_to(a, (*found.shape, p)) for a in (rows, sizes))
    doubtful = np.nonzero(np.append(has_aliases(inner, None), False)[slots])
    if doubtful[0].size:
        distinct, fits = np.unique(slots[doubtful], return_inverse=True)
        with np.errstate(all="ignore"):
            relations = Relations(inner, distinct)
            step = max(1, _BLOCK_VALUES // (relations.null[0].size if len(distinct) > 1 else p))
            for start in range(0, len(fits), step):
                at = tuple(axis[start : start + step] for axis in doubtful)
                found[at] = relations.broken(fits[start : start + step], rows[at], sizes[at])
    return found


def with_constant(x: Floats) -> Floats:
    return np.concatenate([np.ones((*x.shape[:-1], 1)), x], axis=-1)


def inestimable_rows(
    solution: Solution, problem: Problem, slots: Slots, chosen: Any = slice(None)
) -> Mask:
    """For the chosen rows of a problem, to whose batch these fits broadcast: (*batch, rows)."""
    inner, model = innermost(solution), problem.model
    if hasattr(inner, "with_aliased_columns"):  # a nonlinear model's design is its Jacobian
        solution = inner = inner.with_aliased_columns()
        x = np.moveaxis(inner.jacobian(problem, slots), 0, -1)[..., chosen, :]
    else:
        x = np.concatenate([part.as_floats()[..., chosen, :] for part in problem.x], axis=-1)
    if not isinstance(inner, AbsorbedSolution):  # smoothed variates follow the design's columns
        x = x[..., : model.p - model.intercept]
    if model.powers:
        x = x ** np.arange(1, model.p + 1 - model.intercept)
    sizes = abs(x)
    if isinstance(inner, AbsorbedSolution):
        cells = inner.sweep.cells(problem, slots)[..., chosen]
        x, sizes = x[..., :-1] - inner.sweep.centres.sum(axis=1).T[cells], sizes[..., :-1]
    if model.intercept:
        x, sizes = with_constant(x), with_constant(sizes)
    if slots is None:
        slots = np.arange(inner.fields["status"].size).reshape(inner.problem.shape)
    return inestimable(solution, row_slots(problem, slots)[..., chosen], x, sizes)
