"""Dask: its cost beside the in-memory calls, and fits to more data than the workers may hold.

python -m benchmarks.clusters threads [NAME ...]
python -m benchmarks.clusters beyond-memory --workers 2 --gigabytes 4 [NAME ...]
"""

import argparse
import time
from collections.abc import Callable
from operator import getitem
from typing import NamedTuple

import numpy as np

import fastfit as ff

CHUNK_BYTES = 100_000_000
WORKER_BYTES = 800_000_000
TARGET = 1.5  # of the threaded scheduler's time over the in-memory call's
TIMES = np.linspace(0, 4, 64)
SLOPES = np.linspace(-0.2, 0.2, 20)


class Task(NamedTuple):
    title: str
    item_bytes: int  # of a fit, or of a row of a tall fit
    make: Callable  # from a generator and a count of those, the arrays
    call: Callable  # from fastfit or fastfit.distributed and the arrays, the result
    truth: np.ndarray  # the last coefficients


def lines(rng, m):
    x = rng.random((m, 32))
    return x, 1 + 2 * x + (rng.random((m, 32)) - 0.5)


def stack(rng, m):
    X = rng.random((m, 64, 5))
    return X, X @ SLOPES[:5] + (rng.random((m, 64)) - 0.5)


def decays(rng, m):
    return (1 + 3 * np.exp(-TIMES) + 0.01 * (rng.random((m, 64)) - 0.5),)


def tall(rng, n):
    X = rng.random((n, 20))
    return X, X @ SLOPES + (rng.random(n) - 0.5)


def outcomes(rng, n):
    X = rng.random((n, 20))
    return X, (rng.random(n) * (1 + np.exp(-X @ SLOPES)) < 1).astype(float)


TASKS = {
    "lines": Task("`line`, fits of 32 rows", 512, lines, lambda m, x, y: m.line(x, y), [1, 2]),
    "stack": Task(
        "`linear`, fits of 64 x 5", 3072, stack, lambda m, X, y: m.linear(X, y), SLOPES[:5]
    ),
    "curves": Task(
        "`curve`, fits of 64 rows",
        512,
        decays,
        lambda m, y: m.curve("a + b*exp(-c*x)", TIMES, y, {"c": 0.8}),
        [1, 3, 1],
    ),
    "tall": Task(
        "`linear`, one fit of 20 columns", 168, tall, lambda m, X, y: m.linear(X, y), SLOPES
    ),
    "logistic": Task(
        "`glm`, one logistic fit of 20 columns",
        168,
        outcomes,
        lambda m, X, y: m.glm(X, y, "binomial"),
        SLOPES,
    ),
}


class Case:
    """The same arrays in memory and as Dask's chunks."""

    def __init__(self, name, n_chunks=4):
        import dask.array as da

        self.task = task = TASKS[name]
        length = CHUNK_BYTES // task.item_bytes
        self.arrays = task.make(np.random.default_rng(1), n_chunks * length)
        self.chunked = [da.from_array(a, (length, *a.shape[1:]), name=False) for a in self.arrays]

    def in_memory(self):
        fit = self.task.call(ff, *self.arrays)
        return fit.coef, fit.se

    def fields(self):
        import dask

        fit = self.task.call(ff.distributed, *self.chunked)
        return dask.compute(fit.coef, fit.se)

    def result(self):
        fit = self.task.call(ff.distributed, *self.chunked).compute()
        return fit.coef, fit.se


class Threaded:
    """Dask's threaded scheduler on four chunks of 100 MB."""

    params = (list(TASKS), ["in_memory", "fields", "result"])
    param_names = ("task", "way")

    def setup(self, name, way):
        self.run = getattr(Case(name), way)

    def time_fit(self, name, way):
        self.run()


def _chunk(name, seed, length):
    return TASKS[name].make(np.random.default_rng(seed), length)


def generated(name, n_chunks, chunk_bytes):
    """Arrays that are made anew whenever they are read, as if from storage."""
    import dask.array as da
    from dask.task_spec import Task as Step

    length = chunk_bytes // TASKS[name].item_bytes
    sources = [Step((f"made-{name}-{length}", i), _chunk, name, i, length) for i in range(n_chunks)]
    arrays = []
    for j, example in enumerate(_chunk(name, 0, 1)):
        label, rest = f"array-{j}-{name}-{length}-{n_chunks}", example.shape[1:]
        items = [
            Step((label, i, *[0] * len(rest)), getitem, source.ref(), j)
            for i, source in enumerate(sources)
        ]
        graph = {step.key: step for step in sources + items}
        chunks = ((length,) * n_chunks, *((n,) for n in rest))
        arrays.append(da.Array(graph, label, chunks, meta=example[:0]))
    return arrays


def peak_bytes():
    with open("/proc/self/status") as file:
        return 1024 * int(file.read().split("VmHWM:")[1].split()[0])


def beyond_memory(name, n_workers, total_bytes, chunk_bytes=CHUNK_BYTES):
    """The seconds to make the data once and to fit them, and the largest worker's peak memory."""
    from distributed import Client, LocalCluster

    task = TASKS[name]
    with (
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        task.call(ff.distributed, *generated(name, 2 * n_workers, 100_000)).compute()  # imports
        arrays = generated(name, round(total_bytes / chunk_bytes), chunk_bytes)
        reading = _seconds(lambda: arrays[-1].max().compute())
        start = time.perf_counter()
        coef = task.call(ff.distributed, *arrays).coef
        coef = np.asarray(coef.mean(axis=0) if coef.ndim > 1 else coef)
        seconds = time.perf_counter() - start
        np.testing.assert_allclose(coef[-len(task.truth) :], task.truth, atol=0.02)
        return reading, seconds, max(client.run(peak_bytes).values())


class BeyondMemory:
    """4 GB on two workers that may hold 0.8 GB each."""

    params = (["stack", "tall"],)
    param_names = ("task",)
    timeout = 600

    def track_seconds(self, name):
        return beyond_memory(name, 2, 4e9)[1]

    track_seconds.unit = "seconds"


def _seconds(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def compare_threads(name, n_chunks, repeats):
    case = Case(name, n_chunks)
    ways = case.in_memory, case.fields, case.result
    for way in ways[1:]:
        np.testing.assert_allclose(way(), case.in_memory(), rtol=1e-8, atol=1e-12)
    memory, *others = np.min([list(map(_seconds, ways)) for _ in range(repeats)], axis=0)
    ratios = " | ".join(f"{seconds / memory:.2f}" for seconds in others)
    missed = f" above {TARGET}" * bool(max(others) > TARGET * memory)
    print(f"| {case.task.title} | {1000 * memory:,.0f} ms | {ratios} |{missed}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["threads", "beyond-memory"])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TASKS))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--chunk-bytes", type=int, default=CHUNK_BYTES)
    parser.add_argument("--chunks", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=7)
    options = parser.parse_intermixed_args()
    if options.kind == "threads":
        print("| Task | In memory | `dask.compute(coef, se)` | `.compute()` |")
        for name in options.names or TASKS:
            compare_threads(name, options.chunks, options.repeats)
        return
    print("| Task | Data | Workers | Making the data once | Fit | Peak of a worker |")
    for name in options.names or ("stack", "tall"):
        reading, seconds, peak = beyond_memory(
            name, options.workers, options.gigabytes * 1e9, options.chunk_bytes
        )
        sizes = f"{options.gigabytes:g} GB | {options.workers} | {reading:.1f} s"
        print(f"| {TASKS[name].title} | {sizes} | {seconds:.1f} s | {peak / 1e6:,.0f} MB |")


if __name__ == "__main__":
    main()
