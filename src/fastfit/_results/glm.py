"""The result of fitting a generalized linear model, or a batch of them."""

from dataclasses import fields as fields_of
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastfit._data.keywords import check_choice
from fastfit._data.problem import Problem
from fastfit._losses.links import mean_limits
from fastfit._results import intervals, quantiles
from fastfit._results.batch import explain, frozen
from fastfit._results.deviance import AnalysisOfDeviance, analyse
from fastfit._results.fit import refuse_without_new
from fastfit._results.glm_figures import GLMFigures
from fastfit._results.inference import NO_FREEDOM
from fastfit._results.influence import FIELDS, Influence, row_figure
from fastfit._results.intervals import Interval, Request
from fastfit._results.prediction import NewRows
from fastfit._results.replicates import LackOfFit
from fastfit._solvers.pieces import gather
from fastfit._solvers.solution import Floats, Slots
from fastfit._status import InputError

if TYPE_CHECKING:
    import pandas as pd

Scale = Literal["response", "link"]


def _on_link(scale: Any) -> bool:
    return check_choice(scale, "scale", {"response": "response", "link": "link"}) == "link"


class GLMInfluence(Influence):
    """What each row does to a generalized linear fit, as R defines it. Made by `GLMFit.influence`.

    The figures are one-step approximations at the final working weights. In the formulas of
    `Influence`, ``sqrt(w) * e`` is the deviance residual and ``s**2`` the dispersion. But Cook's
    distance is from Pearson's residual, `studentized_external` is from both, and `deleted` and
    `residual_variance` are on the scale of the fitted values. As in R, dffits, dfbetas and
    covratio take s from the deviance, also where the family fixes the dispersion.
    """

    __slots__ = ()
    __module__ = "fastfit"
    _names = (*FIELDS, "studentized_pearson")

    studentized_pearson = row_figure(
        "studentized_pearson", "Pearson's residual over its deviation."
    )


class GLMFit(GLMFigures):
    """One generalized linear fit, or a batch of them. Made by `glm`.

    It is indexed as a `LinearFit` is. Tests and limits are Wald's: normal if the dispersion is
    known, else Student's. `fitted` is the mean, which for a binomial is the probability, and
    `residuals` is y, or its share of the trials, less that.

    Examples
    --------
    >>> import fastfit as ff
    >>> fit = ff.glm([0, 0, 1, 1], [1, 3, 5, 7], "poisson")
    >>> fit.fitted.round(6), round(fit.pearson_chi2, 3)
    (array([2., 2., 6., 6.]), 1.333)
    """

    __slots__ = ()
    __module__ = "fastfit"

    def _per_row(self, name: str) -> Floats:
        def compute() -> Floats:
            view = self._view()
            return view.per_row(view.measure([name], name)[name])

        values: Floats = self._cached(name, compute)
        return values

    def _rows(self, residuals: bool, wanted: str) -> Floats:
        return self._determined(self._per_row("residuals" if residuals else "fitted"))

    @property
    def linear_predictor(self) -> Floats:
        """The fitted values on the scale of the link, with the offset."""
        compute = partial(super()._rows, False, "linear_predictor")
        values: Floats = self._cached("linear_predictor", compute)
        return values

    @property
    def deviance_residuals(self) -> Floats:
        """The signed roots of the rows' shares of `deviance`. `weighted_residuals` is the same."""
        return self.weighted_residuals

    @property
    def pearson_residuals(self) -> Floats:
        """`residuals` over their standard deviations at a dispersion of 1; NaN if left out."""
        return self._per_row("pearson_residuals")

    @property
    def press(self) -> Any:
        """Raises `InputError`, since it belongs to least squares."""
        raise InputError("A generalized linear fit has no PRESS. Compare models by aic or anova().")

    def lack_of_fit(self, *, required: bool = True) -> LackOfFit:
        """Raises `InputError`, since this test belongs to least squares.

        Parameters
        ----------
        required : bool, default True
            If false, every figure is NaN, with no error.
        """
        if required:
            raise InputError(
                "A generalized linear fit has no lack-of-fit test. Compare its deviance with that "
                "of a model with a term for each distinct x."
            )
        nan = {field.name: frozen(np.full(self.shape, np.nan)) for field in fields_of(LackOfFit)}
        return LackOfFit(**nan)

    def influence(self, *fields: str) -> GLMInfluence:
        """Leverages, scaled residuals and one-step deletion figures for each row.

        Parameters
        ----------
        *fields : str
            Fields to compute now, in one pass over the rows. Others are computed on first use.

        Returns
        -------
        GLMInfluence
        """
        explain(self._saturated(), "Every influence figure but the leverage", NO_FREEDOM)
        return GLMInfluence(self, fields)

    def anova(self) -> AnalysisOfDeviance:
        """The analysis of deviance: of all terms together, and of each after those before it.

        It fits the model again for each term. An estimated theta is held at its value.

        Returns
        -------
        AnalysisOfDeviance
        """
        first = int(self._solution.centred)
        table = analyse(self, ((name, p) for p, name in enumerate(self.names[first:], first + 1)))
        explain(self._saturated(), "The F test", NO_FREEDOM)
        lacking = np.isnan(table.term_deviance).any(axis=-1) & ~np.isnan(self.rss)
        explain(lacking, "A term's deviance", "a smaller model has no valid fit")
        return table

    def antilog(self, level: float = 0.95, method: quantiles.Method = "pointwise") -> Interval:
        """The antilogs of the coefficients: ratios of means for a log link, of odds for a logit.

        Parameters
        ----------
        level, method
            As for `conf_int`.

        Returns
        -------
        Interval
            Each field has shape (..., p). The limits are the antilogs of `conf_int`.

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.glm([0, 1], [5, 8], "binomial", trials=10).antilog().fit.round(6)
        array([1., 4.])
        """
        if self.link not in ("log", "logit"):
            raise InputError(
                f"Antilogs need a log or a logit link, not {self.link}. Use conf_int()."
            )
        limits = self.conf_int(level, method)
        with np.errstate(all="ignore"):
            ratio, limits = np.exp(self.coef), np.exp(limits)
            return Interval._make(
                map(frozen, (ratio, ratio * self.se, limits[..., 0], limits[..., 1]))
            )

    def predict(
        self, new: Any = None, *, offset: Any = None, by: Any = None, scale: Scale = "response"
    ) -> Any:
        """Evaluate the model at new rows. An aliased term counts as zero.

        Parameters
        ----------
        new, offset, by
            As for `LinearFit.predict`. The offset is on the scale of the link.
        scale : {"response", "link"}, default "response"
            The mean, or the linear predictor.

        Returns
        -------
        numpy.ndarray or float

        Examples
        --------
        >>> import fastfit as ff
        >>> round(ff.glm([0, 1, 2], [2, 6, 18]).predict(3), 6)
        54.0
        """
        on_link, solution = _on_link(scale), self._solution
        if new is None:
            refuse_without_new(offset=offset, by=by)
            return self.linear_predictor if on_link else self.fitted
        rows = NewRows(solution, self._slots, self.groups, new, offset, by)
        values = solution.evaluate(rows.problem, rows.slots, False).values
        if not on_link:
            self._to_response(rows.problem, rows.slots, values)
        values = rows.per_row(values)
        return values if values.ndim else float(values)

    def _to_response(self, problem: Problem, slots: Slots, *arrays: Floats) -> None:
        """Convert eta in place, and if they follow it its errors and limits."""
        link, theta = self._solution.likelihood.link, self._solution.link_theta(problem, slots)
        modes: Any = [["readonly"], *[["readwrite"]] * len(arrays)]
        blocks = np.nditer([theta, *arrays], ["external_loop", "buffered", "zerosize_ok"], modes)
        with blocks, np.errstate(all="ignore"):
            for k, eta, *rest in blocks:
                mean = link.mean(eta, k)
                if rest:
                    se, lower, upper = rest
                    se *= abs(mean.slope)
                    limits = mean_limits(link, eta, lower, upper, k)
                    lower[...], upper[...] = np.where(np.isnan(mean.mu), np.nan, limits)
                eta[...] = mean.mu

    def interval(
        self,
        new: Any = None,
        kind: Literal["mean", "observation", "prediction"] = "mean",
        level: float = 0.95,
        method: quantiles.Method = "pointwise",
        *,
        weights: Any = None,
        y_err: Any = None,
        offset: Any = None,
        by: Any = None,
        scale: Scale = "response",
    ) -> Interval:
        """Predicted means with their standard errors and limits.

        Parameters
        ----------
        new, offset, by, scale
            As for `predict`. Limits are found on the scale of the link and carried to that of the
            response, where they are not symmetric.
        level, method
            As for `LinearFit.interval`.
        kind, weights, y_err
            Limits for new observations assume normal errors, and are refused.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import fastfit as ff
        >>> band = ff.glm([0, 1], [25, 100]).interval(1)
        >>> round(band.se, 6), round(band.lower, 1), round(band.upper, 1)
        (10.0, 82.2, 121.7)
        """
        request, on_link = Request.checked(kind, level, method), _on_link(scale)
        if request.observation or weights is not None or y_err is not None:
            raise InputError(
                "A generalized linear fit has limits only for the mean. Leave out kind, weights "
                "and y_err; for normal errors, use linear or curve."
            )
        solution = self._solution

        def band(problem: Problem, slots: Slots) -> dict[str, Floats]:
            fields = intervals.for_mean(solution, problem, slots, request, new is None)
            if not on_link:
                self._to_response(problem, slots, *fields)
            return dict(zip(Interval._fields, fields, strict=True))

        if new is None:
            refuse_without_new(offset=offset, by=by)
            view = self._view()
            shapes = dict.fromkeys(Interval._fields, (*view.problem.batch, view.problem.n_rows))
            found = gather(view.problem, view.slots, 4 * len(self.names) + 16, shapes, (), band)
            fields = map(view.per_row, found.values())
        else:
            rows = NewRows(solution, self._slots, self.groups, new, offset, by)
            fields = map(rows.per_row, band(rows.problem, rows.slots).values())
        explain(self._saturated(), "The interval", NO_FREEDOM)
        return Interval._make(map(frozen, fields))

    def to_frame(self, kind: Literal["terms", "fits", "rows"] = "terms") -> "pd.DataFrame":
        """The result as a tidy pandas table, as `LinearFit.to_frame`.

        Parameters
        ----------
        kind : {"terms", "fits", "rows"}, default "terms"
            "fits" has status, n_obs, rank, df_resid, deviance, pearson_chi2, dispersion, iterations
            and any theta. "rows" adds the linear predictor, and deviance and Pearson residuals.
        """
        from fastfit._report.glm import to_frame

        return to_frame(self, kind)

    def __repr__(self) -> str:
        from fastfit._report.glm import describe

        return describe(self)

    def _warning(self) -> str:
        from fastfit._report.glm import glm_warning

        return glm_warning(self)
