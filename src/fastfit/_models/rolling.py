"""Least squares in a moving window."""

import math
import warnings
from typing import Any, Literal

import numpy as np

from fastfit._data.keywords import check_threads, whole_number
from fastfit._data.problem import build_problem
from fastfit._kernels.estimates import KEEP_NOTHING
from fastfit._results.rolling import RollingFit
from fastfit._solvers import windows
from fastfit._solvers.progress import Callback, check_progress, reporting
from fastfit._solvers.rolling_solution import RollingSolution
from fastfit._status import FitWarning, InputError, Status


def read_lengths(window: Any, min_obs: Any, p: int) -> tuple[int | None, int]:
    if window is not None and (window := whole_number(window, "window")) < p:
        raise InputError(
            f"window is {window}, but the model needs {p} rows, one for each coefficient. Give a "
            "longer window, or None for one that expands."
        )
    if min_obs is None:
        return window, window or p
    if not 1 <= (min_obs := whole_number(min_obs, "min_obs")) <= (window or min_obs):
        most = "" if window is None else f" to the window's {window}"
        raise InputError(f"min_obs is {min_obs}. Give a number of rows from 1{most}.")
    return window, max(min_obs, p)


def windows_warning(fit: RollingFit, early: int) -> str:
    counts = {status: np.count_nonzero(fit.status == status.value) for status in list(Status)[1:]}
    counts[Status.TOO_FEW_POINTS] -= early
    listed = ", ".join(f"{count:,} {status.name}" for status, count in counts.items() if count)
    text = f"{sum(counts.values()):,} of {fit.status.size:,} windows not OK: {listed}."
    if counts[Status.TOO_FEW_POINTS] and fit.min_obs > len(fit.names):
        text += f" A window needs min_obs={fit.min_obs:,} usable rows."
    return f"{text} See the result's status."


def rolling(
    X: Any,
    y: Any,
    window: int | None = 250,
    min_obs: int | None = None,
    *,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    intercept: bool = True,
    offset: Any = None,
    by: Any = None,
    axis: int = -1,
    missing: Literal["drop", "raise"] = "drop",
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> RollingFit:
    """Fit a linear model by least squares to the window of rows that ends at each row.

    Each window equals a fresh fit, whatever has passed through it, and its cost does not depend on
    its length.

    Parameters
    ----------
    X, y
        As for `linear`. Leading axes are a batch of series.
    window : int or None, default 250
        The rows in a window, used or not. With None, every window starts at the first row.
    min_obs : int, optional
        The fewest usable rows for a fit. By default the whole window, or for an expanding one the
        number of coefficients. A window with fewer gets NaN and ``Status.TOO_FEW_POINTS``.
    by : array_like of shape (n,), or a table, optional
        A label for each row. A window then has only rows of its last row's group, in their order.
    weights, y_err, where, intercept, offset, axis, missing, threads, progress
        As for `linear`.

    Returns
    -------
    RollingFit
        A fit for each input row: ``coef`` has shape (..., n, p).

    Raises
    ------
    InputError
        If the call is wrong. Bad data give only their own windows NaNs and a status.

    Warns
    -----
    FitWarning
        Once, if any window's status is not ``Status.OK``, apart from the short ones at the start.

    Examples
    --------
    >>> import fastfit as ff
    >>> fits = ff.rolling([0, 1, 2, 3, 4], [0, 1, 2, 5, 8], window=3)
    >>> fits.coef[:, 1]
    array([nan, nan,  1.,  2.,  3.])
    >>> fits.one_step_ahead.round(2)
    array([ nan,  nan,  nan, 3.  , 6.67])
    """
    threads = check_threads(threads)
    check_progress(progress)
    problem = build_problem(
        X, y, None, weights, y_err, where, intercept, offset, by, axis, missing, threads
    )
    window, min_obs = read_lengths(window, min_obs, problem.model.p)
    with reporting(progress, math.prod(problem.batch) * problem.n_rows, "fit") as report:
        fields, early = windows.roll(problem, window, min_obs, KEEP_NOTHING, threads, report)
    fit = RollingFit(RollingSolution.of(problem, window, min_obs, fields, threads))
    if np.count_nonzero(fit.status) > early:
        warnings.warn(windows_warning(fit, early), FitWarning, stacklevel=2)
    return fit
