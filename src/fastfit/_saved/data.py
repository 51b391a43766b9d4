"""The inputs of a fit, with or without their rows.

All that the kernels trust about a problem's shapes and indices is checked here, but for the numbers
of columns and coefficients, which each kind of model checks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.groups import Groups, find_groups
from fastfit._data.labels import Labels
from fastfit._data.operands import Operand
from fastfit._data.problem import Model, Others, Problem
from fastfit._saved import labels
from fastfit._saved.record import Entry, Live, Record, broadcasts
from fastfit._solvers.view import group_of_row

TIMES = ("dates", "durations")
_MOST_AXES = 60  # NumPy's limit, less those of a result's own


class Excerpt(Groups):
    """Some groups of a call, in a problem that has only their rows."""

    positions: NDArray[np.int64]  # of those rows among the call's


def narrowest(codes: NDArray[Any], count: int) -> NDArray[Any]:
    """Numbers from -1 to below `count`."""
    return codes.astype(np.min_scalar_type(-1 - count), copy=False)


def _write_operand(operand: Operand, core: int) -> Record:
    """What the fits share is written once. `core` axes are not the batch's."""
    arrays = [array for array in operand[:2] if isinstance(array, np.ndarray)]
    shared = (all(a.strides[axis] == 0 for a in arrays) for axis in range(arrays[0].ndim - core))
    key = tuple(slice(1 if one else None) for one in shared)
    values, hidden, name = operand.apply(np.ndarray.__getitem__, key)
    # A long double differs between machines, and the kernels round it anyway.
    written = {"name": name, "values": values.astype(float) if values.itemsize > 8 else values}
    return written if hidden is None else written | {"missing": hidden}


def _read_operand(entry: Entry, batch: tuple[int, ...], rows: set[int], core: int) -> Operand:
    values = entry["values"].any_array("biuf")
    shape = values.shape
    entry.require(
        values.itemsize <= 8
        and len(shape) >= core
        and shape[-core] in rows
        and broadcasts(shape[:-core], batch),
        f"{max(rows)} rows for a batch of shape {batch}, not of shape {shape}",
    )
    hidden = entry.optional("missing", Entry.any_array, "b", shape)
    return Operand(values, hidden, entry["name"].text())


def _write_groups(problem: Problem, groups: Groups) -> Record:
    return {
        "labels": Live(groups.labels, labels.write_vector),
        "of_row": narrowest(group_of_row(problem), len(groups.labels)) if problem.n_rows else None,
        "positions": getattr(groups, "positions", None),
        "name": problem.by_name,
        "columns": problem.by_names,
    }


def _read_groups(entry: Entry, n: int) -> Groups:
    names = labels.read_vector(entry["labels"])
    if n == 0:
        return Groups(names, np.zeros(len(names) + 1, np.int64), None)
    codes = entry["of_row"].indices((n,), -1, len(names))
    groups = find_groups(Labels(codes.copy(), names), 1)
    entry.require(len(groups.labels) == len(names), "groups that each have a row")
    if (positions := entry.get("positions")) is not None:
        groups = Excerpt(*groups)
        groups.positions = positions.indices((n,), 0, 2**63)
    return groups


def write_data(problem: Problem) -> Record:
    pairs = zip(problem.x, problem.x_kinds, strict=True)
    written = {
        "batch": [int(length) for length in problem.batch],
        "n_rows": int(problem.n_rows),
        "row_axis": problem.row_axis,
        "missing": "raise" if problem.strict else "drop",
        "x": [_write_operand(part, 2) | {"time": time} for part, time in pairs],
        "x_is_matrix": bool(problem.matrix),
        "x_names": problem.x_names,
        "x_batch_columns": problem.x_table,
        "y_names": problem.y_names,
        "y_time": problem.y_kind,
    }
    for role, operand in problem.others._asdict().items():
        if operand is not None:
            key = "y_err" if role == "weights" and problem.errors else role
            written[key] = _write_operand(operand, 1)
    if problem.groups is not None:
        written["by"] = _write_groups(problem, problem.groups)
    if problem.row_labels is not None:
        written["row_labels"] = Live(problem.row_labels, labels.write_index)
    return written


def read_data(entry: Entry) -> Problem:
    """A problem whose model has only its number of columns."""
    batch, n = tuple(item.whole() for item in entry["batch"].items()), entry["n_rows"].whole()
    entry["batch"].require(len(batch) <= _MOST_AXES, f"at most {_MOST_AXES} lengths")
    parts = entry["x"].items()
    x = tuple(_read_operand(part, batch, {n}, 2) for part in parts)
    k, matrix = sum(part.values.shape[-1] for part in x), entry["x_is_matrix"].flag()
    whole = len(x) == 1 or (x and all(part.values.shape[-1] for part in x))
    entry["x"].require(whole and (matrix or k == 1), "the columns of a vector or a matrix")
    errors = entry.get("y_err") is not None
    roles = "y_err" if errors else "weights", "offset", "where", "trials"
    others = Others(
        _read_operand(entry["y"], batch, {n}, 1),
        *(entry.optional(role, _read_operand, batch, {n, 1}, 1) for role in roles),
    )
    x_names, by = entry.optional("x_names", Entry.texts), entry.get("by")
    entry.require(x_names is None or len(x_names) == k, "data with a name for each column of x")
    return Problem(
        x,
        others,
        batch,
        n,
        Model(k, 0, False, False),
        errors,
        entry["missing"].choice(("drop", "raise")) == "raise",
        None if by is None else _read_groups(by, n),
        entry.optional("row_axis", Entry.whole, 0, _MOST_AXES),
        x_names,
        matrix,
        tuple(part.optional("time", Entry.choice, TIMES) for part in parts),
        entry.optional("x_batch_columns", Entry.texts),
        None if by is None else by.optional("columns", Entry.texts),
        entry.optional("row_labels", labels.read_index, n),
        entry.optional("y_names", Entry.texts),
        entry.optional("y_time", Entry.choice, TIMES),
        None if by is None else by.optional("name", Entry.text),
    )
