"""Lead some of a curve's fits from least squares to the minimum of another criterion.

Each step minimises that criterion for the curve's linear approximation, and is halved until the
true objective falls. At power 1 that is Osborne and Watson's method, whose steps always lead to a
vertex, and so jam beside a minimum that is not one. There the step is kept within a box, which is
shrunk in place of halving (Madsen's safeguard).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._losses.criterion import Criterion
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.curve_steps import (
    EPSILON,
    Mask,
    Rows,
    linearise,
    step_from_bounds,
    step_in_box,
)
from fastfit._solvers.solution import Floats
from fastfit._status import Status, Stop

_ENOUGH = 0.25  # of the promised gain, for a step to be taken
_LEAST_SHARE = 2.0**-30
_WIDE_BOX = 2.0**20  # over the sum of the residuals
_STEEP = 1e-3  # a gain, over the step's effect, that a minimum does not have
_PATIENCE = 20  # steps, after which a fit may have been led astray
_RUNNING = Stop.MAX_ITERATIONS


class _Step(NamedTuple):
    """Each field has a row for each fit. The objective is in units of the residuals' `unit`."""

    change: Floats  # of the parameters
    unit: Floats
    objective: Floats
    gain: Floats  # that the linear approximation promises
    slack: Floats  # the rounding of the objective
    effect: Floats  # the mean change in a fitted value

    def of(self, fits: Mask) -> "_Step":
        return _Step._make(field[fits] for field in self)


class Descent:
    """Moves the parameters in the curve's `model` field. Fits are numbered by place in `slots`."""

    def __init__(
        self,
        curve: CurveSolution,
        criterion: Criterion,
        slots: NDArray[np.intp],
        bounds: tuple[Floats, Floats],
    ) -> None:
        self._curve, self._criterion, self._slots = curve, criterion, slots
        self._lower, self._upper = bounds
        self._theta = curve.fields["model"].reshape(-1, curve.problem.model.p)
        self._inner = criterion._replace(tolerance=criterion.limits[0] / 4, max_iterations=None)
        count = len(slots)
        self.stop = np.full(count, _RUNNING, np.int8)
        self.iterations = np.zeros(count, np.int32)
        self.rounding = np.zeros(count)  # of a typical weighted residual
        self._radius = np.full(count, np.inf)  # of the box: the most that one parameter may do
        self._last_effect = np.full(count, np.inf)
        self._last_share = np.ones(count)
        self._idle = np.zeros(count, bool)  # some free parameter has no effect

    def run(self, rescue: Callable[[NDArray[np.intp]], Mask] | None) -> None:
        """`rescue` moves some of the slots that it is given to better points, and says which."""
        most = self._criterion.limits[1]
        self._descend(most if rescue is None else min(most, _PATIENCE))
        astray = (self.stop >= _RUNNING) | self._idle
        fits = np.flatnonzero(astray & (self.iterations < most))
        if rescue is not None and len(fits):
            fits = fits[rescue(self._slots[fits])]
            self.stop[fits], self._radius[fits], self._last_effect[fits] = _RUNNING, np.inf, np.inf
            self._descend(most)

    def _descend(self, most: int) -> None:
        fits = np.flatnonzero(self.stop == _RUNNING)
        while len(fits):
            step = self._propose(fits)
            # The last step is short, but at power 1 it is what lands on the vertex.
            if (last := self.stop[fits] == Stop.CONVERGED).any():
                self._try(fits[last], step.of(last), np.ones(last.sum()))
            going = (self.stop[fits] == _RUNNING) & (self.iterations[fits] < most)
            if len(fits := fits[going]):
                self._take(fits, step.of(going))
                fits = fits[self.stop[fits] == _RUNNING]

    def _rows(self, fits: NDArray[np.intp]) -> Rows:
        return linearise(self._curve, self._slots[fits], self._criterion.power or 2)

    def _objective(self, rows: Rows, residuals: Floats, unit: Floats) -> Floats:
        u, robust = abs(residuals) / rows.each_row(unit), self._criterion.robust
        return rows.total(robust.terms(u, False).rho if robust else u**self._criterion.power)

    def _room(self, fits: NDArray[np.intp]) -> tuple[Floats, Floats]:
        theta = self._theta[self._slots[fits]]
        return self._lower[fits] - theta, self._upper[fits] - theta

    def _solve(self, fits: NDArray[np.intp], rows: Rows) -> tuple[Floats, Floats, Mask, Mask]:
        """The step, the residuals' unit, whether it is a solution, and whether the box cut it."""
        (low, high), threads = self._room(fits), self._curve.threads
        if self._criterion.power == 1:
            radius = np.minimum(self._radius[fits], _WIDE_BOX * rows.total(abs(rows.residuals)))
            reach = radius[:, None] / rows.total(abs(rows.jacobian)).T
            box = np.maximum(low, -reach), np.minimum(high, reach)
            found = step_in_box(rows, self._inner, *box, threads)
            cut = (abs(found["coef"]) > 0.99 * reach).any(axis=1)
        else:
            found = step_from_bounds(rows, self._inner, low == 0, high == 0, threads)
            cut = np.zeros(len(fits), bool)
        unit: Any = abs(found["scale"]) if self._criterion.robust else rows.largest(rows.residuals)
        return np.nan_to_num(found["coef"]), unit, found["status"] <= Status.ALIASED, cut

    def _propose(self, fits: NDArray[np.intp]) -> _Step:
        """Also stop the fits that need no step."""
        rows = self._rows(fits)
        change, unit, solved, cut = self._solve(fits, rows)
        without_effect = rows.total(abs(rows.jacobian)) == 0
        self._idle[fits] = without_effect.sum(axis=0) > len(self._curve.fixed)
        self.rounding[fits] = floor = rows.floor()
        effects, sizes = rows.effect(change), abs(rows.residuals)
        effect = rows.mean(abs(effects))
        # On a scale far below the step, the curve's bending would make every row an outlier.
        unit = np.fmax(unit, np.maximum(effect, floor))
        objective = self._objective(rows, sizes, unit)
        gain = objective - self._objective(rows, rows.residuals - effects, unit)
        slack = self._objective(rows, sizes + rows.rounding, unit) - objective
        slack += 16 * EPSILON * objective

        typical = rows.typical()
        converged = effect <= self._criterion.limits[0] * typical
        # Where the objective is too flat to judge a step, steps are taken while they shrink.
        small = effect <= 1e-3 * typical
        lost = (abs(gain) <= slack) & small & (cut | (effect >= self._last_effect[fits]))
        lost |= effect <= 2 * floor
        # Residuals that dwarf the curve make every step overshoot, and promise too much.
        share = np.where(self.iterations[fits] < _PATIENCE, 1, self._last_share[fits])
        lost |= (share < 1) & (abs(gain) * np.maximum(share, 1e-3) <= slack) & small
        blocked = cut & (gain > _STEEP * rows.total(abs(effects)) / unit) & (gain > slack)
        stop = np.select(
            [(converged | lost) & (blocked | ~solved), converged, lost],
            [Stop.STALLED, Stop.CONVERGED, Stop.ROUNDING],
            _RUNNING,
        )
        self.stop[fits] = stop
        return _Step(change, unit, objective, gain, slack, effect)

    def _try(self, fits: NDArray[np.intp], step: _Step, share: Floats) -> Mask:
        """Move the fits that gain enough by this share of the step. Return those."""
        slots = self._slots[fits]
        theta, change = self._theta[slots], share[:, None] * step.change
        low, high = self._room(fits)
        trial = np.where(change <= low * (1 - 8 * EPSILON), self._lower[fits], theta + change)
        self._theta[slots] = np.where(change >= high * (1 - 8 * EPSILON), self._upper[fits], trial)
        rows = self._rows(fits)
        gain = step.objective - self._objective(rows, rows.residuals, step.unit)
        # An M-estimator's scale moves, so its step need not promise a gain.
        taken = (gain >= _ENOUGH * share * step.gain - step.slack) | (step.gain < -step.slack)
        taken &= np.isfinite(rows.total(rows.rounding))
        self._theta[slots[~taken]] = theta[~taken]
        if self._criterion.power == 1:
            reach = (abs(change) * rows.total(abs(rows.jacobian)).T).max(axis=1)
            reach = np.fmin(reach, self._radius[fits])
            radius = np.where(gain > 0.75 * step.gain, 3 * reach, 0)
            # A step to the wall that only rounding excused would swing across the minimum for ever.
            poor = ~taken | ((gain < _ENOUGH * step.gain) & (reach > 0.9 * self._radius[fits]))
            self._radius[fits] = np.where(poor, reach / 4, np.maximum(radius, self._radius[fits]))
        return taken

    def _take(self, fits: NDArray[np.intp], step: _Step) -> None:
        self.iterations[fits] += 1
        low, high = self._room(fits)
        # Stopping at the first bound keeps the direction, which clipping each part would not.
        shares = np.where(step.change < 0, low, high) / step.change
        share = first = np.where(step.change == 0, 1, shares).min(axis=1, initial=1)
        while len(fits):
            taken = self._try(fits, step, share)
            self._last_effect[fits] = np.where(taken & (share == 1), step.effect, np.inf)
            if self._criterion.power == 1:
                return
            self._last_share[fits] = share / first
            stuck = ~taken & (share < _LEAST_SHARE)
            self.stop[fits[stuck]] = Stop.STALLED
            left = ~(taken | stuck)
            fits, first, share = fits[left], first[left], share[left] / 2
            step = step.of(left)
