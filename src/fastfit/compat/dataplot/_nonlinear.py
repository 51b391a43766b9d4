"""Dataplot's PRE-FIT and FIT commands for a model with named parameters."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import fastfit as ff
from fastfit._cached import cached_property
from fastfit.compat._values import is_nested
from fastfit.compat.dataplot import _arguments, _nonlinear_report
from fastfit.compat.dataplot._parameters import NamedFigures
from fastfit.compat.dataplot._ranges import Range, read_ranges
from fastfit.compat.dataplot._replication import Replication, replication

_SOURCES = {
    "RESSD": "spread",
    "RESDF": "fit.df_resid",
    "REPSD": "replication.sd",
    "REPDF": "replication.df",
    "LOFCDF": "replication.cdf",
    "PRED": "fit.fitted",
    "RES": "fit.residuals",
}


class ModelFigures:
    def __init__(
        self, fit: "ff.CurveFit | ff.LatticeFit", ranges: dict[str, Range] | None = None
    ) -> None:
        self.fit, self.ranges, self.labels = fit, ranges, list(fit.names)
        if taken := set(fit.names) & set(_SOURCES):
            raise ff.InputError(
                f"{min(taken)!r} is a parameter of the model, and also one of the figures that "
                "Dataplot saves. Rename the parameter."
            )

    @property
    def spread(self) -> Any:
        return self.fit.norm if isinstance(self.fit, ff.LatticeFit) else self.fit.sigma

    @cached_property
    def replication(self) -> Replication:
        return replication(self.fit)


class NonlinearResult(NamedFigures):
    """A fit of a model as Dataplot presents it. Made by `pre_fit` and `nonlinear_fit`.

    It prints as the report, and a batch as its `fit` does. It has the model's parameters, and the
    names below, as keys and as attributes. Each is NaN if the fit has no such figure.

    Attributes
    ----------
    RESSD, RESDF
        The residual standard deviation, or a pre-fit's norm, and its degrees of freedom.
    REPSD, REPDF, LOFCDF
        The same within replicates, and the lower tail area of the lack-of-fit ratio, from 0 to 1.
    PRED, RES
        The fitted value and the unweighted residual of each input row.
    fit : LatticeFit or CurveFit
        The underlying fit, for everything else that fastfit can tell.

    Examples
    --------
    >>> from fastfit.compat import dataplot
    >>> result = dataplot.pre_fit([2, 4, 7], "B*X", [1, 2, 3], {"B": (0, 1, 5)})
    >>> result.B, result["RES"], result.fit.objective
    (2.0, array([0., 0., 1.]), 1.0)
    """

    __slots__ = ()
    __module__ = "fastfit.compat.dataplot"
    _sources = _SOURCES
    _figures: ModelFigures

    def __init__(self, figures: ModelFigures) -> None:
        self._figures = figures

    @property
    def fit(self) -> "ff.CurveFit | ff.LatticeFit":
        """The underlying fit."""
        return self._figures.fit

    def __repr__(self) -> str:
        return repr(self.fit) if self.fit.shape else _nonlinear_report.render(self._figures)


def _call(function: Callable[..., Any], model: Any, x: Any, y: Any, **options: Any) -> Any:
    """Dataplot's texts are in capitals, so a plain x also goes by X."""
    words = set(re.findall(r"\w+", model)) if isinstance(model, str) else set()
    if "X" in words and "x" not in words and not _arguments.is_table(x):
        x = {"X": x}
    with _arguments.own_words():
        return function(model, x, y, **options)


def pre_fit(
    y: Any,
    model: Any,
    x: Any,
    grid: Mapping[str, Any],
    *,
    power: float = 2,
    weights: Any = None,
    subset: Any = None,
) -> NonlinearResult:
    """Search a lattice, as Dataplot's ``PRE-FIT Y = model FOR A = start step stop ...`` does.

    Parameters
    ----------
    y : array_like, shape (..., n)
        The response. Leading axes are a batch.
    model, x
        As for `fastfit.curve`. A text may call a plain x either ``x`` or ``X``.
    grid : dict
        ``(start, step, stop)`` for each parameter. The stop is included if a whole number of
        steps reaches it, to within rounding.
    power : float, default 2
        Dataplot's ``FIT POWER``.
    weights, subset
        As for `fit`.

    Returns
    -------
    NonlinearResult

    Raises
    ------
    InputError
        As `fastfit.lattice` does, or if a step does not lead from its start to its stop.

    Examples
    --------
    >>> from fastfit.compat import dataplot
    >>> grid = {"B": (5, 1, 10), "C": (0.1, 0.2, 0.7)}
    >>> result = dataplot.pre_fit([8, 4, 2, 1], "B*EXP(-C*X)", range(4), grid, power=1)
    >>> result.B, result.C, result.RESDF
    (8.0, 0.7, 2)
    """
    ranges = read_ranges(grid)
    values = {name: steps.values() for name, steps in ranges.items()}
    found = _call(ff.lattice, model, x, y, grid=values, power=power, weights=weights, where=subset)
    return NonlinearResult(ModelFigures(found, ranges))


def nonlinear_fit(
    y: Any,
    model: Any,
    x: Any,
    start: Any = None,
    *,
    weights: Any = None,
    subset: Any = None,
    max_iterations: int | None = None,
    target_sigma: float | None = None,
) -> NonlinearResult:
    """Fit a model by least squares, as Dataplot's ``FIT Y = model`` does.

    Parameters
    ----------
    y, model, x, weights, subset
        As for `pre_fit`.
    start : dict or a result, optional
        The result of `pre_fit` or of an earlier fit, or whatever `fastfit.curve` takes.
    max_iterations : int, optional
        Dataplot's ``FIT ITERATIONS``. By default, the limit of `fastfit.curve`.
    target_sigma : float, optional
        Dataplot's ``FIT STANDARD DEVIATION``: stop once the residual one is below this.

    Returns
    -------
    NonlinearResult
        A single fit keeps its table of iterations.

    Raises
    ------
    InputError
        As `fastfit.curve` does.

    Warns
    -----
    FitWarning
        If a fit does not converge, has aliased parameters, or fails in a batch.

    Examples
    --------
    >>> from fastfit.compat import dataplot
    >>> result = dataplot.nonlinear_fit([8, 4, 2, 1], "B*EXP(-C*X)", range(4), {"C": 1})
    >>> round(result.B, 6), round(result.C, 6)
    (8.0, 0.693147)
    """
    options = {"weights": weights, "where": subset, "target_sigma": target_sigma}
    options["start"] = start.fit if isinstance(start, NonlinearResult) else start
    if max_iterations is not None:
        options["max_iterations"] = max_iterations
    single = not is_nested(y) or np.shape(y)[1:] == (1,)
    found = _call(ff.curve, model, x, y, trace=single, **options)
    return NonlinearResult(ModelFigures(found))
