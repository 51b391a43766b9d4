"""The running factors of a batch of fits, and the jobs on them. See accumulating.pyx."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels import pool, schedule
from fastfit._kernels.dispatch import load
from fastfit._kernels.estimates import FIELDS, KEEP_ALL, Estimates, detail, empty_block
from fastfit._kernels.inputs import Inputs

if TYPE_CHECKING:
    from fastfit._kernels import accumulating
else:
    accumulating = load("accumulating")

States = NDArray[np.float64]
COUNT, LOG_WEIGHT = 0, 1

_TILE = 8
_LANE_COLUMNS = 32
_LANE_ROWS = 256
_BATCHED_VALUES = 1 << 20  # of a fit of a batch that one thread does
_COPIED_BYTES = 1 << 20
_LONG_COPIED_BYTES = 32 << 20  # for more than `_LANE_ROWS`, beside which a copy takes no time


def shape_for(count: int, k: int) -> tuple[int, int, int]:
    m, tile = k + 2, _TILE if count >= _TILE else 1
    return -(-count // tile), 1 + 3 * m + m * (m - 1) // 2, tile


def empty(count: int, k: int) -> States:
    shape = shape_for(count, k)
    tile = np.zeros(shape[1:])
    tile[2 : k + 4] = accumulating.EMPTY_SCALE
    states = empty_block(math.prod(shape)).reshape(shape)
    states[:] = tile
    return states


def field(states: States, number: int, shape: tuple[int, ...]) -> NDArray[np.float64]:
    return states[:, number].flatten()[: math.prod(shape)].reshape(shape)


class _Whole:
    """A job that Ctrl-C does not stop, since it would leave some fits changed and some not."""

    def __init__(self, job: Any) -> None:
        self.n_chunks, self.finished, self._job = job.n_chunks, 0, job

    def work(self, worker: int, seconds: float) -> bool:
        return bool(self._job.work(worker, math.inf))

    def cancel(self) -> None:
        self.work(0, math.inf)


def _change(job: Any, in_place: bool, threads: int | None) -> None:
    workers = schedule.workers_for(job.n_chunks, threads)
    job.reserve(workers)
    try:
        pool.run(_Whole(job) if in_place else job, workers)
    finally:
        if isinstance(job, accumulating.Update) and job.finished == job.n_chunks:
            job.finish()


def _update_job(states: States, problem: Problem, dry: bool) -> "accumulating.Update":
    inputs, n, m = Inputs(problem), problem.n_rows, problem.model.k + 2
    across = n > accumulating.MOST_SINGLE_ROWS
    if problem.batch and m <= _LANE_COLUMNS and (n <= _LANE_ROWS or inputs.interleaved):
        across = False
    cut = across and (not problem.batch or n * m > _BATCHED_VALUES)
    return accumulating.Update(inputs, states, across, cut, dry)


def first_missing(states: States, problem: Problem, threads: int | None) -> int | None:
    """The first fit that lacks a value in a row that it would use."""
    job = _update_job(states, problem, True)
    schedule.run(job, threads)
    return job.missing


def is_changed_in_place(states: States, problem: Problem) -> bool:
    most = _LONG_COPIED_BYTES if problem.n_rows > _LANE_ROWS else _COPIED_BYTES
    return bool(problem.batch) and states.nbytes > most


def updated(states: States, problem: Problem, threads: int | None) -> States:
    """New states, or for a large batch the same ones, changed."""
    in_place = is_changed_in_place(states, problem)
    states = states if in_place else states.copy()
    _change(_update_job(states, problem, False), in_place, threads)
    return states


def merge(states: States, others: States, problem: Problem, threads: int | None) -> None:
    _change(accumulating.Merge(Inputs(problem), states, others), True, threads)


def solve(states: States, problem: Problem, threads: int | None) -> dict[str, NDArray[Any]]:
    """The fields of a solution without rows."""
    inputs = Inputs(problem)
    estimates = Estimates(inputs, KEEP_ALL)
    schedule.run(accumulating.Solve(inputs, states, estimates), threads)
    return {name: estimates[name] for name in FIELDS if name != "checksum"}


def corrected(
    fields: dict[str, NDArray[Any]], problem: Problem, step: Any, rss: Any
) -> dict[str, NDArray[Any]]:
    """The fields with a step added to the coefficients, or another rss, or both."""
    new, p, failed = {}, problem.model.p, np.isnan(fields["rss"])
    with np.errstate(all="ignore"):
        if step is not None:
            coef = fields["coef"]
            low = np.where(np.isnan(coef), fields["model"], fields["model"] + step)
            new["coef"] = high = coef + low
            part = high - coef
            new["model"] = np.where(np.isnan(coef), low, (coef - (high - part)) + (low - part))
        if rss is not None:
            df, total = fields["n_obs"] - fields["rank"], detail(fields["details"], "total", p)
            new["rss"] = rss = np.where(failed, np.nan, np.where(df > 0, np.maximum(rss, 0), 0))
            new["sigma"] = sigma = np.sqrt(rss / df)
            r2 = np.maximum(1 - (np.sqrt(rss) / total) ** 2, 0)
            explains = (fields["rank"] > problem.model.intercept) & (total > 0)
            new["r2"] = np.where(explains, r2, fields["r2"])
            if not problem.errors:
                new["se"] = detail(fields["details"], "unit_se", p) * sigma[..., None]
    new = {name: np.asarray(values) for name, values in new.items()}
    for values in new.values():
        values.setflags(write=False)
    return fields | new
