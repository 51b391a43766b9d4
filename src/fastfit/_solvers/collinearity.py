"""Measures of the design, from its triangular factor."""

from typing import Any

import numpy as np

from fastfit._kernels.estimates import KEEP_NOTHING
from fastfit._solvers.engine import solve
from fastfit._solvers.solution import Floats, Slots, Solution


def _spreads(solution: Solution, slots: Slots, wanted: str) -> tuple[Floats, Floats]:
    """The roots of the corrected sums of squares of each column, and of y."""
    problem = solution.problem
    if not solution.centred:
        # The factor of the design with an intercept holds them.
        wider = problem._replace(
            model=problem.model._replace(p=problem.model.p + 1, intercept=True)
        )
        again = solve(wider, KEEP_NOTHING, solution.threads)
        solution.check_unchanged(again["checksum"], None, wanted)
        solution = Solution(wider, again, solution.threads)
    factor, norm, total = solution.parts(slots, wanted, "factor", "norm", "total")
    norm = np.where((norm >= np.finfo(float).tiny) & (norm < np.inf), norm, np.nan)
    spreads = norm * np.linalg.norm(factor[..., 1:, :], axis=-2)
    return spreads[..., -problem.model.p :], total


def vif(solution: Solution, slots: Slots) -> Any:
    (unit_se,) = solution.parts(slots, "vif", "unit_se")
    values = (unit_se * _spreads(solution, slots, "vif")[0]) ** 2
    values[..., : solution.centred] = np.nan
    return values


def standardized_coef(solution: Solution, slots: Slots) -> Any:
    spreads, total = _spreads(solution, slots, "standardized_coef")
    return solution.field("coef", slots) * spreads / total[..., None] + 0.0  # which turns -0 into 0


def condition_indices(solution: Solution, slots: Slots) -> Any:
    names = "factor", "root", "unit_se", "norm"
    factor, root, unit_se, norm = solution.parts(slots, "condition_indices", *names)
    inverse = root * (unit_se * norm)[..., None]
    whole = np.asarray(np.isfinite(inverse).all(axis=(-2, -1)))
    inverse[~whole] = 0
    values = np.linalg.svd(np.nan_to_num(factor), compute_uv=False)
    # An SVD is accurate only beside its largest value, so the small ones come from the inverse.
    small = 1 / np.linalg.svd(inverse, compute_uv=False)[..., ::-1]
    above, below = values / values[..., :1], small[..., -1:] / small
    values = np.where(whole[..., None] & (below > above), small, values)
    # Powers far from the origin can put a value far from both ends. Jacobi's method finds it.
    for at in map(tuple, np.argwhere(whole & (np.maximum(above, below) < 1e-7).any(axis=-1))):
        from scipy.linalg.lapack import dgejsv

        values[at] = dgejsv(factor[at], joba=2, jobu=3, jobv=3, jobr=0)[0]
    rank = np.count_nonzero(~np.isnan(solution.field("coef", slots)), axis=-1, keepdims=True)
    indices = np.where(np.arange(values.shape[-1]) < rank, values[..., :1] / values, np.inf)
    return np.where(np.isnan(factor[..., 0, :]), np.nan, indices)
