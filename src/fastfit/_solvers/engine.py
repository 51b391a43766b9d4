"""Solve a checked least-squares problem."""

import math

from fastfit._data.problem import Problem
from fastfit._kernels import schedule
from fastfit._kernels.estimates import KEEP_NOTHING, KEEP_ROOT, Estimates
from fastfit._kernels.inputs import Inputs

_ROOT_VALUES = 1 << 17  # larger batches form their covariances when asked


def level_to_keep(problem: Problem) -> int:
    count = math.prod(problem.shape)
    return KEEP_ROOT if count == 1 or count * problem.model.p**2 <= _ROOT_VALUES else KEEP_NOTHING


def solve(
    problem: Problem,
    level: int,
    threads: int | None,
    report: schedule.Report | None = None,
    measures: schedule.Measures | None = None,
    known: schedule.Known | None = None,
) -> Estimates:
    """The estimates of every fit, with this level of details. Also fill the given measures.

    With known estimates, count only on the checksums of those returned.
    """
    if problem.model.p > schedule.MOST_COLUMNS:
        from fastfit._solvers.wide import solve_wide

        return solve_wide(problem, level, threads, report, measures)
    inputs = Inputs(problem)
    estimates = Estimates(inputs, level)
    planned = schedule.routes(inputs, problem.n_rows, problem.starts)
    schedule.fit(inputs, estimates, planned, threads, report, schedule.Extras(measures, known))
    return estimates
