"""The result of searching a lattice, for one fit or a batch."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastfit._results.absent import refuse_member
from fastfit._results.batch import explain, frozen
from fastfit._results.curve import CurveFit
from fastfit._results.drawing import Drawing
from fastfit._solvers.lattice_solution import LatticeSolution
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

if TYPE_CHECKING:
    import pandas as pd

    from fastfit._report.render import Summary
    from fastfit._results.replicates import LackOfFit


@dataclass(frozen=True, eq=False)
class Improvements:
    """The points of a lattice that were better than all before them. See `LatticeFit.trace`.

    The fields are arrays. It is also a sequence along their first axis: for one fit, of entries
    with one step each; for a batch, of its fits' traces, where the shorter end in -1 and NaN.

    Attributes
    ----------
    names
        The parameters.
    step
        Shape (..., m): the number of the point, from 1. Refined grids continue the count.
    norm
        Shape (..., m).
    coef
        Shape (..., m, p): the parameters.

    Examples
    --------
    >>> import fastfit as ff
    >>> trace = ff.lattice("a*x", [1, 2], [2, 4], {"a": [0, 9, 1, 2]}).trace
    >>> trace.step, [entry.step for entry in trace], trace[-1].coef
    (array([1, 3, 4]), [1, 3, 4], array([2.]))
    """

    __module__ = "fastfit"

    names: tuple[str, ...]
    step: Any
    norm: Any
    coef: Any

    def __len__(self) -> int:
        if not np.ndim(self.step):
            raise TypeError("One entry of a trace has no length.")
        return len(self.step)

    def __bool__(self) -> bool:
        return bool(np.size(self.step))

    def __getitem__(self, key: Any) -> "Improvements":
        key = key if isinstance(key, tuple) else (key,)
        step, norm = (frozen(np.asarray(values)[key]) for values in (self.step, self.norm))
        return Improvements(self.names, step, norm, frozen(self.coef[(*key, slice(None))]))

    def __iter__(self) -> Iterator["Improvements"]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        from fastfit._report.lattice import improvements_report

        return str(improvements_report(self))


class LatticeFit(Drawing):
    """The best point of a lattice, for one fit or a batch of them. Made by `lattice`.

    Examples
    --------
    >>> import fastfit as ff
    >>> fits = ff.lattice("a*x", [1, 2], [[2, 4], [3, 7]], {"a": range(5)})
    >>> fits["a"], fits.objective, fits[1].norm
    (array([2., 3.]), array([0., 1.]), 1.0)
    """

    __slots__ = ()
    __module__ = "fastfit"
    _solution: LatticeSolution

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            why = "A lattice has no {}. To finish the fit, pass this result to curve() as start=."
            return refuse_member(self, name, why)

    def _as_curve(self) -> CurveFit:
        if "curve" not in self._cache:
            self._cache["curve"] = CurveFit(self._solution, self._slots)
        curve: CurveFit = self._cache["curve"]
        return curve

    def _remarks(self) -> list[str]:
        edges = [
            name
            for name, values in self.grid.items()
            if values.min() < values.max() and self[name] in (values.min(), values.max())
        ]
        fixed = [name for name in self.names if name in self._solution.fixed]
        lists = {"Fixed": fixed, "At an end of the grid": edges}
        return [f"{text}: {', '.join(names)}." for text, names in lists.items() if names]

    @property
    def model(self) -> str:
        """The model's text, or the function's name and arguments."""
        return self._solution.model.text

    @property
    def grid(self) -> dict[str, Floats]:
        """The values that were given for each parameter, in the order of `names`."""
        pairs = zip(self.names, self._solution.request.grid.axes, strict=True)
        return {name: frozen(values) for name, values in pairs if name not in self._solution.fixed}

    @property
    def power(self) -> float:
        """The power of the residuals in the `objective`."""
        return self._solution.request.power

    @property
    def objective(self) -> Any:
        """``sum(weights * abs(residuals)**power)`` at the best point."""
        return self._field("objective")

    @property
    def norm(self) -> Any:
        """``sqrt(objective / df_resid)``, a square root at any power. NaN if `df_resid` is 0."""
        return self._field("norm")

    @property
    def df_resid(self) -> Any:
        """`n_obs` less the number of parameters in the grid; 0 for a fit that failed."""
        return self._as_curve().df_resid

    @property
    def fitted(self) -> Floats:
        """The model at the best point, at each input row whose x is known, laid out like y."""
        return self._as_curve().fitted

    @property
    def residuals(self) -> Floats:
        """``y - fitted``, unweighted."""
        return self._as_curve().residuals

    @property
    def n_improvements(self) -> Any:
        """The number of points that were better than all before them."""
        return self._field("n_improvements")

    @property
    def trace(self) -> Improvements:
        """Each strict improvement in turn, or the last 10,000 if there were more.

        A batch finds them on first use, by searching again. Index it first to spare the others.
        """

        def compute() -> Floats:
            if "trace" not in self._solution.fields:
                return self._solution.trace_again(self._view())
            return self._solution.field("trace", self._slots)

        lines = self._cached("trace", compute)
        step = np.nan_to_num(lines[..., 0], nan=-1).astype(np.int64)
        longest = (step > 0).sum(axis=-1).max(initial=0)
        found = Improvements(self.names, step, lines[..., 1], lines[..., 2:])
        return found[..., :longest]

    @property
    def surface(self) -> Floats | None:
        """With ``surface=True``, the `norm` at every point, or NaN where the model is not finite.

        After the batch's axes, it has one for each entry of `grid`.
        """
        if "surface" not in self._solution.fields:
            return None
        surface: Floats = self._field("surface")
        return surface.reshape(*self.shape, *map(len, self.grid.values()))

    def lack_of_fit(self, *, required: bool = True) -> "LackOfFit":
        """Test the best point against the scatter among replicates.

        Parameters
        ----------
        required : bool, default True
            As for `LinearFit.lack_of_fit`. There is a test only at a power of 2. At others,
            ``required=False`` still gives the replicates' own figures.

        Returns
        -------
        LackOfFit

        Examples
        --------
        >>> import fastfit as ff
        >>> fit = ff.lattice("a*x", [1, 1, 2, 2], [1, 3, 5, 7], {"a": range(5)})
        >>> round(fit.lack_of_fit().f, 6)
        1.0
        """
        from fastfit._results.replicates import lack_of_fit

        curve = self._as_curve()
        if self.power != 2:
            if required:
                raise InputError(
                    f"The power is {self.power:g}, and the lack-of-fit test needs sums of squares. "
                    "Search with power=2, or pass required=False for the replicates' scatter alone."
                )
            curve = CurveFit(self._solution.by_squares(), self._slots)
        test, lacking, why = lack_of_fit(curve)
        explain(lacking & bool(required), "lack-of-fit test", why, fatal=True)
        if self.power != 2:
            missing = frozen(np.full(self.shape, np.nan))
            test = replace(test, f=missing, p_value=missing, cdf=missing, ss_lack=missing)
        return test

    def summary(self) -> "Summary":
        """A report, to print or to render as HTML, LaTeX, Markdown or JSON.

        Returns
        -------
        Summary
            For one fit: the best point, the grid and the improvements. For a batch, the counts by
            status and the spread of each estimate.
        """
        from fastfit._report.lattice import summarise

        return summarise(self)

    def to_frame(self, kind: Literal["terms", "fits", "trace"] = "terms") -> "pd.DataFrame":
        """The result as a tidy pandas table.

        Parameters
        ----------
        kind : {"terms", "fits", "trace"}, default "terms"
            "terms" has a row for each parameter of each fit: term and coef.
            "fits" has a row for each fit: status, n_obs, df_resid, objective and norm.
            "trace" has a row for each parameter of each improvement: step, norm, term and coef.

        Returns
        -------
        pandas.DataFrame
            A batch's table starts with the columns that identify the fit.
        """
        from fastfit._report.frames import lattice_frame

        return lattice_frame(self, kind)

    def __repr__(self) -> str:
        from fastfit._report.lattice import describe

        return describe(self)

    def _repr_html_(self) -> str:
        return self.summary().to_html()
