"""xarray's objects as arrays with their rows last, and a result as a Dataset."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fastfit._data.containers import is_dask
from fastfit._data.operands import read
from fastfit._distributed.arguments import PER_FIT, may_name
from fastfit._distributed.calls import PER_ROW
from fastfit._status import InputError

TERM = "term"
_ESTIMATES = ("coef", "se", "t", "p_value", "status", "ok", "n_obs", "rank", "df_resid")
_SQUARES = ("rss", "sigma", "r2", "adj_r2")
_LIKELIHOOD = ("deviance", "pearson_chi2", "dispersion", "iterations", "theta")


def _map(value: Any, change: Callable[[xr.DataArray], Any]) -> Any:
    if isinstance(value, xr.DataArray):
        return change(value)
    if isinstance(value, dict):
        return {key: _map(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, str, bool}:
        return type(value)(_map(item, change) for item in value)
    return value


def _arrays_in(value: Any) -> list[xr.DataArray]:
    found: list[xr.DataArray] = []
    _map(value, found.append)
    return found


def _opened(name: str, value: Any, given: dict[str, Any]) -> Any:
    """A Dataset as a dict, and values along the terms as a dict by name."""
    if name in PER_FIT and isinstance(value, xr.Dataset) and "coef" in value:
        value = value["coef"]
    if name in PER_FIT and isinstance(value, xr.DataArray) and TERM in value.coords:
        return {str(t): value.sel({TERM: t}, drop=True) for t in value[TERM].values.ravel()}
    if not isinstance(value, xr.Dataset):
        return value
    if name == "y":
        raise InputError("y is a Dataset. Pass one of its variables, or all with .to_dataarray().")
    if name != "data":
        return {str(label): array for label, array in value.data_vars.items()}
    return {str(label): value[label] for label in value.variables if may_name(given, str(label))}


def _as_numbers(column: Any, name: str) -> Any:
    """Stacked as they are, columns would lose their masks, or all become durations."""
    if is_dask(column):
        meta = _as_numbers(column._meta, name)
        return column.map_blocks(partial(_as_numbers, name=name), meta=meta)
    if type(column) is np.ndarray and column.dtype.kind in "biuf":
        return column
    return read(column, name).as_floats()


class Labelled:
    """The arguments of a call with their labels taken off, and those labels."""

    def __init__(self, given: dict[str, Any], dim: Hashable | None) -> None:
        if given.get("axis", -1) != -1:
            raise InputError("axis counts the axes of plain arrays. With xarray, name one in dim=.")
        given = {name: _opened(name, value, given) for name, value in given.items()}
        found = {name: arrays for name, value in given.items() if (arrays := _arrays_in(value))}
        self.arrays = [array for arrays in found.values() for array in arrays]
        try:
            xr.align(*self.arrays, join="exact", copy=False)
        except ValueError as error:
            raise InputError(
                f"The labels or lengths of {', '.join(found)} disagree ({error}). Align them "
                "first, with xarray.align."
            ) from None
        self.dim = self._find_dim(dim, found)
        self.names: tuple[str, ...] | None = None
        self.columns = self._find_columns(given.get("X"), found.get("y", []))
        by = given.get("by")
        self.group = by if isinstance(by, str) else getattr(by, "name", None) or "group"
        if self.group == self.dim:  # labels that are made from a coordinate have its name
            self.group = "group"
        self.tail = [] if by is None else [self.group]
        ordered = [a for name in ("y", "data", *found) for a in found.get(name, [])]
        dims = (d for array in ordered for d in array.dims)
        self.batch = [
            d for d in dict.fromkeys(dims) if d not in (self.dim, self.columns, *self.tail)
        ]
        self.given = {name: self._plain(name, value) for name, value in given.items()}

    def _find_dim(self, dim: Hashable | None, found: dict[str, list[xr.DataArray]]) -> Hashable:
        rows = [a for name, arrays in found.items() if name not in PER_FIT for a in arrays]
        dims = list(dict.fromkeys(d for array in rows for d in array.dims))
        vectors = {
            a.dims[0] for name in ("x", "X", "y") for a in found.get(name, []) if a.ndim == 1
        }
        if dim is None and len(vectors or dims) == 1:
            (dim,) = vectors or dims
        lacking = [n for n in ("x", "X", "y") if any(dim not in a.dims for a in found.get(n, []))]
        if dim not in dims or lacking:
            own = found[lacking[0]][0].dims if lacking else tuple(dims)
            raise InputError(
                f"dim is {dim!r}, but {lacking[0] if lacking else 'the data'} has the dimensions "
                f"{own}. Name the one that holds the observations."
            )
        return dim

    def _find_columns(self, X: Any, y: list[xr.DataArray]) -> Hashable | None:
        """The last dimension of X that y does not have."""
        if not isinstance(X, xr.DataArray):
            return None
        own = [d for d in X.dims if d != self.dim and not any(d in array.dims for array in y)]
        return own[-1] if own else None

    def _data(self, array: xr.DataArray, core: list[Hashable], batch: list[Hashable]) -> Any:
        """With an axis for each dimension of the batch, unless it has none of them."""
        dims = [*(batch if set(batch) & set(array.dims) else ()), *core]
        if extra := set(array.dims) - set(dims):
            raise InputError(
                f"{array.name or 'An argument'} must not have the dimension {extra.pop()!r}."
            )
        array = array.expand_dims([d for d in dims if d not in array.dims]).transpose(*dims)
        return array.data if array.ndim else array.values[()]

    def _design(self, X: Any) -> Any:
        if isinstance(X, xr.DataArray):
            if self.columns is None:
                return self._design({str(X.name or "x1"): X})
            if self.columns in X.coords:
                self.names = tuple(map(str, X[self.columns].values))
            data = self._data(X, [self.dim, self.columns], self.batch)
            if data.ndim > 2 or self.names is None or len(set(self.names)) < len(self.names):
                return data
            return {name: data[:, j] for j, name in enumerate(self.names)}
        columns = self._plain("columns", X)
        if not isinstance(X, dict) or all(np.ndim(column) < 2 for column in columns.values()):
            return columns
        self.names = tuple(X)
        numbers = [_as_numbers(column, f"X[{name!r}]") for name, column in columns.items()]
        return np.stack(np.broadcast_arrays(*numbers), axis=-1)

    def _plain(self, name: str, value: Any) -> Any:
        if name == "X":
            return self._design(value)
        if name in PER_FIT:
            return _map(value, lambda array: self._data(array, [], [*self.batch, *self.tail]))
        if name == "y" and isinstance(value, xr.DataArray):  # it sets the rank of the batch
            value = value.expand_dims([d for d in self.batch if d not in value.dims])
        elif hasattr(value, "dtype") and getattr(value, "ndim", 1) > 1 and not _arrays_in(value):
            raise InputError(f"{name} has several axes but no names for them. Make it a DataArray.")
        return _map(value, lambda array: self._data(array, [self.dim], self.batch))

    def _default_fields(self, fit: Any) -> list[str]:
        if hasattr(fit, "n_improvements"):
            return ["coef", "status", "ok", "n_obs", "objective", "norm"]
        if hasattr(fit, "pearson_chi2"):
            return [*_ESTIMATES, *_LIKELIHOOD[: 4 + (fit.theta is not None)]]
        other = getattr(fit, "robust", None) or getattr(fit, "power", 2) != 2
        extra = ["objective"] * bool(other) + ["iterations"] * bool(other or hasattr(fit, "stop"))
        return [*_ESTIMATES, *_SQUARES, *extra]

    def dataset(self, fit: Any, fields: str | Iterable[str] | None) -> xr.Dataset:
        rolling = "window" in self.given
        tail = [self.dim] if rolling else self.tail
        coords: dict[Hashable, Any] = {TERM: list(self._names(fit.names))}
        if self.tail and not rolling:
            coords[self.group] = (self.group, fit.groups)
        responses = getattr(fit, "responses", ())
        leading: list[Hashable] = ["response"] * (len(responses) > 1)
        coords |= {dim: list(responses) for dim in leading}
        dims = [*leading, *self.batch, *tail]
        if len(dims) != len(fit.shape):
            raise InputError(
                f"The batch has shape {fit.shape}, but its dimensions are {tuple(dims)}. Pass "
                "each argument that has a value for each fit as a DataArray."
            )
        if taken := set(coords) & {*self.batch, self.dim}:
            raise InputError(f"The result needs the name {taken.pop()!r}. Rename that dimension.")

        names = self._default_fields(fit) if fields is None else fields
        variables = {}
        for name in [names] if isinstance(names, str) else names:
            values: Any = getattr(fit, name, None) if isinstance(name, str) else None
            if not (hasattr(values, "dtype") or isinstance(values, int | float)):
                raise InputError(f"fields names {name!r}, which is not an array of this fit.")
            own = [*leading, *self.batch, self.dim] if name in PER_ROW else dims
            terms = [TERM, f"other_{TERM}"][: np.ndim(values) - len(own)]
            values = np.int8(values) if name == "status" and not dims else values
            variables[name] = ([*own, *terms], values)
            coords |= dict.fromkeys(terms, coords[TERM])
        kept = {dim for own, _ in variables.values() for dim in own}
        taken = kept | set(coords)
        taken |= {n for a in self.arrays for n, c in a.coords.items() if set(c.dims) <= kept}
        named = {f"fit_{name}" if name in taken else name: v for name, v in variables.items()}
        result = xr.Dataset(named, coords)
        for array in self.arrays:
            others = [name for name, c in array.coords.items() if set(c.dims) <= kept]
            others = [name for name in others if name not in result.variables]
            result = result.assign_coords(
                array.coords.to_dataset().drop_vars(set(array.coords) - set(others)).coords
            )
        return result

    def _names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return (
            names if self.names is None else (*names[: len(names) - len(self.names)], *self.names)
        )
