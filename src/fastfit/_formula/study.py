"""What all the models of one call share: the data, the rows in use, and the way of fitting."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastfit._cached import cached_property
from fastfit._data import alignment
from fastfit._data.operands import Operand
from fastfit._data.problem import Others, Problem, build_problem, make_model
from fastfit._formula.calculate import calculate, column_name
from fastfit._formula.codings import Coding, Levels, learn, levels_in_use, takes_levels
from fastfit._formula.design import Design
from fastfit._formula.table import (
    Factor,
    Mask,
    Table,
    Values,
    Variate,
    as_factor,
    as_variate,
    is_missing,
    listed,
)
from fastfit._formula.terms import Term, Variable, require_text, variables_of
from fastfit._formula.words import quoted
from fastfit._solvers.view import group_of_row
from fastfit._status import InputError


class Settings(NamedTuple):
    factorial: int
    full: bool
    reference: Mapping[str, Any]
    absorb: Variable | None
    offset: str | None  # its text, by which new rows get theirs


def read_variable(variable: Variable, table: Table, as_levels: bool, strict: bool) -> Values:
    if (ones := table.stand_in(variable, strict)) is not None:
        return ones
    if as_levels and (name := column_name(variable.source)) is not None:
        return as_factor(table.column(name), name)
    values = calculate(variable.source, table, strict)
    if as_levels and isinstance(values, Variate):
        return as_factor(values.operand.as_floats(), variable.name)
    return values


def source_of(text: str, table: Table, name: str) -> str:
    """A keyword's text as a formula would have it. There, a column needs no backticks."""
    if text in table.columns:
        return quoted(text)
    require_text(text, name, "x")
    return text


def read_numbers(text: str, table: Table, name: str, strict: bool = True) -> Variate:
    source = source_of(text, table, name)
    return as_variate(calculate(source, table, strict, matrix=True), source)


def as_array(operand: Operand) -> Any:
    values, hidden, _ = operand
    return values if hidden is None else np.ma.array(values, mask=hidden)


def read_keys(by: Any, table: Table) -> Any:
    """The columns that `by` names. Anything else is the labels themselves."""
    if isinstance(by, str):
        return table.column(by.strip("`"))
    if isinstance(by, list | tuple) and by and all(isinstance(name, str) for name in by):
        distinct = len(set(by)) == len(by)
        if len(by) != table.n_rows or (distinct and set(by) <= set(table.columns)):
            return {name: table.column(name) for name in by}
    return by


def read_condition(text: str, table: Table) -> Mask:
    values = calculate(source_of(text, table, "where"), table)
    if not isinstance(values, Factor) or any(type(level) is not bool for level in values.levels):
        raise InputError(
            f"where is {text[:80]!r}, which is not true or false in each row. Write a condition, "
            "such as 'x > 0' or \"f == 'a'\"."
        )
    return values.spread(np.array(values.levels, bool), False)


class Study:
    """The rows are those in which the keywords' columns and all the `fixed` variables are known.

    Attributes
    ----------
    base
        The checked problem of the null model: y, the weights, the groups and so on.
    fixed
        The variables of the first model, of the largest, and the absorbed factor.
    """

    def __init__(
        self,
        table: Table,
        responses: tuple[Variable, ...],
        fixed: tuple[Variable, ...],
        settings: Settings,
        given: dict[str, Any],
        missing: Any,
        threads: int | None,
    ) -> None:
        self.table, self.responses, self.settings = table, responses, settings
        self.fixed = fixed if settings.absorb is None else (*fixed, settings.absorb)
        self._values: dict[Variable, Values] = {}
        self._codings: dict[Variable, Coding] = {}
        self._used: Mask | None = None
        self._undefined: dict[str, Mask] = {}
        for variable in self.fixed:
            self._read(variable)
        self.base = self._base(given, missing, threads)
        self._check_defined(*self._undefined)
        self._check_references()

    @cached_property
    def _fixed_set(self) -> frozenset[Variable]:
        return frozenset(self.fixed)

    def _marked(self, values: Variate, name: str) -> Variate:
        """A value such as log(-1) is a bad one, not a missing one. Infinity tells the kernels."""
        if values.undefined is not None:
            self._undefined[name] = values.undefined
            values.operand.values[values.undefined] = np.inf
        return values

    def _numbers(self, text: str, name: str) -> Any:
        return as_array(self._marked(read_numbers(text, self.table, name), text).operand)

    def _base(self, given: dict[str, Any], missing: Any, threads: int | None) -> Problem:
        table = self.table
        texts = {name: text for name, text in given.items() if isinstance(text, str)}
        if self.responses:
            ys = [self._numbers(response.source, "y") for response in self.responses]
            if len(ys) > 1 and any(y.ndim > 1 for y in ys):
                raise InputError("A matrix of responses must be alone on the left of the formula.")
            stack = np.ma.stack if any(map(np.ma.isMaskedArray, ys)) else np.stack
            given = given | {"y": ys[0] if len(ys) == 1 else stack(ys)}
            texts["y"] = " or ".join(response.label for response in self.responses)
        for name in ("weights", "y_err", "offset", "trials"):
            if name in texts:
                given = given | {name: self._numbers(texts[name], name)}
        if "where" in texts:
            given = given | {"where": read_condition(texts["where"], table)}
        given = given | {"by": read_keys(given["by"], table)}
        n = table.n_rows
        if table.index is not None:
            alignment.check_labels({"data": table.index.to_series()} | given, n, 0, ("by",))
        if not self.responses and np.shape(given["y"])[-1:] != (n,):
            raise InputError(
                f"y has shape {np.shape(given['y'])}, but data has {n} rows. Give y a row for "
                "each response, and a column for each row of data."
            )
        options = {"intercept": True, "axis": -1, "missing": missing, "threads": threads}
        problem = build_problem(np.empty((n, 0)), degree=None, **given, **options)
        names = ("y", "y_err" if problem.errors else "weights", "offset", "where", "trials")
        others = Others._make(
            other and other._replace(name=texts.get(name, other.name))
            for name, other in zip(names, problem.others, strict=True)
        )
        labels = problem.row_labels if table.index is None else table.index
        return problem._replace(others=others, row_labels=labels)

    def _read(self, variable: Variable) -> Values:
        if variable not in self._values:
            values = read_variable(variable, self.table, takes_levels(variable), True)
            if isinstance(values, Variate):
                values = self._marked(values, variable.source)
            self._values[variable] = values
        return self._values[variable]

    def _check_defined(self, *names: str) -> None:
        for name in () if self.base.shape else names:
            rows = self._undefined.get(name)
            if rows is not None and (rows & self.used()).any():
                raise InputError(
                    f"{name} is undefined in row {(rows & self.used()).argmax()}. Leave such rows "
                    "out with where=, or change the calculation."
                )

    def _check_references(self) -> None:
        for name in self.settings.reference:
            if name not in self.table.columns:
                self.table.column(str(name))
            users = [v for v in self.fixed if column_name(v.source) == name]
            codings = [self.coding(v) for v in users if v != self.settings.absorb]
            if not any(isinstance(c, Levels) and c.whole and c.matrix is None for c in codings):
                raise InputError(
                    f"reference names {name!r}, which is not a factor of the model with a "
                    f"reference level. If it holds numbers, write C({quoted(name)})."
                )

    def _selected(self) -> Mask:
        """The rows that `where`, the weights and the trials leave in, for each response."""
        chosen, others = np.ones(self.base.n_rows, bool), self.base.others
        for switch in (others.where, None if self.base.errors else others.weights, others.trials):
            if switch is not None:
                chosen = chosen & (switch.values != 0) & ~is_missing(switch)
        return chosen

    def used_by_fit(self) -> Mask:
        """The rows in use, in a form that broadcasts to (*batch, n)."""
        used = self._selected()
        for other in self.base.others:
            used = used if other is None else used & ~is_missing(other)
        for variable in self.fixed:
            used &= ~self._read(variable).missing()
        groups = self.base.groups
        if groups is not None and groups.starts[-1] < self.base.n_rows:
            used &= group_of_row(self.base) >= 0
        return used

    def used(self) -> Mask:
        """The rows that some fit uses."""
        if self._used is None:
            used = self.used_by_fit()
            self._used = np.asarray(used.any(axis=tuple(range(used.ndim - 1))))
        return self._used

    def values(self, variable: Variable) -> Values:
        """A variable at all rows. One that is new to the study must be known in those in use."""
        values = self._read(variable)
        if variable not in self._codings and variable not in self._fixed_set:
            if (rows := np.flatnonzero(values.missing() & self.used())).size:
                raise InputError(
                    f"{variable.name} is missing in {rows.size:,} of the rows in use "
                    f"({listed(rows.tolist(), 3)}), and models are compared on the same rows. Name "
                    f"it from the start: fit(..., largest={variable.name!r})."
                )
            self._check_defined(variable.source)
        return values

    def coding(self, variable: Variable) -> Coding:
        if variable not in self._codings:
            values = self.values(variable)
            if variable == self.settings.absorb and isinstance(values, Factor):
                self._codings[variable] = Levels(levels_in_use(values, self.used()))
            else:
                reference = self.settings.reference.get(column_name(variable.source) or "")
                self._codings[variable] = learn(variable, values, self.used, reference)
        return self._codings[variable]

    def design(self, terms: tuple[Term, ...], intercept: bool, shifted: bool = True) -> Design:
        """The plan of a model on these rows. Unless `shifted`, a `pol` has its raw powers."""
        codings = {variable: self.coding(variable) for variable in variables_of(terms)}
        design = Design(terms, intercept, codings, self.settings.full)
        base, absorbing = self.base, self.settings.absorb is not None
        design.check_size(base.n_rows, math.prod(base.shape), absorbing * math.prod(base.batch))
        design.place_powers(not absorbing, shifted)
        return design

    def columns(self, design: Design, values: Mapping[Variable, Values]) -> list[Operand]:
        """The kernels' x at these values, and last the codes of an absorbed factor."""
        columns = design.columns(values)
        if (absorb := self.settings.absorb) is not None:
            coding = self.coding(absorb)
            assert isinstance(coding, Levels)
            codes = coding.codes(values[absorb], absorb.source)
            columns.append(Operand(codes, codes < 0, absorb.source))
        return columns

    def _where(self, design: Design) -> Operand | None:
        """The kernels drop what the columns lack. This adds what the other variables lack."""
        seen = set(variables_of(term for term, span in design.spans.items() if span))
        where = self.base.others.where
        for variable in self.fixed:
            if variable in seen or not (lacking := self._read(variable).missing()).any():
                continue
            if self.base.strict and (rows := lacking & self._selected()).any():
                raise InputError(
                    f"{variable.source} is missing in row {np.nonzero(rows)[-1][0]}, and "
                    "missing='raise'. Fill it in, or pass missing='drop'."
                )
            chosen = True if where is None else (where.values != 0) & ~is_missing(where)
            where = Operand(chosen & ~lacking, None, "where")
        return where

    def problem(self, design: Design, inputs: Sequence[Operand] = ()) -> Problem:
        """The `inputs` of a nonlinear search follow the design's columns."""
        if design.p == 0 and not inputs:
            raise InputError("The model has no constant and no term. The null model is 'y ~ 1'.")
        columns = [*self.columns(design, self._values), *inputs]
        x = tuple(column.apply(np.expand_dims, -1) for column in columns) or self.base.x
        k = 1 if design.degree else design.p - design.intercept + len(inputs)
        return self.base._replace(
            x=x,
            others=self.base.others._replace(where=self._where(design)),
            model=make_model(k, design.degree, design.intercept)._replace(k=len(columns)),
            x_names=None if design.degree else design.names[design.intercept :],
            matrix=not design.degree,
            x_kinds=(None,) * len(x),
        )
