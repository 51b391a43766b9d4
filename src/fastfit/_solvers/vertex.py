"""The exact minimum of sum(w |y - offset - X b|), for every fit of a checked linear problem.

The minimum lies at a vertex: the fit passes through as many rows as it has coefficients. Least
squares gives the start, and decides which fits fail and which columns are aliased.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels import schedule, vertex_schedule
from fastfit._kernels.estimates import Estimates
from fastfit._kernels.inputs import Inputs

_PIVOTS_PER_COLUMN = 2000  # the default limit, some tens of times what a tall fit needs


class Vertices(NamedTuple):
    """A row for each slot. `coef` and `model` are laid out as in Estimates."""

    coef: NDArray[np.float64]
    model: NDArray[np.float64]
    iterations: NDArray[np.int32]  # pivots after the first vertex
    converged: NDArray[np.bool_]  # also true of a fit that least squares failed


def solve_vertex(
    problem: Problem,
    start: Estimates,
    max_iterations: int | None,
    threads: int | None,
    report: schedule.Report | None,
) -> Vertices:
    """Given the least-squares estimates. With y_err, the weights are 1 / y_err**2."""
    count, p = math.prod(problem.shape), problem.model.p
    coef, model = (start[name].reshape(count, start[name].shape[-1]) for name in ("coef", "model"))
    found = Vertices(
        np.full(coef.shape, np.nan),
        np.full(model.shape, np.nan),
        np.zeros(count, np.int32),
        np.ones(count, np.bool_),
    )
    limit = _PIVOTS_PER_COLUMN * (p + 4) if max_iterations is None else max_iterations
    vertex_schedule.fit(
        Inputs(problem),
        problem.n_rows,
        problem.starts,
        (coef, model, start["sigma"].reshape(count), start["r2"].reshape(count)),
        found,
        min(limit, np.iinfo(np.int32).max),
        threads,
        report,
    )
    return found
