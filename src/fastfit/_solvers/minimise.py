"""Minimise a power of the residuals, or an M-estimator's sum, for a checked linear problem."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels.estimates import KEEP_NOTHING
from fastfit._kernels.schedule import Known, Report, part_of
from fastfit._losses.criterion import Criterion
from fastfit._solvers.engine import solve
from fastfit._solvers.pieces import solve_in_pieces
from fastfit._solvers.reweighted import check_width, solve_reweighted
from fastfit._status import Status

Fields = dict[str, NDArray[Any]]


def at_zero(problem: Problem) -> Known:
    """Coefficients of zero, for a curve's linear problem. Their sigma is not known."""
    count = math.prod(problem.shape)
    zeros = np.zeros((count, problem.model.p))
    return Known([zeros, zeros, np.full(count, np.inf), np.zeros(count)], None)


def assess(
    problem: Problem, criterion: Criterion, known: Known, level: int, threads: int | None
) -> Fields:
    """The fields at known estimates. Their status does not say whether those are a minimum."""
    return solve_reweighted(problem, criterion.rule(problem), (0, 0), level, threads, known=known)


def _solve_l1(
    problem: Problem, criterion: Criterion, level: int, threads: int | None, report: Report | None
) -> Fields:
    from fastfit._solvers.vertex import solve_vertex

    check_width(problem)
    start = solve(problem, KEEP_NOTHING, threads, part_of(report, 0, 0.1))
    found = solve_vertex(
        problem, start, criterion.max_iterations, threads, part_of(report, 0.1, 0.8)
    )
    known = Known([found.coef, found.model, start["sigma"].flatten(), start["r2"].flatten()], None)
    del start  # a large batch would hold three sets of estimates
    fields = assess(problem, criterion, known, level, threads)
    stopped = ~found.converged.reshape(problem.shape) & ~np.isnan(fields["rss"])
    fields["status"] = np.where(stopped, np.int8(Status.NOT_CONVERGED), fields["status"])
    fields["iterations"] = found.iterations.reshape(problem.shape)
    return fields


def minimise(
    problem: Problem,
    criterion: Criterion,
    level: int,
    threads: int | None,
    report: Report | None = None,
) -> Fields:
    """The fields of the result, with this level of details."""
    if criterion.power == 1:
        fields = solve_in_pieces(
            problem,
            lambda piece, _, told: _solve_l1(piece, criterion, level, threads, told),
            report,
        )
        for values in fields.values():
            values.setflags(write=False)
        return fields
    rule = criterion.rule(problem)
    return solve_reweighted(problem, rule, criterion.limits, level, threads, report)
