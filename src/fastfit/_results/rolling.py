"""The result of `rolling`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastfit._results.batch import frozen
from fastfit._results.linear import LinearFit
from fastfit._solvers.rolling_solution import RollingSolution
from fastfit._solvers.solution import Floats

if TYPE_CHECKING:
    import pandas as pd


class RollingFit(LinearFit):
    """A batch of linear fits, one for the window that ends at each input row. Made by `rolling`.

    The batch's shape is that of the series, followed by the rows: ``coef`` is (..., n, p), and
    ``fit[i]`` indexes it as for any batch. `fitted`, `residuals` and `one_step_ahead` are those of
    each window's last row. What needs all the rows of a window, such as `influence`, raises
    `InputError`.

    Examples
    --------
    >>> import fastfit as ff
    >>> fits = ff.rolling({"t": [0, 1, 2, 3, 4]}, [0, 1, 2, 5, 8], window=3)
    >>> fits["t"]
    array([nan, nan,  1.,  2.,  3.])
    >>> fits[-1].predict(10)
    26.0
    """

    __slots__ = ()
    __module__ = "fastfit"
    _solution: RollingSolution

    @property
    def window(self) -> int | None:
        """The rows in a window, or None if it expands."""
        return self._solution.rows.window

    @property
    def min_obs(self) -> int:
        """The fewest usable rows with which a window was fitted."""
        return self._solution.rows.min_obs

    def _last_rows(self) -> Any:
        """The number of each window's last row: along the last axis, or for each fit."""
        n = self._solution.problem.batch[-1]
        return np.arange(n) if self._slots is None else self._slots % max(n, 1)

    @property
    def groups(self) -> Any:
        """The label of each window's last row, or None where it has none. None without `by`."""
        _, _, _, labels, group = self._solution.rows
        if labels is None:
            return None
        members = group[self._last_rows()]
        if (members < 0).any():
            labels = np.fromiter([*labels, None], object, len(labels) + 1)
        return frozen(labels[members]) if members.ndim else labels[members]

    def _measured(self, name: str, wanted: str) -> Any:
        return self._field(name) if name == "log_weight" else super()._measured(name, wanted)

    def _by_window(self, name: str) -> Any:
        """A figure of the last rows, in the batch's shape."""
        solution, slots = self._solution, self._slots
        figures: dict[str, Callable[[], Floats]] = {
            "fitted": lambda: solution.at_rows(slots, slots, False, "fitted values"),
            "residuals": lambda: solution.at_rows(slots, slots, True, "residuals"),
            "one_step_ahead": lambda: solution.ahead(slots),
        }
        return self._cached(name, figures[name])

    def _like_y(self, name: str) -> Any:
        values, after = self._by_window(name), self._solution.rows.after
        return np.moveaxis(values, -1, -1 - after) if after and self._slots is None else values

    @property
    def fitted(self) -> Any:
        """Each window's value at its own last row, laid out like y.

        Raises `InputError` if large inputs have changed since the fit.
        """
        return self._like_y("fitted")

    @property
    def residuals(self) -> Any:
        """``y - fitted``, unweighted, and computed before `fitted` is rounded."""
        return self._like_y("residuals")

    @property
    def one_step_ahead(self) -> Any:
        """Each row's prediction by the window that ends just before it, laid out like y."""
        return self._like_y("one_step_ahead")

    def to_frame(self, kind: Literal["terms", "fits", "rows"] = "terms") -> "pd.DataFrame":
        """The result as a tidy pandas table.

        Parameters
        ----------
        kind : {"terms", "fits", "rows"}, default "terms"
            "terms" has a row for each coefficient of each window: term, coef, se, t and p_value.
            "fits" has a row for each window: status, n_obs, rank, df_resid, rss, sigma, r2, adj_r2.
            "rows" has one for each window too: y, fitted, residuals and one_step_ahead.

        Returns
        -------
        pandas.DataFrame
            It starts with the columns that identify the window: ``fit`` (``fit_0``, ``fit_1``, ...)
            in a batch of series, ``group``, and ``row``, the label or position of its last row.

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.rolling(range(4), [0, 1, 2, 5], window=3)[2:].to_frame("rows").round(2)
           row    y  fitted  residuals  one_step_ahead
        0    2  2.0    2.00       0.00             NaN
        1    3  5.0    4.67       0.33             3.0
        """
        from fastfit._report.rolling import to_frame

        return to_frame(self, kind)

    def __repr__(self) -> str:
        from fastfit._report.rolling import describe

        return describe(self)
