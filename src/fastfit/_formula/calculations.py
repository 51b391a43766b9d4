"""The keyword `calculate`, and a table that has its results as further columns."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from fastfit._data.operands import Operand
from fastfit._expression import trace
from fastfit._expression.expression import Expression
from fastfit._formula.calculate import calculate, is_constant, names_in
from fastfit._formula.predictor import Predictor
from fastfit._formula.table import Factor, Table, Values, Variate, listed
from fastfit._formula.terms import Variable, require_text
from fastfit._formula.words import quoted
from fastfit._status import InputError

_SAMPLE = 256  # rows at which a trace is checked
_LONGEST_CHAIN = 100


class Calculation(NamedTuple):
    uses: tuple[str, ...]  # the names in it
    how: str | Expression | Callable[..., Any]  # a function, until it has been traced
    text: str


def _arguments(name: str, function: Any, known: Collection[str]) -> tuple[str, ...]:
    """An argument that has a default, and names nothing, keeps that."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        arguments = None
    if not arguments or any(a.kind in (a.POSITIONAL_ONLY, a.VAR_POSITIONAL) for a in arguments):
        raise InputError(
            f"calculate[{name!r}] must be text, or a function whose arguments are named for "
            "columns and parameters, such as lambda x, k: np.exp(-k*x)."
        )
    named = [a for a in arguments if a.kind != a.VAR_KEYWORD]
    return tuple(a.name for a in named if a.default is a.empty or a.name in known)


def read_calculations(given: Any, known: Collection[str]) -> dict[str, Calculation]:
    """`known` has the names of the columns, and any that could be parameters."""
    if not isinstance(given, Mapping) or not all(isinstance(n, str) and n for n in given):
        raise InputError(
            f"calculate is {given!r:.80}. Give a dict by name, such as {{'z': 'exp(-k*x)'}}."
        )
    items = {}
    for name, how in given.items():
        if callable(how):
            uses = _arguments(name, how, {*known, *given})
            text = f"{getattr(how, '__name__', type(how).__name__)}({', '.join(uses)})"
        else:
            require_text(how, f"calculate[{name!r}]", "exp(-k*x)")
            uses = tuple(n for n in names_in(how) if n in known or n in given or not is_constant(n))
            text = how
        items[name] = Calculation(uses, how, text)
    return items


def _unknown(name: str, use: str, columns: Collection[str], others: Iterable[str]) -> InputError:
    near = get_close_matches(use[:80], [*columns, *others], 1)
    return InputError(
        f"calculate[{name!r}] uses {use[:80]!r}, which is not a column, a calculation or a "
        f"parameter with a start. {f'Did you mean {near[0]!r}? ' if near else ''}If it is a "
        f"parameter, give start={{{use[:80]!r}: 1}}. The columns are {listed(list(columns))}."
    )


class Calculations:
    """Checked calculations, each after those that it uses.

    Attributes
    ----------
    moving
        For each parameter, and each calculation that depends on some, those parameters.
    """

    def __init__(
        self, items: dict[str, Calculation], parameters: tuple[str, ...], columns: Collection[str]
    ) -> None:
        for name in (*items, *parameters):
            if name in columns or (name in items and name in parameters):
                other = "a column of data" if name in columns else "a calculation"
                own = "a parameter" if name in parameters else "a calculation"
                raise InputError(f"{name!r} is both {own} and {other}. Rename one of them.")
        self.items: dict[str, Calculation] = {}
        self.parameters = parameters
        self.moving = {name: frozenset([name]) for name in parameters}

        def take(name: str, path: tuple[str, ...]) -> None:
            if name in path:
                circle = " -> ".join((*path[path.index(name) :], name))
                raise InputError(f"The calculations go round in a circle: {circle}. Break it.")
            if name not in self.items:
                for use in items[name].uses:
                    if use in items:
                        take(use, (*path, name))
                    elif use not in columns and use not in parameters:
                        raise _unknown(name, use, columns, (*items, *parameters))
                self.items[name] = items[name]
                if found := self.parameters_in(items[name].uses):
                    self.moving[name] = found

        if len(items) > _LONGEST_CHAIN:
            raise InputError(
                f"calculate has {len(items):,} entries. The limit is {_LONGEST_CHAIN}."
            )
        for name in items:
            take(name, ())

    def parameters_in(self, names: Iterable[str]) -> frozenset[str]:
        return frozenset().union(*(self.moving.get(name, ()) for name in names))

    def moves(self, text: str) -> bool:
        """Whether a text depends on some parameter."""
        return bool(self.parameters_in(names_in(text)))

    def behind(self, texts: Iterable[str]) -> list[str]:
        """The names of the calculations that these texts need, in order."""
        needed = {name for text in texts for name in names_in(text)}
        for name in reversed(self.items):
            needed |= set(self.items[name].uses if name in needed else ())
        return [name for name in self.items if name in needed]


class CalculatedTable(Table):
    """A calculation without parameters is a column like any other, made when it is asked for."""

    def __init__(self, table: Table, calculations: Calculations, strict: bool = True) -> None:
        vars(self).update(vars(table))
        self.calculations, self._strict = calculations, strict
        self.columns = table.columns | dict.fromkeys((*calculations.items, *calculations.moving))
        self._made: dict[str, Values] = {}

    def like(self, table: Table) -> Table:
        return CalculatedTable(table, self.calculations, False)

    def _make(self, name: str) -> Values:
        calculations = self.calculations
        if name in calculations.moving:
            parameters = ", ".join(sorted(calculations.moving[name]))
            raise InputError(
                f"{name} changes with the search for {parameters}. It can be a variate in a term, "
                "alone or in pol(), or the offset. Use a column of data here."
            )
        if name not in self._made:
            if isinstance(how := calculations.items[name].how, str):
                self._made[name] = calculate(how, self, self._strict)
            else:
                predictor = Predictor(self, self._strict)
                values = predictor.values(predictor.calculation(name), {})
                undefined = np.isnan(values) & ~predictor.missing()
                own = Operand(values, None, name)
                self._made[name] = Variate(own, None, undefined if undefined.any() else None)
        return self._made[name]

    def _is_own(self, label: str) -> bool:
        return label in self.calculations.items or label in self.calculations.moving

    def read(self, label: str, matrix: bool = False) -> Values:
        return self._make(label) if self._is_own(label) else super().read(label, matrix)

    def column(self, label: str, matrix: bool = False) -> Any:
        if not self._is_own(label):
            return super().column(label, matrix)
        values = self._make(label)
        if isinstance(values, Factor):
            return values.spread(np.array(values.levels, object), None)
        return values.operand.as_floats()

    def stand_in(self, variable: Variable, strict: bool) -> Values | None:
        if not self.calculations.moves(variable.source):
            return None
        if variable.function not in (None, "pol"):
            raise InputError(
                f"{variable.name} changes with the search for the nonlinear parameters, and "
                f"{variable.function}() is set up once, from fixed values. Use pol(), or I()."
            )
        predictor = Predictor(self, strict)
        predictor.text(variable.source)
        return Variate(Operand(np.where(predictor.missing(), np.nan, 1), None, variable.source))

    def inputs(self, sources: Iterable[str]) -> list[Operand]:
        predictor = Predictor(self, self._strict)
        for source in sources:
            predictor.text(source)
        return [Operand(values, None, name) for name, values in predictor.inputs.items()]

    def _traced(self, name: str, at: dict[str, float]) -> Expression:
        uses, function, _ = self.calculations.items[name]
        assert callable(function)
        parameters = tuple(use for use in uses if use in at)
        variables = tuple(use for use in uses if use not in at)

        def model(x: Any, *values: Any) -> Any:
            columns = {use: x[j] for j, use in enumerate(variables)}
            return function(**columns, **dict(zip(parameters, values, strict=True)))

        predictor = Predictor(self, False)
        steps, n = [predictor.named(use) for use in variables], self.n_rows
        rows = np.linspace(0, n - 1, min(n, _SAMPLE)).astype(np.intp)
        x = np.reshape(
            [predictor.values(step, at, rows) for step in steps], (len(steps), len(rows))
        )
        expression = trace.from_function(model, variables, parameters)
        trace.check(expression, model, x, [at[use] for use in parameters])
        return expression

    def compile_functions(self, at: dict[str, float]) -> list[str]:
        """Trace the functions, and check them at these parameters. Say why any will be slow."""
        items, reasons = self.calculations.items, []
        for name in (name for name, item in items.items() if callable(item.how)):
            try:
                items[name] = items[name]._replace(how=self._traced(name, at))
            except trace.Untraceable as reason:
                if name in self.calculations.moving:
                    reasons.append(
                        f"The function for {quoted(name)} cannot be compiled because {reason}."
                    )
        return reasons
