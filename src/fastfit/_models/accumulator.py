"""Least squares on rows that arrive in pieces."""

import math
import threading
from typing import Any, Literal, Self

import numpy as np

from fastfit._data import faults
from fastfit._data.keywords import check_threads
from fastfit._data.problem import Problem, make_model
from fastfit._data.problem import check_row_options as check_options
from fastfit._data.updates import Layout, is_blank, plain_problem, read_update
from fastfit._report.tables import counted
from fastfit._results.batch import KEPT, frozen, warn_of_statuses
from fastfit._results.linear import LinearFit
from fastfit._solvers import states
from fastfit._solvers.rowless import Rowless
from fastfit._solvers.solution import Floats
from fastfit._status import InputError, Status

_VERSION = 1  # of the pickled state


class Accumulator:
    """A linear least-squares fit that takes its rows in pieces, in constant memory.

    It keeps a triangular factor of the rows so far, about their mean, for one fit or for each of a
    batch. It can be pickled, and merged with one that saw other rows.

    Parameters
    ----------
    intercept : bool, default True
        Whether to fit a constant.
    missing : {"drop", "raise"}, default "drop"
        What to do about NaN, None, NA, NaT and masked entries.
    threads : int, optional
        The most threads to use. By default, one for each processor that the process may use.

    Examples
    --------
    >>> import fastfit as ff
    >>> rows = ff.Accumulator().update([0, 1, 2], [1, 3, 2]).update([3, 4], [5, 4])
    >>> rows.update(5, 6).fit().coef.round(4)
    array([1.2857, 0.8857])

    A trend for each pixel, as frames arrive:

    >>> pixels = ff.Accumulator()
    >>> for t in range(4):
    ...     _ = pixels.update(t, [[t, 2 * t], [5, -t]])
    >>> pixels.fit().coef[..., 1]
    array([[ 1.,  2.],
           [ 0., -1.]])
    """

    __slots__ = ("_intercept", "_layout", "_lock", "_missing", "_states", "_threads")
    __module__ = "fastfit"

    def __init__(
        self,
        *,
        intercept: bool = True,
        missing: Literal["drop", "raise"] = "drop",
        threads: int | None = None,
    ) -> None:
        check_options(None, None, intercept, missing)
        self._intercept, self._missing = bool(intercept), missing
        self._threads = check_threads(threads)
        self._layout: Layout | None = None
        self._states = np.empty((0, 0, 0))
        self._lock = threading.Lock()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch, which the first update sets; ``()`` for a single fit."""
        return () if self._layout is None else self._layout.shape

    @property
    def n_obs(self) -> Any:
        """The rows used so far, by each fit."""
        with self._lock:
            if self._layout is None:
                return 0
            return frozen(states.field(self._states, states.COUNT, self.shape).astype(np.int64))

    def update(
        self,
        X: Any,
        y: Any,
        *,
        weights: Any = None,
        y_err: Any = None,
        where: Any = None,
        offset: Any = None,
        axis: int = -1,
        missing: Literal["drop", "raise"] | None = None,
        threads: int | None = None,
    ) -> Self:
        """Add rows, in place.

        Parameters
        ----------
        X, y
            A block of rows, as for `linear`. A table's columns are matched to the earlier ones by
            name. Or one row, without an axis for it: X is a scalar, a dict of scalars or a vector
            of the k predictors, and y is a scalar or has the batch's shape. To start a batch with
            such a vector, which would pass for a column, give ``X[None], y[None], axis=0``.
        weights, y_err, where, offset, axis
            As for `linear`. Rows without `weights` have weight 1. Either all rows have `y_err`, or
            none has.
        missing, threads
            By default, the accumulator's own.

        Returns
        -------
        Accumulator
            This one.

        Raises
        ------
        InputError
            If the call is wrong, or if a single fit is given an infinity or a negative weight.
            The accumulator is then as it was. In a batch, such a fit is ``BAD_VALUES`` from then
            on, and the others go on.
        """
        threads = self._threads if threads is None else check_threads(threads)
        missing = self._missing if missing is None else missing
        with self._lock:
            layout, problem = self._layout, None
            if (
                layout is not None
                and y_err is where is offset is layout.offset is None
                and not (layout.shape or layout.errors)
                and (weights is None or layout.weighted)
                and (type(axis), axis, type(missing), missing) == (int, -1, str, "drop")
            ):
                model = make_model(len(layout.kinds), None, self._intercept)
                problem = plain_problem(X, y, weights, model, layout)
            if layout is None or problem is None:
                if is_blank(X, y):
                    return self
                per_row = {"weights": weights, "y_err": y_err, "where": where, "offset": offset}
                problem = read_update(X, y, per_row, self._intercept, axis, missing, layout)
                new = Layout.of(problem, y)
                layout = new if layout is None else layout.joined(new, "The update")
            self._add(problem, layout, threads)
        return self

    def _add(self, problem: Problem, layout: Layout, threads: int | None) -> None:
        now = self._states
        if self._layout is None:
            now = states.empty(math.prod(problem.batch), problem.model.k)
        if problem.strict and (slot := states.first_missing(now, problem, threads)) is not None:
            raise faults.missing_value(problem, slot)
        if self._layout is not None and states.is_changed_in_place(now, problem):
            self._layout = layout  # Ctrl-C may come between the change and the end of this call
        now = states.updated(now, problem, threads)
        if not problem.batch and math.isnan(now[0, states.LOG_WEIGHT, 0]):
            raise faults.bad_value(problem)
        self._states, self._layout = now, layout

    def merge(self, other: "Accumulator") -> Self:
        """Add the rows that another accumulator has seen, in place. The other is not changed.

        Parameters
        ----------
        other : Accumulator
            One of the same model and batch shape, or one that has had no update.

        Returns
        -------
        Accumulator
            This one.

        Examples
        --------
        >>> import fastfit as ff
        >>> first = ff.Accumulator().update([0, 1, 2], [1, 3, 2])
        >>> first.merge(ff.Accumulator().update([3, 4, 5], [5, 4, 6]))
        Accumulator: 6 rows of 1 column
        """
        if not isinstance(other, Accumulator):
            raise InputError(
                f"merge takes another Accumulator, not {type(other).__name__}. Give rows to update."
            )
        if other._intercept != self._intercept:
            raise InputError(
                f"The other accumulator has intercept={other._intercept}, but this one has "
                f"intercept={self._intercept}. Make both with the same."
            )
        first, second = sorted((self._lock, other._lock), key=id)
        with first, second if second is not first else threading.Lock():
            if self._layout is None:
                self._states, self._layout = other._states.copy(), other._layout
            elif other._layout is not None:
                self._layout = self._layout.joined(other._layout, "The other accumulator")
                problem = self._layout.problem(self._intercept)
                states.merge(self._states, other._states, problem, self._threads)
        return self

    def _solution(self, step: Floats | None = None, rss: Floats | None = None) -> Rowless:
        """The fit so far, whatever its status.

        A caller that can read the rows again may correct the coefficients by a step, and give the
        rss that they then have.
        """
        with self._lock:
            if self._layout is None:
                raise InputError("The accumulator has no rows yet. Give it some with update.")
            problem = self._layout.problem(self._intercept)
            fields = states.solve(self._states, problem, self._threads)
            log_weight = states.field(self._states, states.LOG_WEIGHT, self.shape)
        if step is not None or rss is not None:
            fields = states.corrected(fields, problem, step, rss)
        if problem.others.weights is not None:
            plain = problem._replace(others=problem.others._replace(weights=None))
            kept = np.array(LinearFit(Rowless(plain, fields)).log_likelihood + log_weight / 2)
            kept.setflags(write=False)
            fields[KEPT + "log_likelihood"] = kept
        return Rowless(problem, fields, self._threads)

    def fit(self) -> LinearFit:
        """The fit to the rows so far. Later updates do not change it.

        Returns
        -------
        LinearFit
            It has the estimates, their covariances, the sums of squares and the predictions at new
            rows. What is about the rows themselves, such as residuals, raises `InputError`.

        Raises
        ------
        InputError
            If a single fit has fewer rows than coefficients.

        Warns
        -----
        FitWarning
            Once, if any fit's status is not ``Status.OK``.
        """
        fit = LinearFit(self._solution())
        if not fit.shape and fit.status == Status.TOO_FEW_POINTS:
            raise InputError(
                f"Too few rows: the accumulator has {fit.n_obs} that can be used, and the model "
                f"needs {len(fit.names)}, one for each coefficient. Add rows with update."
            )
        if not fit.shape and fit.status == Status.BAD_VALUES:
            raise faults.bad_value(fit._solution.problem)
        warn_of_statuses(fit)
        return fit

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {
                "version": _VERSION,
                "intercept": self._intercept,
                "missing": self._missing,
                "threads": self._threads,
                "layout": None if self._layout is None else self._layout._asdict(),
                "states": self._states.copy(),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version") != _VERSION:
            raise InputError(
                f"This accumulator was pickled in format {state.get('version')}, but this fastfit "
                f"reads format {_VERSION}. Load it with the release that wrote it, or a later one."
            )
        Accumulator.__init__(
            self, **{key: state[key] for key in ("intercept", "missing", "threads")}
        )
        if state["layout"] is not None:
            layout = Layout(**state["layout"])
            if state["states"].shape != states.shape_for(
                math.prod(layout.shape), len(layout.kinds)
            ):
                raise InputError("This pickle of an accumulator is damaged: its parts disagree.")
            self._layout, self._states = layout, np.array(state["states"], np.float64, order="C")

    def __repr__(self) -> str:
        if self._layout is None:
            return "Accumulator: no rows"
        columns = counted(len(self._layout.kinds), "column")
        if not self.shape:
            return f"Accumulator: {counted(self.n_obs, 'row')} of {columns}"
        fits, most = counted(math.prod(self.shape), "fit"), int(self.n_obs.max(initial=0))
        return (
            f"Accumulator: {fits} of shape {self.shape}, up to {counted(most, 'row')} of {columns}"
        )
