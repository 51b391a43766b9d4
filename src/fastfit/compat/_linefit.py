"""Perl's Statistics::LineFit: its states, its messages and its failure returns."""

import sys
from typing import Any, Self

from fastfit import InputError
from fastfit.compat._linefit_data import Points, read_points
from fastfit.compat._linefit_statistics import Statistics, pair


def _switch(value: Any, name: str) -> bool:
    if value is not None and (hasattr(value, "__len__") or value not in (0, 1)):
        raise InputError(f"{name} is {value!r:.60}. Give True or False; data go to setData.")
    return bool(value)


class LineFit:
    """A weighted or unweighted straight line, with the methods of Perl's Statistics::LineFit.

    Bad data raise nothing. `setData` and `regress` return False, the other methods return None,
    and the reason goes to standard error. The line is fitted once, when it is first needed.

    Parameters
    ----------
    validate : bool, default False
        Whether `setData` refuses entries that are not finite numbers. If it does not, the
        regression fails on them.
    hush : bool, default False
        Whether to keep the messages back.

    Examples
    --------
    >>> from fastfit.compat import LineFit
    >>> line = LineFit(hush=True)
    >>> line.setData([0, 1, 2, 3], [1, 3, 5, 7])
    True
    >>> line.coefficients(), line.rSquared()
    ((1.0, 2.0), 1.0)
    >>> line.setData([2, 2, 2], [1, 3, 5]), line.regress(), line.coefficients()
    (True, False, None)
    """

    __module__ = "fastfit.compat"

    def __init__(self, validate: bool = False, hush: bool = False) -> None:
        self._validate = _switch(validate, "validate")
        self._hush = _switch(hush, "hush")
        self._points: Points | None = None
        self._statistics: Statistics | None = None
        self._regressed = False

    @classmethod
    def new(cls, validate: bool = False, hush: bool = False) -> Self:
        """The same as ``LineFit(validate, hush)``.

        Parameters
        ----------
        validate, hush : bool, default False
            As for the class.
        """
        return cls(validate, hush)

    def _complain(self, message: object) -> None:
        if not self._hush:
            print(f"LineFit: {message}", file=sys.stderr)

    def setData(self, x: Any, y: Any = None, weights: Any = None) -> bool:
        """Copy new data, as ``(x, y)``, ``(x, y, weights)``, ``(xy)`` or ``(xy, weights)``.

        Earlier data and results are forgotten, even if the new data are refused.

        Parameters
        ----------
        x : array_like
            The x values, or rows that each start with an x and a y.
        y : array_like, optional
            The y values; after rows, the weights.
        weights : array_like, optional
            Relative weights, which are scaled to sum to the number of points.

        Returns
        -------
        bool
            False if the lengths differ, a weight is negative, or fewer than two points have
            weight. With `validate`, also if an entry is not a finite number.

        Examples
        --------
        >>> from fastfit.compat import LineFit
        >>> line = LineFit()
        >>> line.setData([(0, 1), (1, 3), (2, 99)], [1, 1, 0])
        True
        >>> line.predictedYs()
        [1.0, 3.0, 5.0]
        """
        self._points, self._statistics, self._regressed = None, None, False
        try:
            points = read_points(x, y, weights)
            if self._validate:
                points.require_numbers()
        except InputError as error:
            self._complain(error)
            return False
        self._points = points
        return True

    def _result(self) -> Statistics | None:
        if self._points is None:
            self._complain("There are no valid data to fit. Call setData first.")
        elif not self._regressed:
            try:
                self._statistics = Statistics(self._points)
            except InputError as error:
                self._complain(error)
            self._regressed = True
        return self._statistics

    def regress(self) -> bool:
        """Fit the line, unless that has been done, and say whether there is one."""
        return self._result() is not None

    def coefficients(self) -> tuple[float, float] | None:
        """The intercept and the slope."""
        return None if (result := self._result()) is None else pair(result.fit.coef)

    def rSquared(self) -> float | None:
        """The square of the weighted correlation of x and y; 1 if y is constant."""
        return None if (result := self._result()) is None else result.r_squared

    def meanSqError(self) -> float | None:
        """The weighted sum of squared residuals over n, the number of points."""
        return None if (result := self._result()) is None else result.mean_square

    def sigma(self) -> float | None:
        """The residual standard deviation, on n - 2 degrees of freedom; 0 for two points."""
        return None if (result := self._result()) is None else result.sigma

    def durbinWatson(self) -> float | None:
        """The Durbin-Watson statistic of ``sqrt(weights) * residuals``; 0 for a perfect fit."""
        return None if (result := self._result()) is None else result.durbin_watson

    def tStatistics(self) -> tuple[float, float] | None:
        """The intercept and the slope over their standard errors; zeros for a perfect fit."""
        return None if (result := self._result()) is None else result.t

    def varianceOfEstimates(self) -> tuple[float, float] | None:
        """The squared standard errors of the intercept and the slope."""
        return None if (result := self._result()) is None else result.variances

    def predictedYs(self) -> list[float] | None:
        """The line's value at each x, in a new list."""
        return None if (result := self._result()) is None else result.fit.fitted.tolist()

    def residuals(self) -> list[float] | None:
        """Each y less the line's value there, in a new list."""
        return None if (result := self._result()) is None else result.fit.residuals.tolist()
