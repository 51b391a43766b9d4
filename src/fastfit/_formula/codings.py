"""How a variable becomes columns. A coding is learnt from the rows in use, and serves any rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand, TimeKind
from fastfit._formula.table import Factor, Mask, Values, Variate, as_variate, level_name, listed
from fastfit._formula.terms import SMOOTHS, VARIATE, Variable
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

_MOST_ORDER = {"pol": 4, "reg": 8, "comparison": 8}
_MOST_CONTRAST_LEVELS = 2_000
_FEW_LEVELS = 20
_NUMBER = re.compile(r"\s*[-+]?[$\u20ac\u00a3]?[.,]?\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")


@dataclass(frozen=True, eq=False)
class Plain:
    """A variate as it is."""

    time: TimeKind

    def suffixes(self, full: bool) -> list[str]:
        return [""]

    def variate(self, values: Values, name: str) -> Operand:
        operand, time, _ = as_variate(values, name)
        if time and self.time and time != self.time:
            raise InputError(
                f"{name} holds {time}, but the fit had {self.time} there. Pass {self.time}, or "
                "plain numbers of days."
            )
        return operand

    def columns(self, values: Values, name: str, full: bool) -> list[Operand]:
        return [self.variate(values, name)]


@dataclass(frozen=True, eq=False)
class Powers(Plain):
    """The powers of x - origin. The design decides whether it can use an origin other than 0."""

    order: int
    origin: float

    def suffixes(self, full: bool) -> list[str]:
        return [f"[{j + 1}]" for j in range(self.order)]

    def of(self, u: Floats) -> list[Floats]:
        return [u ** (j + 1) for j in range(self.order)]

    def columns(self, values: Values, name: str, full: bool) -> list[Operand]:
        x = self.variate(values, name).as_floats()
        with np.errstate(all="ignore"):
            columns = self.of(x - self.origin)
        return [Operand(np.where(np.isinf(x), x, column), None, name) for column in columns]


@dataclass(frozen=True, eq=False)
class Orthogonal(Powers):
    """Polynomials of unit length over the rows in use, by the recurrence that made them."""

    scale: float
    recurrence: Floats  # row j: the earlier polynomials' parts in u*q[j], then the rest's length
    constant: float

    def of(self, u: Floats) -> list[Floats]:
        q = [np.full(u.shape, self.constant)]
        for j, row in enumerate(self.recurrence):
            q.append((u / self.scale * q[j] - row[: j + 1] @ np.array(q)) / row[j + 1])
        return q[1:]


@dataclass(frozen=True, eq=False)
class Levels:
    """A factor: indicators of all levels but the reference, or the columns of a matrix."""

    levels: list[Any]
    reference: int = 0
    matrix: Floats | None = None  # a row for each level
    labels: tuple[str, ...] = ()  # of its columns
    whole: bool = True  # it spans the factor, so a term may take all indicators in its place

    def indicated(self, full: bool) -> list[int] | None:
        """The level of each column, if they are indicators."""
        if self.matrix is not None and not full:
            return None
        return [j for j in range(len(self.levels)) if full or j != self.reference]

    def suffixes(self, full: bool) -> list[str]:
        if (chosen := self.indicated(full)) is None:
            return [f"[{label}]" for label in self.labels]
        return [f"[{'' if full else 'T.'}{level_name(self.levels[j])}]" for j in chosen]

    def codes(self, values: Values, name: str, strict: bool = False) -> NDArray[Any]:
        """The rows' places among these levels, or -1. If `strict`, there may be no other level."""
        assert isinstance(values, Factor)
        places = {level: j for j, level in enumerate(self.levels)}
        found = np.array([places.get(level, -1) for level in values.levels], int)
        dtype = np.min_scalar_type(-1 - len(places))
        codes: NDArray[Any] = np.append(found, -1).astype(dtype)[values.codes]
        if strict and (unseen := (codes < 0) & (values.codes >= 0)).any():
            raise InputError(
                f"{name} has the level {values.levels[values.codes[unseen.argmax()]]!r}, which "
                f"the fit did not see. Its levels are {listed(self.levels)}; leave out the other "
                "rows, or make them missing to get NaN."
            )
        return codes

    def columns(self, values: Values, name: str, full: bool) -> list[Operand]:
        codes = self.codes(values, name)
        if (chosen := self.indicated(full)) is None:
            assert self.matrix is not None
            return [Operand(np.append(c, np.nan)[codes], None, name) for c in self.matrix.T]
        hidden = codes < 0 if codes.min(initial=0) < 0 else None
        return [Operand(codes == j, hidden, name) for j in chosen]


Coding = Plain | Levels


def _refuse_numbers_as_text(variable: Variable, factor: Factor) -> None:
    count = len(factor.levels)
    if factor.declared or (count <= _FEW_LEVELS and 2 * count <= len(factor.codes)):
        return
    others = [level for level in factor.levels if not _NUMBER.fullmatch(str(level))]
    if 2 * len(others) < count:
        cause = f", perhaps because of {listed(others, 3)}" if others else ""
        raise InputError(
            f"{variable.name} holds numbers as text{cause}, and would be a factor of {count:,} "
            f"levels. Convert it to numbers, or write C({variable.name}) if it is a factor."
        )


def _counts(factor: Factor, used: Mask) -> NDArray[np.intp]:
    return np.bincount(factor.codes[used], minlength=len(factor.levels))


def levels_in_use(factor: Factor, used: Mask) -> list[Any]:
    return [factor.levels[j] for j in np.flatnonzero(_counts(factor, used))]


def _factor(variable: Variable, factor: Factor, used: Mask, reference: Any) -> Levels:
    levels, name = levels_in_use(factor, used), variable.name
    kind = variable.options.get("contrasts", "treatment")
    reference = variable.options.get("reference", reference if kind == "treatment" else None)
    if kind not in ("treatment", "sum", "helmert", "diff"):
        raise InputError(
            f"The contrasts of {name} must be 'treatment', 'sum', 'helmert' or 'diff'. For your "
            "own, use comparison() or reg()."
        )
    if reference is not None:
        if kind != "treatment":
            raise InputError(f"{name} has no reference level, with {kind} contrasts. Leave it out.")
        if reference not in levels:
            raise InputError(
                f"The reference level {reference!r} of {name} has no row in use. Choose one of "
                f"{listed(levels)}."
            )
        return Levels(levels, levels.index(reference))
    if kind == "treatment" or len(levels) < 2:
        return Levels(levels)
    if len(levels) > _MOST_CONTRAST_LEVELS:
        raise InputError(f"{name} has {len(levels):,} levels, too many for columns. Use absorb=.")
    from formulaic.transforms import contrasts

    makers: dict[str, Callable[[], Any]] = {
        "sum": contrasts.SumContrasts,
        "helmert": contrasts.HelmertContrasts,
        "diff": contrasts.DiffContrasts,
    }
    matrix = makers[kind]().get_coding_matrix(list(range(len(levels))))
    labels = tuple(f"{kind[0].upper()}.{level_name(levels[j])}" for j in matrix.columns)
    return Levels(levels, 0, matrix.to_numpy(float), labels)


def _order(variable: Variable, default: int | None = None) -> int:
    order, most = variable.options.get("order", default), _MOST_ORDER[str(variable.function)]
    if type(order) is not int or not 1 <= order <= most:
        higher = " Higher orders are for reg(), or fastfit.poly." * (variable.function == "pol")
        raise InputError(f"{variable.name} needs an order from 1 to {most}.{higher}")
    return order


def _remove(q: list[Floats], column: Floats, weights: Any = 1.0) -> tuple[Floats, Floats]:
    """A column without its parts along the orthonormal q, and those parts. Twice is enough."""
    basis, parts = np.array(q), np.zeros(len(q))
    for _ in range(2):
        step = basis @ (weights * column)
        column, parts = column - step @ basis, parts + step
    return column, parts


def _polynomial(variable: Variable, x: Floats, time: TimeKind) -> Powers:
    order, x = _order(variable), x[np.isfinite(x)]
    low, high = (x.min(), x.max()) if x.size else (0.0, 0.0)
    if variable.function == "pol":
        # The end nearest to zero brings every row, and so every group, closer to the origin.
        origin = float(np.clip(0, low, high))
        return Powers(time, order, origin if 4 * abs(origin) > high - low else 0.0)
    if (distinct := len(np.unique(x))) <= order:
        raise InputError(
            f"{variable.name} needs {order + 1} distinct values in the rows in use, but has "
            f"{distinct}. Lower its order."
        )
    origin, scale = low / 2 + high / 2, high / 2 - low / 2
    q, recurrence = [np.full(len(x), len(x) ** -0.5)], np.zeros((order, order + 1))
    for j, row in enumerate(recurrence):
        column, row[: j + 1] = _remove(q, (x - origin) / scale * q[j])
        row[j + 1] = np.linalg.norm(column)
        q.append(column / row[j + 1])
    return Orthogonal(time, order, origin, scale, recurrence, len(x) ** -0.5)


def _given(variable: Variable, factor: Factor, used: Mask) -> Levels:
    given, count = variable.options.get("contrasts"), len(factor.levels)
    try:
        rows = np.array(list(given.values()) if isinstance(given, dict) else given, float, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        rows = np.empty((0, 0))
    if rows.shape[1:] != (count,) or not np.isfinite(rows).all():
        raise InputError(
            f"{variable.name} needs a list of contrasts, each with a number for each of the "
            f"{count} levels {listed(factor.levels)}."
        )
    if (order := _order(variable, len(rows))) > len(rows):
        raise InputError(f"{variable.name} has only {len(rows)} contrasts. Lower its order.")
    labels = tuple(map(str, given if isinstance(given, dict) else range(1, order + 1)))[:order]
    counts = _counts(factor, used)
    rows, counts = rows[:order, counts > 0], counts[counts > 0]
    if variable.function == "reg" and len(counts):
        q = [np.full(len(counts), counts.sum() ** -0.5)]
        for row in rows:
            rest = _remove(q, row, counts)[0]
            # One that the earlier ones span must be aliased, not fitted as rounding noise.
            row[:] = rest if abs(rest).max() > 1e-12 * abs(row).max() else 0
            q += [row / np.sqrt(counts @ row**2)] if row.any() else []
    return Levels(levels_in_use(factor, used), 0, rows.T, labels, False)


def takes_levels(variable: Variable) -> bool:
    """Whether it is a factor whatever its column holds."""
    return variable.function in ("C", "comparison") or "contrasts" in variable.options


def learn(variable: Variable, values: Values, used: Callable[[], Mask], reference: Any) -> Coding:
    """`used` finds the rows in use, which a plain variate has no need of."""
    if variable.function in (*SMOOTHS, VARIATE):
        if isinstance(values, Factor):
            raise InputError(
                f"{variable.name} needs a variate, but {variable.source} is a factor. Put it in "
                "the formula by itself, or convert its levels to numbers."
            )
        return Plain(values.time)
    if variable.function in (None, "C"):
        if isinstance(values, Variate):
            return Plain(values.time)
        if variable.function is None:
            _refuse_numbers_as_text(variable, values)
        return _factor(variable, values, used(), reference)
    if isinstance(values, Factor) and takes_levels(variable):
        return _given(variable, values, used())
    if isinstance(values, Variate) or values.numeric or not values.declared:
        x = as_variate(values, variable.source)
        return _polynomial(variable, x.operand.as_floats()[used()], x.time)
    # Categories that are not numbers are equally spaced, in their own order.
    coding = _polynomial(variable, values.codes[used()] + 1.0, None)
    scores = np.flatnonzero(_counts(values, used())) + 1.0
    matrix = np.array(coding.of(scores - coding.origin * isinstance(coding, Orthogonal))).T
    labels = tuple(str(j + 1) for j in range(coding.order))
    return Levels(levels_in_use(values, used()), 0, matrix, labels, False)
