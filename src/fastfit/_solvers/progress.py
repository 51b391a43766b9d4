"""The `progress` argument: a bar, or the caller's function."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from fastfit._data.problem import Problem
from fastfit._optional import needs
from fastfit._status import InputError

Callback = Callable[[int, int], object]


def check_progress(progress: Any) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(
            f"progress must be True, False or a function of (done, total), not {progress!r}."
        )


class _Progress:
    """Counts of fits, or of a single fit's rows, that start at 0, only rise and end at total."""

    def __init__(self, progress: bool | Callback, total: int, unit: str) -> None:
        self._total, self._done = total, 0
        self._bar = None
        if callable(progress):
            self._callback = progress
        else:
            with needs("tqdm", "progress=True", "pass a function of (done, total)"):
                from tqdm.auto import tqdm
            self._bar = bar = tqdm(total=total, unit=unit, unit_scale=total >= 10_000)
            self._callback = lambda done, _: bar.update(done - bar.n)
        self._callback(0, total)

    def report(self, fraction: float) -> None:
        done = min(int(fraction * self._total), self._total)
        if done > self._done:
            self._done = done
            self._callback(done, self._total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def reporting(
    progress: bool | Callback | None, total: int, unit: str
) -> Iterator[Callable[[float], None] | None]:
    """The function to call with the fraction done, if the caller asked for progress."""
    if progress is None or progress is False:
        yield None
        return
    meter = _Progress(progress, total, unit)
    try:
        yield meter.report
        meter.report(1)
    finally:
        meter.close()


def reporting_fits(
    progress: bool | Callback | None, problem: Problem
) -> AbstractContextManager[Callable[[float], None] | None]:
    """As `reporting`, counted in a batch's fits or in a single fit's rows."""
    if problem.shape:
        return reporting(progress, math.prod(problem.shape), "fit")
    return reporting(progress, problem.n_rows, "row")
