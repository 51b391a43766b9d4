"""One smooth term of a fit."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastfit._data import containers
from fastfit._data.operands import Operand, read
from fastfit._data.problem import Others, Problem
from fastfit._results import quantiles
from fastfit._results.batch import explain, frozen
from fastfit._results.inference import NO_FREEDOM
from fastfit._results.intervals import Interval
from fastfit._smooth.curves import Curves
from fastfit._smooth.options import Spec
from fastfit._smooth.rows import columns_of
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.solution import Floats
from fastfit._solvers.view import to_rows
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._results.additive_solution import Smoothed


class Smooth:
    """A term made by ``sspline`` or ``loess``. See `FormulaFit.smooths`.

    Its effect is on the scale of the link, and is the sum of a line through the variates' weighted
    means and a nonlinear part. Each figure has the batch's shape in front.

    Examples
    --------
    >>> import fastfit as ff
    >>> data = {"x": range(9), "y": [0, 3, 6, 7, 8, 8, 5, 4, 0]}
    >>> smooth = ff.fit("y ~ sspline(x, df=3)", data).smooths["x"]
    >>> smooth.df, smooth.p_value < 0.001
    (3.0, True)
    >>> smooth.interval([0, 4]).fit.round(1)
    array([-4.2,  3.2])
    """

    __slots__ = ("_fit", "_place", "_solution", "_spec")
    __module__ = "fastfit"

    def __init__(self, fit: Any, place: int) -> None:
        self._fit, self._place = fit, place
        self._solution: Smoothed = fit._solution
        self._spec: Spec = self._solution.model.specs[place]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._fit, self._place)

    def _kept(self, name: str) -> Any:
        store = self._solution.store
        found = self._solution.by_system(
            self._fit._slots, lambda: store.by_system[name][self._place]
        )
        return frozen(found)

    @property
    def name(self) -> str:
        """The term, as the formula has it."""
        return self._spec.name

    @property
    def kind(self) -> Literal["sspline", "loess"]:
        """The function that made it."""
        return "loess" if self._spec.options.degree else "sspline"

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of its variates."""
        return self._spec.labels

    @property
    def df(self) -> Any:
        """Its degrees of freedom, with the linear part's: the smoother's trace less 1."""
        return self._kept("df")

    @property
    def smoothing(self) -> Any:
        """A spline's lambda, which multiplies the integral of its squared second derivative.

        It is in the units of x and of the weights. None for a local regression.
        """
        return self._kept("setting") if self.kind == "sspline" else None

    @property
    def span(self) -> Any:
        """The share of the rows in each local regression. None for a spline."""
        return self._kept("setting") if self.kind == "loess" else None

    def _slopes(self) -> Any:
        """How many its line has: fewer than its variates, if those are collinear."""
        solution = self._solution
        if len(self.variables) == 1:
            return 1
        curves = Curves(solution.model, solution.store, solution.threads)
        return solution.by_system(self._fit._slots, lambda: curves.term(self._place).n_slopes)

    def _test(self) -> Any:
        """The fall in deviance from the model in which the term is linear, its df, and F."""
        fit, solution = self._fit, self._solution

        def compute() -> Any:
            view, specs = fit._view(), list(solution.model.specs)
            view.evaluate(False, "the test of a smooth")
            del specs[self._place]
            theta = view.field("theta") if isinstance(solution, GLMSolution) else None
            model = solution.model._replace(specs=tuple(specs), plain=False)
            return view.per_fit(solution.deviance_with(model, view.problem, theta)) - fit.rss

        fall = np.maximum(fit._cached(f"nonlinearity {self._place}", compute), 0)
        df = np.asarray(self.df) - fit._cached(f"slopes {self._place}", self._slopes)
        with np.errstate(all="ignore"):
            return fall, df, np.where(df > 1e-6, fall / df / fit.dispersion, np.nan)

    @property
    def nonlinear_deviance(self) -> Any:
        """The sum of squares or deviance that is lost by fitting again with this term linear."""
        return frozen(self._test()[0])

    @property
    def f(self) -> Any:
        """`nonlinear_deviance` over its degrees of freedom and the dispersion."""
        return frozen(self._test()[2])

    @property
    def p_value(self) -> Any:
        """The approximate test of `f`: chi-squared if the dispersion is known."""
        _, df, f = self._test()
        return frozen(quantiles.f_tail(f, df, self._fit._df_error()))

    @property
    def x(self) -> Floats:
        """The variates at the input rows, (n,) or (n, d). Dates are in days."""
        view = self._fit._view()
        view.evaluate(False, "a smooth's variates")
        columns = columns_of(view.problem)
        x = np.stack([columns[j] for j in self._spec.variates], axis=-1)
        values: Floats = frozen(x[:, 0] if x.shape[1] == 1 else x)
        return values

    def _at_rows(self, errors: bool) -> tuple[Any, dict[str, Floats]]:
        view = self._fit._view()
        view.evaluate(False, "a smooth at the fitted rows")
        return view, self._solution.smooth_at(view.problem, view.slots, self._place, errors)

    @property
    def nonlinear_part(self) -> Floats:
        """What the smooth adds to the linear terms at each input row, laid out like y."""
        view, found = self._at_rows(False)
        values: Floats = frozen(view.per_row(found["nonlinear"]))
        return values

    @property
    def fitted(self) -> Floats:
        """The term's effect at each input row whose x is known, laid out like y."""
        view, found = self._at_rows(False)
        values: Floats = frozen(view.per_row(found["line"] + found["nonlinear"]))
        return values

    @property
    def partial_residuals(self) -> Floats:
        """`fitted` plus the working residuals. NaN in a row that was left out."""
        view, found = self._at_rows(False)
        residuals = self._solution.working_residuals(view.problem, view.slots)
        values: Floats = frozen(view.per_row(found["line"] + found["nonlinear"] + residuals))
        return values

    def _new(self, x: Any) -> tuple[Problem, bool]:
        """A problem with these points as its variates, and whether x was a lone point."""
        labels, fitted = self.variables, self._solution.problem
        keyed = hasattr(x, "keys") and not containers.is_a(x, "pandas", "Series")
        if keyed or hasattr(x, "columns"):
            variates = self._fit._variates_in(x, self._place)
        else:
            variates = read(x, "x").as_floats()
        single = variates.ndim == (len(labels) > 1)
        if variates.shape[-1:] != (len(labels),) and (len(labels) > 1 or variates.ndim > 1):
            variates = np.empty((0, 0, 0))
        if variates.ndim > 2:
            raise InputError(
                f"x has shape {np.shape(x)}. Give a row for each point, with a value of "
                f"{' and of '.join(labels)}."
            )
        variates = variates.reshape(-1, len(labels))
        columns = np.zeros((len(variates), fitted.model.k))
        columns[:, self._spec.variates] = variates
        parts = (Operand(columns, None, "x"),)
        return Problem(parts, Others(None), self._fit.shape, len(columns), fitted.model), single

    def interval(self, x: Any = None, level: float = 0.95) -> Interval:
        """The term's effect, with its standard errors and pointwise limits.

        Parameters
        ----------
        x : array_like or table, optional
            Values of the variates, shape (m,) or (m, d), or a table with their columns. Each fit is
            evaluated at all of them. By default, the rows of the fit.
        level : float, default 0.95
            The coverage.

        Returns
        -------
        Interval
        """
        fit, solution, level = self._fit, self._solution, quantiles.check_level(level)
        if x is None:
            view, found = self._at_rows(True)
            problem, slots, arrange = view.problem, view.slots, view.per_row
        else:
            (problem, single), slots = self._new(x), fit._slots
            found = solution.smooth_at(problem, slots, self._place, True)

            def arrange(values: Floats) -> Floats:
                return values[..., 0] if single else values

        width = quantiles.multiplier(level, "pointwise", solution.df_error(slots), 1, 1)
        values = found["line"] + found["nonlinear"]
        se = found["spread"] * to_rows(solution.scale(slots), problem)
        half = se * to_rows(width, problem)
        explain(fit._saturated(), "The interval", NO_FREEDOM)
        return Interval._make(
            frozen(arrange(v)) for v in (values, se, values - half, values + half)
        )

    def __repr__(self) -> str:
        from fastfit._report.smooths import describe

        return describe(self)
