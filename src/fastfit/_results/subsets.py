"""The best subsets of a linear fit's terms, by Mallows' Cp."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._data.keywords import whole_number
from fastfit._kernels.subsets import Search
from fastfit._results.batch import frozen
from fastfit._results.inference import Inference
from fastfit._solvers.progress import Callback, reporting
from fastfit._status import InputError, Status

if TYPE_CHECKING:
    import pandas as pd

MOST_CANDIDATES = 60
MOST_KEPT = 10_000
_STEPS = 1000  # in the progress of one search


@dataclass(frozen=True, eq=False)
class BestSubsets:
    """The best subsets of each size, in order of rising Cp. Made by `LinearFit.best_subsets`.

    Attributes
    ----------
    names
        The k candidates. An intercept is in every subset.
    members
        Shape (..., m, k): whether each candidate is in each of the m subsets.
    size, rss, cp
        Shape (..., m): the number of members, the residual sum of squares, and Mallows' Cp.
    """

    __module__ = "fastfit"

    names: tuple[str, ...]
    members: Any
    size: Any
    rss: Any
    cp: Any

    @property
    def terms(self) -> Any:
        """Shape (..., m): the names in each subset, as tuples."""
        rows = self.members.reshape(self.size.size, len(self.names))
        tuples = (tuple(self.names[j] for j in np.flatnonzero(row)) for row in rows)
        return np.fromiter(tuples, object, len(rows)).reshape(self.size.shape)

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each subset: the fit's position, then size, cp, rss and terms."""
        from fastfit._report.frames import subsets_frame

        return subsets_frame(self)

    def __repr__(self) -> str:
        from fastfit._report.summary import subsets_report

        return str(subsets_report(self))


def searchable(fit: Inference) -> Any:
    """Whether every candidate was estimated, and there is a variance to judge by."""
    return np.asarray(fit.status == Status.OK) & (fit._solution.scale(fit._slots) > 0)


def check_size(k: int, n_best: Any) -> int:
    if k > MOST_CANDIDATES:
        raise InputError(
            f"The fit has {k} terms, and the search takes at most {MOST_CANDIDATES}: its time can "
            "double with each. Fit fewer columns first."
        )
    if not 1 <= (count := whole_number(n_best, "n_best")) <= MOST_KEPT:
        raise InputError(f"n_best is {n_best}. Give a number from 1 to {MOST_KEPT:,}.")
    return count


def best_subsets(fit: Inference, n_best: int, progress: bool | Callback | None) -> BestSubsets:
    solution, first = fit._solution, int(fit._solution.centred)
    names, count = fit.names[first:], math.prod(fit.shape)
    k = len(names)
    factor, effects = solution.parts(fit._slots, "best_subsets", "factor", "effects")
    scale = solution.scale(fit._slots).reshape(count, 1)
    with np.errstate(all="ignore"):
        R = factor[..., first:, first:].reshape(count, k, k)
        R = R / np.linalg.norm(R, axis=1, keepdims=True)
        z = effects[..., first:].reshape(count, k) / scale
    full = np.ravel(fit.rss if fit._known_errors else fit.df_resid)

    exists = np.arange(n_best) < np.array([[math.comb(k, size)] for size in range(k + 1)])
    ratio = np.full((count, np.count_nonzero(exists)), np.nan)
    sets = np.zeros(ratio.shape, np.uint64)
    best, best_sets = np.empty(exists.shape), np.zeros(exists.shape, np.uint64)
    with reporting(progress, *((count, "fit") if fit.shape else (_STEPS, "step"))) as report:
        search = Search(k, report and (lambda share: report((i + share) / count)))
        for i in np.flatnonzero(searchable(fit)):
            search.run(R[i], z[i], full[i], best, best_sets)
            ratio[i], sets[i] = best[exists], best_sets[exists]

    sizes = np.nonzero(exists)[0] + np.reshape(solution.df_null(fit._slots), (-1, 1))
    cp = ratio + 2 * sizes - np.reshape(fit.n_obs, (count, 1))
    order, shape = cp.argsort(axis=1, kind="stable"), (*fit.shape, cp.shape[1])
    with np.errstate(all="ignore"):
        sets, rss, cp = (
            np.take_along_axis(values, order, axis=1).reshape(shape)
            for values in (sets, ratio * scale**2, cp)
        )
    members = (sets[..., None] >> np.arange(k, dtype=np.uint64) & 1).astype(bool)
    return BestSubsets(names, *map(frozen, (members, members.sum(axis=-1), rss, cp)))
