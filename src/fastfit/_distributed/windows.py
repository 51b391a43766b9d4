"""Rolling windows. The last axis of their batch is the rows, and is cut where those are.

A long series is fitted part by part, each with the rows before it that its windows reach.
"""

import bisect
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from fastfit._data.containers import is_a, is_dask
from fastfit._data.problem import read_groups
from fastfit._distributed import joining
from fastfit._distributed.blocks import Solved, solve
from fastfit._distributed.calls import Call, Leaf
from fastfit._distributed.lazy import LazyFit
from fastfit._distributed.leaves import counted_chunks, cut, is_constant
from fastfit._distributed.parts import split
from fastfit._models.rolling import windows_warning
from fastfit._results.batch import KEPT
from fastfit._results.rolling import RollingFit
from fastfit._solvers.rolling_solution import RollingSolution, Rows
from fastfit._status import FitWarning, Status


def _last_rows(value: Any, core: int, n: int) -> Any:
    """A copy, lest a worker be sent the whole chunk or have to keep it."""
    return cut(Leaf("", value, core, True), slice(-n, None)).copy()


def _end_to_end(core: int, *pieces: Any) -> Any:
    if is_a(pieces[0], "pandas", "Series", "DataFrame", "Index"):
        from dask.dataframe.dispatch import concat

        return concat(list(pieces))
    masked = any(np.ma.isMaskedArray(piece) for piece in pieces)
    return (np.ma.concatenate if masked else np.concatenate)(pieces, axis=-core)


def _solve(context: tuple[Call, int], values: list[Any], lead: int) -> Solved:
    call, n_tasks = context
    solved = solve(call, values, n_tasks)
    solved.fit = solved.fit[..., lead:] if lead else solved.fit
    return solved


def labels_of_rows(by: Any, n_rows: int) -> Any:
    """As `RollingFit.groups`."""
    groups = read_groups(by, n_rows, None)
    labels = np.empty(n_rows, object if groups.starts[-1] < n_rows else groups.labels.dtype)
    labels[groups.rows(np.arange(len(groups.labels)))] = groups.labels.repeat(
        np.diff(groups.starts)
    )
    return labels


def solve_overlapping(call: Call, leaves: list[Leaf], batch: tuple[int, ...], window: int) -> Any:
    """As `solve_blocks`. The first prediction of a part needs a whole window before it."""
    tasks, parts, lengths = split(leaves)
    if np.isnan(sum(lengths)):
        lengths = counted_chunks(next(leaf for leaf in leaves if not is_constant(leaf)))
    starts = list(itertools.accumulate(lengths, initial=0))
    filled = [part for part, n in enumerate(lengths) if n] or [0]
    context, solved = tasks.constant((call, len(filled))), []
    for place, part in enumerate(filled):
        first, values = max(0, starts[part] - window), list(parts[part])
        reached = bisect.bisect_left(filled, bisect.bisect_right(starts, first) - 1)
        before = filled[reached:place]
        for j, leaf in enumerate(leaves):
            if is_constant(leaf) or not before:
                continue
            if not is_dask(leaf.value):
                values[j] = tasks.constant(cut(leaf, slice(first, starts[part + 1])))
                continue
            tails = [
                tasks.add(_last_rows, parts[i][j], leaf.core, starts[i + 1] - first) for i in before
            ]
            values[j] = tasks.add(_end_to_end, leaf.core, *tails, values[j])
        solved.append(tasks.add(_solve, context, values, starts[part] - first))
    return tasks.as_array(
        solved, (*((n,) for n in batch), tuple(lengths[i] for i in filled)), object
    )


def _strip(solved: Solved) -> tuple[joining.Fields, Rows]:
    fit = solved.fit
    fields = {name: fit._field(name) for name in fit._solution.fields}
    return fields | {KEPT + "one_step_ahead": fit.one_step_ahead}, fit._solution.rows


def _n_early(fit: RollingFit) -> int:
    """The windows that are short as they lie at the start of their series, or are in none."""
    group = fit._solution.rows.group
    group = np.zeros(fit.shape[-1], np.int8) if group is None else group
    order, early = np.argsort(group, kind="stable"), group < 0
    reach = 1 + np.arange(len(order)) - np.searchsorted(group[order], group[order])
    early[order] |= reach < (fit.window or np.inf)
    return int(np.count_nonzero(early & (fit.status == Status.TOO_FEW_POINTS)))


class LazyWindows(LazyFit):
    def __init__(
        self, solved: Any, specimen: Any, describe: joining.Describe, after: int, groups: Any
    ) -> None:
        super().__init__(solved, specimen, describe, solved.shape[-1])
        self._after, self.groups = after, groups

    def _ask(self, question: Callable[[Any], Any], n_rows: int | None = None) -> Any:
        answer, last = super()._ask(question), len(self.shape) - 1
        moved = n_rows is not None and self._after
        return da.moveaxis(answer, last, last - self._after) if moved else answer

    def compute(self, **keywords: Any) -> RollingFit:
        chunks, places = self._gather(_strip, keywords)
        fields = joining.join_fields([fields for fields, _ in chunks], places, self.shape)
        for values in fields.values():
            values.setflags(write=False)
        problem = self._describe(self._specimen._solution.problem)._replace(row_labels=None)
        rows = chunks[0][1]._replace(after=self._after)
        fit = RollingFit(RollingSolution(problem, fields, None, rows, None))
        if np.count_nonzero(fit.status) > (early := _n_early(fit)):
            warnings.warn(windows_warning(fit, early), FitWarning, stacklevel=2)
        return fit
