"""An ordinary call with gaps for its arrays, which a task fills with those of its chunk."""

import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fastfit._kernels.limits import usable_cpus
from fastfit._status import FitWarning, InputError, SlowModelWarning

# The fields of a result that have a value for each row.
PER_ROW = {"fitted", "residuals", "weighted_residuals", "weights", "catcher", "linear_predictor"}
PER_ROW |= {"deviance_residuals", "pearson_residuals", "one_step_ahead"}

# Only the specimen, which route.py fits, may say that a model is slow.
_HUSHED = {
    (r"fastfit\._distributed\.(calls|route)$", FitWarning),
    (r"fastfit\._distributed\.calls$", SlowModelWarning),
}
_filtering = threading.Lock()


class Gap:
    """Stands for the leaf of this number."""

    def __init__(self, number: int) -> None:
        self.number = number


def fill(form: Any, values: Sequence[Any]) -> Any:
    if isinstance(form, Gap):
        return values[form.number]
    if type(form) is dict:
        return {key: fill(item, values) for key, item in form.items()}
    if type(form) in (list, tuple) and not all(type(item) in (int, float) for item in form):
        return type(form)(fill(item, values) for item in form)
    return form


def hush() -> None:
    """Ignore the warnings of our own calls, which are given once for all chunks.

    `catch_warnings` is not safe among threads. These filters match no other caller.
    """
    with _filtering:
        first = {(getattr(f[3], "pattern", None), f[2]) for f in warnings.filters[: len(_HUSHED)]}
        if first != _HUSHED:
            for module, category in _HUSHED:
                warnings.filterwarnings("ignore", category=category, module=module)


def quietly(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    hush()
    return function(*arguments, **keywords)


class Call:
    """Not a tuple, so that Dask does not search it for tasks."""

    def __init__(self, function: Callable[..., Any], form: dict[str, Any]) -> None:
        self.function, self.form = function, form

    def given(self, **arguments: Any) -> "Call":
        return Call(self.function, self.form | arguments)

    def keywords(self, values: Sequence[Any], n_tasks: int = 1) -> dict[str, Any]:
        """Tasks that run side by side share the processors. A cluster's worker gives each one."""
        keywords: dict[str, Any] = fill(self.form, values)
        if keywords["threads"] is None:
            keywords["threads"] = max(1, usable_cpus() // n_tasks)
        return keywords

    def run(self, values: Sequence[Any], n_tasks: int = 1) -> Any:
        return in_chunk(self.function, **self.keywords(values, n_tasks))


def in_chunk(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return quietly(function, *arguments, **keywords)
    except InputError as error:
        if " row " not in str(error):
            raise
        raise InputError(f"{error} (Positions count from the start of a chunk.)") from None


class Leaf(NamedTuple):
    """An array, a column or a frame among the arguments. It may be in memory or Dask's."""

    name: str
    value: Any
    core: int  # the axes at its end that are not the batch's
    by_row: bool  # the first of those holds the rows; otherwise it has values for each fit

    @property
    def batch(self) -> tuple[int, ...]:
        n_axes = getattr(self.value, "ndim", self.core) - self.core
        return tuple(self.value.shape[:n_axes]) if n_axes > 0 else ()

    @property
    def argument(self) -> str:
        return self.name.partition("[")[0]
