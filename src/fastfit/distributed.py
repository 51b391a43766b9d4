"""The fitting calls for Dask's arrays and frames, and for xarray's objects.

Each takes the arguments of the ordinary call of its name. Any of them may be a Dask collection, in
memory, or an xarray object.

===================================  ==========================================================
Input                                Result
===================================  ==========================================================
A batch of Dask arrays, or groups    A `LazyFit`: its fields are Dask arrays
One fit to Dask arrays or a frame    The ordinary result, computed at once
xarray objects                       A Dataset, whose variables are lazy for a batch of chunks
===================================  ==========================================================

Every result has ``.compute()``, which gives it in memory.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import fastfit as _ff
from fastfit._distributed import entry as _entry
from fastfit._optional import needs as _needs

if TYPE_CHECKING:
    from fastfit._distributed.lazy import LazyFit

__all__ = [
    "LazyFit",
    "curve",
    "fit",
    "glm",
    "lattice",
    "line",
    "linear",
    "poly",
    "predict",
    "rolling",
]

_Dim = Hashable | None
_Fields = str | Iterable[str] | None


def line(x: Any, y: Any, *, dim: _Dim = None, fields: _Fields = None, **keywords: Any) -> Any:
    """Fit straight lines, as `fastfit.line` does. See `linear`.

    Parameters
    ----------
    x, y, **keywords
        As for `fastfit.line`.
    dim, fields
        As for `linear`.

    Examples
    --------
    >>> import fastfit as ff, xarray as xr
    >>> y = xr.DataArray([[0, 5], [1, 3], [2, 1]], {"t": [0, 1, 2], "site": ["a", "b"]})
    >>> fits = ff.distributed.line(y.t, y, dim="t")
    >>> fits.coef.sel(term="x", site="b").item()
    -2.0
    """
    return _entry.call(_ff.line, (x, y), keywords, dim, fields)


def poly(
    x: Any, y: Any, degree: int, *, dim: _Dim = None, fields: _Fields = None, **keywords: Any
) -> Any:
    """Fit polynomials, as `fastfit.poly` does. See `linear`.

    Parameters
    ----------
    x, y, degree, **keywords
        As for `fastfit.poly`.
    dim, fields
        As for `linear`.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff
    >>> x = da.arange(1000, chunks=300)
    >>> ff.distributed.poly(x, 1 + x**2, 2).coef
    array([1., 0., 1.])
    """
    return _entry.call(_ff.poly, (x, y, degree), keywords, dim, fields)


def linear(X: Any, y: Any, *, dim: _Dim = None, fields: _Fields = None, **keywords: Any) -> Any:
    """Fit linear models, as `fastfit.linear` does, to data that are chunked or labelled.

    A batch is fitted lazily, chunk by chunk. One fit whose rows are in several chunks is computed
    at once, in three passes over them or, if it is ill-conditioned, a few more. With `by`, a pass
    finds the groups, and their rows are shuffled together when the result is computed.

    Parameters
    ----------
    X, y, **keywords
        As for `fastfit.linear`, but for `progress`. `threads` is the number for each task. A
        DataArray X has its columns along its last dimension that y lacks; or X is a Dataset.
    dim : str, optional
        For xarray objects, the dimension that holds the observations. By default, that of x or y
        if it has only one. The other dimensions are the batch.
    fields : list of str, optional
        For xarray objects, the fields of the result to put in the Dataset, such as "coef", "cov"
        or "residuals". By default, the estimates and the main figures of each fit.

    Returns
    -------
    LazyFit, LinearFit or xarray.Dataset
        A Dataset has the other coordinates of the inputs, and the coefficients along "term". A
        field that has the name of one of its coordinates gets the prefix ``fit_``.

    Raises
    ------
    InputError
        As `fastfit.linear` does. Also if `power` or `robust` would need more rows at once than a
        chunk should hold.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff
    >>> X = da.random.default_rng(0).random((10_000, 2), chunks=(2_500, 2))
    >>> ff.distributed.linear(X, 1 + X @ [2.0, 3.0]).coef.round(9)
    array([1., 2., 3.])
    """
    return _entry.call(_ff.linear, (X, y), keywords, dim, fields)


def glm(
    X: Any,
    y: Any,
    family: str = "poisson",
    *,
    dim: _Dim = None,
    fields: _Fields = None,
    **keywords: Any,
) -> Any:
    """Fit generalized linear models, as `fastfit.glm` does. See `linear`.

    One fit whose rows are in several chunks takes a pass for each iteration, and about three more.

    Parameters
    ----------
    X, y, family, **keywords
        As for `fastfit.glm`.
    dim, fields
        As for `linear`.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff
    >>> x = da.arange(12, chunks=4)
    >>> ff.distributed.glm(x, 2 * 3**x, "poisson").antilog().fit.round(6)
    array([2., 3.])
    """
    return _entry.call(_ff.glm, (X, y, family), keywords, dim, fields)


def curve(
    model: Any,
    x: Any,
    y: Any,
    start: Any = None,
    *,
    dim: _Dim = None,
    fields: _Fields = None,
    **keywords: Any,
) -> Any:
    """Fit nonlinear models, as `fastfit.curve` does. See `linear`.

    The rows of each fit must be few enough for one chunk. Values in `start`, `bounds` and `fixed`
    may be Dask arrays or DataArrays, and `start` may be a `LazyFit` or a Dataset from another call.

    Parameters
    ----------
    model, x, y, start, **keywords
        As for `fastfit.curve`.
    dim, fields
        As for `linear`.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff, numpy as np
    >>> x, rates = np.arange(6), da.from_array([0.5, 1.0], chunks=1)
    >>> fits = ff.distributed.curve("a*exp(-c*x)", x, np.exp(-rates[:, None] * x), {"c": 1})
    >>> fits["c"].compute().round(6)
    array([0.5, 1. ])
    """
    return _entry.call(_ff.curve, (model, x, y, start), keywords, dim, fields)


def lattice(
    model: Any,
    x: Any,
    y: Any,
    grid: Mapping[str, Any],
    *,
    dim: _Dim = None,
    fields: _Fields = None,
    **keywords: Any,
) -> Any:
    """Search a grid of parameter values, as `fastfit.lattice` does. See `curve`.

    Parameters
    ----------
    model, x, y, grid, **keywords
        As for `fastfit.lattice`.
    dim, fields
        As for `linear`.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff
    >>> y = da.from_array([[2, 4, 6], [3, 6, 9]], chunks=(1, 3))
    >>> ff.distributed.lattice("b*x", [1, 2, 3], y, {"b": range(5)})["b"].compute()
    array([2., 3.])
    """
    return _entry.call(_ff.lattice, (model, x, y, grid), keywords, dim, fields)


def rolling(
    X: Any,
    y: Any,
    window: int | None = 250,
    min_obs: int | None = None,
    *,
    dim: _Dim = None,
    fields: _Fields = None,
    **keywords: Any,
) -> Any:
    """Fit the window that ends at each row, as `fastfit.rolling` does, lazily. See `linear`.

    A series may span any number of chunks. With `by`, or a window that expands, its rows must be
    few enough for one.

    Parameters
    ----------
    X, y, window, min_obs, **keywords
        As for `fastfit.rolling`.
    dim, fields
        As for `linear`.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff
    >>> y = da.from_array([0, 1, 2, 5, 8], chunks=2)
    >>> ff.distributed.rolling(range(5), y, window=3)["x1"].compute()
    array([nan, nan,  1.,  2.,  3.])
    """
    return _entry.call(_ff.rolling, (X, y, window, min_obs), keywords, dim, fields)


def fit(
    formula: str, data: Any, *, dim: _Dim = None, fields: _Fields = None, **keywords: Any
) -> Any:
    """Fit a formula, as `fastfit.fit` does, to a Dask frame or a Dataset. See `linear`.

    Only the columns that are named are read. A first pass finds the levels of the factors, so a
    partition need not hold them all, and a group of `by` may span any number of partitions.

    Parameters
    ----------
    formula, data, **keywords
        As for `fastfit.fit`.
    dim, fields
        As for `linear`.

    Examples
    --------
    >>> import dask.dataframe as dd, fastfit as ff
    >>> data = {"y": [1, 2, 3, 5, 5, 8], "x": [0, 0, 1, 1, 2, 2], "f": list("ababab")}
    >>> fits = ff.distributed.fit("y ~ x", dd.from_dict(data, npartitions=3), by="f").compute()
    >>> fits.groups.tolist(), fits["x"]
    (['a', 'b'], array([2., 3.]))
    """
    return _entry.call(_ff.fit, (formula, data), keywords, dim, fields)


def predict(fit: Any, new: Any, **keywords: Any) -> Any:
    """Evaluate a result at new rows that lie in Dask's chunks, lazily.

    Parameters
    ----------
    fit : a result
        It is sent to the workers, so give `compact` ``()`` of one that has many rows.
    new, **keywords
        As for the result's ``predict``. All the fits of a batch share the rows.

    Returns
    -------
    dask.array.Array
        With a chunk for each chunk or partition of `new`.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff
    >>> fit = ff.line([0, 1, 2], [1, 3, 5])
    >>> ff.distributed.predict(fit, da.arange(4, chunks=2)).compute()
    array([1., 3., 5., 7.])
    """
    if not _entry.is_lazy([new, keywords]):
        return fit.predict(new, **keywords)
    from fastfit._distributed import prediction

    return prediction.predict(fit.compute(), new, keywords)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name != "LazyFit":
            raise AttributeError(f"module 'fastfit.distributed' has no attribute {name!r}")
        with _needs("dask[array]", "LazyFit"):
            from fastfit._distributed.lazy import LazyFit

        return LazyFit


def __dir__() -> list[str]:
    return list(__all__)
