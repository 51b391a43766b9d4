"""Models that are written as a formula in the columns of a table."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from fastfit._data.containers import refuse_dask
from fastfit._data.keywords import check_flag, check_threads, whole_number
from fastfit._formula.algebra import columns_named, parse_formula, parse_terms
from fastfit._formula.study import Settings, Study, source_of
from fastfit._formula.table import Table
from fastfit._formula.terms import Variable, require_text, variables_of
from fastfit._models.formula_method import choose_method
from fastfit._results.batch import warn_of_statuses
from fastfit._results.formula import FormulaFit, Layer, with_formula
from fastfit._results.term_checks import circular
from fastfit._solvers.progress import Callback, check_progress
from fastfit._status import FitWarning, InputError


def read_settings(
    table: Table, factorial: Any, full: Any, reference: Any, absorb: Any, offset: Any
) -> Settings:
    if (factorial := whole_number(factorial, "factorial")) < 1:
        raise InputError(f"factorial is {factorial}. Give the most variables in a term, from 1.")
    full = check_flag(full, "full")
    if not isinstance(reference, Mapping | None):
        raise InputError(f"reference is {reference!r}. Give a dict, such as {{'diet': 'usual'}}.")
    if absorb is not None:
        require_text(absorb, "absorb", "subject")
        source = source_of(absorb, table, "absorb")
        absorb = Variable(("absorb", source), source, source, "C")
    text = offset if isinstance(offset, str) else None
    return Settings(factorial, full, dict(reference or {}), absorb, text)


def fit(
    formula: str,
    data: Any,
    *,
    y: Any = None,
    family: str = "normal",
    link: str | float | None = None,
    trials: Any = None,
    dispersion: float | Literal["pearson", "deviance"] | None = None,
    theta: Any = None,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    offset: Any = None,
    by: Any = None,
    calculate: Mapping[str, str | Callable[..., Any]] | None = None,
    start: Any = None,
    bounds: Mapping[str, Any] | None = None,
    grid_lines: int | None = None,
    absorb: str | None = None,
    reference: Mapping[str, Any] | None = None,
    factorial: int = 3,
    full: bool = True,
    largest: str | None = None,
    power: float = 2,
    robust: str | None = None,
    tuning: float | Sequence[float] | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    trace: bool = False,
    missing: Literal["drop", "raise"] = "drop",
    threads: int | None = None,
    progress: bool | Callback | None = False,
) -> FormulaFit:
    """Fit a model that is written as a formula, once or for a whole batch.

    The formula sees the columns of `data` and a fixed list of functions. It is never run as code.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ log(dose) + variety*site"``. Text, categorical and boolean columns are
        factors. Terms combine by ``+ - : * /`` and ``(a + b)**2``; ``0 +`` omits the constant.
        ``I``, ``C``, ``pol``, ``reg`` and ``comparison`` make terms from variables, and
        ``sspline`` and ``loess`` make smooth terms. A name with spaces goes in backticks.
        ``y1 + y2 ~ x`` is a batch of two fits.
    data : table
        A pandas, Polars or Arrow frame, a dict of columns or a structured array.
    y : array_like, shape (..., n), optional
        The responses, if the formula has none: ``fit("~ x", data, y=matrix)`` fits each row of
        the matrix on one design.
    family, link, dispersion, theta
        As for `glm`, but the family is "normal" by default. With its identity link and no
        `dispersion`, the model is fitted as `linear` fits it.
    weights, y_err, offset, trials : str or array_like, optional
        As for `glm`, or a column's name, or a calculation such as ``"log(exposure)"``.
    where : str, array_like or slice, optional
        As for `linear`, or a condition such as ``"age > 18 and site != 'north'"``.
    by : str, list of str or array_like, optional
        The columns, or the labels, that divide the rows into groups. Each group gets a fit.
    calculate : dict, optional
        Further variables by name, such as ``{"z": "exp(-k*x)"}``. Each is text in the columns, the
        nonlinear parameters and the other calculations, or a function whose arguments are named
        for those. The search is over the parameters, with the formula's model solved inside it.
    start, bounds : dict, optional
        The nonlinear parameters, by name, as for `curve`. A term or the offset may also use them
        directly, as in ``log(age - shift)``.
    grid_lines : int, optional
        As for `curve`: the deviance at this many values of each nonlinear parameter.
    absorb : str, optional
        A factor to fit without forming its columns or reporting its coefficients. For least
        squares only.
    reference : dict, optional
        The reference level of some factors, by column. By default it is the first in use.
    factorial : int, default 3
        The most variables in a term that comes from expanding ``*``, ``/`` or ``**``.
    full : bool, default True
        In a model without a constant, whether the first factor has a coefficient for every level.
        If false, its reference level is fixed at zero.
    largest : str, optional
        Terms that may be added later. Rows in which they are missing are left out from the start,
        so that all the models have the same rows.
    power, robust, tuning, missing, threads, progress
        As for `linear`.
    max_iterations, tolerance, trace
        As for `glm`, or the first two with `power` or `robust` as for `linear`. They also apply to
        the backfitting of smooth terms, and as for `curve` to a search for nonlinear parameters.

    Returns
    -------
    FormulaFit
        It is also a `LinearFit` or a `GLMFit`; or with nonlinear parameters, which follow the
        coefficients, a `CurveFit`. The axes of its batch are those of the responses, then the
        groups.

    Raises
    ------
    InputError
        If the call is wrong, or if a single fit has bad data.

    Warns
    -----
    FitWarning
        Once, if any fit's status is not ``Status.OK``. Also if a response is among the terms, or
        a term that is taken away names no column.
    SlowModelWarning
        If a function in `calculate` cannot be compiled.

    Examples
    --------
    >>> import fastfit as ff
    >>> data = {"y": [1, 3, 5, 2, 5, 8], "x": [0, 1, 2, 0, 1, 2], "f": list("aaabbb")}
    >>> fit = ff.fit("y ~ x*f", data)
    >>> fit.names, fit.coef
    (('Intercept', 'x', 'f[T.b]', 'x:f[T.b]'), array([1., 2., 1., 1.]))
    >>> ff.fit("y ~ x", data, by="f")["x"]
    array([2., 3.])
    >>> data["y"] = [9, 5, 3, 17, 9, 5]
    >>> ff.fit("y ~ z:f", data, calculate={"z": "r^x"}, start={"r": 0.7}).coef.round(6)
    array([ 1. ,  8. , 16. ,  0.5])
    """
    threads = check_threads(threads)
    check_progress(progress)
    model = dict(family=family, link=link, dispersion=dispersion, theta=theta, trials=trials)
    loss = dict(power=power, robust=robust, tuning=tuning)
    limits = dict(max_iterations=max_iterations, tolerance=tolerance)
    searching = start is not None or bounds is not None
    own = (dict.fromkeys(limits), False) if searching else (limits, trace)
    method: Any = choose_method(threads, model | {"y_err": y_err}, loss, *own)
    if grid_lines is not None and not searching:
        raise InputError("grid_lines varies nonlinear parameters. Give them bounds, or omit it.")
    require_text(formula, "formula", "y ~ a + b")
    refuse_dask(y, "y")
    table = Table(data)
    settings = read_settings(table, factorial, full, reference, absorb, offset)
    responses, (terms, intercept, beyond) = parse_formula(formula, settings.factorial)
    if bool(responses) == (y is not None):
        raise InputError("Give the response once: on the left of '~', or as the array y=.")
    later = () if largest is None else parse_terms(largest, settings.factorial, "largest").terms
    given = dict(
        y=y, weights=weights, y_err=y_err, where=where, offset=offset, by=by, trials=trials
    )
    fixed = variables_of([*terms, *later])
    if searching or calculate is not None:
        from fastfit._models.formula_calculated import calculated_table, nonlinear_method

        texts = [variable.source for variable in fixed]
        texts += [] if settings.offset is None else [source_of(settings.offset, table, "offset")]
        table, values = calculated_table(table, calculate, start, bounds, texts)
        moving = None
        if settings.offset is not None and table.calculations.moves(texts[-1]):
            # The search calculates it, but its rows are still those of every model.
            moving, given["offset"], settings = texts[-1], None, settings._replace(offset=None)
            fixed = (*fixed, Variable(("offset", moving), moving, moving))
        if searching:
            method = nonlinear_method(method, values, moving, loss, limits, trace, grid_lines)
    study = Study(table, responses, fixed, settings, given, missing, threads)

    design, solution = method.fit(study, terms, intercept is not False, progress)
    method = method.continued(solution) if searching else method
    result = with_formula(Layer(study, method, design, beyond), solution)
    for name in columns_named(formula) if "-" in formula else ():
        try:
            if name not in table.columns:
                table.column(name)
        except InputError as error:  # a misspelt removal leaves its term in
            warnings.warn(f"Nothing was taken away for {name}. {error}", FitWarning, stacklevel=2)
    for message in circular(result._layer):
        warnings.warn(message, FitWarning, stacklevel=2)
    warn_of_statuses(result)
    return result
