"""The result of fitting a curve, or a batch of them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastfit._results.absent import refuse_member
from fastfit._results.batch import frozen
from fastfit._results.criterion import CriterionFit
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._status import InputError, Stop

if TYPE_CHECKING:
    from fastfit._report.tables import Table
    from fastfit._results.deviance_grid import DevianceGrid


@dataclass(frozen=True, eq=False)
class Iterations:
    """The start of a search, and each step that it accepted. See `CurveFit.trace`.

    In a batch, the shorter tables end in steps of -1 and NaN.

    Attributes
    ----------
    names
        The parameters.
    step
        Shape (..., m): the number of the iteration, from 0 for the start.
    sigma, radius
        Shape (..., m): the residual standard deviation, and the size of the trust region.
    coef
        Shape (..., m, p): the parameters.
    """

    __module__ = "fastfit"

    names: tuple[str, ...]
    step: Any
    sigma: Any
    radius: Any
    coef: Any

    def __repr__(self) -> str:
        from fastfit._report.curves import iterations_report

        return str(iterations_report(self))


def accepted_lines(lines: Any) -> list[Any]:
    """From a search's trace, the steps that it took, their two figures and their parameters."""
    taken = lines[..., 0] != 0
    step = np.argsort(~taken, axis=-1, kind="stable")[..., : taken.sum(axis=-1).max(initial=0)]
    lines = np.take_along_axis(lines, step[..., None], axis=-2)
    step, lines = np.where(lines[..., 0], step, -1), np.where(lines[..., :1], lines, np.nan)
    return [frozen(values) for values in (step, lines[..., 1], lines[..., 2], lines[..., 3:])]


class CurveFit(CriterionFit):
    """One fit of a nonlinear model, or a batch of them. Made by `curve`.

    It has the fields of a `LinearFit` that do not need a linear model. Errors, intervals and row
    statistics are those of the linear approximation at the estimates.

    Examples
    --------
    >>> import fastfit as ff
    >>> fit = ff.curve("top*x/(half + x)", [1, 2, 4, 8], [3.1, 4.4, 6.1, 7.2], start={"half": 1})
    >>> round(fit["half"], 3), fit.stop
    (1.978, <Stop.CONVERGED: 1>)
    """

    __slots__ = ()
    __module__ = "fastfit"
    _solution: CurveSolution

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            return refuse_member(self, name, "A curve has no {}, which belongs to linear models.")

    def _own_tables(self) -> list["Table"]:
        from fastfit._report.curves import search_tables

        return search_tables(self)

    def _grid_tables(self) -> list["Table"]:
        from fastfit._report.curves import grid_table

        if self.grid is None:
            raise InputError("The fit has no grid. Fit again with bounds and grid_lines=.")
        return [grid_table(self.grid)]

    def _remarks(self) -> list[str]:
        lists = {"Fixed": self.fixed, "On a bound, so with unreliable errors": self.at_bound}
        names = np.array(self.names)
        return super()._remarks() + [
            f"{text}: {', '.join(names[marks])}." for text, marks in lists.items() if any(marks)
        ]

    @property
    def model(self) -> str:
        """The model's text, or the function's name and arguments."""
        return self._solution.model.text

    @property
    def iterations(self) -> Any:
        """The number of steps that were tried; with `power` or `robust`, after least squares."""
        return self._field("iterations")

    @property
    def stop(self) -> Any:
        """Why the search stopped: a `Stop`, or for a batch an array of their values."""
        stop = self._field("stop")
        return Stop(stop) if isinstance(stop, int) else stop

    @property
    def fixed(self) -> NDArray[np.bool_]:
        """Whether each parameter was fixed, shape (p,). Such a one has no standard error."""
        fixed: NDArray[np.bool_] = frozen([name in self._solution.fixed for name in self.names])
        return fixed

    @property
    def at_bound(self) -> NDArray[np.bool_]:
        """Whether each parameter rests on one of its bounds, shape (..., p)."""
        if "at_bound" not in self._solution.fields:
            return np.broadcast_to(False, self.coef.shape)
        at_bound: NDArray[np.bool_] = self._field("at_bound")
        return at_bound

    @property
    def trace(self) -> Iterations | None:
        """The table of iterations, if the fit was made with ``trace=True``."""
        if "trace" not in self._solution.fields:
            return None
        return Iterations(self.names, *accepted_lines(self._field("trace")))

    @property
    def grid(self) -> "DevianceGrid | None":
        """The deviance over a grid of the nonlinear parameters, if the fit had `grid_lines`."""
        if "grid" not in self._solution.fields:
            return None
        from fastfit._results.deviance_grid import from_fields

        return from_fields(self._solution, self._field("grid_ends"), self._field("grid"))
