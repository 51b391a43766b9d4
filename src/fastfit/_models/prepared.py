"""A design that is checked and factored once, for responses that come one after another."""

import math
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fastfit._data import alignment, containers, faults, shapes
from fastfit._data.keywords import check_threads
from fastfit._data.operands import Operand, read
from fastfit._data.outputs import check_outputs
from fastfit._data.problem import Others, Problem, build_problem
from fastfit._data.selection import read_where
from fastfit._data.subset import select
from fastfit._kernels.estimates import FIELDS, KEEP_ALL, KEEP_NOTHING, Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.schedule import MOST_COLUMNS
from fastfit._kernels.small import Factored
from fastfit._report.tables import counted
from fastfit._results.batch import warn_of_statuses
from fastfit._results.linear import LinearFit
from fastfit._solvers import engine
from fastfit._solvers.solution import Floats, Solution
from fastfit._status import FitWarning, InputError, Status

_LARGE_VALUES = 1 << 15  # of a design whose factoring costs more than a loop in Python
_LAST = -1  # identity is the quickest test of the default; any other -1 takes the general route


def prepare(
    X: Any,
    *,
    weights: Any = None,
    y_err: Any = None,
    where: Any = None,
    intercept: bool = True,
    offset: Any = None,
    missing: Literal["drop", "raise"] = "drop",
    threads: int | None = None,
) -> "Prepared":
    """Check and factor a design once, to solve by least squares for each new y.

    The arguments are copied, so later changes to them do not matter.

    Parameters
    ----------
    X : array_like of shape (n, k), or a table
        One design, as for `linear`.
    weights, y_err, where, offset : array_like of shape (n,), optional
        As for `linear`. They hold for every y.
    intercept, missing, threads
        As for `linear`.

    Returns
    -------
    Prepared

    Raises
    ------
    InputError
        If the call is wrong, or if no y could be fitted, as with an infinity in X.

    Warns
    -----
    FitWarning
        If a column depends on earlier ones. `Prepared.solve` does not repeat this.

    Examples
    --------
    >>> import fastfit as ff
    >>> prepared = ff.prepare([0, 1, 2])
    >>> prepared.solve([1, 3, 5]), prepared.solve([5, 4, 3])
    (array([1., 2.]), array([ 5., -1.]))
    """
    threads = check_threads(threads)
    shape = shapes.read_predictors(X, "X", True).parts[0].values.shape
    zeros = np.broadcast_to(0.0, shape[-2:][:1])
    rows = weights, y_err, where, intercept, offset, None, -1, missing
    design = build_problem(X, zeros, None, *rows, threads)
    if design.batch:
        raise InputError(
            f"prepare takes one design, but its arguments make a batch of shape {design.batch}. "
            "Give X as (n, k) and the others as (n,), or call linear for a batch of designs."
        )
    others = design.others._replace(y=None)
    design = design._replace(
        x=tuple(part.apply(np.copy) for part in design.x),
        others=Others._make(other and other.apply(np.copy) for other in others),
    )
    given = {"X": X, "weights": weights, "y_err": y_err, "offset": offset}
    if where is not None and read_where(where, design.n_rows)[1]:
        given["where"] = where
    prepared = Prepared(design, alignment.check_labels(given, design.n_rows, 0, ("X",)), threads)
    if prepared.rank < design.model.p:
        warnings.warn(prepared._blank._warning(), FitWarning, stacklevel=2)
    return prepared


class Prepared:
    """A factored design. Made by `prepare`.

    It never changes, any number of threads may use it at once, and it can be pickled.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.prepare({"dose": [0, 1, 2, 4]})
    Prepared: 4 rows, 2 coefficients
    """

    __slots__ = ("_blank", "_design", "_idle", "_indexes", "_preset", "_rank", "_threads")
    __module__ = "fastfit"

    def __init__(self, design: Problem, indexes: dict[str, Any], threads: int | None) -> None:
        zero = Operand(np.zeros(1), None, "y")
        self._design = design = design._replace(others=design.others._replace(y=zero))
        self._indexes, self._threads, self._preset, self._rank = indexes, threads, None, 0
        # A solver holds the factor and works in place, so each thread takes one for itself.
        self._idle: list[Factored] = []
        if design.model.p > MOST_COLUMNS:
            from fastfit._solvers.wide import factor_design

            factor = factor_design(design, KEEP_NOTHING, threads)
            if factor is None:
                faults.check_outcome(
                    design, engine.solve(design, KEEP_NOTHING, threads), design.model.p
                )
            self._preset = factor and factor.preset
        estimates = self._estimate(design, np.broadcast_to(0.0, design.n_rows), KEEP_NOTHING)
        self._blank = self._result(design, estimates)
        self._rank = self._idle[0].rank = self._blank.rank

    def __reduce__(self) -> tuple[Any, ...]:
        return Prepared, (self._design, self._indexes, self._threads)

    def __repr__(self) -> str:
        p = self._design.model.p
        aliased = f" ({p - self.rank} aliased)" if self.rank < p else ""
        return (
            f"Prepared: {counted(self._blank.n_obs, 'row')}, {counted(p, 'coefficient')}{aliased}"
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients, in order."""
        return self._blank.names

    @property
    def rank(self) -> int:
        """How many coefficients are not aliased, if no y is missing."""
        return self._rank

    def solve(
        self,
        y: Any,
        out: Floats | None = None,
        *,
        se: Floats | None = None,
        rss: Floats | None = None,
        status: NDArray[np.integer[Any]] | None = None,
        axis: int = -1,
    ) -> Floats:
        """The coefficients for a response, or for a batch of them, as `linear` would find them.

        Parameters
        ----------
        y : array_like, shape (..., n)
            The response; quickest as a NumPy vector. One with missing values is fitted without
            those rows, which takes a factor of its own.
        out, se : numpy.ndarray of float64, shape (..., p), optional
            Arrays to fill with the coefficients and their standard errors.
        rss, status : numpy.ndarray of float64 and of integers, shape (...), optional
            Arrays to fill with the residual sum of squares and the `Status`. For one response
            the shape may also be (1,), as that of ``rss[i : i + 1]`` is.
        axis : int, default -1
            The axis of y that holds the rows.

        Returns
        -------
        numpy.ndarray, shape (..., p)
            `out`, or a new array.

        Raises
        ------
        InputError
            If the call is wrong, or if a single response has bad data. Nothing is then written.

        Warns
        -----
        FitWarning
            Once, if some fit has a fault that the design alone does not.

        Examples
        --------
        >>> import fastfit as ff, numpy as np
        >>> coef, se = np.empty(2), np.empty(2)
        >>> _ = ff.prepare(range(6)).solve([1, 3, 2, 5, 4, 6], coef, se=se)
        >>> coef.round(3), se.round(3)
        (array([1.286, 0.886]), array([0.703, 0.232]))
        """
        if axis is _LAST:
            try:
                solver = self._idle.pop()
            except IndexError:
                solver = self._new_solver()
            coef = solver.solve(y, out, se, rss, status)
            self._idle.append(solver)
            if coef is not None:
                return coef
        return self._solve_any(y, axis, {"out": out, "se": se, "rss": rss, "status": status})

    def fit(self, y: Any, *, axis: int = -1) -> LinearFit:
        """The whole result for a response, or for a batch of them, as from `linear`.

        Parameters
        ----------
        y, axis
            As for `solve`.

        Returns
        -------
        LinearFit

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.prepare([0, 1, 2]).fit([1, 3, 5]).predict(10)
        21.0
        """
        problem = self._problem(y, axis)
        detailed = not problem.batch and self._preset is None
        estimates = self._estimate_any(
            problem, KEEP_ALL if detailed else engine.level_to_keep(problem)
        )
        fit = LinearFit(Solution(problem, estimates, self._threads))
        if np.count_nonzero(estimates["status"]):
            faults.check_outcome(problem, estimates, problem.model.p)
            warn_of_statuses(fit)
        return fit

    def _new_solver(self) -> Factored:
        solver = Factored(self._design, self._preset, self._threads)
        solver.rank = self._rank
        return solver

    def _problem(self, y: Any, axis: Any) -> Problem:
        design = self._design
        plain = type(y) is np.ndarray and y.dtype.kind in "fiub"
        if plain and axis is _LAST and y.shape[-1:] == (design.n_rows,) != (1,):
            others = Others(read(y, "y"), *design.others[1:])
            return Problem(design.x, others, y.shape[:-1], *design[3:])
        # A design of no columns has the rows to check y against, and nothing to check again.
        no_x = np.empty((design.n_rows, 0))
        given = build_problem(no_x, y, None, None, None, None, True, None, None, axis, "drop", None)
        containers.compare_indexes(self._indexes | {"y": given.row_labels})
        return design._replace(
            others=design.others._replace(y=given.others.y),
            batch=given.batch,
            row_axis=given.row_axis,
            row_labels=design.row_labels if given.row_labels is None else given.row_labels,
            y_names=given.y_names,
            y_kind=given.y_kind,
        )

    def _estimate(self, problem: Problem, y: NDArray[Any], level: int) -> Estimates:
        """A single fit, by the kept factor if that serves."""
        try:
            solver = self._idle.pop()
        except IndexError:
            solver = self._new_solver()
        # LAPACK's factor has no details. A result finds them if it is asked.
        estimates = solver.estimate(y, level if self._preset is None else KEEP_NOTHING)
        self._idle.append(solver)
        return engine.solve(problem, level, self._threads) if estimates is None else estimates

    def _estimate_any(self, problem: Problem, level: int) -> Estimates:
        if not problem.batch:
            assert problem.others.y is not None
            y = problem.others.y
            return self._estimate(problem, y.values if y.hidden is None else y.as_floats(), level)
        p = problem.model.p
        if math.prod(problem.batch) > p or problem.n_rows * p < _LARGE_VALUES:
            # Beside so many responses, factoring again costs less than lanes and threads gain.
            return engine.solve(problem, level, self._threads)
        estimates = Estimates(Inputs(problem), KEEP_NOTHING)
        for slot, place in enumerate(np.ndindex(problem.batch)):
            alone = self._estimate_any(select(problem, np.asarray(slot)).problem, KEEP_NOTHING)
            for name in FIELDS:
                estimates.writable(name)[place] = alone[name]
        return estimates

    def _result(self, problem: Problem, estimates: Estimates) -> LinearFit:
        if np.count_nonzero(estimates["status"]):
            faults.check_outcome(problem, estimates, problem.model.p)
        return LinearFit(Solution(problem, estimates, self._threads))

    def _solve_any(self, y: Any, axis: Any, given: dict[str, Any]) -> Floats:
        problem = self._problem(y, axis)
        outputs = {name: array for name, array in given.items() if array is not None}
        batch, vector = problem.batch, (*problem.batch, problem.model.p)
        check_outputs(outputs, {"out": vector, "se": vector, "rss": batch, "status": batch}, y)
        estimates = self._estimate_any(problem, KEEP_NOTHING)
        fit = self._result(problem, estimates)
        for name, array in outputs.items():
            array[...] = estimates["coef" if name == "out" else name]
        if ((estimates["status"] > Status.ALIASED) | (estimates["rank"] != self._rank)).any():
            warnings.warn(fit._warning(), FitWarning, stacklevel=3)
        coef: Floats = outputs["out"] if "out" in outputs else estimates.writable("coef")
        return coef
