"""Dependent columns: fastfit drops the later ones, where scikit-learn shares their effect out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit import linear
from fastfit.compat._quiet import quiet

Floats = NDArray[np.float64]


def columns_to_fit(X: NDArray[Any], weights: Floats | None, intercept: bool) -> NDArray[np.intp]:
    """All of them; or if there are too few rows for that, some that span the rest."""
    room = (len(X) if weights is None else np.count_nonzero(weights)) - intercept
    if room >= X.shape[1]:
        return np.arange(X.shape[1])
    from scipy.linalg import qr

    used = (X if weights is None else X[weights > 0]).astype(np.float64)
    pivots = qr(used - used[0] if intercept else used, mode="r", pivoting=True)[1]
    chosen: NDArray[np.intp] = np.sort(pivots[:room]).astype(np.intp)
    return chosen


def least_norm(
    X: NDArray[Any],
    weights: Floats | None,
    intercept: bool,
    columns: NDArray[np.intp],
    coef: Floats,
) -> tuple[Floats, Floats]:
    """The intercepts and the shortest slopes with the same fitted values as `coef`.

    That has a row for each response, from a fit of these columns, and NaN where one is aliased.
    """
    constant = coef[:, 0].copy() if intercept else np.zeros(len(coef))
    known = ~np.isnan(coef[0, int(intercept) :])
    kept, basic = columns[known], coef[:, int(intercept) :][:, known]
    rest = np.setdiff1d(np.arange(X.shape[1]), kept)
    slopes = np.zeros((len(coef), X.shape[1]))
    slopes[:, kept] = basic
    if len(rest) and len(kept):
        with quiet():
            fit = linear(X[:, kept], X[:, rest], weights=weights, intercept=intercept, axis=0)
        relations = np.nan_to_num(fit.coef)
        terms = relations[:, int(intercept) :]
        shares = np.linalg.lstsq(np.hstack([terms.T, np.eye(len(kept))]), basic.T)[0][: len(rest)].T
        # Whatever the error of the shares, the kept columns give up exactly what the rest take.
        slopes[:, rest] = shares
        slopes[:, kept] -= shares @ terms
        if intercept:
            constant -= shares @ relations[:, 0]
    return constant, slopes
