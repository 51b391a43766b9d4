"""Choose how each curve is fitted, by its own size alone, and run it."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels import pool, schedule
from fastfit._kernels.dispatch import load
from fastfit._kernels.estimates import Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.long_fits import run_long_fits
from fastfit._kernels.schedule import Limit, Report, Route, Way, part_of

if TYPE_CHECKING:
    from fastfit._kernels import curving
    from fastfit._kernels.tape import Program
else:
    curving = load("curving")

Floats = NDArray[np.float64]
# Given a slot, the function from a trial's parameters to the Jacobian's columns and the values.
Supplier = Callable[[int], Callable[[list[float]], Floats]]

_LANE_PARAMETERS = 24
_LANE_VALUES = 3000  # of one lane of a panel
_RESIDENT_VALUES = 1 << 17


class Likelihood(NamedTuple):
    """What search.pxd's family is made from, and the arrays that go with it."""

    programs: tuple["Program", "Program"]  # of the opening, and of the rows
    limits: tuple[Any, Any]  # the low and the high one: its inner, outer and y; or None
    power: float
    sides: tuple[int, int]
    identity: bool
    counts: bool
    shares: bool
    estimates_theta: bool
    theta: Floats  # (fits, 1)
    extras: Floats  # (fits, 4)
    diverging: NDArray[np.uint8]  # (fits, parameters)
    gives_up: bool = False


class Setup(NamedTuple):
    """What search.pxd's rules and outcome.pxd's arrays are made from."""

    program: "Program | None"  # its outputs are the derivatives in `order`, and the value
    order: NDArray[np.int64]
    poles: NDArray[np.uint8]  # in `order`
    n_linear: int
    n_unstarted: int
    n_free: int
    limits: tuple[float, float, int]  # the tolerance, the target sigma or 0, the most iterations
    aliasing: float  # the squared relative error of the derivatives, if more than rounding
    start: Floats  # (fits, parameters), as is each bound
    bounds: tuple[Floats, Floats] | None
    iterations: NDArray[np.int32]
    stop: NDArray[np.int8]
    trace: Floats | None
    wanted: NDArray[np.uint8] | None = None  # the fits to make, if not all
    won: NDArray[np.uint8] | None = None  # if given, store only better answers, and mark them here
    likelihood: Likelihood | None = None


def _limits(inputs: Inputs, setup: Setup) -> list[Limit]:
    tall: Limit = (Way.TALL, False, np.inf)
    if setup.program is None:
        return [tall]
    columns = setup.n_free + setup.program.n_variables + setup.program.n_hoisted + 3
    columns += 0 if setup.likelihood is None else 4
    limits: list[Limit] = [(Way.ACROSS, True, _RESIDENT_VALUES // columns), tall]
    if inputs.shape and setup.n_free <= _LANE_PARAMETERS:
        limits.insert(0, (Way.LANES, True, _LANE_VALUES // columns))
    return limits


def _finish_tall(
    supplier: Supplier | None, job: "curving.Tall", task: int, workers: int, report: Report | None
) -> None:
    slot = job.start(task)
    supply = supplier and supplier(slot)
    pool.run(job, workers)
    passes = 0
    while job.advance():
        if supply is not None:
            job.columns = supply(job.trial)
        pool.run(job, workers)
        passes += 1
        if report is not None:
            report(passes / (passes + 4))  # how many there will be is not known


def _run_route(
    inputs: Inputs,
    estimates: Estimates,
    setup: Setup,
    route: Route,
    threads: int | None,
    report: Report | None,
    supplier: Supplier | None,
) -> int:
    """Return the number of fits. Reports count them."""
    way, _, longest, listed = route
    if way is Way.TALL:
        new_job = partial(curving.Tall, inputs, estimates, setup, listed, longest)
        # The caller's own function is called on the caller's thread.
        size = None if supplier else (longest, setup.n_free + 1)
        return run_long_fits(new_job, partial(_finish_tall, supplier), size, threads, report)
    job = curving.Batch(inputs, estimates, setup, listed, longest, way is Way.ACROSS)
    workers = schedule.workers_for(job.n_chunks, threads)
    job.reserve(workers)
    pool.run(job, workers, part_of(report, 0, job.n_tasks))
    if way is Way.LANES:
        job.drain()
        pool.run(job, workers)
    return job.n_tasks


def fit(
    inputs: Inputs,
    estimates: Estimates,
    setup: Setup,
    n_rows: int,
    starts: NDArray[np.int64] | None,
    threads: int | None,
    report: Report | None,
    supplier: Supplier | None,
) -> None:
    total, done = math.prod(inputs.shape), 0
    for route in schedule.routes(inputs, n_rows, starts, _limits(inputs, setup)):
        counter = part_of(report, done / total, 1 / total)
        done += _run_route(inputs, estimates, setup, route, threads, counter, supplier)
