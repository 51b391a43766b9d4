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

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        kinds: list[TimeKind] = []
        for part, kind in zip(problem.x, problem.x_kinds, strict=True):
            kinds += [kind] * part.values.shape[-1]
        given, offset = problem.others.offset, None
        if given is not None:
            offset = given.as_floats() if given.values.shape[-1] == 1 else _PER_ROW
        return cls(
            problem.batch, tuple(kinds), problem.x_names, problem.others.weights is not None,
            problem.errors, offset, problem.row_axis, problem.y_names, problem.y_kind,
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
            self.y_kind or new.y_kind,
        )  # fmt: skip

    def _check(self, new: "Layout", source: str) -> None:
        if self.names and new.names and self.names != new.names:
            raise InputError(
                f"{source} has the columns {list(new.names)}, but the accumulator has "
                f"{list(self.names)}. Give the same columns each time."
            )
        if len(new.kinds) != len(self.kinds):
            raise InputError(
                f"{source} has {len(new.kinds)} columns of X, but the accumulator has "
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
        X, y = row, _with_row_axis(y, "y")
        axis = np.ndim(y) - 1  # with -1, a y of shape (m, 1) could pass for a column
        per_row = {key: v if v is None else _with_row_axis(v, key) for key, v in per_row.items()}
    labels = containers.names_of(X)
    names = known and known.names
    if labels and names and labels != names and sorted(labels) == sorted(names):
        X = alignment.by_name(containers.columns_of(X) or [], names, "X")
    return build_problem(
        X, y, None, per_row["weights"], per_row["y_err"], per_row["where"], intercept,
        per_row["offset"], None, axis, missing, None,
    )  # fmt: skip
