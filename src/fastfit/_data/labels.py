"""Group labels of any type as values that NumPy can compare, or as codes."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data import containers
from fastfit._status import InputError


class Labels(NamedTuple):
    """With `levels`, the values are codes into them, and -1 is a missing label."""

    values: NDArray[Any]
    levels: NDArray[Any] | None = None


def factorize(values: Any, hidden: NDArray[np.bool_] | None = None) -> Labels:
    """Code the labels in sorted order."""
    import pandas as pd

    if isinstance(values, np.ndarray) and values.dtype.kind in "SUT":
        values = values.astype(object)
    try:
        codes, levels = pd.factorize(values, sort=True)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"by holds labels that cannot be sorted together ({error}). Convert them to one type."
        ) from None
    if hidden is not None:
        codes[hidden] = -1
    return Labels(codes, np.asarray(levels))


def _categorical(by: Any) -> Labels:
    if containers.is_pandas_column(by):
        array = getattr(by, "array", by)
        return Labels(array.codes, array.categories.to_numpy())
    if containers.is_a(by, "polars", "Series"):
        polars = sys.modules["polars"]
        # Only an Enum has an order of its own.
        if by.dtype != polars.Enum:
            by = by.cast(polars.String)
            by = by.cast(polars.Enum(by.drop_nulls().unique().sort()))
        codes = by.to_physical().cast(polars.Int32).fill_null(-1)
        return Labels(codes.to_numpy(), by.dtype.categories.to_numpy())
    if not by.type.ordered:
        # The order of an unordered dictionary is an accident of its encoding.
        return read_labels(by.cast(by.type.value_type))
    # The dictionary itself may hold a null, which pandas refuses.
    whole = by.combine_chunks() if hasattr(by, "chunks") else by
    known = whole.dictionary.is_valid().to_numpy(zero_copy_only=False)
    numbers = np.append(np.where(known, np.cumsum(known) - 1, -1), -1)
    codes = numbers[whole.indices.cast("int64").fill_null(-1).to_numpy()]
    return Labels(codes, whole.dictionary.drop_null().to_pandas().to_numpy())


def _without_views(by: Any) -> Any:
    """An Arrow column in a layout that Arrow can sort and take from."""
    arrow = sys.modules["pyarrow"]
    coded = arrow.types.is_dictionary(by.type)
    plain = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}.get(
        str(by.type.value_type if coded else by.type)
    )
    if plain is None:
        return by
    return by.cast(arrow.dictionary(by.type.index_type, plain, by.type.ordered) if coded else plain)


def _level(index: Any, i: int) -> Any:
    level, codes = index.levels[i], index.codes[i]
    # Beside a missing entry, integers would become floats.
    array = (
        sys.modules["pandas"].array(level.to_numpy()) if level.dtype.kind in "iu" else level.array
    )
    return array.take(codes, allow_fill=True)


def key_columns(by: Any) -> list[tuple[str, Any]] | None:
    """The columns of a table or the levels of a MultiIndex. None for anything else."""
    if containers.is_a(by, "pandas", "MultiIndex"):
        return [(str(name), _level(by, i)) for i, name in enumerate(by.names)]
    return containers.columns_of(by)


def key_names(by: Any) -> tuple[str, ...] | None:
    """The names of the key columns, if all have one."""
    if containers.is_a(by, "pandas", "MultiIndex"):
        return None if None in by.names else tuple(map(str, by.names))
    return containers.names_of(by)


def _combine(columns: list[tuple[str, Any]]) -> Labels:
    """A label for each combination of several columns: the tuple of their labels."""
    parts = [read_labels(column) for _, column in columns]
    if len(parts) == 1:
        return parts[0]
    if len({part.values.shape for part in parts}) != 1:
        raise InputError("by must be a table of one or more columns, all of one length.")
    containers.check_indexes({f"by[{label!r}]": column for label, column in columns})
    parts = [factorize(part.values) if part.levels is None else part for part in parts]
    codes = np.zeros(len(parts[0].values), np.int64)
    keys: list[tuple[Any, ...]] = [()]
    for values, levels in parts:
        assert levels is not None
        known = (codes >= 0) & (values >= 0)
        numbers, found = factorize((codes * len(levels) + values)[known])
        assert found is not None
        codes = np.full(len(known), -1, np.int64)
        codes[known] = numbers
        keys = [(*keys[i], levels[j]) for i, j in zip(*divmod(found, len(levels)), strict=True)]
    return Labels(codes, np.fromiter(keys, object, len(keys)))


def _loses_labels(values: NDArray[Any]) -> bool:
    """Whether NumPy, in giving a list one dtype, may have changed some of its entries."""
    if values.dtype.kind == "f":
        return bool((np.abs(values) >= np.float64(2**53)).any())  # integers are rounded
    return values.dtype.kind in "SU"  # a NaN or a number becomes a string


def read_labels(by: Any) -> Labels:
    columns = key_columns(by)
    if columns is not None:
        return _combine(columns)
    if containers.is_a(by, "pandas.arrays", "NumpyExtensionArray"):
        by = by.to_numpy()
    if containers.is_pandas_column(by) and "_view" in str(getattr(by.dtype, "pyarrow_dtype", "")):
        by = sys.modules["pyarrow"].array(getattr(by, "array", by))
    if containers.is_a(by, "pyarrow", "Array", "ChunkedArray"):
        by = _without_views(by)
    elif containers.is_a(by, "polars", "Series") and containers.is_wide(by):
        return factorize(np.array(by.to_list(), object))
    if containers.is_categorical(by) or (
        containers.is_a(by, "polars", "Series") and by.dtype == sys.modules["polars"].String
    ):
        return _categorical(by)
    # In a nullable column of floats, pandas takes a NaN for a label like any other.
    if (
        containers.is_pandas_column(by)
        and not isinstance(by.dtype, np.dtype)
        and by.dtype.kind != "f"
    ):
        return factorize(by)
    if containers.is_a(by, "pyarrow", "Array", "ChunkedArray") and "string" in str(by.type):
        return factorize(by.to_pandas(types_mapper=_arrow_dtype))
    values, hidden = containers.to_numpy(by, "by")
    if values.dtype.kind == "V":
        raise InputError(
            f"by has dtype {values.dtype}, whose values cannot be sorted. Convert the labels to "
            "numbers, text or bytes."
        )
    if values.dtype.char == "e" or not values.dtype.isnative:  # which pandas cannot hash
        values = values.astype("f" if values.dtype.char == "e" else values.dtype.newbyteorder())
    if values.dtype.kind in "Mm" and (unit := np.datetime_data(values.dtype))[1] > 1:
        values = values.astype(f"{values.dtype.kind}8[{unit[0]}]")  # pandas has no "10s"
    if values.dtype.char in "gG":  # nor these, and a narrower float could merge them
        values = values.astype(object)
    if isinstance(by, list | tuple) and _loses_labels(values):
        values = containers.as_objects(by, "by")
    if values.ndim == 2 and values.shape[1] == 1:
        values, hidden = values[:, 0], None if hidden is None else hidden[:, 0]
    if values.ndim != 1:
        raise InputError(
            f"by must hold one label for each row, but it has shape {values.shape}. "
            "Pass the column itself, or a table to group by several columns."
        )
    if hidden is not None or values.dtype.kind in "OT":
        return factorize(values, hidden)
    return Labels(values)


def _arrow_dtype(arrow_type: Any) -> Any:
    import pandas as pd

    return pd.ArrowDtype(arrow_type)
