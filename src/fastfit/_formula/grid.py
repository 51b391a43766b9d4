"""The values of the data's columns over which a table of adjusted means is formed."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastfit._data import containers
from fastfit._data.memory import exceeds_memory
from fastfit._formula.calculate import column_name
from fastfit._formula.codings import Levels, levels_in_use
from fastfit._formula.design import Design
from fastfit._formula.new_rows import matrix_at
from fastfit._formula.study import Study, read_numbers, source_of
from fastfit._formula.table import Factor, Mask, Table, Variate, as_factor, as_variate, listed
from fastfit._formula.terms import smooths_of
from fastfit._formula.words import split
from fastfit._solvers.solution import Floats
from fastfit._status import InputError


class Axis(NamedTuple):
    values: list[Any]
    weights: Floats  # they sum to 1


def columns_in(texts: Iterable[str], table: Table) -> list[str]:
    names = []
    for words in map(split, texts):
        following = [word.text for word in words[1:]] + [""]
        pairs = zip(words, following, strict=True)
        names += [word.name for word, after in pairs if word.kind == "name" and after != "("]
    return [name for name in dict.fromkeys(names) if name in table.columns]


def _given(name: str, values: Any) -> list[Any]:
    values = values[()] if isinstance(values, np.ndarray) else values
    single = containers.is_scalar(values) or isinstance(values, Mapping)
    values = pd.Series([values] if single else list(values))
    if values.empty or values.isna().any() or not all(map(containers.is_scalar, values)):
        raise InputError(f"at[{name!r}] must be a value or a list of values, with none missing.")
    if values.isin([np.inf, -np.inf]).any():
        raise InputError(f"at[{name!r}] holds an infinity. Give finite values.")
    return list(values.tolist())


def _mean(variate: Variate, used: Mask) -> Any:
    x = variate.operand.as_floats()[used]
    if not (x := x[np.isfinite(x)]).size:
        return np.nan
    mean = float(x[0] + (x - x[0]).mean())
    if variate.time is None:
        return mean
    since = np.timedelta64(round(mean * 86_400e6), "us")
    return since + np.datetime64(0, "us") if variate.time == "dates" else since


class Grid:
    """An axis for each column of the model. Those in `names` classify; the others are averaged.

    Attributes
    ----------
    offset
        The offset's text if it follows the grid, and otherwise None.
    """

    def __init__(
        self, study: Study, design: Design, names: tuple[str, ...], at: Any, marginal: bool
    ) -> None:
        if not isinstance(at, Mapping | None):
            raise InputError(f"at is {at!r}. Give a dict, such as {{'dose': [1, 2]}}.")
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"Name each column once, as in marginal_means('a', 'b'), not {names}.")
        self.study, self.design, self.names, self.marginal = study, design, names, marginal
        at, table, settings = at or {}, study.table, study.settings
        variables = [*design.codings, *filter(None, [settings.absorb])]
        factors = {column_name(v.source) for v in variables if isinstance(study.coding(v), Levels)}
        columns = columns_in((variable.source for variable in variables), table)
        self.offset = settings.offset and source_of(settings.offset, table, "offset")
        own = columns_in(filter(None, [self.offset]), table)
        if {*columns, *names, *at}.isdisjoint(own):
            self.offset, own = None, []
        columns = list(dict.fromkeys(columns + own))
        for name in (*names, *at):
            if name not in columns:
                table.column(str(name))
                raise InputError(f"{name!r} is not in the model. Choose from [{listed(columns)}].")
        self.axes = {name: self._axis(name, name in factors, at) for name in columns}
        self.shape = tuple(len(self.axes[name].values) for name in names)

    def _axis(self, name: str, is_factor: bool, at: Mapping[str, Any]) -> Axis:
        table, used = self.study.table, self.study.used()
        values = as_factor(table.column(name), name) if is_factor else table.read(name)
        chosen = _given(name, at[name]) if name in at else None
        if isinstance(values, Factor):
            scores = values.numeric and not is_factor and values.levels != [False, True]
            if not scores or (name in self.names and chosen is None):
                return self._levels(name, values, chosen)
        if chosen is None and name in self.names:
            raise InputError(
                f"{name} is a variate. Give its values in the table, as at={{{name!r}: [1, 2]}}."
            )
        if chosen is None:
            chosen = [_mean(as_variate(values, name), used)]
        return Axis(chosen, np.full(len(chosen), 1 / len(chosen)))

    def _levels(self, name: str, factor: Factor, chosen: list[Any] | None) -> Axis:
        used = self.study.used() & ~factor.missing()
        coding = Levels(levels_in_use(factor, used))
        chosen = coding.levels if chosen is None else chosen
        if not chosen:
            raise InputError(f"{name} has no level in use. Fit again with some rows.")
        places = coding.codes(Factor(np.arange(len(chosen)), chosen), name, strict=True)
        counts = np.bincount(coding.codes(factor, name)[used])[places]
        weights = counts if self.marginal else np.ones(len(chosen))
        return Axis(chosen, weights / weights.sum())

    def averaged(self, texts: Iterable[str]) -> tuple[str, ...]:
        """The columns of these calculations that take several values within a cell."""
        own = columns_in(texts, self.study.table)
        several = (name for name, axis in self.axes.items() if len(axis.values) > 1)
        return tuple(name for name in several if name in own and name not in self.names)

    def rows(self, over: tuple[str, ...]) -> tuple[Table, Floats]:
        """Each cell at each combination of these columns, and the combinations' weights."""
        shape = (*self.shape, *(len(self.axes[name].values) for name in over))
        if exceeds_memory(24 * (count := math.prod(shape)) * (self.design.p + len(self.axes))):
            raise InputError(
                f"The table needs {count:,} rows of the model, too many for memory. Classify by "
                "fewer columns, or choose some levels with at=."
            )
        places = dict(zip(self.names + over, np.indices(shape), strict=True))
        columns = {
            name: np.asarray(pd.Series(axis.values))[np.ravel(places.get(name, [0] * count))]
            for name, axis in self.axes.items()
        }
        weights = np.ones(1)
        for name in over:
            weights = np.outer(weights, self.axes[name].weights).ravel()
        return Table(columns or {"": np.zeros(1)}, "at"), weights

    def matrix(self) -> Floats:
        """The kernels' x for each cell. Term by term, since all combinations may be too many."""
        study, design = self.study, self.design
        x = matrix_at(study, design, self.rows(())[0])
        places: dict[tuple[str, ...], list[int]] = {}
        for term, span in design.spans.items():
            for smooth in smooths_of([term]):
                if over := self.averaged(v.source for v in (smooth, *smooth.others)):
                    raise InputError(
                        f"A smooth is not averaged over {over[0]}. Classify by it, or give it one "
                        "value in at=."
                    )
            if over := self.averaged(variable.source for variable in term.variables):
                places.setdefault(over, []).extend(j - design.intercept for j in span)
        for over, own in places.items():
            if design.degree:
                raise InputError(
                    f"A polynomial alone is not averaged over {over[0]}. Classify by it, or give "
                    "it one value in at=."
                )
            table, weights = self.rows(over)
            every = matrix_at(study, design, table)[:, own]
            x[:, own] = weights @ every.reshape(len(x), len(weights), len(own))
        return x

    def offsets(self, text: str) -> Floats:
        table, weights = self.rows(self.averaged([text]))
        values = read_numbers(text, table, "offset", False).operand.as_floats()
        return np.asarray(values.reshape(-1, len(weights)) @ weights)
