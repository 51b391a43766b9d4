"""The checks of single values that all calls share: numbers, flags and choices."""

import math
import operator
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from fastfit._status import InputError

_REALS = (float, int, Real)  # the first two spare the slow test of the third


def as_number(value: Any, bools: bool = False) -> float:
    """NaN for anything that is no real number, so that every test of its range fails.

    A bool counts only with `bools`, for the keywords that callers may already give one.
    """
    if (isinstance(value, bool) and not bools) or not isinstance(value, _REALS):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def whole_number(value: Any, name: str) -> int:
    try:
        if not isinstance(value, bool):
            return operator.index(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a whole number, not {value!r}.")


def check_threads(threads: Any) -> int | None:
    if threads is None:
        return None
    if (count := whole_number(threads, "threads")) < 1:
        raise InputError(
            f"threads is {threads}. Give a positive number, or None for all usable processors."
        )
    return count


def check_flag(value: Any, name: str, advice: str = "") -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}. {advice}".rstrip())
    return bool(value)


def check_one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        *others, last = map(repr, choices)
        raise InputError(f"{name} must be {', '.join(others)} or {last}, not {value!r}.")
    return value


def check_choice(value: Any, name: str, choices: dict[str, str]) -> str:
    """What a name stands for, among names that have synonyms and may be in any case."""
    if not isinstance(value, str) or value.lower() not in choices:
        listed = ", ".join(map(repr, dict.fromkeys(choices.values())))
        raise InputError(f"{name} is {value!r}. Choose one of {listed}.")
    return choices[value.lower()]
