"""The questions that any fit answers from its rows, and its output."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

from fastfit._results import quantiles
from fastfit._results.batch import explain
from fastfit._results.drawing import Drawing
from fastfit._results.inference import NO_FREEDOM, Inference
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

if TYPE_CHECKING:
    import pandas as pd

    from fastfit._report.render import Summary
    from fastfit._report.tables import Table
    from fastfit._results.influence import Influence
    from fastfit._results.intervals import Interval
    from fastfit._results.replicates import LackOfFit


def refuse_without_new(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name}= describes new rows. Pass those as new.")


class Fit(Inference, Drawing):
    __slots__ = ()

    def _own_tables(self) -> list["Table"]:
        """The tables in a single fit's summary that are particular to its kind of model."""
        return []

    def _determined(self, values: Floats) -> Floats:
        """Values at the input rows, less any that this kind of fit withholds."""
        return values

    def _rows(self, residuals: bool, wanted: str) -> Floats:
        view = self._view()
        return self._determined(view.per_row(view.evaluate(residuals, wanted).values))

    @property
    def fitted(self) -> Floats:
        """The model's value at each input row whose x is known, used or not, laid out like y.

        Raises `InputError` if large inputs have changed since the fit.
        """
        fitted: Floats = self._cached("fitted", lambda: self._rows(False, "fitted values"))
        return fitted

    @property
    def residuals(self) -> Floats:
        """``y - fitted``, unweighted, and computed before `fitted` is rounded."""
        residuals: Floats = self._cached("residuals", lambda: self._rows(True, "residuals"))
        return residuals

    @property
    def weighted_residuals(self) -> Floats:
        """``sqrt(weights) * residuals``, whose squares sum to `rss`. NaN in a row left out."""
        name = "weighted_residuals"

        def compute() -> Floats:
            view = self._view()
            return view.per_row(view.measure([name], name)[name])

        residuals: Floats = self._cached(name, compute)
        return residuals

    @property
    def press(self) -> Any:
        """The weighted sum of squared leave-one-out residuals. NaN if a leverage is 1."""
        return self._cached("press", lambda: self._measured("press", "press"))

    @property
    def durbin_watson(self) -> Any:
        """The Durbin-Watson statistic of the weighted residuals of the rows used, in order."""
        from fastfit._results.replicates import durbin_watson

        return self._cached("durbin_watson", lambda: durbin_watson(self._view()))

    def influence(self, *fields: str) -> "Influence":
        """Leverages, scaled residuals and leave-one-out figures for each row.

        Parameters
        ----------
        *fields : str
            Fields to compute now, in one pass over the rows. Others are computed on first use.

        Returns
        -------
        Influence

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.line([0, 1, 2, 9], [1, 3, 2, 8]).influence().leverage.round(2)
        array([0.43, 0.33, 0.27, 0.97])
        """
        from fastfit._results.influence import Influence

        explain(self._saturated(), "Every influence figure but the leverage", NO_FREEDOM)
        return Influence(self, fields)

    def lack_of_fit(self, *, required: bool = True) -> "LackOfFit":
        """Test the model against the scatter among replicates: rows with the same x.

        Parameters
        ----------
        required : bool, default True
            If false, a fit that has no such test gets NaN for the figures that it lacks, with no
            error and no warning.

        Returns
        -------
        LackOfFit
            In a batch, a fit that has no such test gets NaN, and one `FitWarning` says why.

        Raises
        ------
        InputError
            If a single fit has no replicates, or no more distinct x than coefficients.

        Examples
        --------
        >>> import fastfit as ff
        >>> test = ff.line([0, 0, 1, 1, 2, 2], [0, 2, 4, 6, 2, 4]).lack_of_fit()
        >>> round(test.f, 6), test.df
        (6.0, (1, 3))
        """
        from fastfit._results.replicates import lack_of_fit

        self._solution.require_squares("lack-of-fit test")
        test, lacking, why = lack_of_fit(self)
        explain(lacking & bool(required), "lack-of-fit test", why, fatal=True)
        return test

    def predict(self, new: Any = None, *, offset: Any = None, by: Any = None) -> Any:
        """Evaluate the model at new rows. An aliased term counts as zero.

        Parameters
        ----------
        new : array_like or table, optional
            Like the x or X of the fit, with any number of rows. A table's columns are matched
            by name. A scalar, or a vector for an X of several columns, is one row. By default,
            the rows of the fit.
        offset : array_like, optional
            The offset at the new rows. Needed if the fit had one that varied from row to row.
        by : array_like, optional
            For a grouped fit, the label of each new row, to predict it from its own group's fit.
            Without it, every group is evaluated at every row.

        Returns
        -------
        numpy.ndarray or float
            A value for each fit and row, with the rows where the fit's `axis` had them.

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.line([0, 1, 2], [1, 3, 5]).predict([10, 20])
        array([21., 41.])
        """
        if new is None:
            refuse_without_new(offset=offset, by=by)
            return self.fitted
        from fastfit._results.prediction import NewRows

        rows = NewRows(self._solution, self._slots, self.groups, new, offset, by)
        values = rows.per_row(self._solution.evaluate(rows.problem, rows.slots, False).values)
        return values if values.ndim else float(values)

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
    ) -> "Interval":
        """Predictions with their standard errors and limits.

        Parameters
        ----------
        new, offset, by
            As for `predict`. By default, the rows of the fit.
        kind : {"mean", "observation"}, default "mean"
            Limits for the mean response, or for a new observation ("prediction" is the same).
        level : float, default 0.95
            The coverage.
        method : {"pointwise", "bonferroni", "hotelling"}, default "pointwise"
            Whether the level holds for each row, for all these rows at once, or for the mean at
            every possible x. "scheffe" is the same as "hotelling".
        weights, y_err : array_like, optional
            The precision of new observations, in the form that the fit had it. A new row's weight
            is 1 by default; a fit with `y_err` needs `y_err`.

        Returns
        -------
        Interval
            ``fit``, ``se``, ``lower`` and ``upper``, each laid out as `predict` gives it.

        Examples
        --------
        >>> import fastfit as ff
        >>> band = ff.line(range(6), [1, 3, 2, 5, 4, 6]).interval([2, 8], kind="observation")
        >>> band.lower.round(2), band.upper.round(2)
        (array([0.13, 3.78]), array([ 5.99, 12.96]))
        """
        from fastfit._results.intervals import Request, on_fitted_rows, on_new_rows

        request = Request.checked(kind, level, method)
        if request.observation:
            self._solution.require_squares("interval for a new observation")
        if new is None:
            refuse_without_new(offset=offset, by=by, weights=weights, y_err=y_err)
            found = on_fitted_rows(self._view(), request)
        else:
            from fastfit._results.prediction import NewRows

            rows = NewRows(self._solution, self._slots, self.groups, new, offset, by)
            found = on_new_rows(rows, request, weights, y_err)
        explain(self._saturated(), "The interval", NO_FREEDOM)
        return found

    def summary(
        self,
        sections: str | Iterable[str] | None = None,
        *,
        statistics: str | Iterable[str] | None = None,
        suppress: str | Iterable[str] | None = None,
        level: float = 0.95,
        p_values: bool | None = None,
    ) -> "Summary":
        """A report, to print or to render as HTML, LaTeX, Markdown or JSON.

        Names may also be spelt as in Genstat, cut to four letters, or joined by commas.

        Parameters
        ----------
        sections : str or list of str, optional
            Of "model", "monitoring", "deviance", "summary", "estimates", "confidence",
            "correlations", "fitted_values", "accumulated" and "grid". By default a fit from a
            formula has model, summary and estimates, and one from arrays its estimates, statistics
            and tests.
        statistics : str or list of str, optional
            Of "percent_variance", "percent_ss", "adj_r2", "r2", "sigma", "dispersion",
            "percent_cv", "percent_mean_deviance", "percent_deviance", "aic" and "bic".
        suppress : str or list of str, optional
            The kinds of `Message` to leave out, or "all". "residual" stands for "large_residual",
            "unequal_variance" and "pattern".
        level : float, default 0.95
            The coverage of a single fit's confidence limits.
        p_values : bool, optional
            Whether to print probabilities. By default, only for a fit from arrays.

        Returns
        -------
        Summary
            For a batch, the counts by status and the spread of each estimate and statistic.

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.line(range(6), [1, 3, 2, 5, 4, 6]).summary("estimates", p_values=False)
        LinearFit: 6 rows, OK
        <BLANKLINE>
        Estimates
                         coef        se   t(4)
          Intercept   1.28571  0.702764   1.83
          x          0.885714  0.232115  3.816
        """
        from fastfit._report.choices import read_choices
        from fastfit._report.compose import summarise

        return summarise(self, read_choices(sections, statistics, suppress, level, p_values))

    def to_frame(self, kind: Literal["terms", "fits", "rows"] = "terms") -> "pd.DataFrame":
        """The result as a tidy pandas table.

        Parameters
        ----------
        kind : {"terms", "fits", "rows"}, default "terms"
            "terms" has a row for each coefficient of each fit: term, coef, se, t and p_value.
            "fits" has a row for each fit: status, n_obs, rank, df_resid, rss, sigma, r2, adj_r2.
            "rows" has one for each input row of each fit: row, y, fitted, residuals, and the
            fields of `influence` but dfbetas. With `power` or `robust`, "fits" also has the
            objective, and a robust fit adds its scale and each row's weight.

        Returns
        -------
        pandas.DataFrame
            A batch's table starts with the columns that identify the fit: ``fit`` (``fit_0``,
            ``fit_1``, ... for several axes) and ``group``.
        """
        from fastfit._report.frames import to_frame

        return to_frame(self, kind)

    def __repr__(self) -> str:
        from fastfit._report.text import describe

        return describe(self)

    def _repr_html_(self) -> str:
        return self.summary().to_html()
