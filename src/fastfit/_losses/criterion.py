"""The keywords that choose what a fit minimises, and when its iteration stops."""

from typing import Any, NamedTuple

import numpy as np

from fastfit._data.keywords import as_number, whole_number
from fastfit._data.problem import Problem
from fastfit._losses.power import Power, power_rule
from fastfit._losses.robust import ESTIMATORS, Robust, robust_rule
from fastfit._losses.rules import Rule
from fastfit._status import InputError

TOLERANCE = 3e-8
MAX_ITERATIONS = 300
_MOST_ITERATIONS = 1_000_000


class Criterion(NamedTuple):
    """A power other than 2, or an M-estimator. A limit of None is the method's default."""

    power: float | None
    robust: Robust | None
    tolerance: float | None = None
    max_iterations: int | None = None

    @property
    def limits(self) -> tuple[float, int]:
        return (
            TOLERANCE if self.tolerance is None else self.tolerance,
            MAX_ITERATIONS if self.max_iterations is None else self.max_iterations,
        )

    def rule(self, problem: Problem) -> Rule:
        weighted = problem.others.weights is not None
        if self.robust is not None:
            return robust_rule(self.robust, weighted)
        return power_rule(Power(self.power or 2, weighted))

    def __str__(self) -> str:
        if self.robust is None:
            return f"power={self.power:.10g}"
        return f"robust={self.robust.name!r}"


def check_tolerance(tolerance: Any) -> float:
    if not 0 <= as_number(tolerance) < 1:
        raise InputError(f"tolerance is {tolerance!r}. Give a number from 0 to below 1.")
    return float(tolerance)


def check_iterations(max_iterations: Any, least: int = 0) -> int:
    if not least <= (count := whole_number(max_iterations, "max_iterations")) <= _MOST_ITERATIONS:
        raise InputError(
            f"max_iterations is {count}. Give one from {least} to {_MOST_ITERATIONS:,}."
        )
    return count


def _read_robust(name: Any, tuning: Any) -> Robust:
    if not isinstance(name, str) or name not in ESTIMATORS:
        raise InputError(f"robust is {name!r}. Give one of {', '.join(map(repr, ESTIMATORS))}.")
    usual = ESTIMATORS[name].tuning
    if tuning is None:
        return Robust(name, usual)
    values = tuning.tolist() if isinstance(tuning, np.ndarray) else tuning
    values = values if isinstance(values, list | tuple) else [values]
    valid = len(values) == len(usual) and all(0 < as_number(c) < np.inf for c in values)
    if len(usual) == 1 and not valid:
        raise InputError(
            f"tuning is {tuning!r}. For {name}, give one positive number, such as {usual[0]}."
        )
    if len(usual) == 3 and not (valid and values[0] <= values[1] < values[2]):
        raise InputError(
            f"tuning is {tuning!r}. For {name}, give three positive numbers a <= b < c, such as "
            f"{usual}."
        )
    return Robust(name, tuple(map(float, values)))


def read_criterion(
    power: Any, robust: Any, tuning: Any, max_iterations: Any, tolerance: Any
) -> Criterion | None:
    """None stands for least squares."""
    if not 1 <= as_number(power) < np.inf:
        raise InputError(f"power is {power!r}. Give a finite number from 1; 2 is least squares.")
    if robust is not None and power != 2:
        raise InputError(
            f"power={power!r} and robust={robust!r} each say what to minimise. Give one of them."
        )
    if robust is None and tuning is not None:
        raise InputError("tuning is the constant of an M-estimator. Name one, as robust='huber'.")
    if robust is None and power == 2:
        return None
    return Criterion(
        float(power) if robust is None else None,
        None if robust is None else _read_robust(robust, tuning),
        None if tolerance is None else check_tolerance(tolerance),
        None if max_iterations is None else check_iterations(max_iterations),
    )


def read_linear_criterion(
    power: Any, robust: Any, tuning: Any, max_iterations: Any, tolerance: Any
) -> Criterion | None:
    """The same for a linear model, whose exact methods have no use for some limits."""
    criterion = read_criterion(power, robust, tuning, max_iterations, tolerance)
    if criterion is None and not (max_iterations is None and tolerance is None):
        raise InputError(
            f"{'tolerance' if max_iterations is None else 'max_iterations'} limits an iterative "
            "fit, but linear least squares is direct. Leave it out, or give power= or robust=."
        )
    if power == 1 and tolerance is not None:
        raise InputError("A linear fit with power=1 is exact, so has no tolerance. Leave it out.")
    return criterion
