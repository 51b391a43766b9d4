"""What the scikit-learn regressors have in common: its checks, attributes and warnings."""

import warnings
from typing import Any, Self

import numpy as np

from fastfit import InputError, Status
from fastfit._data.keywords import check_flag
from fastfit._optional import needs
from fastfit.compat._least_norm import Floats, columns_to_fit, least_norm
from fastfit.compat._quiet import quiet

with needs("scikit-learn>=1.6", "fastfit.compat.sklearn"):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data

_DTYPES = [np.float64, np.float32]


def _read_weights(sample_weight: Any, n: int) -> Floats | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n, sample_weight)
    weights: Floats = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (n,):
        raise InputError(
            f"sample_weight has shape {weights.shape}, but there are {n} samples. Give one weight "
            "for each."
        )
    if weights.min() < 0 or weights.max() == 0:
        raise InputError(
            f"sample_weight runs from {weights.min():g} to {weights.max():g}. No weight may be "
            "negative, and some weight must be above zero."
        )
    return weights


def _is_exact(result: Any, y: Floats, weights: Floats | None) -> bool:
    used = slice(None) if weights is None else weights > 0
    spread = np.ptp(y[used]) or abs(y[used][0])
    return bool(abs(result.residuals[used]).max() <= 1e-12 * spread)


def _check_status(result: Any, y: Floats, weights: Floats | None) -> None:
    status = Status(np.max(result.status))
    if status == Status.BAD_VALUES:
        raise InputError(
            "The estimates are beyond the range of float64. Express X or y in other units."
        )
    if status == Status.SEPARATED:
        why = "The likelihood has no finite maximum, since the features separate some samples"
    # An iteration may stall in the rounding of a fit that already passes through every sample.
    elif status == Status.NOT_CONVERGED and not _is_exact(result, y, weights):
        why = "The fit did not converge. A larger max_iter may help"
    else:
        return
    message = f"{why}. The status is {status.name}, and coef_ holds only the last values."
    warnings.warn(message, ConvergenceWarning, stacklevel=3)


class Regressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    fit_intercept: bool

    def _call(self, X: Any, y: Any, **options: Any) -> Any:
        """The fastfit call that this regressor stands for."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Dense, with no missing value.
        y : array_like of shape (n_samples,)
            The target. `LinearRegression` also takes (n_samples, n_targets).
        sample_weight : array_like of shape (n_samples,), optional
            fastfit's ``weights``. Zero leaves a sample out.

        Returns
        -------
        self
        """
        check_flag(self.fit_intercept, "fit_intercept")
        many = self.__sklearn_tags__().target_tags.multi_output
        X, y = validate_data(self, X, y, dtype=_DTYPES, y_numeric=True, multi_output=many)
        y = check_array(y, ensure_2d=False, dtype=_DTYPES, input_name="y")
        weights, intercept = _read_weights(sample_weight, len(X)), bool(self.fit_intercept)
        columns = columns_to_fit(X, weights, intercept)
        with quiet():
            result = self._call(
                self._table(X, columns), y, weights=weights, intercept=intercept, axis=0
            )
        _check_status(result, y, weights)

        constant, slopes = least_norm(X, weights, intercept, columns, np.atleast_2d(result.coef))
        self.result_, self.rank_ = result, int(np.max(result.rank)) - intercept
        self._has_intercept = intercept  # the parameter may be set again before the next fit
        self.coef_ = slopes if y.ndim == 2 else slopes[0]
        self.intercept_ = constant if y.ndim == 2 else float(constant[0])
        if hasattr(self, "max_iter"):
            # scikit-learn counts the pass that finds nothing left to do.
            self.n_iter_ = max(1, int(result.iterations))
        return self

    def predict(self, X: Any) -> Floats:
        """The expected target of each sample.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)

        Returns
        -------
        numpy.ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, dtype=_DTYPES, reset=False)
        values: Floats = X @ self.coef_.T + self.intercept_
        return values

    def _table(self, X: Any, columns: Any) -> Any:
        """These columns, named so that the result's terms can be told."""
        names = list(getattr(self, "feature_names_in_", ()))
        if len(set(names)) < X.shape[1]:
            if len(columns) == X.shape[1]:
                return X
            names = [f"x{j + 1}" for j in range(X.shape[1])]
        return {names[j]: X[:, j] for j in columns} or X[:, columns]
