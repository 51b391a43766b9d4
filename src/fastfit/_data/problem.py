"""A checked problem, and its construction from the arguments of a call."""

import operator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data import alignment, containers, shapes
from fastfit._data.keywords import check_flag, check_one_of, whole_number
from fastfit._data.operands import Operand, TimeKind, read, read_with_kind
from fastfit._data.selection import read_where
from fastfit._kernels.limits import usable_cpus
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._data.groups import Groups


class Model(NamedTuple):
    """k columns of x give p coefficients: their own, or with `powers` those of a polynomial."""

    k: int
    p: int
    intercept: bool
    powers: bool
    linearised: bool = False  # x is the Jacobian of a fit that is done, and y its residuals


class Others(NamedTuple):
    """The inputs beside x, each (..., n) or broadcast along the rows, in the kernels' order."""

    y: Operand | None
    weights: Operand | None = None
    offset: Operand | None = None
    where: Operand | None = None
    trials: Operand | None = None


class Problem(NamedTuple):
    """The kernels read the first eight fields, by position."""

    x: tuple[Operand, ...]  # each (..., n, columns)
    others: Others
    batch: tuple[int, ...]  # without the axis of the groups
    n_rows: int
    model: Model
    errors: bool = False  # the weights are standard errors
    strict: bool = False  # missing="raise"
    groups: "Groups | None" = None
    row_axis: int | None = None  # where the caller has the rows, if not last
    x_names: tuple[str, ...] | None = None
    matrix: bool = False  # x has an axis of columns
    x_kinds: tuple[TimeKind, ...] = (None,)  # of each part of x
    x_table: tuple[str, ...] | None = None  # the columns, if a table held a batch of x
    by_names: tuple[str, ...] | None = None  # the key columns, if by was a table
    row_labels: Any = None  # the pandas index of the rows, from y or x
    y_names: tuple[str, ...] | None = None  # of a column, or of a table's with a fit for each
    y_kind: TimeKind = None
    by_name: str | None = None  # if by was a column with a name

    @classmethod
    def from_tuples(cls, fields: tuple[Any, ...]) -> "Problem":
        x, others, batch, n_rows, model, *rest = fields
        others = Others._make(other and Operand(*other) for other in others)
        return cls(tuple(map(Operand._make, x)), others, batch, n_rows, Model(*model), *rest)

    @property
    def starts(self) -> NDArray[np.int64] | None:
        return None if self.groups is None else self.groups.starts

    @property
    def shape(self) -> tuple[int, ...]:
        return self.batch if self.groups is None else (*self.batch, len(self.groups.labels))


def make_model(k: int, degree: int | None, intercept: bool) -> Model:
    p = intercept + (k if degree is None else degree)
    if p == 0:
        raise InputError(
            "With intercept=False and no x term there is nothing to fit. Keep the intercept, "
            "or add a term."
        )
    return Model(k, p, intercept, degree not in (None, 1))


def check_row_options(weights: Any, y_err: Any, intercept: Any, missing: Any) -> None:
    if weights is not None and y_err is not None:
        raise InputError(
            "weights and y_err were both given. Pass y_err for known standard errors of y, "
            "or weights for relative precision."
        )
    check_flag(intercept, "intercept", "To fix it at a value, pass intercept=False, offset=value.")
    check_one_of(missing, "missing", ("drop", "raise"))


def along_rows(operand: Operand, shape: tuple[int, ...], after: int) -> Operand:
    """Weights, an offset or a mask, lined up with a y of this shape whose rows are last."""
    n, given = shape[-1], operand.values.shape
    per_fit = after == 0 and shape[-2:-1] == (n,)
    if given == (n, 1) and not per_fit:
        operand = shapes.as_vector(operand)
    operand = shapes.rows_last(operand, after, len(shape)).apply(np.atleast_1d)
    if operand.values.shape[-1] not in (n, 1):
        raise InputError(
            f"{operand.name} has shape {given}, but there are {n} rows. Give one value for each "
            "row, as a vector or laid out like y."
        )
    return operand


def read_groups(by: Any, n: int, threads: int | None) -> "Groups":
    from fastfit._data.groups import find_groups
    from fastfit._data.labels import read_labels

    labels = read_labels(by)
    if len(labels.values) != n:
        raise InputError(
            f"by has {len(labels.values)} labels, but there are {n} rows. Give one label for "
            "each row."
        )
    return find_groups(labels, threads or usable_cpus())


def _require_labels(groups: "Groups", n: int, switches: list[Operand | None]) -> None:
    """Raise for a row without a label, unless a zero in a switch leaves it out of every fit."""
    unlabelled = np.ones(n, bool)
    unlabelled[groups.rows(np.arange(len(groups.labels)))] = False
    rows = np.flatnonzero(unlabelled)
    chosen = np.ones(len(rows), bool)
    for switch in switches:
        if switch is not None:
            at_rows = rows if switch.values.shape[-1] == n else [0]
            chosen = chosen & (switch.apply(operator.getitem, (..., at_rows)).as_floats() != 0)
    rows = rows[chosen.reshape(-1, len(rows)).any(axis=0)]
    if rows.size:
        raise InputError(
            f"by is missing in row {rows[0]}, and missing='raise'. Fill it in, or pass "
            "missing='drop'."
        )


def _response_names(y: Any, after: int) -> tuple[str, ...] | None:
    if (name := containers.name_of(y)) is not None:
        return (name,)
    names = containers.names_of(y)
    return names if names and (after == 1 or len(names) == 1) else None


def build_problem(
    x: Any,
    y: Any,
    degree: int | None,
    weights: Any,
    y_err: Any,
    where: Any,
    intercept: Any,
    offset: Any,
    by: Any,
    axis: Any,
    missing: Any,
    threads: int | None,
    variables: bool = False,
    trials: Any = None,
) -> Problem:
    """Check the arguments of `line` or `poly`, or without a degree those of `linear`.

    With `variables`, x is a dict of values that are each like the x of `line`.
    """
    check_row_options(weights, y_err, intercept, missing)
    matrix = degree is None
    x_name = "X" if matrix else "x"
    parts, x_names, x_kinds, x_table = (
        shapes.read_variables(x) if variables else shapes.read_predictors(x, x_name, matrix)
    )
    response, y_kind = read_with_kind(y, "y")
    for operand in (*(parts if variables else parts[:1]), response):
        if operand.values.ndim == 0:
            value = y if operand is response else operand.values.item() if variables else x
            raise InputError(f"{operand.name} is {value!r}. Pass an array with a value per row.")

    axis = whole_number(axis, "axis")
    one_row = parts[0].values.shape[0] == 1 and parts[0].values.ndim <= 1 + matrix
    if axis == -1 and shapes.is_column(response) and not (one_row and response.values.size != 1):
        response = shapes.as_vector(response)
    y_shape = response.values.shape
    if not -len(y_shape) <= axis < len(y_shape):
        raise InputError(f"axis is {axis}, but y has shape {y_shape}. Name one of its axes.")
    n, after = y_shape[axis], len(y_shape) - 1 - axis % len(y_shape)
    response = shapes.rows_last(response, after, len(y_shape))

    if matrix:
        parts[0] = shapes.orient_matrix(parts[0], response, after)
    else:
        parts = [shapes.orient_vector(part, after, len(y_shape)) for part in parts]
    for part in parts if variables else parts[:1]:
        if part.values.shape[-2] != n:
            raise shapes.row_mismatch(part, part.values.shape[-2], y_shape, axis)

    given = {x_name: x, "y": y, "weights": weights, "y_err": y_err, "offset": offset, "by": by}
    given["trials"] = trials
    if variables:
        given |= {"x": None} | {part.name: v for part, v in zip(parts, x.values(), strict=True)}
    extras = {
        name: read(given[name], name)
        for name in ("weights", "y_err", "offset", "trials")
        if given[name] is not None
    }
    if where is not None:
        extras["where"], is_mask = read_where(where, n)
        given["where"] = where if is_mask else None
    shape = (*shapes.batch_shape(parts, [response]), n)
    extras = {name: along_rows(operand, shape, after) for name, operand in extras.items()}
    if "offset" in extras and extras["offset"].values.shape[-1] == 1:
        extras["offset"] = extras["offset"].apply(np.copy)  # predictions use it, unchecked
    batch = shapes.batch_shape(parts, [response, *extras.values()])
    groups = by_names = None
    if by is not None:
        from fastfit._data.labels import key_names

        groups, by_names = read_groups(by, n, threads), key_names(by)
    indexes = alignment.check_labels(given, n, after, ("X", "by"))
    if groups is not None and missing == "raise" and groups.starts[-1] < n:
        _require_labels(groups, n, [extras.get("where"), extras.get("weights")])

    return Problem(
        tuple(parts),
        Others(
            response,
            extras.get("weights", extras.get("y_err")),
            extras.get("offset"),
            extras.get("where"),
            extras.get("trials"),
        ),
        batch,
        n,
        make_model(sum(part.values.shape[-1] for part in parts), degree, bool(intercept)),
        y_err is not None,
        missing == "raise",
        groups,
        len(batch) - after if after else None,
        x_names,
        matrix or len(parts) > 1,
        x_kinds,
        x_table,
        by_names,
        indexes.get("y", indexes.get(parts[0].name if variables else x_name)),
        None if type(y) is np.ndarray else _response_names(y, after),
        y_kind,
        None if by is None else containers.name_of(by),
    )
