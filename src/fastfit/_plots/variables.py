"""The explanatory variables of one fit, as the caller knows them, and its model along them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastfit._data.operands import TimeKind
from fastfit._plots.words import spelt
from fastfit._solvers.solution import Floats
from fastfit._status import DataChangedError

if TYPE_CHECKING:
    from fastfit._plots.rows import Rows


class Variable(NamedTuple):
    """Dates and durations are in days, and a factor's values are places among its levels."""

    name: str
    values: Floats
    time: TimeKind = None
    levels: list[Any] | None = None
    whole: bool = False  # it counts rows

    @property
    def level_names(self) -> list[str]:
        from fastfit._formula.table import level_name

        return [spelt(level_name(level)) for level in self.levels or ()]

    def typical(self) -> float:
        """The mean, or the commonest level."""
        if self.levels is None:
            return float(self.values.mean())
        return float(np.bincount(self.values.astype(int)).argmax())

    def describe(self, value: float) -> str:
        if self.levels is not None:
            return self.level_names[int(value)]
        return str(self.as_column(np.array(value)))[:10] if self.time == "dates" else f"{value:.4g}"

    def as_column(self, values: Floats) -> Any:
        """Values of its kind, as the caller's table would hold them."""
        if self.levels is not None:
            return np.fromiter(self.levels, object, len(self.levels))[values.astype(int)]
        if self.time is None:
            return values
        return np.round(values * 86_400e6).astype("M8[us]" if self.time == "dates" else "m8[us]")


def _held_offset(rows: "Rows") -> int | None:
    offset = rows.fit._solution.problem.others.offset
    return 0 if offset is not None and offset.values.shape[-1] > 1 else None


class Predictors:
    """Those of a fit from arrays: the columns of x. Each is read only when it is asked for.

    Attributes
    ----------
    offset
        What `predict` must be told: 0 if the offset does not follow from the variables.
    """

    def __init__(self, rows: "Rows") -> None:
        self._rows, problem = rows, rows.view.problem
        self._columns = [
            (part, j, kind)
            for part, kind in zip(problem.x, problem.x_kinds, strict=True)
            for j in range(part.values.shape[-1])
        ]
        plain = [f"x{j + 1}" for j in range(len(self._columns))] if problem.matrix else ["x"]
        names = list(problem.x_names or plain)
        self.names = names if len(set(names)) == len(names) else plain
        self.factors: dict[str, Variable] = {}
        self.offset = _held_offset(rows)

    def read(self, name: str) -> Variable:
        part, j, kind = self._columns[self.names.index(name)]
        column = part.apply(np.ndarray.__getitem__, (..., j))
        return Variable(name, self._rows.of_input(column), kind)

    def new(self, values: Mapping[str, Floats], variables: Mapping[str, Variable]) -> Any:
        """The argument of `predict` at these values of all the variables."""
        x = np.column_stack([values[name] for name in self.names])
        return x if self._rows.view.problem.matrix else x[:, 0]


def _data_columns(texts: list[str], table: Any) -> list[str]:
    """Those that these texts read, directly or through the calculations of `calculate`."""
    from fastfit._formula.calculate import names_in

    names = [name for text in texts for name in names_in(text)]
    if (calculations := getattr(table, "calculations", None)) is not None:
        names += [
            use for name in calculations.behind(texts) for use in calculations.items[name].uses
        ]
        names = [name for name in names if name not in (*calculations.items, *calculations.moving)]
    return [name for name in dict.fromkeys(names) if name in table.columns]


class FormulaPredictors(Predictors):
    """The columns of the table that the terms use, before any transformation."""

    def __init__(self, rows: "Rows") -> None:
        from fastfit._formula.calculate import column_name
        from fastfit._formula.codings import Levels, takes_levels
        from fastfit._formula.study import source_of
        from fastfit._formula.table import Factor, as_factor

        self._rows, study = rows, rows.fit._layer.study
        table, settings = study.table, study.settings
        design = rows.fit._layer.design
        used = [*design.codings, *filter(None, [settings.absorb])]
        sources = [*(variable.source for variable in used), *getattr(design, "sources", ())]
        self.names = _data_columns(sources, table)
        known = {column_name(v.source): study.values(v) for v in used if not takes_levels(v)}
        coded = {column_name(v.source) for v in used if isinstance(study.coding(v), Levels)}
        for variable in used:
            if takes_levels(variable) or column_name(variable.source) is None:
                self._check_unchanged(variable)
        self._values, self.factors = {}, {}
        for name in self.names:
            values = known.get(name) or table.read(name)
            if name in coded and not isinstance(values, Factor):
                values = as_factor(table.column(name), name)
            if isinstance(values, Factor):
                self.factors[name] = self._factor(name, values.codes, values.levels)
            else:
                self._values[name] = values
        self.offset = _held_offset(rows)
        if settings.offset is not None:
            own = _data_columns([source_of(settings.offset, table, "offset")], table)
            self.offset = None if set(own) <= set(self.names) else 0

    def _check_unchanged(self, variable: Any) -> None:
        """The fit's checksum covers what was made from a column, and not the column itself."""
        from fastfit._formula.codings import takes_levels
        from fastfit._formula.study import read_variable

        study = self._rows.fit._layer.study
        now = read_variable(variable, study.table, takes_levels(variable), False)
        pair: list[Any] = [now, study.values(variable)]
        a, b = (v.codes if hasattr(v, "codes") else v.operand.values for v in pair)
        if not np.array_equal(a[self._rows.positions], b[self._rows.positions], equal_nan=True):
            raise DataChangedError(
                f"The data behind {variable.name} have changed since the fit, so it cannot be "
                "drawn along them. Restore them, or fit again."
            )

    def _factor(self, name: str, codes: Any, levels: list[Any]) -> Variable:
        """With only the levels that this fit has."""
        codes = codes[self._rows.positions]
        present = np.bincount(codes[codes >= 0], minlength=len(levels)) > 0
        kept = [levels[j] for j in np.flatnonzero(present)]
        return Variable(name, np.append(present.cumsum() - 1.0, 0)[codes], None, kept)

    def read(self, name: str) -> Variable:
        if name in self.factors:
            return self.factors[name]
        operand, time, _ = self._values[name]
        return Variable(name, operand.as_floats()[self._rows.positions], time)

    def new(self, values: Mapping[str, Floats], variables: Mapping[str, Variable]) -> Any:
        return {name: variables[name].as_column(column) for name, column in values.items()}
