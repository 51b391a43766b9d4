"""Limits for the mean response and for new observations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastfit._data.keywords import check_choice
from fastfit._data.problem import Problem
from fastfit._kernels.estimates import detail
from fastfit._results import quantiles
from fastfit._results.batch import frozen
from fastfit._results.prediction import NewRows
from fastfit._solvers.solution import Evaluation, Floats, Slots, Solution
from fastfit._solvers.view import View, to_rows
from fastfit._status import InputError

_KINDS = {"mean": "mean", "confidence": "mean"} | dict.fromkeys(
    ("observation", "prediction", "new"), "observation"
)


class Interval(NamedTuple):
    """Predictions with their limits. Made by a fit's ``interval``.

    Attributes
    ----------
    fit
        The predicted value.
    se
        The standard error of the mean, or of a new observation's difference from `fit`.
    lower, upper
        The limits.
    """

    fit: Any
    se: Any
    lower: Any
    upper: Any


class Request(NamedTuple):
    observation: bool
    level: float
    method: str

    @classmethod
    def checked(cls, kind: Any, level: Any, method: Any) -> "Request":
        return cls(
            check_choice(kind, "kind", _KINDS) == "observation",
            quantiles.check_level(level),
            quantiles.check_method(method),
        )


def _limits(
    solution: Solution,
    problem: Problem,
    slots: Slots,
    evaluate: Callable[[Floats], Evaluation],
    request: Request,
    count: Any,
    precision: Any,
) -> list[Floats]:
    """The fields of an Interval at the rows of a problem. Each fit has `count` of them."""
    details = solution.details(slots, "the interval")
    values, se, _ = evaluate(details)
    assert se is not None
    rank, df = solution.field("rank", slots), solution.df_error(slots)
    width = quantiles.multiplier(request.level, request.method, df, rank, count)
    with np.errstate(all="ignore"):
        se *= to_rows(detail(details, "unit", problem.model.p), problem)
        if request.observation:
            own = precision if solution.problem.errors else 1 / np.sqrt(precision)
            se = np.hypot(se, np.where((own > 0) & (own < np.inf), own, np.nan))
        se *= to_rows(solution.scale(slots), problem)
        half = se * to_rows(width, problem)
        return [np.broadcast_to(values, se.shape), se, values - half, values + half]


def for_mean(
    solution: Solution, problem: Problem, slots: Slots, request: Request, fitted: bool
) -> list[Floats]:
    """The fields of an Interval as arrays of their own, at the fitted rows or at new ones."""

    def evaluate(details: Floats) -> Evaluation:
        found = solution.evaluate(problem, slots, False, details)
        if fitted:
            solution.check_unchanged(found.checksums, slots, "the interval")
        return found

    count: Any = problem.n_rows if problem.starts is None else np.diff(problem.starts)
    count = solution.field("n_obs", slots) if fitted else count
    values, *rest = _limits(solution, problem, slots, evaluate, request, count, 1.0)
    return [values.copy(), *rest]


def on_fitted_rows(view: View, request: Request) -> Interval:
    weights = view.problem.others.weights
    fields = _limits(
        view.solution,
        view.problem,
        view.slots,
        lambda details: view.evaluate(False, "the interval", details),
        request,
        view.field("n_obs"),
        weights.as_floats() if weights is not None and request.observation else 1.0,
    )
    return Interval._make(frozen(view.per_row(values)) for values in fields)


def _precision(rows: NewRows, request: Request, weights: Any, y_err: Any) -> Any:
    known = rows.solution.problem.errors
    name, given, other = ("y_err", y_err, weights) if known else ("weights", weights, y_err)
    if other is not None:
        raise InputError(
            f"The fit was made {'with' if known else 'without'} y_err, so give the precision of "
            f"new observations as {name}=."
        )
    if given is not None and not request.observation:
        raise InputError(f"{name}= has no effect on limits for the mean. Pass kind='observation'.")
    if given is None and known and request.observation:
        raise InputError("The fit had y_err, so limits for new observations need y_err= for them.")
    if given is None:
        return 1.0
    values = rows.read(given, name)
    if (values < 0).any():
        raise InputError(f"{name} holds {values[values < 0].flat[0]:g}. Give positive values.")
    return values


def on_new_rows(rows: NewRows, request: Request, weights: Any, y_err: Any) -> Interval:
    solution, problem = rows.solution, rows.problem
    fields = _limits(
        solution,
        problem,
        rows.slots,
        lambda details: solution.evaluate(problem, rows.slots, False, details),
        request,
        problem.n_rows if problem.starts is None else np.diff(problem.starts),
        _precision(rows, request, weights, y_err),
    )
    return Interval._make(frozen(rows.per_row(values)) for values in fields)
