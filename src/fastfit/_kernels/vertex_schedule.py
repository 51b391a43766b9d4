"""Choose how each exact L1 fit is computed, and lead a large one through its rounds.

A small fit has all its rows in the tableau, and one thread does it whole. A large one is led from
here, pass by pass and a few steps at a time, so that Ctrl-C is seen. Its tableau holds a new sample
of the rows in each round (sampling.pxd). As in schedule.py, only the fit's own size decides.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels import pool, schedule
from fastfit._kernels.dispatch import load
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.long_fits import run_long_fits
from fastfit._kernels.schedule import Report, Way

if TYPE_CHECKING:
    from fastfit._kernels import vertex
else:
    vertex = load("vertex")

_WHOLE_VALUES = 1 << 17  # of a tableau that is quicker to sweep than to sample
_WHOLE_WORK = 1 << 25  # rows times columns squared, which one thread does without a pause
_BATCH_VALUES = 7 << 20  # of the panels, tableaus and bases of all the workers
_SAMPLE_VALUES = 9 << 19  # of a sample's tableau
# A round cuts the distance left by about the square root of the core's rows per column.
_CORE_PER_COLUMN = 8
_CORE_SPARE = 250
_PATIENCE = 24  # rounds before the sample starts to grow, which ensures an end


def _sample_size(core: float, n: int) -> int:
    """A bound on the sum of min(1, core / rank), with importances that add up to 2 n."""
    return math.ceil(core * (1.2 + math.log(max(2 * n / core, 1)))) + 200


def _first_core(n: int, p: int) -> float:
    # The longer a pass over the rows takes, the more it pays to need fewer rounds.
    core = (_CORE_PER_COLUMN * p + _CORE_SPARE) * math.sqrt(max(1, n / 100_000))
    while core > 0.75 * _CORE_PER_COLUMN * p and _sample_size(core, n) * (p + 10) > _SAMPLE_VALUES:
        core *= 0.9
    return core


def _whitener(gram: NDArray[np.float64], n: int) -> NDArray[np.float64]:
    """The inverse of the Cholesky factor, scaled to give leverages a mean of 1.

    It only guides the sampling, so a ridge that makes it safe does no harm.
    """
    p = len(gram)
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    factor = np.linalg.cholesky(gram / np.outer(norms, norms) + 1e-12 * p * np.eye(p))
    return np.ascontiguousarray(np.linalg.inv(factor) / norms * math.sqrt(n / p), np.float64)


def _descend(job: "vertex.Tall", task: int, workers: int, report: Report | None) -> None:
    """Find one fit. The rounds cannot be counted ahead, so each reports a share of what is left."""
    if not job.start(task):
        return
    done = 0.0

    def tell(_: float = 0) -> None:
        if report is not None:
            report(done)

    def visit(stage: "vertex.Pass") -> None:
        job.prepare(stage)
        pool.run(job, workers, tell)
        tell()

    visit(vertex.Pass.SCAN)
    n, live = job.finish_scan()
    core = _first_core(n, len(live))
    if live and _sample_size(core, n) < n:
        visit(vertex.Pass.GRAM)
        job.whiten(_whitener(job.gram()[np.ix_(live, live)], n))
    visit(vertex.Pass.WEIGH)
    attempts = 2  # with every row
    for rounds in itertools.count(1):
        size = _sample_size(core, n)
        job.draw(core if size < n else math.inf, min(size, n))
        visit(vertex.Pass.ENTER)
        job.open_round()
        while job.step():
            tell()
        done += 0.3 * (0.99 - done)
        if job.solve():
            visit(vertex.Pass.SIDES)
            if not job.close_round():
                break
            core *= 1.25 if rounds > _PATIENCE else 1
        else:
            attempts -= size >= n
            if not attempts:
                break
            core *= 2  # the sample may have left a coefficient undetermined
            visit(vertex.Pass.WEIGH)
    job.store()


def fit(
    inputs: Inputs,
    n_rows: int,
    starts: NDArray[np.int64] | None,
    start: Sequence[NDArray[np.float64]],
    found: Sequence[NDArray[Any]],
    most_pivots: int,
    threads: int | None,
    report: Report | None,
) -> None:
    """Fill `found` for every fit that has a start. Both are as `vertex.VertexJob` takes them."""
    p = inputs.p
    whole = min(max(_WHOLE_VALUES // (p + 6), 4 * _CORE_PER_COLUMN * p), _WHOLE_WORK // p**2)
    limits: list[schedule.Limit] = [(Way.ACROSS, True, whole), (Way.TALL, False, math.inf)]
    total, done = math.prod(inputs.shape), 0
    for way, _, longest, listed in schedule.routes(inputs, n_rows, starts, limits):
        arguments = inputs, listed, longest, start, found, most_pivots
        counter = schedule.part_of(report, done / total, 1 / total)
        if way is Way.TALL:
            new_job = partial(vertex.Tall, *arguments)
            done += run_long_fits(new_job, _descend, (longest, p + 6), threads, counter)
            continue
        job = vertex.Batch(*arguments)
        room = max(1, _BATCH_VALUES // ((longest + 6 * p) * (4 * p + 20)))
        share = schedule.part_of(counter, 0, job.n_tasks)
        schedule.run(job, min(schedule.workers_for(job.n_chunks, threads), room), share)
        done += job.n_tasks
