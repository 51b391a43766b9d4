"""Generalized linear models."""

import math
from typing import Any, Literal

import numpy as np

from fastfit._data import faults, parameters
from fastfit._data.keywords import check_threads
from fastfit._data.problem import Problem, build_problem
from fastfit._kernels.estimates import KEEP_ALL, KEEP_NOTHING
from fastfit._losses import glm_options
from fastfit._losses.criterion import TOLERANCE
from fastfit._losses.glm_options import POISSON_THETA, Options, check_options
from fastfit._losses.likelihood import likelihood_rule
from fastfit._results.batch import warn_of_statuses
from fastfit._results.glm import GLMFit
from fastfit._solvers.engine import level_to_keep
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.progress import Callback, check_progress, reporting_fits
from fastfit._solvers.reweighted import solve_reweighted
from fastfit._status import InputError, Status


def read_theta(problem: Problem, options: Options) -> tuple[Problem, Any]:
    """The problem with the batch that theta broadcasts it to, and theta as the kernel takes it."""
    if options.theta is None:
        return problem, None if options.estimates_theta else 1.0
    values = parameters.read_values({"theta": options.theta}, ["theta"], "theta")
    problem = parameters.widen(problem, values)
    theta = np.asarray(values["theta"])
    bad = theta <= 0 if theta.ndim else ~(theta > 0)
    if bad.any():
        raise InputError(
            f"theta holds {theta[bad].flat[0]:g}. Give positive values, or None to estimate it."
        )
    return problem, np.minimum(theta, POISSON_THETA)


def solve_glm(
    problem: Problem, options: Options, threads: int | None, progress: bool | Callback | None
) -> GLMSolution:
    """Fit a checked problem. Raise if a single fit has bad data; the caller gives any warning."""
    problem, theta = read_theta(problem, options)
    model = options.likelihood(problem)
    rule, count = likelihood_rule(model), math.prod(problem.shape)
    limits = options.tolerance, options.max_iterations
    level = KEEP_ALL if count == 1 else level_to_keep(problem)
    with reporting_fits(progress, problem) as report:
        fields = solve_reweighted(problem, rule, limits, level, threads, report, theta)
    if not problem.shape and fields["status"] == Status.BAD_VALUES:
        faults.check_response(problem, model.family.allows, model.family.name, model.family.range)
    faults.check_outcome(problem, fields, problem.model.p)

    if options.trace:
        # The loop is deterministic, so a fit that is stopped early shows where it had been.
        taken: Any = fields["iterations"]
        lines = np.full((*problem.shape, taken.max(initial=0), 2 + problem.model.p), np.nan)
        for step in range(1, lines.shape[-2] + 1):
            early = solve_reweighted(problem, rule, (0, step), KEEP_NOTHING, threads, None, theta)
            for source, chosen in ((early, step < taken), (fields, step == taken)):
                parts = source["rss"][..., None], source["theta"][..., None], source["coef"]
                np.copyto(
                    lines[..., step - 1, :], np.concatenate(parts, -1), where=chosen[..., None]
                )
        fields["trace"] = lines
    return GLMSolution(
        problem,
        fields,
        threads,
        options._replace(theta=theta if options.theta is not None else None),
    )


def glm(
    X: Any,
    y: Any,
    family: str = "poisson",
    *,
    link: str | float | None = None,
    trials: Any = None,
    dispersion: float | Literal["pearson", "deviance"] | None = None,
    theta: Any = None,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    intercept: bool = True,
    offset: Any = None,
    by: Any = None,
    axis: int = -1,
    missing: Literal["drop", "raise"] = "drop",
    max_iterations: int = glm_options.MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
    trace: bool = False,
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> GLMFit:
    """Fit a generalized linear model by maximum likelihood, once or for a whole batch.

    Parameters
    ----------
    X, y
        As for `linear`. A binomial's y is the share of successes, or with `trials` their count.
    family : str, default "poisson"
        "poisson", "binomial" ("bernoulli"), "negative_binomial", "geometric", "gamma",
        "exponential", "inverse_normal" ("inverse_gaussian") or "normal" ("gaussian").
    link : str or float, optional
        "identity", "log", "logit", "probit", "cloglog", "reciprocal" ("inverse"), "sqrt",
        "logratio", or a power of the mean, where 0 is the log. By default, R's for the family.
    trials : array_like, optional
        A binomial's number of trials in each row. A row of no trials is left out.
    dispersion : float, "pearson" or "deviance", optional
        Its known value, or the statistic to estimate it from. By default it is Pearson's for the
        normal, gamma and inverse normal families, and 1 for the others.
    theta : float or array_like, optional
        For the negative binomial, whose variance is ``mu + mu**2 / theta``: one value, or one for
        each fit. By default it is estimated.
    weights : array_like, optional
        Prior weights, which divide the variance. A row of weight zero is left out.
    y_err : array_like, optional
        Weights of ``1 / y_err**2``, with the dispersion fixed at 1. The family's variance function
        still applies: for gamma data, these are relative errors.
    offset : array_like, optional
        A known term of the linear predictor, such as the log of an exposure.
    where, intercept, by, axis, missing, threads, progress
        As for `linear`.
    max_iterations : int, default 100
        The most steps to take.
    tolerance : float, default 3e-8
        Stop when the next step would change the fitted values by this share of the residuals.
        With 0, go on until only rounding is left.
    trace : bool, default False
        Keep the table of iterations, as the result's ``trace``. It costs a refit for each line.

    Returns
    -------
    GLMFit
        The intercept comes first, then X's columns.

    Raises
    ------
    InputError
        If the call is wrong, or if a single fit has bad data, such as a y outside its family's
        range. In a batch, such a fit gets NaNs and a status instead.

    Warns
    -----
    FitWarning
        Once, if any fit's status is not ``Status.OK``.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.glm([0, 1, 2], [2, 6, 18], "poisson").antilog().fit.round(6)
    array([2., 3.])
    >>> ff.glm([0, 1], [2, 8], "binomial", trials=10).fitted.round(6)
    array([0.2, 0.8])
    """
    threads = check_threads(threads)
    check_progress(progress)
    options = check_options(
        family, link, dispersion, theta, trials, y_err, tolerance, max_iterations, trace
    )
    rows = weights, y_err, where, intercept, offset, by, axis, missing
    problem = build_problem(X, y, None, *rows, threads, trials=trials)
    fit = GLMFit(solve_glm(problem, options, threads, progress))
    warn_of_statuses(fit)
    return fit
