"""Tail areas and critical values. Infinite degrees of freedom stand for a known dispersion."""

from typing import Any, Literal

import numpy as np

from fastfit._data.keywords import as_number, check_choice
from fastfit._status import InputError

Method = Literal["pointwise", "bonferroni", "hotelling", "scheffe"]
_METHODS = {"pointwise": "pointwise", "bonferroni": "bonferroni"} | dict.fromkeys(
    ("hotelling", "scheffe", "scheffé"), "hotelling"
)


def check_level(level: Any) -> float:
    if not 0 < as_number(level) < 1:
        raise InputError(f"level is {level!r}. Give a probability between 0 and 1, such as 0.95.")
    return float(level)


def check_method(method: Any) -> str:
    return check_choice(method, "method", _METHODS)


def _for_distinct(function: Any, first: Any, second: Any) -> Any:
    """A quantile takes microseconds, and a batch has few distinct degrees of freedom."""
    pairs = np.empty(np.broadcast(first, second).shape, complex)
    pairs.real, pairs.imag = first, second
    if pairs.size and (pairs == pairs.flat[0]).all():
        return np.full(pairs.shape, function(pairs.flat[0].real, pairs.flat[0].imag))
    distinct, places = np.unique(pairs, return_inverse=True)
    return function(distinct.real, distinct.imag)[places].reshape(pairs.shape)


def f_tail(f: Any, df1: Any, df2: Any) -> Any:
    from scipy import special

    return np.where(np.isinf(df2), special.chdtrc(df1, f * df1), special.fdtrc(df1, df2, f))


def f_critical(level: float, df1: Any, df2: Any) -> Any:
    from scipy import special

    def quantile(df1: Any, df2: Any) -> Any:
        with np.errstate(all="ignore"):
            known = special.chdtri(df1, 1 - level) / df1
        return np.where(np.isinf(df2), known, special.fdtri(df1, df2, level))

    return _for_distinct(quantile, df1, df2)


def multiplier(level: float, method: str, df: Any, rank: Any, count: Any) -> Any:
    """The standard errors on either side of each of `count` estimates."""
    from scipy import special

    def quantile(count: Any, df: Any) -> Any:
        tail = (1 - level) / (2 * np.maximum(count, 1))
        return -np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail))

    if method == "hotelling":
        return np.sqrt(rank * f_critical(level, rank, df))
    return _for_distinct(quantile, count if method == "bonferroni" else 1, df)
