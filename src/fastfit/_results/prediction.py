"""The new rows of a prediction, and the fit that each belongs to."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data import containers, shapes
from fastfit._data.groups import Groups
from fastfit._data.new_rows import new_keys, read_new
from fastfit._data.operands import Operand, read
from fastfit._data.problem import Problem, along_rows, read_groups
from fastfit._data.subset import take_positions
from fastfit._solvers.solution import Floats, Slots, Solution
from fastfit._solvers.view import axes_after_rows
from fastfit._status import InputError


def _fixed_offset(problem: Problem, slots: Slots) -> Operand | None:
    """The fit's own offset for each of these fits, if it was the same in all rows."""
    offset = problem.others.offset
    if offset is None:
        return None
    if offset.values.shape[-1] != 1:
        raise InputError(
            "The fit had an offset for each row, so predict needs offset= for the new rows. "
            "Pass offset=0 to leave it out."
        )
    if slots is not None:
        n_groups = 1 if problem.groups is None else len(problem.groups.labels)
        return take_positions(offset, problem.batch, slots // n_groups)
    return offset if problem.groups is None else offset.apply(np.expand_dims, -1)


def _offset_by_row(fixed: Operand, groups: Groups, positions: NDArray[np.intp], n: int) -> Operand:
    """From an offset for each fit along the last axis, that of each row's own fit."""
    if fixed.values.ndim == 1:
        return fixed
    if fixed.values.shape[-2] == 0:
        return Operand(np.zeros(1), None, fixed.name)
    fits = np.zeros(1 if fixed.values.shape[-2] == 1 else n, np.intp)
    if fixed.values.shape[-2] > 1:
        fits[groups.rows(np.arange(len(positions)))] = np.repeat(positions, np.diff(groups.starts))
    return fixed.apply(np.ndarray.__getitem__, (..., fits, 0))


def label_positions(known: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.intp]:
    import pandas as pd

    kinds = {known.dtype.kind, wanted.dtype.kind}
    # pandas would compare integers with floats as floats, and infer floats from objects.
    dtype: Any = object if kinds <= set("iufO") and (len(kinds) > 1 or "O" in kinds) else None
    index, others = (pd.Index(labels, dtype, tupleize_cols=False) for labels in (known, wanted))
    if not index.is_unique:
        raise InputError("by= needs a result with one fit for each label along its last axis.")
    positions = np.asarray(index.get_indexer(others))
    if (positions < 0).any():
        label = others[positions < 0].tolist()[0]
        raise InputError(
            f"by holds the label {label!r}, which has no fit. Leave its rows out, or make the "
            "label missing to get NaN."
        )
    return positions


class NewRows:
    """Each fit at every new row; or with `by`, each new row by the fit of its own label.

    The fits in `slots` broadcast to those of `problem`.
    """

    def __init__(
        self, solution: Solution, slots: Slots, labels: Any, new: Any, offset: Any, by: Any
    ) -> None:
        new = solution.as_table(new)
        fitted = solution.problem
        shape = fitted.shape if slots is None else slots.shape
        fixed = _fixed_offset(fitted, slots) if offset is None else None
        if by is not None and (not isinstance(labels, np.ndarray) or labels.ndim != 1):
            raise InputError(
                "by= needs a result with one fit for each label along its last axis. Leave it out."
            )
        batch = shape if by is None else shape[:-1]
        self._after = axes_after_rows(fitted, len(batch))
        problem, self._single, row_indexes = read_new(new, offset, fitted, batch, self._after)
        if by is not None:
            by = new_keys(by, fitted, self._single)
            if not self._single:
                for name, index in row_indexes.items():
                    containers.compare_indexes({name: index, "by": containers.index_of(by)})
            groups = read_groups(by, problem.n_rows, solution.threads)
            positions = label_positions(labels, groups.labels)
            problem = problem._replace(groups=groups)
            if slots is None:
                slots = np.arange(math.prod(shape)).reshape(shape)
            slots = slots[..., positions]
            if fixed is not None:
                fixed = _offset_by_row(fixed, groups, positions, problem.n_rows)
        if fixed is not None:
            problem = problem._replace(others=problem.others._replace(offset=fixed))
        self.solution, self.slots, self.problem = solution, slots, problem

    def read(self, value: Any, name: str) -> Floats:
        """Another argument that has a value for each new row, with the rows last."""
        shape = (*self.problem.batch, self.problem.n_rows)
        values = along_rows(read(value, name), shape, self._after).as_floats()
        if shapes.broadcast(values.shape, shape) != shape:
            raise InputError(
                f"{name} has shape {np.shape(value)}, which does not match the predictions. Give "
                "one value, or one for each new row."
            )
        return values

    def per_row(self, values: Floats) -> Floats:
        """From (*batch, n) to the caller's layout."""
        return values[..., 0] if self._single else np.moveaxis(values, -1, -1 - self._after)
