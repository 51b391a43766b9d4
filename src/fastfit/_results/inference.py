"""The estimates' errors, and the figures that describe a whole fit."""

from typing import Any

import numpy as np

from fastfit._results import quantiles
from fastfit._results.batch import Batch, explain, frozen
from fastfit._solvers.solution import Floats

NO_FREEDOM = "there are as many coefficients as rows, so no residual degrees of freedom"


def outer_product(root: Floats, scale: Any) -> Floats:
    root = root * scale[..., None]
    return np.asarray(root @ np.swapaxes(root, -1, -2))


class Inference(Batch):
    __slots__ = ()

    @property
    def _known_errors(self) -> bool:
        return self._solution.problem.errors

    def _df_error(self) -> Any:
        return self._solution.df_error(self._slots)

    def _saturated(self) -> Any:
        """The fits that have estimates, but nothing to estimate their errors from."""
        return (self._df_error() == 0) & ~np.isnan(self.rss)

    def _measured(self, name: str, wanted: str) -> Any:
        view = self._view()
        return view.per_fit(view.measure([name], wanted)[name])

    @property
    def se(self) -> Floats:
        """Standard errors, shape (..., p): NaN if no residual is free and there is no `y_err`."""
        se: Floats = self._field("se")
        return se

    @property
    def t(self) -> Floats:
        """Each coefficient over its standard error, shape (..., p)."""
        t: Floats = self._cached("t", lambda: self.coef / self.se)
        return t

    @property
    def p_value(self) -> Floats:
        """Two-sided p values, shape (..., p): Student's, or normal with `y_err`."""

        def compute() -> Any:
            from scipy import special

            if self._known_errors:
                return 2 * special.ndtr(-abs(self.t))
            return 2 * special.stdtr(np.expand_dims(self.df_resid, -1), -abs(self.t))

        p_value: Floats = self._cached("p_value", compute)
        return p_value

    @property
    def cov(self) -> Floats:
        """The covariance matrix of the coefficients, shape (..., p, p).

        A large batch reads its data again for this, and raises `InputError` if they have changed.
        """
        parts = self._solution.parts
        cov: Floats = self._cached(
            "cov", lambda: outer_product(parts(self._slots, "cov", "root")[0], self.se)
        )
        return cov

    @property
    def corr(self) -> Floats:
        """The correlation matrix of the coefficients, shape (..., p, p)."""

        def compute() -> Any:
            (root,) = self._solution.parts(self._slots, "corr", "root")
            corr = np.clip(root @ np.swapaxes(root, -1, -2), -1, 1)
            j = np.arange(corr.shape[-1])
            corr[..., j, j] = np.round(corr[..., j, j])
            return corr

        corr: Floats = self._cached("corr", compute)
        return corr

    def _limits(self, level: float, method: str) -> Floats:
        width = quantiles.multiplier(level, method, self._df_error(), self.rank, self.rank)
        with np.errstate(all="ignore"):
            half = self.se * np.expand_dims(width, -1)
            limits: Floats = frozen(np.stack([self.coef - half, self.coef + half], axis=-1))
        return limits

    def conf_int(self, level: float = 0.95, method: quantiles.Method = "pointwise") -> Floats:
        """Confidence limits of the coefficients.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.
        method : {"pointwise", "bonferroni", "hotelling"}, default "pointwise"
            Whether the level holds for each coefficient, for all of them at once, or for all
            their linear combinations. "scheffe" is the same as "hotelling".

        Returns
        -------
        numpy.ndarray, shape (..., p, 2)
            The lower and the upper limit.

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.line(range(6), [1, 3, 2, 5, 4, 6]).conf_int().round(2)
        array([[-0.67,  3.24],
               [ 0.24,  1.53]])
        """
        limits = self._limits(quantiles.check_level(level), quantiles.check_method(method))
        explain(self._saturated(), "conf_int", NO_FREEDOM)
        return limits

    @property
    def rank(self) -> Any:
        """The number of coefficients estimated, plus any smooths' nonlinear df; 0 if it failed."""
        return self._field("rank")

    @property
    def df_resid(self) -> Any:
        """Residual degrees of freedom, ``n_obs - rank``; 0 for a fit that failed."""
        return self._cached("df_resid", lambda: self._solution.df_resid(self._slots))

    @property
    def rss(self) -> Any:
        """The weighted sum of squared residuals; with `y_err`, chi-squared."""
        return self._field("rss")

    @property
    def deviance(self) -> Any:
        """The deviance, which for normal errors is `rss`."""
        self._solution.require_squares("deviance")
        return self.rss

    @property
    def objective(self) -> Any:
        """The sum that was minimised, which for least squares is `rss`."""
        return self.rss

    @property
    def sigma(self) -> Any:
        """The residual standard deviation, ``sqrt(rss / df_resid)``."""
        return self._field("sigma")

    @property
    def dispersion(self) -> Any:
        """The variance of a row of unit weight: ``sigma**2``, or 1 with `y_err`."""
        self._solution.require_squares("dispersion")
        return self._cached("dispersion", lambda: self._solution.scale(self._slots) ** 2)

    @property
    def r2(self) -> Any:
        """The share of the variation of ``y - offset`` that is explained.

        Variation is about the mean, or about zero for a linear model without an intercept. NaN if
        there is none.
        """
        return self._field("r2")

    @property
    def adj_r2(self) -> Any:
        """`r2` adjusted for the degrees of freedom."""

        def compute() -> Any:
            df_total = self.n_obs - self._solution.df_null(self._slots)
            return 1 - (1 - self.r2) * (df_total / np.where(self.df_resid, self.df_resid, np.nan))

        return self._cached("adj_r2", compute)

    def _log_mean_square(self) -> Any:
        """log(rss / n), by way of sigma, which does not overflow."""
        df = np.asarray(self._solution.df_sigma(self._slots))
        log = 2 * np.log(self.sigma) + np.log(df / self.n_obs)
        return np.where(df > 0, log, np.log(self.rss))

    @property
    def log_likelihood(self) -> Any:
        """The normal log-likelihood at its maximum. With `y_err`, the variances are as given."""
        self._solution.require_squares("normal likelihood, AIC or BIC")

        def compute() -> Any:
            log_weight = 0
            if self._solution.problem.others.weights is not None:
                log_weight = self._measured("log_weight", "the likelihood")
            misfit = self.rss if self._known_errors else self.n_obs * (1 + self._log_mean_square())
            return 0.5 * (log_weight - self.n_obs * np.log(2 * np.pi) - misfit)

        return self._cached("log_likelihood", compute)

    def _criterion(self, penalty: Any) -> Any:
        return penalty * (self.rank + (not self._known_errors)) - 2 * self.log_likelihood

    @property
    def aic(self) -> Any:
        """Akaike's criterion. As in R, an estimated variance counts as a parameter."""
        return self._cached("aic", lambda: self._criterion(2))

    @property
    def bic(self) -> Any:
        """The Bayesian criterion, counted as `aic` is."""
        return self._cached("bic", lambda: self._criterion(np.log(self.n_obs)))
