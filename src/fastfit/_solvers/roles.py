"""Which of a curve's parameters are solved for, searched for and held."""

import difflib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._expression.expression import Expression
from fastfit._solvers.curve_model import CurveModel
from fastfit._status import InputError


class Roles(NamedTuple):
    """The fields of the same names in a Setup."""

    order: NDArray[np.int64]
    poles: NDArray[np.uint8]
    n_linear: int
    n_unstarted: int
    n_free: int


def _needs_start(name: str, names: tuple[str, ...], expression: Expression | None) -> InputError:
    if expression is None:
        return InputError(
            f"{name!r} has no start. A model that is not compiled needs one for each parameter."
        )
    place = expression.positions.get(name)
    others = [other for other in (*names, *expression.variables) if other != name]
    near = difflib.get_close_matches(name, others, 1) if place is not None else []
    return InputError(
        f"The parameter {name!r}{'' if place is None else f' (at position {place})'} does not "
        f"enter the model linearly, so it needs a start, as in start={{{name!r}: 1}}."
        + (f" Or did you mean {near[0]!r}?" if near else "")
    )


def linear_among(model: CurveModel, first: Sequence[int], then: Sequence[int]) -> tuple[int, ...]:
    """A largest set of these parameters to solve for, with as many as can be of the first."""
    if model.linear is not None or model.expression is None:
        return tuple(j for j in model.linear or () if j in first or j in then)
    linear = model.expression.linear((*first, *then))
    fewer = linear if set(first) <= set(linear) else model.expression.linear(tuple(first))
    return fewer if len(fewer) > len(set(first) & set(linear)) else linear


def assign_roles(
    model: CurveModel, started: frozenset[str], fixed: frozenset[str], bounded: frozenset[str]
) -> Roles:
    # The cache must not keep a caller's function alive.
    return _roles(model._replace(callback=None), started, fixed, bounded)


@lru_cache(256)
def _roles(
    model: CurveModel, started: frozenset[str], fixed: frozenset[str], bounded: frozenset[str]
) -> Roles:
    names, expression = model.names, model.expression
    free = [j for j, name in enumerate(names) if name not in fixed]
    unstarted = tuple(j for j in free if names[j] not in started)
    others = [j for j in free if names[j] in started and names[j] not in bounded]
    linear = linear_among(model, unstarted, others)
    for j in unstarted:
        if j not in linear:
            raise _needs_start(names[j], names, expression)
    # A bounded parameter cannot be eliminated, but the linear solution still gives it a start.
    eliminated = sorted(j for j in linear if names[j] not in bounded)
    order = list(dict.fromkeys([*eliminated, *sorted(linear), *free, *range(len(names))]))
    kinds = {} if expression is None else expression.poles
    poles = np.array([kinds.get(j, 0) for j in order], np.uint8)
    return Roles(np.array(order, np.int64), poles, len(eliminated), len(linear), len(free))
