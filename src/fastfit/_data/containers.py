"""Open pandas, Polars and Arrow containers, without importing a library that is not in use."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._status import InputError


def is_a(value: object, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    # Another thread may be halfway through importing it.
    return module is not None and any(isinstance(value, getattr(module, c, ())) for c in classes)


def is_dask(value: Any) -> bool:
    """Whether it is a Dask collection, or an xarray object that wraps one."""
    if sys.modules.get("dask") is None or not hasattr(type(value), "__dask_graph__"):
        return False
    return not is_a(value, "xarray", "DataArray", "Dataset", "Variable") or (
        value.__dask_graph__() is not None  # a Dataset's `chunks` raises if its variables differ
    )


def refuse_dask(value: Any, name: str = "An argument") -> None:
    """NumPy would load it whole, and even its length may take a pass over the data."""
    if is_dask(value):
        raise InputError(
            f"{name} is a lazy {type(value).__name__} of Dask chunks, which this call would load "
            "whole. Use the call of the same name in fastfit.distributed, or load it first with "
            ".compute()."
        )


def _refuse_dask_within(items: list[Any] | tuple[Any, ...], name: str) -> None:
    types = set(map(type, items))
    if any(issubclass(kind, list | tuple) or hasattr(kind, "__dask_graph__") for kind in types):
        for item in items:
            refuse_dask(item, f"An item of {name}")
            if isinstance(item, list | tuple):
                _refuse_dask_within(item, name)


def columns_of(value: Any) -> list[tuple[str, Any]] | None:
    """The named columns of a frame, a dict or a structured array. None for anything else."""
    if isinstance(value, np.ndarray):
        return None if value.dtype.names is None else [(n, value[n]) for n in value.dtype.names]
    if isinstance(value, Mapping) or is_a(value, "pandas", "DataFrame"):
        return [(str(name), column) for name, column in value.items()]
    if is_a(value, "polars", "DataFrame"):
        return [(column.name, column) for column in value.get_columns()]
    if is_a(value, "pyarrow", "Table", "RecordBatch"):
        return list(zip(value.column_names, value.columns, strict=True))
    if is_a(value, "dask.dataframe", "DataFrame"):
        refuse_dask(value, "The table")
    return None


def names_of(value: Any) -> tuple[str, ...] | None:
    """The names that `columns_of` gives, without taking the columns out of a pandas frame."""
    if is_a(value, "pandas", "DataFrame"):
        return tuple(map(str, value.columns))
    columns = columns_of(value)
    return None if columns is None else tuple(name for name, _ in columns)


def is_scalar(value: Any) -> bool:
    if isinstance(value, (float, int, str, bytes)):
        return True
    refuse_dask(value)
    return not hasattr(value, "__len__") or getattr(value, "ndim", None) == 0


def name_of(value: Any) -> str | None:
    """The name of a column, if it has one."""
    if is_a(value, "pandas", "Series", "Index") or is_a(value, "polars", "Series"):
        return None if value.name is None or str(value.name) == "" else str(value.name)
    return None


def index_of(value: Any) -> Any:
    """The row labels of a pandas object or of a dict of them, or None."""
    if isinstance(value, Mapping):
        return next((index for index in map(index_of, value.values()) if index is not None), None)
    return value.index if is_a(value, "pandas", "Series", "DataFrame") else None


def check_indexes(arguments: dict[str, Any]) -> None:
    """Rows are paired by position, so pandas objects must agree on what those rows are."""
    compare_indexes({name: index_of(value) for name, value in arguments.items()})


def compare_indexes(named: dict[str, Any]) -> None:
    indexes = [(name, index) for name, index in named.items() if index is not None]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise InputError(
                f"{indexes[0][0]} and {name} have different pandas indexes, so their rows may "
                "not correspond. Align them first, or pass .to_numpy() to pair them by position."
            )


def is_pandas_column(value: object) -> bool:
    return is_a(value, "pandas", "Series", "Index") or is_a(
        value, "pandas.api.extensions", "ExtensionArray"
    )


def is_categorical(value: Any) -> bool:
    if is_pandas_column(value):
        return is_a(value.dtype, "pandas", "CategoricalDtype")
    if is_a(value, "polars", "Series"):
        return is_a(value.dtype, "polars", "Categorical", "Enum")
    return is_a(value, "pyarrow", "Array", "ChunkedArray") and is_a(
        value.type, "pyarrow", "DictionaryType"
    )


def _from_pandas(column: Any) -> Any:
    dtype = column.dtype
    array = getattr(column, "array", column)
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    if is_a(dtype, "pandas", "ArrowDtype"):
        return _from_arrow(sys.modules["pyarrow"].array(array))
    if is_a(dtype, "pandas", "DatetimeTZDtype"):
        return array.tz_convert(None).to_numpy()
    if is_a(dtype, "pandas", "PeriodDtype"):
        return array.to_timestamp().to_numpy()
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        values = array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return np.ma.array(values, mask=array.isna())
    return column.to_numpy()


def is_wide(column: Any) -> bool:
    """Whether a Polars column holds numbers that no NumPy dtype can."""
    return column.dtype.is_decimal() or str(column.dtype) in ("Int128", "UInt128")


def _from_polars(column: Any) -> Any:
    polars = sys.modules["polars"]
    if is_wide(column):
        column = column.cast(polars.Float64)
    if column.null_count() and (column.dtype.is_integer() or column.dtype == polars.Boolean):
        values = column.fill_null(strategy="zero").to_numpy()
        return np.ma.array(values, mask=column.is_null().to_numpy())
    return column.to_numpy()


def _from_arrow(column: Any) -> Any:
    types = sys.modules["pyarrow"].types
    if column.null_count and (types.is_integer(column.type) or types.is_boolean(column.type)):
        values = column.fill_null(False if types.is_boolean(column.type) else 0)
        return np.ma.array(_from_arrow(values), mask=_from_arrow(column.is_null()))
    return column.to_numpy(zero_copy_only=False)


def _holds_masks(items: list[Any] | tuple[Any, ...]) -> bool:
    types = set(map(type, items))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in types):
        return True
    return bool(types & {list, tuple}) and any(
        _holds_masks(item) for item in items if type(item) in (list, tuple)
    )


def _unpack(item: Any, name: str) -> Any:
    """Nested lists of scalars, with None for each masked entry.

    np.asarray would drop the masks, and turn times into their ticks on the way to objects.
    """
    if isinstance(item, list | tuple):
        return [_unpack(part, name) for part in item]
    if isinstance(item, np.generic) or not hasattr(item, "__array__"):
        return item
    values, hidden = to_numpy(item, name)
    if values.dtype.kind in "Mm":
        objects = np.fromiter(values.flat, object, values.size).reshape(values.shape)
    else:
        objects = values.astype(object)
    if hidden is not None:
        objects[hidden] = None
    return objects.tolist()


def _all_of_kind(items: list[Any] | tuple[Any, ...], kind: str) -> bool:
    """Whether these are all dates ("M") or all durations ("m")."""
    if set(map(type, items)) == {np.dtype(kind + "8").type}:
        return True
    return all(
        _all_of_kind(item, kind)
        if isinstance(item, list | tuple)
        else np.asarray(item).dtype.kind == kind
        for item in items
    )


def as_objects(items: list[Any] | tuple[Any, ...], name: str) -> NDArray[Any]:
    """A rectangular list with each entry as it was given, not promoted to a common dtype."""
    nested = len(items) > 0 and not is_scalar(items[0])
    return np.array(_unpack(items, name) if nested else items, object)


def to_numpy(value: Any, name: str) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """An array or a column as NumPy values of any dtype, and the mask of hidden entries."""
    if type(value) is np.ndarray:
        return value, None
    refuse_dask(value, name)
    if isinstance(value, list | tuple) and "dask" in sys.modules:
        _refuse_dask_within(value, name)
    if is_pandas_column(value):
        value = _from_pandas(value)
    elif is_a(value, "polars", "Series"):
        value = _from_polars(value)
    elif is_a(value, "pyarrow", "Array", "ChunkedArray"):
        value = _from_arrow(value)
    elif isinstance(value, list | tuple) and "numpy.ma" in sys.modules and _holds_masks(value):
        value = _unpack(value, name)
    if is_a(value, "numpy.ma", "MaskedArray"):
        mask = np.ma.getmask(value)
        return np.asarray(value.data), None if mask is np.ma.nomask else np.asarray(mask)
    try:
        values = np.asarray(value)
    except ValueError as error:
        raise InputError(
            f"{name} is not a rectangular array: its parts differ in length. Pad them with NaN, "
            "or join them end to end and give each row's group in by=."
        ) from error
    kind = values.dtype.kind
    if isinstance(value, list | tuple) and (
        (kind == "O" and values.ndim > 1) or (kind in "Mm" and not _all_of_kind(value, kind))
    ):
        values = as_objects(value, name)
    return values, None
