"""Nonlinear curves."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

from fastfit._data import parameters
from fastfit._data.keywords import check_threads
from fastfit._losses.criterion import (
    MAX_ITERATIONS,
    TOLERANCE,
    Criterion,
    read_criterion,
)
from fastfit._models.curve_solve import Way, check_limits, solve_curve
from fastfit._results.batch import warn_of_statuses
from fastfit._results.curve import CurveFit
from fastfit._solvers.curve_model import Draft
from fastfit._solvers.progress import Callback, check_progress
from fastfit._solvers.ready import ReadyCurve
from fastfit._solvers.search import Given
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._losses.glm_options import Options


def _read_family(
    model: dict[str, Any], criterion: Criterion | None, trace: Any
) -> "Options | None":
    """`model` has the arguments that choose one. Normal errors of a plain curve need none."""
    if all(model[name] is None for name in ("family", "link", "dispersion", "theta", "trials")):
        return None
    from fastfit._losses.glm_options import check_options

    family = "normal" if model["family"] is None else model["family"]
    options = check_options(**model | {"family": family}, trace=trace)
    plain = options.family == "normal" and options.link in (None, "identity", 1)
    if plain and model["dispersion"] is None:
        return None
    if criterion is not None:
        raise InputError(
            f"{criterion} takes the place of a likelihood, so it does not go with family, link or "
            "dispersion. Leave out one or the other."
        )
    return options


def curve(
    model: Any,
    x: Any,
    y: Any,
    start: Any = None,
    *,
    bounds: Any = None,
    fixed: Any = None,
    family: str | None = None,
    link: str | float | None = None,
    trials: Any = None,
    dispersion: float | Literal["pearson", "deviance"] | None = None,
    theta: Any = None,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    offset: Any = None,
    by: Any = None,
    axis: int = -1,
    missing: Literal["drop", "raise"] = "drop",
    power: float = 2,
    robust: str | None = None,
    tuning: float | Sequence[float] | None = None,
    jacobian: Callable[..., Any] | None = None,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
    target_sigma: float | None = None,
    trace: bool = False,
    grid_lines: int | None = None,
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> CurveFit:
    """Fit a nonlinear model by least squares or maximum likelihood, once or for a whole batch.

    The model is compiled with its exact derivatives, and fitted by Levenberg-Marquardt steps in
    which the parameters that enter linearly are solved for exactly.

    Parameters
    ----------
    model : str, callable or a model of `fastfit.curves`
        Text such as ``"a + b*exp(-c*x)"``, or a NumPy function ``f(x, a, b, c)``.
    x : array_like of shape (..., n), or a dict or table of them
        The variable, or several by name.
    y : array_like, shape (..., n)
        The response.
    start : dict, array_like of shape (..., p), or a result, optional
        Starting values, by name or in the order of the parameters; or the result of `lattice` or
        of another fit. A parameter that enters linearly needs none, nor does any of a model of
        `fastfit.curves`. Here and in `bounds` and `fixed`, a value may be an array with one entry
        for each fit.
    bounds : dict, optional
        ``{"c": (0, None)}``, or SciPy's pair of all lower and all upper bounds.
    fixed : dict, or names, optional
        Parameters to hold at these values, or at their starts.
    family, link, trials, dispersion, theta
        As for `glm`. The model is then the linear predictor, and the link is by default the
        family's own: a curve for the mean of counts is ``family="poisson", link="identity"``.
    weights, y_err, where, offset, by, axis, missing, threads, progress
        As for `linear`.
    power, robust, tuning
        As for `linear`. The fit starts from that of least squares, and the limits below apply to
        each of the two. Not with a family, `target_sigma`, `trace` or `grid_lines`.
    jacobian : callable, optional
        For a function that cannot be compiled: ``jacobian(x, a, b, c)`` of shape (n, p), in place
        of finite differences.
    max_iterations : int, default 300
        The most steps to try.
    tolerance : float, default 3e-8
        Stop when a Gauss-Newton step would change the fitted values by this share of the
        residuals. With 0, go on until only rounding is left.
    target_sigma : float, optional
        Also stop once the residual standard deviation is below this. Not with a family.
    trace : bool, default False
        Keep the table of iterations, as the result's ``trace``.
    grid_lines : int, optional
        Also find the deviance at this many values of each nonlinear parameter, from its lower
        bound to its upper, as the result's ``grid``. One without a start takes the grid's best.

    Returns
    -------
    CurveFit
        The parameters are in the order of the text, or of the function's arguments. With a
        family, it is also a `GLMFit`.

    Raises
    ------
    InputError
        If the call or the model is wrong, or if a single fit has bad data or a bad start. In a
        batch, such a fit gets NaNs and a status instead.

    Warns
    -----
    FitWarning
        Once, if any fit's status is not ``Status.OK``.
    SlowModelWarning
        If the function cannot be compiled.

    Examples
    --------
    >>> import numpy as np, fastfit as ff
    >>> x = np.arange(6)
    >>> fit = ff.curve("a + b*exp(-c*x)", x, 1 + 4 * np.exp(-x / 2), start={"c": 1})
    >>> fit.names, fit.coef.round(9)
    (('a', 'b', 'c'), array([1. , 4. , 0.5]))
    >>> counts = ff.curve("b*r^x", x[:3], [16, 8, 4], {"r": 1}, family="poisson", link="identity")
    >>> counts.coef.round(6), counts.se.round(2)
    (array([16. ,  0.5]), array([3.84, 0.13]))
    """
    threads = check_threads(threads)
    check_progress(progress)
    limits = check_limits(tolerance, target_sigma, max_iterations)
    criterion = read_criterion(power, robust, tuning, max_iterations, tolerance)
    chosen = dict(family=family, link=link, dispersion=dispersion, theta=theta, trials=trials)
    options = _read_family(chosen | {"y_err": y_err}, criterion, trace)
    way = Way(limits, threads, criterion, options, bool(trace), grid_lines).checked()
    draft = Draft(model, x, parameters.count_of(start), parameters.names_given(start, fixed))
    values = parameters.read_values(start, draft.names, "start")
    held = parameters.read_fixed(fixed, values, draft.names)
    given = Given(values | held, frozenset(held), *parameters.read_bounds(bounds, draft.names))
    parameters.check_scalars(given.start, given.lower, given.upper)
    compiled = draft.compile(given.start, jacobian)
    rows = {"weights": weights, "y_err": y_err, "where": where, "offset": offset, "by": by}
    problem = draft.problem(y, **rows, axis=axis, missing=missing, threads=threads, trials=trials)
    problem = parameters.widen(problem, given.start, given.lower, given.upper)
    if len(held) == len(draft.names):
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")

    ready = model if isinstance(model, ReadyCurve) else None
    solution = solve_curve(compiled, problem, given, way, progress, ready)
    fit = solution.result(solution)
    warn_of_statuses(fit)
    return fit
