"""Cut the jobs of an additive model into chunks, and run them."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels import dispatch, pool
from fastfit._kernels.estimates import empty_block
from fastfit._kernels.limits import usable_cpus

if TYPE_CHECKING:
    from fastfit._kernels import smoothing as smoothing
else:
    smoothing = dispatch.load("smoothing")

Ints = NDArray[np.int64]

_CHUNK_ROWS = 1 << 14


def in_lanes(system: Ints, width: int | Ints = smoothing.LANES) -> Ints:
    """Tasks for items whose systems rise, each with up to this many items of one system."""
    count = len(system)
    if not count:
        return np.zeros((0, 3), np.int64)
    if system[0] == system[-1]:
        first = np.arange(0, count, np.ravel(width)[0])
    else:
        items = np.arange(count)
        heads = np.maximum.accumulate(np.where(np.diff(system, prepend=-1), items, 0))
        first = np.flatnonzero((items - heads) % width == 0)
    return np.stack([system[first], first, np.append(first[1:], count)], axis=1)


class Runner:
    """It keeps its scratch from job to job, since fresh pages cost as much as a sweep."""

    def __init__(self, threads: int | None) -> None:
        self.threads = threads or usable_cpus()
        self._scratch = np.empty(0)

    def __call__(self, job: "smoothing.Tasks", tasks: Ints, sizes: Ints) -> None:
        """`sizes` has the rows of each system, by which the cost of a task is judged."""
        if not len(tasks):
            return
        chunk = np.cumsum(sizes[tasks[:, 0]]) // _CHUNK_ROWS
        cuts = np.concatenate([[0], np.flatnonzero(chunk[1:] != chunk[:-1]) + 1, [len(tasks)]])
        workers, size = min(self.threads, len(cuts) - 1), job.scratch_size
        if len(self._scratch) < workers * size:
            self._scratch = empty_block(workers * size)
        job.plan(tasks, cuts, self._scratch[: workers * size].reshape(workers, size))
        job.reserve(workers)
        pool.run(job, workers)

    def backfit(self, job: "smoothing.Backfits", system: Ints, sizes: Ints, terms: int) -> None:
        width = np.where(sizes[system] < job.across_from, smoothing.LANES, 1)
        self(job, in_lanes(system, width), terms**2 * sizes)
