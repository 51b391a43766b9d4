"""Which fits of a curve's search should be searched again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.parameters import Floats
from fastfit._kernels.curve_schedule import Setup
from fastfit._kernels.estimates import Estimates
from fastfit._status import Status, Stop

Mask = NDArray[np.bool_]
_Test = Callable[[int, slice | int], Any]  # of a parameter, in some fits

_BLOCK = 1 << 15  # fits that are tested at a time, which bounds the memory
_UNMOVED, _NUDGE = 1e-9, 0.1  # standard errors
_OK = Status.OK.value


class Findings:
    """Views of the estimates by slot, which follow them through later searches."""

    def __init__(self, setup: Setup, estimates: Estimates) -> None:
        self._setup, self._start = setup, setup.start
        self._theta = estimates["model"].reshape(setup.start.shape)
        self._se = estimates["se"].reshape(setup.start.shape)
        self._status = estimates["status"].reshape(-1)

    def _mark(self, test: _Test, numbers: list[int], failed: bool) -> Mask:
        """The fits in which one of these parameters passes the test, and perhaps those not OK."""
        marks: Mask = self._status != _OK if failed else np.zeros(len(self._status), bool)
        for first in range(0, len(marks), _BLOCK):
            # For a lone fit, scalars are several times as quick as arrays.
            at = slice(first, first + _BLOCK) if len(marks) > 1 else 0
            for j in numbers:
                marks[at] |= test(j, at)
        return marks

    def out_of_bounds(self, started: list[int]) -> Mask:
        """Those that failed, or ignored a bound in an eliminated parameter or in these starts."""
        setup = self._setup
        assert setup.bounds is not None
        lower, upper = setup.bounds

        def leaving(values: Floats) -> _Test:
            return lambda j, at: (
                ~((lower[at, j] <= values[at, j]) & (values[at, j] <= upper[at, j]))
            )

        ended = self._mark(leaving(self._theta), setup.order[: setup.n_linear].tolist(), True)
        return ended | self._mark(leaving(self._start), started, False)

    def failed_or_flipped(self, amplitudes: list[int]) -> Mask:
        """Those that a search which heeds the starts of the linear parameters might improve."""
        theta, start = self._theta, self._start
        return self._mark(lambda j, at: theta[at, j] * np.sign(start[at, j]) < 0, amplitudes, True)

    def _stayed(self, j: int, at: slice | int) -> Any:
        return abs(self._theta[at, j] - self._start[at, j]) < _UNMOVED * self._se[at, j]

    def unmoved(self, searched: list[int]) -> Mask:
        """Those that converged with a parameter still at its start.

        That may be a saddle, on which the symmetry of the data has held it.
        """
        marks = self._mark(self._stayed, searched, False)
        if np.count_nonzero(marks):
            marks &= (self._status == _OK) & (self._setup.stop <= Stop.ROUNDING.value)
        return marks

    def nudged(self, searched: list[int]) -> Floats:
        """The estimates, with each parameter that stayed at its start moved a little."""
        start, bounds = self._theta.copy(), self._setup.bounds
        for j in searched:
            step = np.where(self._stayed(j, slice(None)), _NUDGE * self._se[:, j], 0)
            if bounds is not None:
                room = bounds[1][:, j] - start[:, j], start[:, j] - bounds[0][:, j]
                step = np.where((room[0] > step) & (room[1] > 0), step, 0)
            start[:, j] += step
        return start
