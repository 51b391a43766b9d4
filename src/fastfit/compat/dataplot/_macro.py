"""The macro with which Dataplot's manual approaches an Lp fit by weighted least squares."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from fastfit import FitWarning, InputError
from fastfit._data.keywords import as_number
from fastfit.compat._quiet import quiet
from fastfit.compat.dataplot._linear import Result, fit
from fastfit.compat.dataplot._nonlinear import NonlinearResult, nonlinear_fit

Found = TypeVar("Found", Result, NonlinearResult)


def _check(command: Any, power: Any, max_passes: Any, tolerance: Any, options: Any) -> None:
    if command is not fit and command is not nonlinear_fit:
        raise InputError(
            f"command is {command!r:.60}. Give dataplot.fit or dataplot.nonlinear_fit itself, "
            "and then its arguments."
        )
    if not 1 <= as_number(power) <= 2:
        raise InputError(f"power is {power!r}. Give one from 1 to 2, or use fastfit's own power=.")
    if not isinstance(max_passes, Integral) or int(max_passes) < 1:
        raise InputError(f"max_passes is {max_passes!r}. Give a whole number from 1.")
    if not as_number(tolerance) >= 0:
        raise InputError(f"tolerance is {tolerance!r}. Give a number that is not negative.")
    if "weights" in options:
        raise InputError("The macro sets the weights itself. Leave weights out.")


def _weights(residuals: Any, power: float) -> Any:
    """Given NaN in the rows that are left out, which get a weight of 1."""
    sizes = abs(residuals)
    median, tag = np.nanmedian(sizes, axis=-1, keepdims=True), sizes ** (2 - power)
    return np.where(tag > median, median / tag, 1.0)


def reweight(
    command: Callable[..., Found],
    *arguments: Any,
    power: float = 1,
    max_passes: int = 10,
    tolerance: float = 1e-4,
    **options: Any,
) -> Found:
    """Repeat a fit with the weights of the macro LAD.DP in Dataplot's manual.

    A row's weight is ``min(1, c / abs(e)**(2 - power))``, where c is the median of ``abs(e)``.
    That stops short of the least sum of powers, which the `power` of `fastfit.linear` and
    `fastfit.curve` finds.

    Parameters
    ----------
    command : `fit` or `nonlinear_fit`
        The fit to repeat.
    *arguments, **options
        Its arguments, without `weights`.
    power : float, default 1
        From 1 to 2.
    max_passes : int, default 10
        The most weighted fits.
    tolerance : float, default 1e-4
        A fit stops when the length of the change in its residuals, over their sum of squares, is
        at most this. The ratio depends on the units of y.

    Returns
    -------
    Result or NonlinearResult
        The last weighted fit. Its standard errors take the weights as given.

    Raises
    ------
    InputError
        If the call is wrong, or as the command does.

    Warns
    -----
    FitWarning
        If the passes run out first, or as the command does.

    Examples
    --------
    >>> from fastfit.compat import dataplot
    >>> y = [1.2, 2.9, 5.1, 30, 8.8, 11.1, 13.0]
    >>> round(dataplot.reweight(dataplot.fit, y, range(7)).A1, 1)
    2.0
    """
    _check(command, power, max_passes, tolerance, options)
    with quiet(Warning):  # only the last fit's warnings are of interest
        found: Any = command(*arguments, **options)
        residuals = found.fit.weighted_residuals
        unused, weights = np.isnan(residuals), np.ones(residuals.shape)
        moving = ~unused.all(axis=-1, keepdims=True)
        for _ in range(max_passes):
            weights = np.where(moving, _weights(residuals, power), weights)
            before = residuals
            found = command(*arguments, weights=weights, **options)
            residuals = np.where(unused, np.nan, found.fit.residuals)
            change, size = (
                np.nansum(e**2, axis=-1, keepdims=True) for e in (residuals - before, before)
            )
            moving &= np.sqrt(change) > tolerance * size
            if not moving.any():
                break
    if moving.any():
        warnings.warn(
            f"The weights of {moving.sum():,} of {moving.size:,} fits had not settled after "
            f"{max_passes} passes. Raise max_passes.",
            FitWarning,
            stacklevel=2,
        )
    return command(*arguments, weights=weights, **options)
