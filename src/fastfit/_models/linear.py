"""Lines, polynomials and linear models."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastfit._data.keywords import check_threads, whole_number
from fastfit._data.problem import Problem, build_problem
from fastfit._kernels.estimates import KEEP_ALL
from fastfit._kernels.schedule import MOST_COLUMNS
from fastfit._kernels.small import solve_small
from fastfit._results.batch import warn_of_statuses
from fastfit._results.linear import LinearFit
from fastfit._solvers.engine import level_to_keep, solve
from fastfit._solvers.progress import Callback, check_progress, reporting_fits
from fastfit._solvers.solution import Solution
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._losses.criterion import Criterion

MAX_DEGREE = 30
_SQUARES = 2


def solve_linear(
    problem: Problem,
    criterion: "Criterion | None",
    threads: int | None,
    progress: bool | Callback | None,
) -> Solution:
    """Raises for a single fit that failed. It is for the caller to warn of other statuses."""
    count = math.prod(problem.shape)
    level = level_to_keep(problem)
    if count == 1 and problem.model.p <= MOST_COLUMNS:
        level = KEEP_ALL
    with reporting_fits(progress, problem) as report:
        if criterion is None:
            solution = Solution(problem, solve(problem, level, threads, report), threads)
        else:
            from fastfit._solvers.minimise import minimise
            from fastfit._solvers.minimised import Minimised

            fields = minimise(problem, criterion, level, threads, report)
            solution = Minimised(criterion, problem, fields, threads)
    if np.count_nonzero(solution.fields["status"]):
        from fastfit._data import faults

        faults.check_outcome(problem, solution.fields, problem.model.p)
    return solution


def _fit(
    x: Any,
    y: Any,
    degree: int | None,
    weights: Any,
    y_err: Any,
    where: Any,
    intercept: bool,
    offset: Any,
    by: Any,
    axis: int,
    missing: str,
    threads: int | None,
    progress: bool | Callback | None,
    power: Any,
    robust: Any,
    tuning: Any,
    max_iterations: Any,
    tolerance: Any,
) -> LinearFit:
    criterion = None
    # Identity is the quickest test of the defaults. Any other 2 takes the general route.
    if power is _SQUARES and robust is tuning is max_iterations is tolerance is None:
        small = solve_small(
            x, y, degree, weights, y_err, where, intercept, offset, by, axis, missing, threads,
            progress,
        )  # fmt: skip
        if small is not None:
            return LinearFit(Solution(small[0], small[1]))
    else:
        from fastfit._losses.criterion import read_linear_criterion

        criterion = read_linear_criterion(power, robust, tuning, max_iterations, tolerance)

    threads = check_threads(threads)
    check_progress(progress)
    problem = build_problem(
        x, y, degree, weights, y_err, where, intercept, offset, by, axis, missing, threads
    )
    fit = LinearFit(solve_linear(problem, criterion, threads, progress))
    warn_of_statuses(fit, 3)
    return fit


def line(
    x: Any,
    y: Any,
    *,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    intercept: bool = True,
    offset: Any = None,
    by: Any = None,
    axis: int = -1,
    missing: Literal["drop", "raise"] = "drop",
    power: float = _SQUARES,
    robust: str | None = None,
    tuning: float | Sequence[float] | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> LinearFit:
    """Fit the straight line ``y = a + b*x`` by least squares, once or for a whole batch.

    Parameters
    ----------
    x, y : array_like, shape (..., n)
        Numbers, dates or durations. Leading axes are the batch, and broadcast.
    weights, y_err, where, intercept, offset, by, axis, missing, threads, progress
        As for `linear`.
    power, robust, tuning, max_iterations, tolerance
        As for `linear`: these fit by another criterion than least squares.

    Returns
    -------
    LinearFit
        ``coef[..., 0]`` is the intercept and ``coef[..., 1]`` the slope.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.line([0, 1, 2, 3], [1, 3, 5, 7]).coef
    array([1., 2.])
    >>> ff.line([0, 1, 2], [[0, 1, 2], [5, 3, 1]])["x"]
    array([ 1., -2.])
    """
    return _fit(
        x, y, 1, weights, y_err, where, intercept, offset, by, axis, missing, threads,
        progress, power, robust, tuning, max_iterations, tolerance,
    )  # fmt: skip


def poly(
    x: Any,
    y: Any,
    degree: int,
    *,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    intercept: bool = True,
    offset: Any = None,
    by: Any = None,
    axis: int = -1,
    missing: Literal["drop", "raise"] = "drop",
    power: float = _SQUARES,
    robust: str | None = None,
    tuning: float | Sequence[float] | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> LinearFit:
    """Fit a polynomial by least squares, once or for a whole batch.

    The powers of x are never rounded to float64, so the coefficients stay accurate at high
    degree and far from the origin. Evaluate the polynomial with `LinearFit.predict`, which
    avoids the cancellation among its terms.

    Parameters
    ----------
    x, y : array_like, shape (..., n)
        Numbers, dates or durations. Leading axes are the batch, and broadcast.
    degree : int
        The highest power, from 0 to 30.
    weights, y_err, where, intercept, offset, by, axis, missing, threads, progress
        As for `linear`.
    power, robust, tuning, max_iterations, tolerance
        As for `linear`: these fit by another criterion than least squares.

    Returns
    -------
    LinearFit
        The coefficients are those of ``1, x, x**2, ...``, in that order.

    Examples
    --------
    >>> import fastfit as ff
    >>> fit = ff.poly([0, 1, 2, 3], [1, 2, 5, 10], 2)
    >>> fit.names, fit.coef
    (('Intercept', 'x', 'x**2'), array([1., 0., 1.]))
    """
    degree = whole_number(degree, "degree")
    if not 0 <= degree <= MAX_DEGREE:
        raise InputError(f"degree is {degree}. Give one from 0 to {MAX_DEGREE}.")
    return _fit(
        x, y, degree, weights, y_err, where, intercept, offset, by, axis, missing, threads,
        progress, power, robust, tuning, max_iterations, tolerance,
    )  # fmt: skip


def linear(
    X: Any,
    y: Any,
    *,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    intercept: bool = True,
    offset: Any = None,
    by: Any = None,
    axis: int = -1,
    missing: Literal["drop", "raise"] = "drop",
    power: float = _SQUARES,
    robust: str | None = None,
    tuning: float | Sequence[float] | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> LinearFit:
    """Fit a linear model by least squares, once or for a whole batch.

    Leading axes are the batch, and broadcast: ``X`` of shape (n, k) with ``y`` of shape (m, n)
    is m fits on one design. A row with a missing value is dropped from its own fit only.

    Parameters
    ----------
    X : array_like of shape (..., n, k), or a table
        The predictors, without a column of ones. A vector is one column. The column names of a
        pandas, Polars or Arrow table become the names of the coefficients.
    y : array_like, shape (..., n)
        The response.
    weights : array_like, optional
        Relative precisions: the fit minimises ``sum(weights * residuals**2)``. A row of weight
        zero is left out, from the degrees of freedom too.
    y_err : array_like, optional
        Known standard errors of y, in place of `weights`. The standard errors of the estimates
        then follow from these and not from the residuals, and p values are normal.
    where : array_like or slice, optional
        The rows to use: a boolean mask, integer positions or a slice.
    intercept : bool, default True
        Whether to fit a constant. To fix it, pass ``intercept=False, offset=value``.
    offset : array_like, optional
        A known term of the model.
    by : array_like of shape (n,), or a table, optional
        A label for each row. Each group gets a fit, in sorted order or a categorical's own.
    axis : int, default -1
        The axis of y that holds the rows; 0 for a stack of images.
    missing : {"drop", "raise"}, default "drop"
        What to do about NaN, None, NA, NaT and masked entries.
    power : float, default 2
        Minimise ``sum(weights * abs(residuals)**power)``, for a power from 1. At 1 the solution
        is exact. Here and with `robust`, `y_err` only stands for weights of ``1/y_err**2``, and
        the standard errors are asymptotic.
    robust : str, optional
        An M-estimator, in place of `power`: "huber", "bisquare", "cauchy", "fair", "hampel",
        "andrews", "logistic", "welsch" or "talworth".
    tuning : float, optional
        Its constant, in units of the scale, or Hampel's three. By default, the usual one.
    max_iterations : int, optional
        The most steps for `power` or `robust`, by default 300. At power 1 it counts pivots, and
        the default is far more than a fit needs.
    tolerance : float, optional
        Stop when a step would change the fitted values by this share of a typical residual, by
        default 3e-8. With 0, go on until only rounding is left. Not at power 1 or 2.
    threads : int, optional
        The most threads to use. By default, one for each processor that the process may use.
    progress : bool or callable, default False
        True shows a bar, which needs tqdm. A function is called with ``(done, total)``, counted
        in fits, or in rows for a single fit.

    Returns
    -------
    LinearFit
        The intercept comes first, then X's columns.

    Raises
    ------
    InputError
        If the call is wrong, or if a single fit has bad data. In a batch, such a fit gets NaNs
        and a status instead.

    Warns
    -----
    FitWarning
        Once, if any fit's status is not ``Status.OK``.

    Examples
    --------
    >>> import fastfit as ff
    >>> fit = ff.linear({"a": [0, 1, 0, 1], "b": [0, 0, 1, 1]}, [1, 3, 4, 6])
    >>> fit.names, fit.coef
    (('Intercept', 'a', 'b'), array([1., 2., 3.]))
    >>> ff.linear(range(6), [0, 2, 4, 6, 8, 99], power=1).coef
    array([0., 2.])
    """
    return _fit(
        X, y, None, weights, y_err, where, intercept, offset, by, axis, missing, threads,
        progress, power, robust, tuning, max_iterations, tolerance,
    )  # fmt: skip
