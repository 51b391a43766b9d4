"""The linear problem of a Gauss-Newton step, for some of a curve's fits, and its solution.

The fits' rows lie end to end as groups, whatever the caller's layout, with the weights multiplied
in. So the kernels treat a fit by its own size alone, and rows can be added to it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.groups import Groups
from fastfit._data.operands import Operand
from fastfit._data.problem import Model, Others, Problem
from fastfit._data.subset import select
from fastfit._kernels.estimates import KEEP_NOTHING
from fastfit._losses.criterion import Criterion
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.minimise import Fields, at_zero, minimise
from fastfit._solvers.reweighted import solve_reweighted
from fastfit._solvers.solution import Floats

EPSILON = float(np.finfo(float).eps)
Mask = NDArray[np.bool_]


class Rows(NamedTuple):
    """Of the rows in use. Fit i has those from starts[i] to starts[i + 1], and at least one."""

    jacobian: Floats  # (p, rows)
    residuals: Floats
    rounding: Floats  # of each residual
    starts: NDArray[np.int64]
    entries: NDArray[np.int64]  # where the rows are in the flat y of `select`'s problem
    roots: Floats  # of the weights

    def total(self, values: Any) -> Floats:
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def mean(self, values: Floats) -> Floats:
        return self.total(values) / np.diff(self.starts)

    def largest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(abs(values), self.starts[:-1])

    def floor(self) -> Floats:
        """The rounding of a typical residual."""
        return np.maximum(self.mean(self.rounding), np.finfo(float).tiny)

    def typical(self) -> Floats:
        """The geometric mean of the residuals, which outliers hardly move."""
        return np.exp(self.mean(np.log(abs(self.residuals) + self.each_row(self.floor()))))

    def each_row(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(values, np.diff(self.starts), axis=-1)

    def effect(self, step: Floats) -> Floats:
        """On the fitted values."""
        effect = np.zeros(len(self.residuals))
        for column, change in zip(self.jacobian, step.T, strict=True):
            effect += column * self.each_row(change)
        return effect


def _starts(sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.append(0, np.cumsum(sizes))


def _root_weights(problem: Problem, power: float) -> Floats:
    """Shape (*batch, n), and NaN in the rows that are left out."""
    y, weights, offset, where = (other and other.as_floats() for other in problem.others[:4])
    roots = np.ones((*problem.batch, problem.n_rows))
    if weights is not None:
        roots *= weights ** ((-2 if problem.errors else 1) / power)
    for switch in (weights, where):
        if switch is not None:
            np.copyto(roots, np.nan, where=(switch == 0) | np.isnan(switch))
    for values in (y, offset, *(part.as_floats().max(axis=-1) for part in problem.x)):
        if values is not None:
            np.copyto(roots, np.nan, where=np.isnan(values))
    return roots


def linearise(curve: CurveSolution, slots: NDArray[np.intp], power: float) -> Rows:
    """These fits, at the parameters in their `model` field."""
    problem, own, places, _ = select(curve.problem, slots)
    found, jacobian = curve.evaluate_with_jacobian(problem, own)
    if problem.groups is None:
        entries, sizes = np.arange(found.values.size), np.full(len(slots), problem.n_rows)
    else:
        sizes = np.diff(problem.groups.starts)[places[1]]
        entries = np.repeat(places[0] * problem.n_rows, sizes) + problem.groups.rows(places[1])
    roots = _root_weights(problem, power).reshape(-1)[entries]
    used = ~np.isnan(roots)
    entries, roots = entries[used], roots[used]
    starts = _starts(np.add.reduceat(used, _starts(sizes)[:-1], dtype=np.int64))

    assert problem.others.y is not None
    rounding = abs(problem.others.y.as_floats() - found.values).reshape(-1)[entries] * roots
    jacobian = jacobian.reshape(len(jacobian), -1).take(entries, axis=1)
    jacobian *= roots
    residuals = found.values.reshape(-1)[entries] * roots
    rows = Rows(jacobian, residuals, rounding, starts, entries, roots)
    for column, theta in zip(jacobian, curve.field("model", slots).T, strict=True):
        rounding += abs(column * rows.each_row(theta))
    rounding *= EPSILON
    return rows


def _solve(
    jacobian: Floats, y: Floats, starts: NDArray[np.int64], criterion: Criterion, threads: Any
) -> Fields:
    p = len(jacobian)
    problem = Problem(
        (Operand(jacobian.T, None, "x"),),
        Others(Operand(y, None, "y")),
        (),
        len(y),
        Model(p, p, False, False, linearised=True),
        groups=Groups(np.arange(len(starts) - 1), starts, None),
    )
    if criterion.robust is None:
        return minimise(problem, criterion, KEEP_NOTHING, threads)
    # An M-estimator may have several solutions, so it carries on from where it is.
    rule, known = criterion.rule(problem), at_zero(problem)
    return solve_reweighted(problem, rule, criterion.limits, KEEP_NOTHING, threads, known=known)


def step_in_box(
    rows: Rows, criterion: Criterion, low: Floats, high: Floats, threads: int | None
) -> Fields:
    """The best step at power 1 from `low` to `high`.

    |d - low| + |d - high| is flat between the two. Weighted by the column's own sum, it rises
    beyond them faster than the residuals can fall.
    """
    p, count = len(rows.jacobian), len(low)
    weight = rows.total(abs(rows.jacobian)).T
    ends = np.nan_to_num(np.stack([low, high], axis=1) * weight[:, None]).reshape(-1)
    walls = np.tile(np.eye(p), 2)[:, None] * weight.T[..., None]
    places = np.repeat(rows.starts[1:], 2 * p)
    jacobian = np.insert(rows.jacobian, places, walls.reshape(p, -1), axis=1)
    starts = rows.starts + 2 * p * np.arange(count + 1)
    return _solve(jacobian, np.insert(rows.residuals, places, ends), starts, criterion, threads)


def step_from_bounds(
    rows: Rows, criterion: Criterion, at_lower: Mask, at_upper: Mask, threads: int | None
) -> Fields:
    """Hold the parameters that are on a bound, and release in turn each that then leaves it."""

    def holding(held: Mask) -> Fields:
        jacobian = rows.jacobian * rows.each_row(~held.T) if held.any() else rows.jacobian
        return _solve(jacobian, rows.residuals, rows.starts, criterion, threads)

    held = at_lower | at_upper
    best = holding(held)
    for j in np.flatnonzero(held.any(axis=0)):
        fewer = held & (np.arange(held.shape[1]) != j)
        found = holding(fewer)
        outward = (at_lower & (found["coef"] < 0)) | (at_upper & (found["coef"] > 0))
        released = held[:, j] & ~outward.any(axis=1)
        held[released] = fewer[released]
        best = {name: np.where(released, found[name].T, best[name].T).T for name in best}
    return best
