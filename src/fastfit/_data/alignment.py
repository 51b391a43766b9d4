"""Arguments are paired by position, so the labels that they carry must agree."""

import itertools
import sys
from typing import Any

import numpy as np

from fastfit._data import containers
from fastfit._status import InputError

_REMEDY = "Align them first, or pass .to_numpy() to pair them by position."


def check_columns(tables: dict[str, tuple[str, ...]]) -> None:
    """Tables that share a column name must share all, in order.

    Without a name in common, as in a, b and a_err, b_err, only position can be meant.
    """
    seen: dict[str, tuple[str, ...]] = {}
    for name, columns in tables.items():
        for other, known in seen.items():
            if columns != known and not set(columns).isdisjoint(known):
                raise InputError(
                    f"{other} and {name} have different columns, or the same in another order, "
                    f"so they may not correspond. {_REMEDY}"
                )
        seen[name] = columns


def _check_order(indexes: dict[str, Any], tables: dict[str, tuple[str, ...]]) -> None:
    """An index need not repeat the columns that label the rows, but must not shuffle them."""
    for name, index in indexes.items():
        labels = tuple(map(str, index))
        for table, columns in tables.items():
            if labels != columns and set(labels) == set(columns):
                raise InputError(
                    f"The index of {name} has the columns of {table} in another order. {_REMEDY}"
                )


def check_dimensions(arguments: dict[str, Any], designs: tuple[str, ...]) -> None:
    """xarray pairs its arrays by their dimensions' names and labels, so those must not disagree."""
    arrays = {k: v for k, v in arguments.items() if containers.is_a(v, "xarray", "DataArray")}
    for (other, first), (name, second) in itertools.combinations(arrays.items(), 2):
        shared = [dim for dim in first.dims if dim in second.dims]
        labelled = [dim for dim in shared if dim in first.indexes and dim in second.indexes]
        free = name in designs or other in designs  # with axis=, a stack has either layout
        if not free and shared != [dim for dim in second.dims if dim in shared]:
            fault = "their dimensions in different orders"
        elif dims := [d for d in labelled if not first.indexes[d].equals(second.indexes[d])]:
            fault = f"different labels along {dims[0]!r}"
        else:
            continue
        raise InputError(
            f"{other} and {name} have {fault}, so they may not correspond. {_REMEDY} The calls of "
            "fastfit.distributed match dimensions by name."
        )


def check_labels(
    arguments: dict[str, Any], n: int, after: int, designs: tuple[str, ...]
) -> dict[str, Any]:
    """Compare what labels the n rows, and what labels the fits. Return the rows' indexes by name.

    `after` axes follow the rows. The columns of `designs` are variables, not fits or rows.
    """
    if "xarray" in sys.modules:
        check_dimensions(arguments, designs)
    of_rows, of_fits, tables = {}, {}, {}
    for name, value in arguments.items():
        if value is None or (type(value) is np.ndarray and value.dtype.names is None):
            continue
        index = containers.index_of(value)
        columns = None if name in designs else containers.names_of(value)
        if columns is not None and len(columns) > 1:
            tables[name] = columns
        if index is None:
            continue
        if columns is None or after == 1 or (len(index), len(columns)) == (n, 1):
            of_rows[name] = index
        else:
            of_fits[name] = index
    if not (of_rows or of_fits or tables):
        return {}
    containers.compare_indexes(of_rows)
    containers.compare_indexes(of_fits)
    check_columns(tables)
    if tables and after == 0:
        _check_order(of_rows, tables)
    return of_rows


def by_name(columns: list[tuple[str, Any]], names: tuple[str, ...], name: str) -> dict[str, Any]:
    """The columns with these names, in this order. Others are ignored."""
    labels = [label for label, _ in columns]
    for wanted in names:
        if labels.count(wanted) != 1 or names.count(wanted) != 1:
            raise InputError(
                f"{name} must have one column named {wanted!r}, but its columns are {labels}. "
                f"Give the columns of the fit: {list(names)}."
            )
    return {wanted: columns[labels.index(wanted)][1] for wanted in names}
