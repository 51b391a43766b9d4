"""Choose how each fit is computed, and run it.

The choice rests on the fit's own size, never on its neighbours or the thread count, so that
neither can change a bit of its result.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels import pool
from fastfit._kernels.dispatch import fitting, load
from fastfit._kernels.estimates import STATUS_DEFERRED, Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.limits import usable_cpus

Report = Callable[[float], None]
Measures = list[NDArray[Any] | None]  # flat arrays to fill, listed as in measures.pxd

MOST_COLUMNS = 96  # beyond this, LAPACK factors the design
_LANE_COLUMNS = 64
_LANE_VECTORS = 1 << 14  # of a panel with one fit in each lane
_INTERLEAVED_LINE_ROWS = 1 << 14  # of such a panel, where it spares reading far-flung rows thrice
_RESIDENT_VALUES = 1 << 16  # of a panel with one fit across the lanes
_SHARED_VALUES = 1 << 19  # the same, where it spares loading a design for each response
_LENT_VALUES = 1 << 22  # of a design that is prepared once, for fits in the lanes
_LENT_ROWS = 1 << 12  # of such fits that stay in the panel
_SINGLE_VALUES = 1 << 17  # of a lone fit that one thread does
_BATCHED_VALUES = 1 << 22  # of a fit of a batch that one thread does
_CHUNKS_PER_WORKER = 3  # fewer do not repay waking a thread


class Way(Enum):
    LANES = "one fit in each lane"
    ACROSS = "one fit across the lanes"
    TALL = "one fit across the lanes and the threads"


Limit = tuple[Way, bool, float]  # a way, whether it is resident, and the most rows that it takes


class Known(NamedTuple):
    """What an earlier run found, which the influence pass need not find again."""

    fields: list[NDArray[np.float64]]  # coef, model, sigma and r2, by slot
    finished: "fitting.Finished | None"


class Loss(NamedTuple):
    """What a reweighted fit minimises, and the arrays that it fills. See rule.pxd."""

    kind: int
    programs: tuple[Any, ...]
    power: float
    tolerance: float
    max_iterations: int
    theta: NDArray[np.float64] | None  # by slot
    extras: NDArray[np.float64]
    iterations: NDArray[np.int32]
    diverging: NDArray[np.uint8] | None
    edged: bool = False


class Extras(NamedTuple):
    """What a run does beside plain least squares."""

    measures: Measures | None = None
    known: Known | None = None
    loss: Loss | None = None

    def instruct(self, job: "fitting.FitJob") -> None:
        job.measure(self.measures)
        if self.loss is not None:
            job.reweigh(self.loss)
        if self.known is not None:
            job.recall(*self.known.fields)


class Route(NamedTuple):
    """Fits that are computed alike: all, or those listed by group or, if none, by slot."""

    way: Way
    resident: bool
    longest: int
    listed: NDArray[np.int64] | None


def _columns(p: int, powers: bool) -> int:
    return (3 if powers else 2) * p + 6


def _limits(inputs: Inputs, sharing: bool) -> list[Limit]:
    """Those of a linear fit, in rising order."""
    p = inputs.p
    columns = _columns(p, inputs.powers)
    resident = (_SHARED_VALUES if sharing else _RESIDENT_VALUES) // columns
    if inputs.shape and p == 2 and not sharing:
        resident *= 4  # a line leaves most of the panel alone
    limits: list[Limit] = []
    if inputs.shape and p <= _LANE_COLUMNS:
        # Across the lanes, a fit would do its algebra of p**3 alone, which outweighs a few rows.
        rows = max(_LANE_VECTORS * (2 if sharing else 1) // columns, 7 * p)
        limits.append((Way.LANES, True, rows))
        if inputs.interleaved:
            # Across the lanes, each value would come from a cache line of its own.
            if p == 2 and not (sharing or inputs.powers):
                limits[0] = Way.LANES, True, _INTERLEAVED_LINE_ROWS
            limits.append((Way.LANES, False, _BATCHED_VALUES // (p + 1) // 8))
    most = (_BATCHED_VALUES if inputs.shape else _SINGLE_VALUES) // (p + 1)
    return [
        *limits,
        (Way.ACROSS, True, resident),
        (Way.ACROSS, False, most),
        (Way.TALL, False, np.inf),
    ]


def reweighted_limits(inputs: Inputs) -> list[Limit]:
    """Such a fit passes over its rows many times, and may keep a value for each."""
    columns = _columns(inputs.p, inputs.powers) + 8
    limits: list[Limit] = [(Way.ACROSS, True, 2 * _RESIDENT_VALUES // columns)]
    if inputs.shape and inputs.p <= _LANE_COLUMNS // 2:
        limits.insert(0, (Way.LANES, True, _LANE_VECTORS // 4 // columns))
    if inputs.shape:
        limits.append((Way.ACROSS, False, _SINGLE_VALUES // (inputs.p + 1)))
    return [*limits, (Way.TALL, False, np.inf)]


def most_resident_rows(p: int) -> int:
    """A lone fit of no more rows than this stays in the panel, whatever its model."""
    return _RESIDENT_VALUES // _columns(p, True)


def routes(
    inputs: Inputs, n_rows: int, starts: NDArray[np.int64] | None, limits: list[Limit] | None = None
) -> list[Route]:
    sizes = None if starts is None else np.diff(starts)
    if 0 in inputs.shape:
        return []
    shortest, longest = (n_rows, n_rows) if sizes is None else (int(sizes.min()), int(sizes.max()))
    found = []
    done = -1.0
    for way, resident, most in limits or _limits(inputs, inputs.shared):
        if shortest == longest <= most:
            return [Route(way, resident, longest, None)]
        if sizes is None or most <= done or most < shortest or done >= longest:
            continue
        if way is Way.LANES and resident:
            from fastfit._kernels.groups import bin_by_length

            members = np.empty(len(sizes), np.int64)
            cursor = np.empty(int(min(most, longest)) + 1, np.int64)
            members = members[: bin_by_length(sizes, cursor, members)]
        else:
            members = np.flatnonzero((sizes > done) & (sizes <= most))
        if len(members):
            found.append(Route(way, resident, int(sizes[members].max()), members))
        done = most
    return found


def workers_for(n_chunks: int, threads: int | None) -> int:
    if n_chunks < 2 * _CHUNKS_PER_WORKER:
        return 1
    return min(threads or usable_cpus(), n_chunks // _CHUNKS_PER_WORKER)


def run(job: Any, threads: int | None, report: Report | None = None) -> None:
    workers = workers_for(job.n_chunks, threads)
    job.reserve(workers)
    pool.run(job, workers, report)


def run_batch(job: "fitting.Batch", threads: int | None, report: Report | None) -> None:
    """Reports count the fits that are done."""
    workers = max(1, min(job.n_chunks, workers_for(job.n_chunks * job.heft, threads)))
    job.reserve(workers)
    pool.run(job, workers, report and (lambda part: report(part * job.n_tasks - job.deferred)))


def part_of(report: Report | None, start: float, share: float) -> Report | None:
    return None if report is None else lambda fraction: report(start + share * fraction)


def finish_tall(job: "fitting.Tall", workers: int, report: Report | None, usual: int = 3) -> None:
    """Make passes over the rows until the fit is done. An ordinary one needs `usual`."""
    passes = 0
    while True:
        pool.run(
            job, workers, part_of(report, passes / usual, 1 / usual) if passes < usual else None
        )
        passes += 1
        if report is not None:
            report(min(passes / usual, 0.99))
        if not job.advance():
            return


def borrower(
    inputs: Inputs, estimates: Estimates, n_rows: int, preset: "fitting.Preset | None" = None
) -> "fitting.Batch | None":
    """A job for all the fits, if they have one sound x that is small enough to keep."""
    if not inputs.shares_x or n_rows * (inputs.p * (1 + inputs.powers) + 1) > _LENT_VALUES:
        return None
    job = fitting.Batch(inputs, estimates, None, n_rows, False, True, preset)
    return job if job.borrow(_LENT_ROWS) else None


def _run_route(
    inputs: Inputs,
    estimates: Estimates,
    route: Route,
    threads: int | None,
    report: Report | None,
    extras: Extras,
) -> tuple[int, int]:
    """Return how many fits were done and how many deferred. Reports count fits."""
    way, resident, longest, listed = route
    if listed is None and not any(extras) and (job := borrower(inputs, estimates, longest)):
        run_batch(job, threads, report)
        return job.n_tasks - job.deferred, job.deferred
    if way is Way.TALL:
        tall = fitting.Tall(inputs, estimates, listed, longest)
        extras.instruct(tall)
        workers = workers_for(tall.n_parts, threads)
        tall.reserve(workers)
        for task in range(tall.n_tasks):
            tall.start(task)
            if extras.known is not None and extras.known.finished is not None:
                tall.resume(extras.known.finished)
            finish_tall(
                tall, workers, part_of(report, task - tall.deferred, 1), 20 if extras.loss else 3
            )
        if not inputs.shape and not any(extras):
            estimates.finished = tall.finished_fit()
        return tall.n_tasks - tall.deferred, tall.deferred
    job = fitting.Batch(inputs, estimates, listed, longest, way is Way.ACROSS, resident)
    extras.instruct(job)
    run_batch(job, threads, report)
    return job.n_tasks - job.deferred, job.deferred


def deferred_slots(estimates: Estimates) -> NDArray[np.int64]:
    return np.flatnonzero(estimates["status"] == STATUS_DEFERRED)


def fit(
    inputs: Inputs,
    estimates: Estimates,
    planned: list[Route],
    threads: int | None,
    report: Report | None,
    extras: Extras,
) -> None:
    """Run the least-squares core on every route."""
    pending, total, done = list(planned), math.prod(inputs.shape), 0
    while pending:
        route = pending.pop()
        counter = part_of(report, done / total, 1 / total)
        count, deferred = _run_route(inputs, estimates, route, threads, counter, extras)
        done += count
        if deferred:
            # The shared design does not serve these, which lack rows or have their own weights.
            way, resident, _ = next(
                way for way in _limits(inputs, False) if route.longest <= way[2]
            )
            pending.append(Route(way, resident, route.longest, deferred_slots(estimates)))


def evaluate(
    inputs: Inputs, planned: list[Route], threads: int | None, *arguments: Any
) -> NDArray[np.uint64]:
    """Run `rows.Evaluate`, given its arguments from `coef` on, and return the inputs' checksums."""
    checksums = np.zeros(math.prod(inputs.shape), np.uint64)
    for way, _, longest, members in planned:
        if longest:
            across = way is not Way.LANES
            run(
                load("rows").Evaluate(inputs, members, across, longest, checksums, *arguments),
                threads,
            )
    return checksums.reshape(inputs.shape)
