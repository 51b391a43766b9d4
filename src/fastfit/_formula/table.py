"""The caller's data, and each of its columns as a variate or a factor."""

from collections import Counter
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastfit._data import containers
from fastfit._data.labels import factorize, read_labels
from fastfit._data.operands import COPY_BYTES, Operand, TimeKind, read_with_kind
from fastfit._formula.words import quoted
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._formula.terms import Variable

Mask = NDArray[np.bool_]

_LABELS = ("string", "bytes", "boolean", "mixed", "mixed-integer")


class Variate(NamedTuple):
    operand: Operand
    time: TimeKind = None
    undefined: Mask | None = None  # where a calculation gave NaN from values that are known

    def missing(self) -> Mask:
        lacking = is_missing(self.operand)
        return lacking if self.undefined is None else lacking & ~self.undefined


class Factor(NamedTuple):
    codes: NDArray[Any]  # into the levels; -1 where missing
    levels: list[Any]
    declared: bool = False  # categorical, so the order of its levels means something

    def missing(self) -> Mask:
        return np.asarray(self.codes < 0)

    @property
    def numeric(self) -> bool:
        return all(isinstance(level, Real) for level in self.levels)

    def spread(self, values: Any, missing: Any = np.nan) -> NDArray[Any]:
        """From a value for each level to one for each row."""
        return np.asarray(np.append(values, missing)[self.codes])


Values = Variate | Factor


def is_missing(operand: Operand) -> Mask:
    lacking = np.isnan(operand.values)
    return np.asarray(lacking if operand.hidden is None else lacking | operand.hidden)


def level_name(level: Any) -> str:
    """Whole numbers read alike, whether or not a missing value made their column a float."""
    whole = isinstance(level, float) and level.is_integer() and abs(level) < 2**53
    return str(int(level) if whole else level)


def listed(items: list[Any], most: int = 8) -> str:
    return ", ".join(map(repr, items[:most])) + (", ..." if len(items) > most else "")


def as_factor(column: Any, name: str) -> Factor:
    try:
        codes, levels = read_labels(column)
        if levels is None:
            codes, levels = factorize(codes)
    except InputError as error:
        raise InputError(name + str(error).removeprefix("by")) from None
    assert levels is not None
    labels = pd.Index(levels, tupleize_cols=False) if levels.dtype.kind in "Mm" else levels
    return Factor(np.array(codes), labels.tolist(), containers.is_categorical(column))


def as_variate(values: Values, name: str) -> Variate:
    """Booleans and categories that are numbers count as those numbers."""
    if isinstance(values, Variate):
        return values
    if not values.numeric:
        example = next(level for level in values.levels if not isinstance(level, Real))
        raise InputError(
            f"{name} holds labels such as {example!r}, but numbers are needed here. Convert it to "
            f"numbers, or compare it with a label, as in I({name} == {example!r})."
        )
    return Variate(Operand(values.spread(np.array(values.levels, float)), None, name))


def holds_labels(column: Any, name: str) -> bool:
    if containers.is_categorical(column):
        return True
    dtype = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    if dtype.startswith(("str", "large_str", "bool")):
        return True
    values, _ = containers.to_numpy(column, name)
    if values.dtype.kind == "O":
        return pd.api.types.infer_dtype(values.ravel(), skipna=True) in _LABELS
    return values.dtype.kind in "bSUT"


def _own(column: Any) -> Any:
    """A copy if that is cheap, so that later changes do not reach a model that adds the column."""
    if isinstance(column, list):
        return list(column)
    if containers.is_a(column, "polars", "Series"):
        return column.clone()  # which shares the values until one of them is written to
    if containers.is_a(column, "xarray", "DataArray"):
        small = column.nbytes <= COPY_BYTES and isinstance(column.data, np.ndarray)
        return column.copy(deep=False, data=column.data.copy()) if small else column
    mutable = isinstance(column, np.ndarray) or containers.is_pandas_column(column)
    return column.copy() if mutable and column.nbytes <= COPY_BYTES else column


class Table:
    """Named columns of one length. Only those that are asked for are looked at."""

    def __init__(self, data: Any, name: str = "data") -> None:
        columns = containers.columns_of(data)
        if columns is None:
            raise InputError(
                f"{name} must be a pandas, Polars or Arrow frame, a dict of columns or a "
                f"structured array, not {type(data).__name__}."
            )
        self.name = name
        self.columns = {label: _own(column) for label, column in columns}
        self._repeated = {label for label, n in Counter(c[0] for c in columns).items() if n > 1}
        self.index = None if isinstance(data, Mapping) else containers.index_of(data)
        self._length = None if isinstance(data, Mapping) else len(data)

    @property
    def n_rows(self) -> int:
        """That of the columns that were asked for, or before any was, of the first."""
        if self._length is None:
            vectors = (c for c in self.columns.values() if not containers.is_scalar(c))
            return int(np.shape(next(vectors, ()))[-1])
        return self._length

    def column(self, label: str, matrix: bool = False) -> Any:
        """With `matrix`, a dict's entry may have a batch in front of its rows."""
        if label not in self.columns:
            lowered = {name.lower(): name for name in self.columns}
            near = get_close_matches(label[:80].lower(), lowered, 1)
            advice = f"Its columns are {listed(list(self.columns))}."
            advice = f"Did you mean {quoted(lowered[near[0]])}?" if near else advice
            raise InputError(f"{self.name} has no column {label[:80]!r}. {advice}")
        if label in self._repeated:
            raise InputError(f"{self.name} has more than one column {label!r}. Rename the others.")
        column = self.columns[label]
        shape: tuple[int, ...] = () if containers.is_scalar(column) else (len(column),)
        if shape and (hasattr(column, "shape") or isinstance(column, list | tuple)):
            nested = not hasattr(column, "shape") and shape[0] and not np.isscalar(column[0])
            array = containers.to_numpy(column, label)[0] if nested else column
            shape = getattr(array, "shape", shape)
        if not shape or (len(shape) > 1 and not matrix):
            raise InputError(
                f"{self.name}[{label!r}] has shape {shape}. Give a column with one value for each "
                "row; only a response may be a matrix."
            )
        if self._length is not None and shape[-1] != self._length:
            raise InputError(
                f"{self.name}[{label!r}] has {shape[-1]} rows, but other columns have "
                f"{self._length}. Give columns of one length, and a matrix with its rows last."
            )
        self._length = shape[-1]
        if len(shape) == 1 and (index := containers.index_of(column)) is not None:
            containers.compare_indexes({self.name: self.index, f"its column {label!r}": index})
            self.index = index
        return column

    def read(self, label: str, matrix: bool = False) -> Values:
        column = self.column(label, matrix)
        if getattr(column, "ndim", 1) == 1 and holds_labels(column, label):
            return as_factor(column, label)
        return Variate(*read_with_kind(column, label))

    def like(self, table: "Table") -> "Table":
        """Another table, with any calculations that this one has."""
        return table

    def stand_in(self, variable: "Variable", strict: bool) -> Values | None:
        """Ones, in place of a variable that depends on nonlinear parameters. Else None."""
        return None

    def inputs(self, sources: Iterable[str]) -> list[Operand]:
        """The columns from which the search calculates such variables."""
        return []
