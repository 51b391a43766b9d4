"""A model function that cannot be traced, called from Python for one fit at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._expression.variables import Variables
from fastfit._status import InputError

Floats = NDArray[np.float64]

DIFFERENCE_ERROR = 1e-8  # what the columns of a Jacobian from differences are trusted to
_STEP = 6e-6  # the cube root of the rounding unit
_ROUNDING = 2e-15  # of the model's size: a change that is no evidence of a slope
_ADJUSTMENTS = 8


class Rows(NamedTuple):
    """The rows of one fit."""

    line: int  # its flat batch position
    numbers: Any  # an index into the problem's rows
    x: Floats  # (variables, rows)

    @classmethod
    def of(cls, problem: Problem, slot: int) -> "Rows":
        groups = problem.groups
        line, member = divmod(slot, 1 if groups is None else len(groups.labels))
        numbers = slice(None) if groups is None else groups.rows(np.array([member]))
        place = np.unravel_index(line, problem.batch)

        def take(array: Any) -> Any:
            shape = (*problem.batch, problem.n_rows, array.shape[-1])
            return np.broadcast_to(array, shape)[place][numbers].T

        return cls(line, numbers, np.vstack([part.apply(take).as_floats() for part in problem.x]))


class Callback(NamedTuple):
    function: Callable[..., Any]
    jacobian: Callable[..., Any] | None
    variables: tuple[str, ...] | None  # None for one plain x


class Caller:
    """The model at one fit's rows. The function is given all of those whose x is known."""

    def __init__(self, callback: Callback, x: Floats) -> None:
        self._callback = callback
        self._known = np.asarray(~np.isnan(x).any(axis=0))
        self._x = x[:, self._known]
        self._steps: dict[int, float] = {}
        self.error: Exception | None = None  # the first that the function raised

    def _call(self, function: Callable[..., Any], theta: Floats, shape: tuple[int, ...]) -> Floats:
        names, x = self._callback.variables, self._x.copy()  # it may write to its x
        try:
            with np.errstate(all="ignore"):
                values = np.array(function(x[0] if names is None else Variables(names, x), *theta))
        except (ArithmeticError, ValueError) as error:  # such as a math domain error
            self.error = self.error or error
            return np.full(shape, np.nan)
        if values.dtype.kind not in "biuf" or values.shape not in (shape, ()):
            what = "model" if len(shape) == 1 else "jacobian"
            raise InputError(
                f"The {what} returned {values.dtype} values of shape {values.shape}. It must "
                f"return real numbers of shape {shape}."
            )
        return np.broadcast_to(values.astype(float), shape)

    def _values(self, theta: Floats, j: int = 0, step: float = 0) -> Floats:
        theta = theta.copy()
        theta[j] += step
        return self._call(self._callback.function, theta, self._x.shape[1:])

    def _difference(self, theta: Floats, j: int, middle: Floats, low: float, high: float) -> Floats:
        """A second-order difference, with a step that suits the model's own scale."""
        h = self._steps.get(j) or _STEP * (abs(theta[j]) or 1)
        slope, size = np.zeros(len(middle)), np.nanmax(abs(middle), initial=0)
        usable, shrunk = np.isfinite(middle), False
        for _ in range(_ADJUSTMENTS):
            h = min(h, (high - low) / 4)
            h = (theta[j] + max(h, np.spacing(abs(theta[j])))) - theta[j]
            side = 1 if theta[j] - h < low else -1 if theta[j] + h > high else 0
            if side:
                near, far = (self._values(theta, j, side * k * h) - middle for k in (1, 2))
                change, bend = side * (2 * near - far / 2), far - 2 * near
            else:
                up, down = (self._values(theta, j, k * h) - middle for k in (1, -1))
                change, bend = (up - down) / 2, up + down
            slope, self._steps[j] = change / h, h
            moved, bent = (np.max(abs(part[usable]), initial=0) for part in (change, bend))
            if not bent <= 1e-4 * moved + 1e-14 * size:
                h, shrunk = h / 30, True
            elif moved < 1e-7 * size and not shrunk:
                h *= 30
            else:
                break
        if moved <= _ROUNDING * size:
            del self._steps[j]  # it has no effect here, which says nothing of its scale
            slope[usable] = 0
        return slope

    def columns(self, theta: Floats, wrt: Sequence[int], bounds: Any = None) -> Floats:
        """The derivatives by these parameters, and last the values, each at every row."""
        out = np.full((len(wrt) + 1, len(self._known)), np.nan)
        if not self._x.size:
            return out
        out[-1, self._known] = middle = self._values(theta)
        if wrt and self._callback.jacobian is not None:
            shape = (len(middle), len(theta))
            out[:-1, self._known] = self._call(self._callback.jacobian, theta, shape).T[list(wrt)]
        elif np.isfinite(middle).any():
            with np.errstate(all="ignore"):
                for row, j in zip(out, wrt, strict=False):
                    low, high = (-np.inf, np.inf) if bounds is None else (b[j] for b in bounds)
                    row[self._known] = self._difference(theta, j, middle, low, high)
        return out
