"""Solve a problem of very many columns, one design at a time."""

import math

import numpy as np

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._data.subset import Subset, select
from fastfit._kernels import lapack, pool, schedule
from fastfit._kernels.dispatch import fitting
from fastfit._kernels.estimates import FIELDS, KEEP_ALL, STATUS_DEFERRED, Estimates, detail
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.schedule import Measures, Report, part_of
from fastfit._solvers.measures import MEASURES, PER_FIT, allocate, by_name

_FACTOR_SHARE = 0.8  # of the time of a single fit


def _solve_alone(
    problem: Problem,
    level: int,
    threads: int | None,
    report: Report | None,
    measures: Measures | None = None,
) -> tuple[Estimates, lapack.Factor | None]:
    """One fit, and its factor unless the scan of its rows has already failed it."""
    inputs = Inputs(problem)
    estimates = Estimates(inputs, level)
    job = fitting.Tall(inputs, estimates, None, problem.n_rows, True)
    job.measure(measures)
    workers = schedule.workers_for(job.n_parts, threads)
    job.reserve(workers)
    job.start(0)
    pool.run(job, workers)
    factor = None
    if job.advance():
        intercept = problem.model.intercept
        factor = lapack.factor(
            job, problem.n_rows, intercept, level, part_of(report, 0, _FACTOR_SHARE)
        )
        job.adopt(factor.preset)
        schedule.finish_tall(job, workers, part_of(report, _FACTOR_SHARE, 1 - _FACTOR_SHARE))
    else:
        for name, values in by_name(measures, problem).items() if measures else ():
            if name != "marks":
                values.fill(np.nan)
    _store_details(estimates, factor, problem, level)
    return estimates, factor


def _store_details(
    estimates: Estimates, factor: lapack.Factor | None, problem: Problem, level: int
) -> None:
    details, p = estimates.writable("details"), problem.model.p
    for name, values in factor.details.items() if factor else ():
        detail(details, name, p)[...] = values
    if factor and level == KEEP_ALL:
        with np.errstate(all="ignore"):
            lengths = np.nan_to_num(estimates["coef"]) * factor.details["norm"]
            effects = detail(details, "effects", p)
            effects[...] = lengths @ factor.details["factor"].T
            parts = effects[..., int(problem.model.intercept) :]
            # By way of sigma, since the rss may be out of range.
            df = estimates["n_obs"] - estimates["rank"]
            rest = np.where(df > 0, estimates["sigma"] * np.sqrt(df), 0)
            total = np.hypot(np.hypot.reduce(parts, axis=-1), rest)
            detail(details, "total", p)[...] = total
    details[np.isnan(estimates["rss"])] = np.nan


def _place(own: Measures, measures: Measures, subset: Subset, whole: Problem) -> None:
    """Copy the measures of one fit to their places among those of the batch."""
    slot, n_outer = int(subset.slots.item()), math.prod(whole.batch)
    line = slot // (math.prod(whole.shape) // n_outer)
    rows = slice(None) if subset.rows is None else subset.rows
    for name, values, to in zip(MEASURES, own, measures, strict=True):
        if values is None or to is None:
            continue
        if name in PER_FIT:
            to[slot] = values[0]
        elif values.size:
            planes = values.reshape(-1, subset.problem.n_rows)
            to.reshape(len(planes), n_outer, -1)[:, line, rows] = planes


def factor_design(problem: Problem, level: int, threads: int | None) -> lapack.Factor | None:
    """The factor of a single fit's design, whatever its response; None if the design is bad."""
    others = problem.others._replace(y=Operand(np.zeros(1), None, "y"), offset=None)
    return _solve_alone(problem._replace(others=others), level, threads, None)[1]


def solve_wide(
    problem: Problem,
    level: int,
    threads: int | None,
    report: Report | None,
    measures: Measures | None,
) -> Estimates:
    if not problem.shape:
        return _solve_alone(problem, level, threads, report, measures)[0]
    inputs = Inputs(problem)
    estimates = Estimates(inputs, level)
    estimates.writable("status")[...] = STATUS_DEFERRED
    count = math.prod(problem.shape)
    if inputs.shared:
        factor = factor_design(select(problem, np.asarray(0)).problem, level, threads)
        if factor is not None:
            n, preset = problem.n_rows, factor.preset
            job = schedule.borrower(inputs, estimates, n, preset) if measures is None else None
            if job is None:
                resident = schedule.routes(inputs, n, None)[0].resident
                job = fitting.Batch(inputs, estimates, None, n, True, resident, preset)
                job.measure(measures)
            schedule.run_batch(job, threads, part_of(report, 0, 1 / count))
            _store_details(estimates, factor, problem, level)

    # The fits with a design, or missing rows, of their own.
    pending = schedule.deferred_slots(estimates)
    for done, slot in enumerate(pending, count - len(pending)):
        subset = select(problem, np.asarray(slot))
        own = measures and allocate(by_name(measures, problem), subset.problem)
        alone, _ = _solve_alone(
            subset.problem, level, threads, part_of(report, done / count, 1 / count), own
        )
        for name in FIELDS:
            estimates.writable(name).reshape(count, alone[name].size)[slot] = alone[name].ravel()
        if own and measures:
            _place(own, measures, subset, problem)
    return estimates
