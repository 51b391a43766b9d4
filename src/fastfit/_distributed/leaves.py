"""The rows of a leaf, whatever holds them."""

import math
from typing import Any

import numpy as np

from fastfit._data.containers import is_a, is_dask
from fastfit._distributed.calls import Leaf


def is_dask_array(value: Any) -> bool:
    return is_a(value, "dask.array", "Array")


def is_dask_frame(value: Any) -> bool:
    return is_a(value, "dask.dataframe", "DataFrame", "Series", "Index")


def with_sizes(value: Any) -> Any:
    """A Dask array or frame as an array of known shape, which may take a pass over it."""
    if is_dask_frame(value):
        return value.to_dask_array(lengths=True)
    return value.copy().compute_chunk_sizes() if math.isnan(sum(value.shape)) else value


def row_chunks(leaf: Leaf) -> tuple[Any, ...]:
    """The length of each chunk of its rows, or NaN where Dask does not know it."""
    value = leaf.value
    if is_dask_frame(value):
        return (math.nan,) * int(value.npartitions)
    if is_dask_array(value):
        return tuple(value.chunks[-leaf.core])
    return (value.shape[-leaf.core] if leaf.batch else len(value),)


def counted_chunks(leaf: Leaf) -> tuple[int, ...]:
    if is_dask_frame(leaf.value):
        return tuple(map(int, leaf.value.map_partitions(len).compute()))
    return row_chunks(leaf._replace(value=with_sizes(leaf.value)) if is_dask(leaf.value) else leaf)


def row_bytes(leaf: Leaf) -> int:
    """Of one row of one fit, as float64."""
    if leaf.core < 2:
        return 8
    return (
        8 * len(leaf.value.columns) if hasattr(leaf.value, "columns") else 8 * leaf.value.shape[-1]
    )


def cut(leaf: Leaf, rows: slice) -> Any:
    if is_a(leaf.value, "pandas", "Series", "DataFrame"):
        return leaf.value.iloc[rows]
    if leaf.batch:
        return leaf.value[(..., rows, *[slice(None)] * (leaf.core - 1))]
    return leaf.value[rows]


def stand_in(leaf: Leaf, n_rows: int) -> Any:
    """A value of its kind for one fit of up to two rows, without reading a chunk."""
    value = leaf.value
    if not leaf.by_row:
        core = value.shape[len(leaf.batch) :] if leaf.core else ()
        return np.full((1,) * len(leaf.batch) + core, np.nan)
    if is_dask_frame(value):
        value = value._meta_nonempty[:n_rows]
    elif is_dask(value) or leaf.batch:
        rows = 1 if is_constant(leaf) else n_rows
        columns = value.shape[value.ndim - leaf.core + 1 :]
        return np.ones((1,) * len(leaf.batch) + (rows, *columns), value.dtype)
    else:
        value = cut(leaf, slice(n_rows))
    return value.reset_index(drop=True) if hasattr(value, "reset_index") else value


def is_constant(leaf: Leaf) -> bool:
    """Whether it has one value for all the rows of each fit."""
    return leaf.argument in ("weights", "y_err", "offset", "trials", "where") and (
        bool(leaf.batch) and row_chunks(leaf) == (1,)
    )
