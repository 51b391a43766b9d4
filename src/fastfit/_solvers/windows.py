"""Which rows each window has, and how the windows of a problem are fitted. See windows.pyx.

The slot of a window is that of its last row, in an array of shape (*batch, n).
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data import faults
from fastfit._data.groups import Groups
from fastfit._data.problem import Others, Problem
from fastfit._data.subset import select_positions, take_rows
from fastfit._kernels import pool, schedule
from fastfit._kernels.dispatch import load
from fastfit._kernels.estimates import FIELDS, Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.limits import usable_cpus
from fastfit._solvers import states
from fastfit._solvers.rowless import without_rows
from fastfit._status import Status

if TYPE_CHECKING:
    from fastfit._kernels import windows
else:
    windows = load("windows")

Integers = NDArray[np.int64]
Fields = dict[str, NDArray[Any]]

REFINABLE_ROWS = 4096  # a longer window is never fitted again, which would make the work quadratic
_ENDLESS = 1 << 50
_LEAST_SPAN = 1024
_STRETCHES = 128  # into which a series is cut if its windows are long
_SCRATCH_BYTES = 40 << 20
_PIECE_VALUES = 1 << 19


def _rows_in(window: int | None) -> int:
    """An expanding window is one that is longer than any series."""
    return min(window or _ENDLESS, _ENDLESS)


def each_row(problem: Problem) -> Problem:
    """A batch with a fit for each row, which has only that row."""
    return problem._replace(
        x=tuple(part.apply(np.expand_dims, -2) for part in problem.x),
        others=Others._make(other and other.apply(np.expand_dims, -1) for other in problem.others),
        batch=(*problem.batch, problem.n_rows),
        n_rows=1,
        groups=None,
    )


def _series_starts(problem: Problem) -> Integers:
    return np.array([0, problem.n_rows]) if problem.starts is None else problem.starts


def rows_at(problem: Problem, positions: Integers) -> Integers:
    """From places in the order of the groups to rows."""
    order = problem.groups and problem.groups.order
    return positions if order is None else order[positions]


def positions_of(problem: Problem, rows: Integers) -> Integers:
    """The inverse of `rows_at`, with -1 for a row that has no label."""
    count = _series_starts(problem)[-1]
    if problem.groups is None or problem.groups.order is None:
        return np.where(rows < count, rows, -1)
    positions = np.full(problem.n_rows, -1)
    positions[problem.groups.order] = np.arange(count)
    return positions[rows]


class Places(NamedTuple):
    """Windows in the order of their batch positions, groups and rows."""

    chosen: Integers  # which of the given slots they are
    line: Integers
    group: Integers
    start: Integers  # their rows, as places in the order of the groups
    stop: Integers

    @classmethod
    def of(cls, problem: Problem, window: int | None, slots: Integers) -> "Places":
        """A row without a label has no window."""
        line, rows = np.divmod(slots, max(problem.n_rows, 1))
        last, starts = positions_of(problem, rows), _series_starts(problem)
        chosen = np.lexsort((last, line))
        chosen = chosen[last[chosen] >= 0]
        line, stop = line[chosen], last[chosen] + 1
        group = np.searchsorted(starts, stop) - 1
        return cls(chosen, line, group, np.maximum(starts[group], stop - _rows_in(window)), stop)

    def take(self, key: Any) -> "Places":
        return Places._make(part[key] for part in self)

    def new_rows(self) -> Integers:
        """How many rows each has that the one before has not."""
        before = np.where(np.diff(self.line, prepend=-1) == 0, np.roll(self.stop, 1), 0)
        return self.stop - np.maximum(self.start, before)

    def covered(self, problem: Problem) -> tuple[Integers, Integers]:
        """The batch position and the number of each row that is in one of these windows."""
        sizes = self.new_rows()
        positions = np.arange(sizes.sum()) + np.repeat(self.stop - np.cumsum(sizes), sizes)
        return np.repeat(self.line, sizes), rows_at(problem, positions)


class Stretches(NamedTuple):
    """Some stretches of series that are cut alike."""

    group: Integers
    first: Integers  # its row within its series
    size: Integers  # in windows
    span: int
    length: int

    def take(self, key: Any) -> "Stretches":
        return Stretches(self.group[key], self.first[key], self.size[key], *self[3:])


def _cut(problem: Problem, window: int, places: Places | None) -> Iterator[tuple[Stretches, ...]]:
    """For each way to cut a series: the stretches to total, and those to fit, the longest first.

    The way depends on a series' own length. With places, only the stretches that they need.
    """
    starts = _series_starts(problem)
    sizes = np.diff(starts)
    doublings = np.frexp(np.maximum(sizes - 1, 0) // (_STRETCHES * _LEAST_SPAN))[1]
    spans = np.minimum(np.int64(_LEAST_SPAN) << doublings, window)
    for span in np.unique(spans).tolist():
        length = span * max(1, windows.PAGE_ROWS // span)
        group = np.flatnonzero(spans == span)
        counts = -(-sizes[group] // length)
        first = length * (np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts))
        group = np.repeat(group, counts)
        every = Stretches(group, first, np.minimum(sizes[group] - first, length), span, length)
        totalled, fitted = (first + span < sizes[group]) & (window >= 2 * span), every
        if places is not None:
            begin, stops = starts[group] + first, np.unique(places.stop)
            holds = np.searchsorted(stops, [begin, begin + every.size], "right")
            fitted = every.take(holds[0] < holds[1])
            totalled &= begin >= places.start.min(initial=problem.n_rows)
            totalled &= begin < places.stop.max(initial=0)
        if len(fitted.first):
            yield every.take(totalled), fitted.take(np.argsort(-fitted.size, kind="stable"))


def _refine(
    problem: Problem, places: Places, level: int, threads: int | None
) -> dict[str, NDArray[Any]]:
    """Fit these windows afresh. They are every other group of one copy of their rows."""
    rows = take_rows(problem, *places.covered(problem))
    stops, sizes = np.cumsum(places.new_rows()), places.stop - places.start
    starts = np.append(np.column_stack([stops - sizes, stops]), rows.n_rows)
    inputs = Inputs(rows._replace(groups=Groups(starts[:-1], starts, None)))
    estimates = Estimates(inputs, level)
    planned = [
        route._replace(listed=2 * (np.arange(len(sizes)) if route.listed is None else route.listed))
        for route in schedule.routes(inputs, rows.n_rows, np.append(0, np.cumsum(sizes)))
    ]
    schedule.fit(inputs, estimates, planned, threads, None, schedule.Extras())
    return {name: estimates[name][::2] for name in FIELDS if name != "checksum"}


def _refine_all(
    problem: Problem,
    window: int,
    slots: Integers,
    at: Integers,
    fields: Fields,
    level: int,
    threads: int | None,
) -> None:
    """Replace the fields at these places by fresh fits of the windows in these slots."""
    places = Places.of(problem, window, slots)
    per_fit = 2 * (3 * problem.model.p + 8 + fields["details"].shape[-1])
    work = np.cumsum(places.new_rows() * (problem.model.k + 6) + per_fit) // _PIECE_VALUES
    for piece in np.split(np.arange(len(work)), np.flatnonzero(np.diff(work)) + 1):
        own = places.take(piece)
        for name, values in _refine(problem, own, level, threads).items():
            fields[name][at[own.chosen]] = values


class Rolled(NamedTuple):
    fields: Fields  # flat
    early: int  # windows that have too few rows since their series has not yet enough, or no label


def _blank(fields: Fields, at: Any) -> None:
    for name, values in fields.items():
        status = Status.TOO_FEW_POINTS if name == "status" else 0
        values[at] = np.nan if values.dtype.kind == "f" else status


def _run(job: "windows.Roll", threads: int | None, report: schedule.Report | None) -> None:
    workers = 1
    if job.n_chunks > 2:
        workers = min(threads or usable_cpus(), job.n_chunks, _SCRATCH_BYTES // job.worker_bytes)
    job.reserve(max(workers, 1))
    pool.run(job, workers, report)


def roll(
    problem: Problem,
    window: int | None,
    least: int,
    level: int,
    threads: int | None,
    report: schedule.Report | None = None,
    wanted: Integers | None = None,
) -> Rolled:
    """Fit every window, or those in these slots, which rise."""
    n, places, window, least = problem.n_rows, None, _rows_in(window), _rows_in(least)
    if wanted is not None:
        lines, line = np.unique(wanted // max(n, 1), return_inverse=True)
        if len(lines) < math.prod(problem.batch):
            problem = select_positions(problem, lines[0, ...] if len(lines) == 1 else lines)
        wanted = line * n + wanted % max(n, 1)
        places = Places.of(problem, window, wanted)
    count = math.prod(problem.batch) * n if wanted is None else len(wanted)
    room = count + 1  # the last slot is for scrap
    shell = without_rows(problem._replace(others=Others(problem.others.y), groups=None))
    estimates = Estimates(Inputs(shell._replace(batch=(room,))), level)
    fields = {name: estimates.writable(name) for name in FIELDS}
    if problem.others.weights is not None:
        fields["log_weight"] = np.empty(room)
    early = math.prod(problem.batch) * (n - int(_series_starts(problem)[-1]))
    if early:
        _blank(fields, ...)

    inputs, doubts = Inputs(problem), np.zeros(room, np.uint8)
    cuts = list(_cut(problem, window, places)) if count else []
    for number, (totalled, fitted) in enumerate(cuts):
        totals = states.empty(1, problem.model.k)
        if len(totalled.first):
            size = math.prod(problem.batch) * n // fitted.span + 2
            totals, blank = np.empty((size, *totals.shape[1:])), totals
            totals[-1:] = blank
        for (group, first, _, span, length), filled in ((totalled, None), (fitted, estimates)):
            if not len(first):
                continue
            job = windows.Roll(
                inputs, problem.groups and group, first, window, least, span, length,
                REFINABLE_ROWS, totals, wanted, filled, doubts, fields.get("log_weight"),
            )  # fmt: skip
            share = 0.9 / len(cuts)
            part = None if filled is None else schedule.part_of(report, number * share, share)
            _run(job, threads, part)
        if problem.strict and job.missing is not None:
            raise faults.missing_value(problem, job.missing)
        early += job.early

    step = _PIECE_VALUES // 4
    for start in range(0, count, step):
        at = start + np.flatnonzero(doubts[start : min(start + step, count)] == 1)
        if len(at):
            slots = at if wanted is None else wanted[at]
            _refine_all(problem, window, slots, at, fields, level, threads)
            if report is not None:
                report(0.9 + 0.1 * min(start + step, count) / count)
    return Rolled({name: values[:count] for name, values in fields.items()}, early)
