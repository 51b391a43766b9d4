"""Statistics of each fit's residuals in turn: serial correlation, and lack of fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels import pool, schedule, series
from fastfit._results import quantiles
from fastfit._results.batch import frozen
from fastfit._results.inference import Inference
from fastfit._solvers.solution import Floats
from fastfit._solvers.view import View

_CHUNK_ROWS = 1 << 16
_NO_REPLICATES = "no two rows in use have the same x, so there are no replicates"
_NO_SPARE_X = "there are no more distinct x than coefficients"


@dataclass(frozen=True, eq=False)
class LackOfFit:
    """The test of a model against the scatter among replicates. Made by ``lack_of_fit``.

    Attributes
    ----------
    f, p_value, cdf
        The ratio of the mean squares, and its upper and lower tail areas.
    df
        The ratio's two degrees of freedom: a pair, or shape (..., 2) for a batch.
    replication_sd, replication_df
        The weighted standard deviation within replicates, and its degrees of freedom.
    n_distinct
        The number of distinct x.
    ss_lack, ss_pure
        The parts of `rss` between and within replicates.
    """

    __module__ = "fastfit"

    f: Any
    p_value: Any
    cdf: Any
    df: Any
    replication_sd: Any
    replication_df: Any
    n_distinct: Any
    ss_lack: Any
    ss_pure: Any

    def __repr__(self) -> str:
        from fastfit._report.summary import lack_of_fit_report

        return str(lack_of_fit_report(self))


def pair(first: Any, second: Any) -> Any:
    both = np.stack(np.broadcast_arrays(first, second), axis=-1)
    return tuple(both.tolist()) if both.ndim == 1 else frozen(both)


def _layout(view: View) -> tuple[NDArray[np.int64], NDArray[np.int64] | None]:
    groups = view.problem.groups
    return (np.array([0, view.problem.n_rows]), None) if groups is None else groups[1:]


def _lines(view: View, values: Floats) -> Floats:
    return values.reshape(math.prod(view.problem.batch), view.problem.n_rows)


def _for_each_fit(view: View, function: Callable[[int, int], None]) -> None:
    count = math.prod(view.problem.shape)
    rows = math.prod(view.problem.batch) * view.problem.n_rows
    step = max(1, _CHUNK_ROWS * count // max(rows, 1))
    job = pool.Calls(lambda i: function(i * step, min((i + 1) * step, count)), -(-count // step))
    pool.run(job, schedule.workers_for(job.n_chunks, view.solution.threads))


def durbin_watson(view: View) -> Floats:
    (residuals,) = view.measure(["weighted_residuals"], "durbin_watson").values()
    arguments = _lines(view, residuals), *_layout(view)
    out = np.empty(math.prod(view.problem.shape))
    _for_each_fit(view, lambda first, stop: series.durbin_watson(*arguments, first, stop, out))
    return view.per_fit(out.reshape(view.problem.shape))


def _split_rss(view: View) -> Floats:
    """For each fit: its rows, their distinct x, and the rss's shares within and between them."""
    names = ["weighted_residuals", "root_weight", "replicate_key"]
    found = view.measure(names, "the lack of fit")
    residuals, root_weights, keys = (_lines(view, found[name]) for name in names)
    starts, order = _layout(view)
    longest = int(np.diff(starts).max(initial=0))
    y, offset = (
        np.broadcast_to(0.0, keys.shape) if given is None else _lines(view, view.input_rows(given))
        for given in (view.problem.others.y, view.problem.others.offset)
    )
    arguments = residuals, root_weights, keys.view(np.uint64), y, offset, starts, order, longest
    out = np.empty((math.prod(view.problem.shape), 4))
    _for_each_fit(view, lambda first, stop: series.pure_error(*arguments, first, stop, out))
    return view.per_fit(out.reshape(*view.problem.shape, 4))


def lack_of_fit(fit: Inference) -> tuple[LackOfFit, Any, str]:
    """The test, the fits that have estimates but no such test, and the reason."""
    from scipy import special

    rows, distinct, within, between = np.moveaxis(_split_rss(fit._view()), -1, 0)
    fitted = ~np.isnan(fit.rss)
    n_distinct = distinct.astype(np.int64)
    df_lack = np.maximum(n_distinct - fit.rank, 0)
    df_pure = rows.astype(np.int64) - n_distinct
    lacking = (df_lack == 0) | (df_pure == 0)
    with np.errstate(all="ignore"):
        f = np.where(lacking, np.nan, between * df_pure / (within * df_lack))
        within, between = (np.where(fit.sigma == 0, 0, share) for share in (within, between))
        sd = fit.sigma * np.sqrt(within * fit._solution.df_sigma(fit._slots) / df_pure)
        test = LackOfFit(
            frozen(f),
            frozen(quantiles.f_tail(f, df_lack, df_pure)),
            frozen(special.fdtr(df_lack, df_pure, f)),
            pair(df_lack, df_pure),
            *map(frozen, (sd, df_pure, n_distinct, between * fit.rss, within * fit.rss)),
        )
    reasons = {_NO_REPLICATES: df_pure == 0, _NO_SPARE_X: (df_lack == 0) & (df_pure > 0)}
    why = ", or ".join(text for text, holds in reasons.items() if (holds & fitted).any())
    return test, lacking & fitted, why or "it failed"
