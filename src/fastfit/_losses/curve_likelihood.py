"""A family and a link in the form that a curve's search takes. See working.pxd."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastfit._expression.trace import compile_outputs
from fastfit._losses.likelihood import Likelihood
from fastfit._losses.rules import Row, State

_LEAST_MEAN = 1e-100  # stands for 0
_ROUNDING = 1e-15  # of a probability near 1


class Limit(NamedTuple):
    """One end of the linear predictors that give a valid mean."""

    inner: float  # just inside it
    outer: float  # it, or a rounding beyond
    y: float = np.nan  # that can be fitted exactly there


def limits_of(model: Likelihood) -> tuple[Limit | None, Limit | None]:
    """The low and the high one. Without one, every eta on that side is valid."""
    link, power = model.link, model.link.power
    at_zero, at_one = model.edges
    low = high = None
    if link.name == "logratio":
        high = Limit(0.0, 0.0)
    elif power and (model.family.name != "normal" or link.positive):
        low = Limit(max(_LEAST_MEAN**power, 1e-300), 0.0, 0.0) if at_zero else Limit(0.0, 0.0)
    if at_one and link.name != "logratio":
        end, inwards = float(link.link(1.0, None)), _ROUNDING if power < 0 else -_ROUNDING
        limit = Limit(end + inwards * max(abs(power), 1), end - inwards, 1.0)
        low, high = (limit, high) if power < 0 else (low, limit)
    return low, high


def sides_of(model: Likelihood) -> tuple[int, int]:
    """The signs of the infinite eta that fit a y of 0 and one of 1, or 0."""
    return int(model.side(0.0)), int(model.side(1.0))


def anchor(model: Likelihood, y: Any, trials: Any, theta: Any, largest: Any) -> Any:
    """A linear predictor near each y's own."""
    if model.link.name == "identity" and model.family.counts and model.family.name != "binomial":
        # Weights of 1/y would draw the opening to the low counts.
        return y + np.where(largest > 0, 0.15 * largest, 1)
    return model.start(y, trials, State(0.0, theta, 0.0, largest, 0.0))


@lru_cache(64)
def programs_of(model: Likelihood) -> tuple[Any, Any]:
    """That which prepares y, and that which gives each row's terms."""

    def opening(columns: list[Any], parameters: list[Any]) -> list[Any]:
        row = Row(*columns)
        y, trials = (row.y / row.trials, row.trials) if model.has_trials else (row.y, 1.0)
        state = State(0.0, parameters[0], 0.0, parameters[1], 0.0)
        valid = model.family.allows(y) & (trials > 0) & model.in_range(trials, state)
        y = np.where(valid, y, np.nan)
        return [y, anchor(model, y, trials, *parameters)]

    def rows(columns: list[Any], parameters: list[Any]) -> list[Any]:
        row, theta = Row(*columns), parameters[0]
        mean = model.link.mean(row.linear, theta)
        expected, observed, slope = model.derivatives(row.y, mean, theta)
        if model.link.reach is None:  # the limits keep the mean valid
            deviance = model.family.deviance(row.y, mean, theta)
        else:
            deviance = model.deviance(row.y, row.linear, mean, theta)
        terms = [expected, observed, -slope, deviance]
        return [*terms, model.theta_score(row.y, mean, theta)] if model.estimates_theta else terms

    first, second = (compile_outputs(tape, len(Row._fields), 2) for tape in (opening, rows))
    return first, second
