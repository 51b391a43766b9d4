"""One argument of a call as real numbers that the kernels can read."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data import containers
from fastfit._data.dates import as_numpy_time, to_days
from fastfit._status import InputError

COPY_BYTES = 1 << 19
_TIMES = {"M": "dates", "m": "durations"}

TimeKind = str | None  # "dates" or "durations"; None for plain numbers


class Operand(NamedTuple):
    """Values of any real dtype and layout, missing where they are NaN or `hidden`."""

    values: NDArray[Any]
    hidden: NDArray[np.bool_] | None
    name: str

    def apply(self, function: Any, *arguments: Any) -> "Operand":
        """Reshape, index or copy the values and the mask alike."""
        hidden = None if self.hidden is None else function(self.hidden, *arguments)
        return Operand(function(self.values, *arguments), hidden, self.name)

    def as_floats(self) -> NDArray[np.float64]:
        floats = self.values.astype(np.float64)
        if self.hidden is not None:
            floats[self.hidden] = np.nan
        return floats


def _own(array: NDArray[Any]) -> NDArray[Any]:
    """A copy if that is cheap, else a view, whose shape the caller cannot change."""
    return array.copy() if array.nbytes <= COPY_BYTES else array.view()


def is_missing(item: object) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _not_numbers(name: str, item: object) -> InputError:
    if isinstance(item, str | bytes):
        return InputError(
            f"{name} holds text, such as {item[:40]!r}. Convert it to numbers; "
            "to fit each label separately, pass the labels as by=."
        )
    if isinstance(item, complex):
        return InputError(
            f"{name} holds complex numbers. Fit the real and the imaginary parts separately."
        )
    return InputError(
        f"{name} must hold real numbers, dates or durations, not {type(item).__name__}. "
        "Pass an array, a list, or a pandas, Polars or Arrow column."
    )


def _from_objects(objects: NDArray[Any], name: str) -> tuple[NDArray[np.float64], TimeKind]:
    from decimal import Decimal

    floats = np.full(objects.size, np.nan)
    times: dict[np.dtype[Any], dict[int, Any]] = {}
    kinds = set()
    for position, item in enumerate(objects.flat):
        if is_missing(item):
            continue
        if (time := as_numpy_time(item)) is not None:
            times.setdefault(time.dtype, {})[position] = time
            kinds.add(_TIMES[time.dtype.kind])
        elif isinstance(item, numbers.Real | Decimal | np.bool_):
            try:
                floats[position] = number = float(item)
            except OverflowError:
                raise InputError(f"{name} holds a number too large for float64.") from None
            if not math.isnan(number):
                kinds.add("numbers")
        else:
            raise _not_numbers(name, item)
    if len(kinds) > 1:
        raise InputError(f"{name} mixes {' and '.join(sorted(kinds))}. Convert them to one kind.")
    for dtype, found in times.items():
        floats[list(found)] = to_days(np.array(list(found.values()), dtype), name)
    return floats.reshape(objects.shape), kinds.pop() if times else None


def read(value: Any, name: str) -> Operand:
    """An array, a column, or a frame as a matrix. Large arrays keep their dtype and place."""
    if type(value) is np.ndarray and value.dtype.kind in "fiub" and value.itemsize <= 8:
        return Operand(_own(value), None, name)
    return read_with_kind(value, name)[0]


def read_with_kind(value: Any, name: str) -> tuple[Operand, TimeKind]:
    """As `read`, and what kind of time the values were."""
    if type(value) is np.ndarray and value.dtype.kind in "fiub" and value.itemsize <= 8:
        return Operand(_own(value), None, name), None
    columns = containers.columns_of(value)
    if columns is not None:
        return _read_frame(value, columns, name)
    if containers.is_categorical(value):
        raise InputError(
            f"{name} is categorical. Convert it to numbers or indicator columns; "
            "to fit each category separately, pass it as by=."
        )
    values, hidden = containers.to_numpy(value, name)
    kind = values.dtype.kind
    time = _TIMES.get(kind)
    if kind in "Mm":
        values = to_days(values, name)
    elif kind == "O":
        objects = values if hidden is None else np.where(hidden, np.nan, values)
        values, time = _from_objects(objects, name)
    elif kind not in "fiub":
        example = values.flat[:1].tolist()[0] if values.size else values.dtype.type()
        raise _not_numbers(name, 0j if kind == "c" else example)
    elif values.itemsize > 8 and not values.dtype.isnative:
        values = values.astype(np.float64)
    return Operand(values, hidden, name).apply(_own), time


def read_columns(
    columns: list[tuple[str, Any]], name: str
) -> tuple[list[Operand], tuple[TimeKind, ...]]:
    """The columns of a frame, each left where it is, and their kinds."""
    named = {f"{name}[{label!r}]": column for label, column in columns}
    pairs = [read_with_kind(column, f"{name}[{label!r}]") for label, column in columns]
    operands = [operand for operand, _ in pairs]
    containers.check_indexes(named)
    for operand in operands:
        if operand.values.ndim > 1:
            raise InputError(
                f"The columns of {name} must be vectors of one length, but {operand.name} has "
                f"shape {operand.values.shape}. A batch of designs is an array (..., n, k)."
            )
        if operand.values.ndim != 1 or operand.values.shape != operands[0].values.shape:
            raise InputError(
                f"The columns of {name} must be vectors of one length, but {operand.name} has "
                f"shape {operand.values.shape} and the first {operands[0].values.shape}."
            )
    return operands, tuple(kind for _, kind in pairs)


def _read_frame(frame: Any, columns: list[tuple[str, Any]], name: str) -> tuple[Operand, TimeKind]:
    if not columns:
        raise InputError(f"{name} is a table without columns. Pass the column to fit.")
    if containers.is_a(frame, "pandas", "DataFrame"):
        first, *others = set(frame.dtypes)
        if not others and isinstance(first, np.dtype):
            return read_with_kind(frame.to_numpy(), name)
    operands, kinds = read_columns(columns, name)
    times = set(kinds) - {None}
    time = times.pop() if len(times) == 1 else None
    if len(operands) == 1:
        return operands[0].apply(np.expand_dims, -1)._replace(name=name), time
    matrix = np.empty((len(operands), len(operands[0].values)))
    for row, operand in zip(matrix, operands, strict=True):
        row[:] = operand.as_floats()
    return Operand(matrix.T, None, name), time
