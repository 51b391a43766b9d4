"""A second start for the fits of a power or an M-estimator that least squares has led astray.

A gross outlier can draw least squares into another valley, such as that of a growth in place of a
decay, which short linear steps cannot leave. By then its residual gives it away. So the search is
made again from the caller's start with that row weighted down, and repeated as the weights settle.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.subset import select
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.curve_steps import Mask, Rows, linearise
from fastfit._solvers.minimise import Fields
from fastfit._solvers.search import Given, Limits
from fastfit._solvers.solution import Floats

# The steps of a power above 1 are slow if the outlier still has a large pull, so it gets more.
_ROUNDS, _ROUNDS_OF_A_POWER = 3, 60


class Rescue(NamedTuple):
    curve: CurveSolution
    search: Callable[..., Fields]  # as `search.search`
    given: Given
    limits: Limits
    power: float | None  # below 2, or None for an M-estimator

    def _flat(self, name: str) -> Floats:
        return self.curve.fields[name].reshape(-1, len(self.curve.names))

    def _objective(self, rows: Rows, unit: Floats) -> Floats:
        return rows.total((abs(rows.residuals) / rows.each_row(unit)) ** (self.power or 1))

    def _refit(self, slots: NDArray[np.intp], rows: Rows, least: Floats, warm: bool) -> None:
        """Move the fits to the least squares that bound the objective from above."""
        curve = self.curve
        problem, own, places, _ = select(curve.problem, slots)
        weights = np.zeros((*problem.batch, problem.n_rows))
        sizes = np.maximum(abs(rows.residuals) / rows.each_row(least), 1)
        weights.flat[rows.entries] = rows.roots**2 * sizes ** ((self.power or 1) - 2)
        others = problem.others._replace(weights=Operand(weights, None, "weights"))
        given = self.given.at(curve.problem.shape, own)
        if warm:
            values = np.moveaxis(self._flat("model")[own], -1, 0)
            given = given._replace(start=dict(zip(curve.names, values, strict=True)))
        problem = problem._replace(others=others, errors=False)
        found = self.search(curve.model, problem, given, self.limits, False, curve.threads, None)
        solved = ~np.isnan(found["rss"][places])
        for name in ("model", "coef"):
            self._flat(name)[slots[solved]] = found[name][places][solved]

    def attempt(self, slots: NDArray[np.intp]) -> Mask:
        """Move the fits for which this finds a better point, and say which."""
        before = {name: self._flat(name)[slots] for name in ("model", "coef")}
        rows = linearise(self.curve, slots, self.power or 2)
        unit = rows.largest(rows.residuals)
        objective = self._objective(rows, unit)
        smooth = (self.power or 1) > 1
        for turn in range(_ROUNDS_OF_A_POWER if smooth else _ROUNDS):
            self._refit(slots, rows, rows.typical() * (0.7**turn if smooth else 1), turn > 0)
            rows = linearise(self.curve, slots, self.power or 2)
        better: Mask = self._objective(rows, unit) < objective
        for name, values in before.items():
            self._flat(name)[slots[~better]] = values[~better]
        return better
