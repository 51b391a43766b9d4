"""Regressors for scikit-learn's pipelines and searches. They need scikit-learn 1.6 or later."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

import fastfit as ff
from fastfit.compat._least_norm import Floats
from fastfit.compat._regressors import Regressor

__all__ = ["GLMRegressor", "LinearRegression", "RobustRegressor"]


def __dir__() -> list[str]:
    return __all__


class LinearRegression(Regressor):
    """Least squares, by `fastfit.linear`.

    Parameters
    ----------
    fit_intercept : bool, default True
        Whether to fit a constant.
    threads : int, optional
        The most threads to use. By default, one for each processor that the process may use.

    Attributes
    ----------
    coef_ : numpy.ndarray of shape (n_features,) or (n_targets, n_features)
        If features are dependent, the solution of least norm.
    intercept_ : float or numpy.ndarray of shape (n_targets,)
    rank_ : int
        The number of independent features.
    result_ : fastfit.LinearFit
        Standard errors, diagnostics and the summary; for several targets, a batch.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from fastfit.compat.sklearn import LinearRegression
    >>> model = LinearRegression().fit([[0], [1], [2]], [1, 3, 5])
    >>> model.intercept_, model.coef_, model.predict([[10]])
    (1.0, array([2.]), array([21.]))
    """

    def __init__(self, *, fit_intercept: bool = True, threads: int | None = None) -> None:
        self.fit_intercept = fit_intercept
        self.threads = threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _call(self, X: Any, y: Any, **options: Any) -> ff.LinearFit:
        return ff.linear(X, y, threads=self.threads, **options)


class GLMRegressor(Regressor):
    """A generalized linear model with no penalty, by `fastfit.glm`.

    `predict` gives the mean, and `score` is R², as for any regressor.

    Parameters
    ----------
    family, link, dispersion, theta
        As for `fastfit.glm`. A binomial's y is the share of successes, with the numbers of trials
        as ``sample_weight``.
    fit_intercept, threads
        As for `LinearRegression`.
    max_iter, tol
        The ``max_iterations`` and ``tolerance`` of `fastfit.glm`.

    Attributes
    ----------
    coef_, intercept_, rank_, n_features_in_, feature_names_in_
        As for `LinearRegression`, on the scale of the link.
    n_iter_ : int
    result_ : fastfit.GLMFit

    Examples
    --------
    >>> from fastfit.compat.sklearn import GLMRegressor
    >>> GLMRegressor("poisson").fit([[0], [1], [2]], [2, 6, 18]).predict([[3]]).round(6)
    array([54.])
    """

    def __init__(
        self,
        family: str = "poisson",
        *,
        link: str | float | None = None,
        dispersion: float | Literal["pearson", "deviance"] | None = None,
        theta: float | None = None,
        fit_intercept: bool = True,
        max_iter: int = 100,
        tol: float = 3e-8,
        threads: int | None = None,
    ) -> None:
        self.family = family
        self.link = link
        self.dispersion = dispersion
        self.theta = theta
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.threads = threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        real = self.family in ("normal", "gaussian") and self.link in (None, "identity")
        tags.target_tags.positive_only = not real
        return tags

    def _call(self, X: Any, y: Any, **options: Any) -> "ff.GLMFit":
        if self.theta is not None and np.ndim(self.theta):
            raise ff.InputError(
                f"theta is {self.theta!r}. Give one number, or None to estimate it."
            )
        options |= {"link": self.link, "dispersion": self.dispersion, "theta": self.theta}
        options |= {"max_iterations": self.max_iter, "tolerance": self.tol}
        return ff.glm(X, y, self.family, threads=self.threads, **options)

    def predict(self, X: Any) -> Floats:
        """The mean of the target for each sample, shape (n_samples,).

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
        """
        predictor = super().predict(X)
        # The result applies the link: at X = 0, its predictor is its constant plus the offset.
        coef, intercept = self.result_.coef, self._has_intercept
        origin = np.broadcast_to(0.0, (len(predictor), len(coef) - intercept))
        mean: Floats = self.result_.predict(
            origin, offset=predictor - (coef[0] if intercept else 0)
        )
        return mean


class RobustRegressor(Regressor):
    """An M-estimator, which resists outliers in y, by `fastfit.linear`.

    A ``sample_weight`` is a precision: the residual is judged after it is multiplied by the
    weight's square root. So a weight of 2 is not the same as a repeated sample.

    Parameters
    ----------
    robust, tuning
        As for `fastfit.linear`. By default, Huber's estimator with its usual constant.
    fit_intercept, threads
        As for `LinearRegression`.
    max_iter, tol
        The ``max_iterations`` and ``tolerance`` of `fastfit.linear`.

    Attributes
    ----------
    coef_, intercept_, rank_, n_features_in_, feature_names_in_
        As for `LinearRegression`.
    n_iter_ : int
    result_ : fastfit.LinearFit
        Its ``weights`` show the outliers, and its ``scale`` is that of the residuals.

    Examples
    --------
    >>> from fastfit.compat.sklearn import RobustRegressor
    >>> X, y = [[0], [1], [2], [3], [4], [5], [6]], [0, 2, 4, 99, 8, 10, 12]
    >>> RobustRegressor("bisquare").fit(X, y).coef_
    array([2.])
    """

    def __init__(
        self,
        robust: str = "huber",
        *,
        tuning: float | Sequence[float] | None = None,
        fit_intercept: bool = True,
        max_iter: int = 300,
        tol: float = 3e-8,
        threads: int | None = None,
    ) -> None:
        self.robust = robust
        self.tuning = tuning
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.threads = threads

    def _call(self, X: Any, y: Any, **options: Any) -> ff.LinearFit:
        options |= {"robust": self.robust, "tuning": self.tuning}
        options |= {"max_iterations": self.max_iter, "tolerance": self.tol}
        return ff.linear(X, y, threads=self.threads, **options)
