"""The rows that an accumulator is given, and what they must share with those before."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data import alignment, containers
from fastfit._data.operands import Operand, TimeKind, read
from fastfit._data.problem import Model, Others, Problem, build_problem, make_model
from fastfit._status import InputError

_PER_ROW = np.empty(0)
_MOST_COPIED = 1 << 20  # values of a frame

Axis = tuple[str | None, NDArray[Any] | None]  # its name and its labels


def _axes_of(y: Any, problem: Problem) -> tuple[Axis, ...]:
    axes: list[tuple[str | None, Any]]
    if not problem.batch:
        return ()
    if containers.is_a(y, "xarray", "DataArray"):
        axes = [(str(dim), y.indexes.get(dim)) for dim in y.dims]
    elif containers.is_a(y, "pandas", "Series", "DataFrame"):
        axes = [(None, index) for index in y.axes]
    else:
        return ()
    shape, n = list(y.shape), 1
    if len(shape) > len(problem.batch):
        rows = -1 if problem.row_axis is None else problem.row_axis
        n = shape.pop(rows)
        del axes[rows]
    if (*shape, n) != (*problem.batch, problem.n_rows):  # y is shared by some fits
        return ()
    return tuple((name, None if index is None else np.array(index)) for name, index in axes)


def _check_axes(known: tuple[Axis, ...], new: tuple[Axis, ...], source: str) -> None:
    """Fits are paired by position, so a name or a label must not have moved."""
    for (name, labels), (other, others) in zip(known, new, strict=False):
        if name != other and other is not None and other in dict(known):
            fault = "its dimensions in another order"
        elif labels is None or others is None or _agree(labels, others):
            continue
        else:
            fault = f"other labels along {name!r}" if name else "other labels for its fits"
            fault += ", or the same in another order"
        raise InputError(
            f"{source} has a y with {fault}, so its fits may not be those so far. Align it "
            "with the first y, or pass .to_numpy() to pair them by position."
        )


def _agree(labels: NDArray[Any], others: NDArray[Any]) -> bool:
    """Without a label in common, only position can be meant."""
    if labels.dtype == others.dtype and labels.tobytes() == others.tobytes():
        return True
    import pandas as pd

    first, second = pd.Index(labels), pd.Index(others)
    return bool(first.equals(second) or not first.isin(second).any())


class Layout(NamedTuple):
    """What describes the rows so far. It is part of a pickle, so holds only plain values."""

    shape: tuple[int, ...]
    kinds: tuple[TimeKind, ...]  # of each column
    names: tuple[str, ...] | None
    weighted: bool
    errors: bool
    offset: NDArray[np.float64] | None  # (..., 1) if all rows share it, else empty
    row_axis: int | None
    y_names: tuple[str, ...] | None
    y_kind: TimeKind
    axes: tuple[Axis, ...] = ()  # of the batch, if y was labelled

    @classmethod
    def of(cls, problem: Problem, y: Any) -> "Layout":
        kinds: list[TimeKind] = []
        for part, kind in zip(problem.x, problem.x_kinds, strict=True):
            kinds += [kind] * part.values.shape[-1]
        given, offset = problem.others.offset, None
        if given is not None:
            offset = given.as_floats() if given.values.shape[-1] == 1 else _PER_ROW
        return cls(
            problem.batch, tuple(kinds), problem.x_names, problem.others.weights is not None,
            problem.errors, offset, problem.row_axis, problem.y_names, problem.y_kind,
            _axes_of(y, problem),
        )  # fmt: skip

    def problem(self, intercept: bool) -> Problem:
        """The model and its inputs, with no rows."""
        k = len(self.kinds)
        x = tuple(Operand(np.empty((0, 1 if k else 0)), None, "X") for _ in range(k or 1))
        weights = Operand(np.empty(0), None, "y_err" if self.errors else "weights")
        others = Others(
            Operand(np.empty(0), None, "y"),
            weights if self.weighted else None,
            None if self.offset is None else Operand(self.offset, None, "offset"),
        )
        return Problem(
            x, others, self.shape, 0, make_model(k, None, intercept), self.errors,
            row_axis=self.row_axis, x_names=self.names, matrix=True, x_kinds=self.kinds or (None,),
            y_names=self.y_names, y_kind=self.y_kind,
        )  # fmt: skip

    def joined(self, new: "Layout", source: str) -> "Layout":
        """Raises if the new rows, which come from this source, are not of the same model."""
        self._check(new, source)
        offset = self.offset
        if offset is not new.offset and not (
            offset is not None and new.offset is not None and np.array_equal(offset, new.offset)
        ):
            offset = _PER_ROW
        return Layout(
            self.shape, tuple(a or b for a, b in zip(self.kinds, new.kinds, strict=True)),
            self.names or new.names, self.weighted or new.weighted, self.errors, offset,
            new.row_axis if self.row_axis is None else self.row_axis, self.y_names or new.y_names,
            self.y_kind or new.y_kind, self.axes or new.axes,
        )  # fmt: skip

    def _check(self, new: "Layout", source: str) -> None:
        if self.names and new.names and self.names != new.names:
            raise InputError(
                f"{source} has the columns {list(new.names)}, but the accumulator has "
                f"{list(self.names)}. Give the same columns, in the same order."
            )
        if len(new.kinds) != len(self.kinds):
            columns = "1 column" if len(new.kinds) == 1 else f"{len(new.kinds)} columns"
            raise InputError(
                f"{source} has {columns} of X, but the accumulator has "
                f"{len(self.kinds)}. Give X as (rows, {len(self.kinds)}), without a column for the "
                "intercept."
            )
        if new.shape != self.shape:
            raise InputError(
                f"{source} has a batch of shape {new.shape}, but the accumulator's is "
                f"{self.shape}. Give rows for every fit, with NaN in y where a fit has none."
            )
        if new.errors != self.errors:
            raise InputError(
                f"{source} has {'' if new.errors else 'no '}y_err, unlike the rows so far. Give "
                "y_err with all rows or with none."
            )
        for old, kind in zip((*self.kinds, self.y_kind), (*new.kinds, new.y_kind), strict=True):
            if old and kind and old != kind:
                raise InputError(
                    f"{source} has {kind} where the accumulator has {old}. Pass {old}, or plain "
                    "numbers of days."
                )
        if self.shape and self.y_names and new.y_names:
            alignment.check_columns({"The y so far": self.y_names, "the new y": new.y_names})
        _check_axes(self.axes, new.axes, source)


def _is_plain(value: Any, n: int, most_axes: int = 1) -> bool:
    return (
        type(value) is np.ndarray
        and value.dtype.char in "dfl"
        and 1 <= value.ndim <= most_axes
        and len(value) == n
    )


def _from_pandas(X: Any, others: tuple[Any, ...], known: Layout) -> list[Any] | None:
    """A small frame of the known columns, and Series of its rows, if all hold plain numbers."""
    series = [other for other in others if containers.is_a(other, "pandas", "Series")]
    dtypes = {*X.dtypes.to_numpy(), *(other.dtype for other in series)}
    if (
        X.size > _MOST_COPIED
        or tuple(map(str, X.columns.tolist())) != known.names
        or not all(isinstance(dtype, np.dtype) and dtype.kind in "if" for dtype in dtypes)
        or not all(other.index.equals(X.index) for other in series)
        or (known.y_names is None and containers.name_of(others[0]) is not None)
    ):
        return None
    return [X.to_numpy(), *(v.values if any(v is s for s in series) else v for v in others)]


def plain_problem(X: Any, y: Any, weights: Any, model: Model, known: Layout) -> Problem | None:
    """A short cut for more rows of a single fit, in plain arrays, which are not copied."""
    if type(X) is not np.ndarray and containers.is_a(X, "pandas", "DataFrame"):
        X, y, weights = _from_pandas(X, (y, weights), known) or (None, None, None)
    if isinstance(y, float) and weights is None:
        if isinstance(X, float):
            X = np.array([X])
        if type(X) is not np.ndarray or X.ndim != 1:
            return None
        X, y = X[None], np.array([y])
    if type(y) is not np.ndarray or y.ndim != 1:
        return None
    n = len(y)
    if not (_is_plain(y, n) and _is_plain(X, n, 2) and (weights is None or _is_plain(weights, n))):
        return None
    X = X if X.ndim == 2 else X[:, None]
    if X.shape[1] != model.k:
        return None
    others = Others(
        Operand(y, None, "y"), None if weights is None else Operand(weights, None, "weights")
    )
    return Problem((Operand(X, None, "X"),), others, (), n, model)


def _with_row_axis(value: Any, name: str, axis: int = -1) -> Any:
    if containers.is_scalar(value) and not isinstance(value, np.ndarray):
        return [value]
    if isinstance(value, np.ndarray):
        return np.expand_dims(value, axis)
    values, hidden, _ = read(value, name).apply(np.expand_dims, axis)
    return values if hidden is None else np.ma.masked_array(values, hidden)


def _as_row(X: Any, y: Any, known: Layout | None) -> Any:
    """X as one row, if it is given without an axis for the rows; else None."""
    if isinstance(X, Mapping):
        if X and all(map(containers.is_scalar, X.values())):
            return {label: _with_row_axis(value, "X") for label, value in X.items()}
        return None
    table = containers.names_of(X) is not None
    if containers.is_scalar(X) and not table:
        return _with_row_axis(X, "X")
    if table or (shape := _shape_of(X)) is None or len(shape) != 1:
        return X if containers.is_scalar(y) else None
    for_each_fit = (
        known is not None and shape[0] == len(known.kinds) and _shape_of(y) == known.shape
    )
    if not (containers.is_scalar(y) or for_each_fit):
        return None
    if containers.is_a(X, "pandas", "Series") and X.index.dtype.kind not in "iu":
        return {str(label): [value] for label, value in X.items()}
    return [X] if isinstance(X, list | tuple) else _with_row_axis(X, "X", 0)


def _shape_of(value: Any) -> tuple[int, ...] | None:
    try:
        return tuple(np.shape(value))
    except ValueError:  # ragged, which the general checks explain
        return None


def _is_last_axis_one_row(X: Any, y: Any, known: Layout | None) -> bool:
    """Whether a y of shape (m, 1), which would pass for a column, is a row of each of m fits."""
    of_y = _shape_of(y) or ()
    if of_y[1:] != (1,) or (of_y[0] == 1 and not (known and known.shape)):
        return False
    return (_shape_of(X) or ())[-2:][:1] == (1,)


def is_blank(X: Any, y: Any) -> bool:
    """Whether a block is empty, and like [] too bare to say how many columns or fits it has."""
    return all(type(v) in (list, tuple, np.ndarray) and _is_bare(v) for v in (y, X))


def _is_bare(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape == (0,) and value.dtype.names is None
    return not value


def read_update(
    X: Any,
    y: Any,
    per_row: dict[str, Any],
    intercept: bool,
    axis: Any,
    missing: Any,
    known: Layout | None,
) -> Problem:
    """`per_row` holds weights, y_err, where and offset."""
    row = _as_row(X, y, known)
    if row is not None:
        containers.check_indexes({"y": y} | per_row)
        alignment.check_dimensions({"y": y} | per_row, ())
        X, y = row, _with_row_axis(y, "y")
        axis = np.ndim(y) - 1  # with -1, a y of shape (m, 1) could pass for a column
        per_row = {key: v if v is None else _with_row_axis(v, key) for key, v in per_row.items()}
    elif type(axis) is int and axis == -1 and _is_last_axis_one_row(X, y, known):
        axis = 1
    labels = containers.names_of(X)
    names = known and known.names
    if labels and names and labels != names and sorted(labels) == sorted(names):
        X = alignment.by_name(containers.columns_of(X) or [], names, "X")
    return build_problem(
        X, y, None, per_row["weights"], per_row["y_err"], per_row["where"], intercept,
        per_row["offset"], None, axis, missing, None,
    )  # fmt: skip
