"""Take a call apart into its arrays, each with the batch in front of its rows, and the rest."""

import math
import re
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np

from fastfit._data import containers, parameters, shapes
from fastfit._data.containers import is_a, is_dask
from fastfit._data.keywords import whole_number
from fastfit._data.operands import Operand, read
from fastfit._data.problem import along_rows
from fastfit._data.selection import read_where
from fastfit._distributed.calls import Call, Gap, Leaf
from fastfit._distributed.leaves import (
    counted_chunks,
    is_constant,
    is_dask_frame,
    row_chunks,
    with_sizes,
)
from fastfit._status import InputError

EXTRAS = ("weights", "y_err", "offset", "trials", "where")
PER_FIT = ("start", "bounds", "fixed", "theta")


def is_scalar(value: Any) -> bool:
    return value.ndim == 0 if is_dask(value) else containers.is_scalar(value)


def holds(value: Any, test: Callable[[Any], bool]) -> bool:
    """Whether the value passes the test, or one in the dicts and lists that it is made of."""
    if test(value):
        return True
    if isinstance(value, dict):
        return any(holds(item, test) for item in value.values())
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, str, bool}:
        return any(holds(item, test) for item in value)
    return False


def may_name(given: dict[str, Any], label: str) -> bool:
    """Whether some text among the arguments of `fit` could refer to this column."""
    texts = [given.get(name) for name in ("formula", "largest", "absorb", "by", *EXTRAS)]
    texts += given["by"][:100] if isinstance(given["by"], list | tuple) else ()
    if isinstance(calculations := given.get("calculate"), Mapping):
        texts += [str(signature(v)) if callable(v) else v for v in calculations.values()]
    word = re.compile(rf"(?<!\w){re.escape(label)}(?!\w)")
    return any(word.search(text) for text in texts if isinstance(text, str))


def _is_frame(value: Any) -> bool:
    return is_a(value, "pandas", "DataFrame") or is_a(value, "dask.dataframe", "DataFrame")


def _as_array(value: Any, name: str) -> Any:
    """Dask's or NumPy's, with a known shape."""
    if is_dask(value):
        return with_sizes(value)
    if isinstance(value, list | tuple) and holds(value, is_dask):
        import dask.array as da

        return da.stack([_as_array(item, name) for item in value])
    if containers.columns_of(value) is None:
        values, hidden = containers.to_numpy(value, name)
    else:
        values, hidden, _ = read(value, name)
    return values if hidden is None else np.ma.array(values, mask=hidden)


def _column_or_array(value: Any, name: str) -> Any:
    """A vector stays what it is, with its name and labels. All else becomes an array."""
    if _is_frame(value) and len(value.columns) == 1:
        return value[value.columns[0]]
    if getattr(value, "ndim", None) == 1 and containers.columns_of(value) is None:
        return value
    if is_a(value, "polars", "Series") or is_a(value, "pyarrow", "Array", "ChunkedArray"):
        return value
    return _as_array(value, name)


def _n_axes(value: Any) -> int:
    return int(getattr(value, "ndim", 1))


class Arguments:
    """Those of one call.

    Attributes
    ----------
    call
        With a gap for each of the `leaves`.
    after
        How many axes follow the rows in the caller's y.
    """

    def __init__(self, function: Callable[..., Any], given: dict[str, Any]) -> None:
        self.leaves: list[Leaf] = []
        self.after = 0
        self._y_shape: tuple[int, ...] = ()
        self._y: Operand | None = None
        form = dict(given)
        if form.get("y") is not None:
            form["y"] = self._response(form["y"], whole_number(form.get("axis", -1), "axis"))
        if "axis" in form:
            form["axis"] = -1
        if "data" in form:
            form["data"] = self._data(form["data"], given)
        for name in form.keys() & {"x", "X"}:
            form[name] = self._predictors(form[name], name, "model" in form)
        for name in (*EXTRAS, "by"):
            if name in form and form[name] is not None and not isinstance(form[name], str):
                form[name] = self._labels(form) if name == "by" else self._extra(form[name], name)
        for name in PER_FIT:
            if name in form:
                form[name] = self._per_fit(self._by_name(form[name], given), name)
        self.call = Call(function, form)
        self._check_rows()

    @property
    def by_row(self) -> list[Leaf]:
        return [leaf for leaf in self.leaves if leaf.by_row]

    def n_rows(self) -> int:
        """It takes a pass over a column if Dask does not know it."""
        lengths = [sum(row_chunks(leaf)) for leaf in self.by_row if leaf.argument not in EXTRAS]
        known = [length for length in lengths if not math.isnan(length)]
        return int(known[0]) if known else sum(counted_chunks(self.by_row[0]))

    def _add(self, name: str, value: Any, core: int, by_row: bool = True) -> Gap:
        self.leaves.append(Leaf(name, value, core, by_row))
        return Gap(len(self.leaves) - 1)

    def _response(self, y: Any, axis: int) -> Gap:
        y = _column_or_array(y, "y")
        if _n_axes(y) == 0:
            raise InputError("y is a scalar. Pass an array with a value per row.")
        if axis == -1 and _n_axes(y) == 2 and y.shape[1] == 1:
            y = y[:, 0]
        n_axes = _n_axes(y)
        if not -n_axes <= axis < n_axes:
            raise InputError(f"axis is {axis}, but y has {n_axes} axes. Name one of them.")
        if n_axes > 1:
            self.after, self._y_shape = n_axes - 1 - axis % n_axes, y.shape
            self._y = shapes.rows_last(Operand(y, None, "y"), self.after, n_axes)
            y = self._y.values
        return self._add("y", y, 1)

    def _vector(self, value: Any, name: str) -> Any:
        if is_scalar(value):
            return value
        value = _column_or_array(value, name)
        if _n_axes(value) > 1:
            x = Operand(value, None, name)
            x = shapes.as_vector(x) if shapes.is_column(x) else x
            value = shapes.rows_last(x, self.after, len(self._y_shape)).values
        return self._add(name, value, 1)

    def _predictors(self, x: Any, name: str, variables: bool) -> Any:
        table = name == "X" or variables
        if _is_frame(x) and (table or len(x.columns) == 1):
            return self._add(name, x, 2)
        columns = None if is_dask_frame(x) else containers.columns_of(x)
        if columns is not None and (table or len(columns) == 1):
            return {label: self._vector(v, f"{name}[{label!r}]") for label, v in columns}
        if variables and isinstance(x, tuple) and x and all(getattr(v, "ndim", 0) for v in x):
            return tuple(self._vector(v, f"x[{j}]") for j, v in enumerate(x))
        if name != "X" or is_scalar(x):
            return self._vector(x, name)
        if not (is_dask(x) and x.ndim == 2 and not math.isnan(x.shape[1])):
            x = _column_or_array(x, name)
        if _n_axes(x) > 2 and self._y is not None:
            x = shapes.orient_matrix(Operand(x, None, name), self._y, self.after).values
        return self._add(name, x, min(_n_axes(x), 2))

    def _data(self, data: Any, given: dict[str, Any]) -> Any:
        """Only the columns that may be named, so that Dask reads no others."""
        columns = (
            [(c, None) for c in data.columns] if _is_frame(data) else containers.columns_of(data)
        )
        if columns is None:
            raise InputError(
                "data must be a Dask, pandas, Polars or Arrow frame, a dict of columns or a "
                f"structured array, not {type(data).__name__}."
            )
        named = [c for c in columns if may_name(given, str(c[0]))] or columns[:1]
        self._columns = [str(label) for label, _ in columns]
        if _is_frame(data):
            return self._add("data", data[list(dict.fromkeys(label for label, _ in named))], 2)
        return {
            label: column if is_scalar(column) else self._column(column, f"data[{label!r}]")
            for label, column in named
        }

    def _column(self, column: Any, name: str) -> Gap:
        if isinstance(column, list | tuple) and not (column and np.iterable(column[0])):
            return self._add(name, column, 1)  # labels must not be promoted to one dtype
        labels = isinstance(column, list | tuple) and isinstance(column[0], str)
        return self._add(name, column if labels else _column_or_array(column, name), 1)

    def _labels(self, form: dict[str, Any]) -> Any:
        by = form["by"]
        if isinstance(by, list | tuple) and by:
            if "data" in form and all(isinstance(v, str) and v in self._columns for v in by):
                return by
            if any(map(is_dask, by)):
                raise InputError(
                    "by is a list of Dask columns. Give them as a frame or a dict, as in "
                    "by=frame[['a', 'b']]."
                )
        if _is_frame(by):
            return self._add("by", by, 2)
        columns = None if is_dask_frame(by) else containers.columns_of(by)
        if columns is not None:
            return {label: self._column(column, f"by[{label!r}]") for label, column in columns}
        if is_scalar(by):
            raise InputError(f"by is {by!r}. Give one label for each row.")
        if _n_axes(by) == 2 and by.shape[1] == 1:
            by = by[:, 0]
        if _n_axes(by) > 1:
            raise InputError(f"by must hold one label for each row, but it has shape {by.shape}.")
        return self._add("by", by, 1)

    def _extra(self, value: Any, name: str) -> Any:
        if isinstance(value, slice):
            return self._add(name, read_where(value, self.n_rows())[0].values, 1)
        if is_scalar(value):
            return value.compute() if is_dask(value) else value
        value = _column_or_array(value, name)
        if name == "where" and is_dask(value) and value.dtype.kind in "iu":
            value = value.compute()
        if name == "where" and not is_dask(value) and np.asarray(value).dtype.kind not in "bO":
            value = read_where(value, self.n_rows())[0].values
        if _n_axes(value) > 1:
            rows = (self.n_rows(),) if self._y is None else self._y.values.shape
            value = along_rows(Operand(value, None, name), rows, self.after).values
        elif row_chunks(Leaf(name, value, 1, True)) == (1,):
            return value.compute() if is_dask(value) else value
        return self._add(name, value, 1)

    def _by_name(self, value: Any, given: dict[str, Any]) -> Any:
        """An earlier result or a table as a dict."""
        if hasattr(value, "coef") and hasattr(value, "names") and "model" in given:
            from fastfit._solvers.curve_model import Draft

            x = given["x"]
            x = dict.fromkeys(map(str, x.columns)) if _is_frame(x) else x
            names = Draft(given["model"], None if is_dask(x) else x, None, set()).names
            return parameters.by_name(value, names)
        return parameters.by_name(value, None) if is_a(value, "pandas", "DataFrame") else value

    def _per_fit(self, value: Any, name: str, core: int = 1) -> Any:
        """`core` is 1 if an array here has the parameters along its last axis."""
        if name == "theta":
            core = 0
        if is_dask(value):
            value = with_sizes(value)
            return value.compute() if value.ndim <= core else self._add(name, value, core, False)
        if isinstance(value, Mapping):
            if name == "bounds" and all(map(parameters._is_pair, value.values())) and core:
                name = "bounds[]"
                return {k: tuple(self._per_fit(s, name, 0) for s in v) for k, v in value.items()}
            return {k: self._per_fit(v, f"{name}[{k!r}]", 0) for k, v in value.items()}
        if name == "bounds" and parameters._is_pair(value):
            return tuple(self._per_fit(side, "bounds[]") for side in value)
        if containers.is_scalar(value) or isinstance(value, set | frozenset):
            return value
        if core and isinstance(value, list | tuple) and any(map(is_scalar, value)):
            return [self._per_fit(item, name, 0) for item in value]
        if core and not isinstance(value, list | tuple | np.ndarray):
            named = parameters.by_name(value, None)
            return value if named is None else self._per_fit(named, name)
        if not is_a(value, "pandas", "Series"):  # which may be matched to the groups' labels
            value = _as_array(value, name)
        return value if value.ndim <= core else self._add(name, value, core, False)

    def _check_rows(self) -> None:
        """Once they are cut into chunks, a surplus would go unnoticed."""
        lengths = [(leaf, sum(row_chunks(leaf))) for leaf in self.by_row if not is_constant(leaf)]
        known = [(leaf, int(length)) for leaf, length in lengths if not math.isnan(length)]
        for leaf, length in known:
            first, n = known[0]
            if length == n:
                continue
            text = f"{leaf.name} has {length} rows, but {first.name} has {n}"
            if length in self._y_shape:
                axis = self._y_shape.index(length)
                raise InputError(f"{text}. If axis {axis} of y holds the rows, pass axis={axis}.")
            raise InputError(f"{text}. Give one value for each row.")
        containers.check_indexes({leaf.name: leaf.value for leaf in self.by_row})
