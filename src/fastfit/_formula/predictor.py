"""Calculations on a table, joined into one model of its columns and the nonlinear parameters."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastfit._expression.expression import MAX_STEPS, Expression, Step
from fastfit._formula.calculate import Reader
from fastfit._formula.table import as_variate
from fastfit._formula.words import Word, quoted
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._formula.calculations import CalculatedTable


class Call(NamedTuple):
    """A function that cannot be compiled. Its values become a further variable."""

    name: str
    function: Callable[..., Any]
    arguments: dict[str, Expression]  # one without variables is passed as a number


class Calling(NamedTuple):
    """A model with such functions in it, as a function of x and the parameters."""

    calls: tuple[Call, ...]
    expression: Expression

    def __call__(self, x: Any, *parameters: float) -> Floats:
        columns = np.zeros((len(self.expression.variables), x.shape[1]))
        columns[: len(x)] = x
        for column, (name, function, arguments) in zip(columns[len(x) :], self.calls, strict=True):
            given = {}
            for key, argument in arguments.items():
                values = argument.evaluate(columns, parameters)[0]
                given[key] = values if argument.used_variables or not len(values) else values[0]
            values = np.asarray(function(**given))
            if values.dtype.kind not in "biuf" or values.shape not in (column.shape, ()):
                raise InputError(
                    f"calculate[{name!r}] returned {values.dtype} values of shape {values.shape}. "
                    f"It must return a real number for each of the {len(column)} rows."
                )
            column[:] = values
        return np.asarray(self.expression.evaluate(columns, parameters)[0])


class _Symbolic(Reader):
    """Leaves each name to the `Predictor`, unless it is compared with labels."""

    def __init__(self, text: str, table: "CalculatedTable", strict: bool) -> None:
        super().__init__(text, table, strict)
        self.moving = table.calculations.moving
        self.symbols: dict[str, str] = {}

    def name(self, word: Word, called: bool, matrix: bool) -> None:
        if not called and word.name in self.moving:
            self.symbols[word.text] = word.name
            self.bind(word, word, np.empty(0))
        else:
            super().name(word, called, matrix)


class Predictor:
    """Each method records steps, and returns the number of the last.

    The same requests give the same steps and order of `inputs`, whatever the table holds.
    """

    def __init__(self, table: "CalculatedTable", strict: bool) -> None:
        self._table, self._strict = table, strict
        self._steps: dict[Step, int] = {}
        self._named: dict[str, int] = {}
        self._calls: list[tuple[str, Callable[..., Any], dict[str, int]]] = []
        self.inputs: dict[str, Floats] = {}

    def record(self, *step: Any) -> int:
        """Variables and parameters go by name until `finish`."""
        if len(self._steps) >= MAX_STEPS:
            raise InputError(f"The model has more than {MAX_STEPS:,} operations, the limit.")
        return self._steps.setdefault(step, len(self._steps))

    def _input(self, meaning: str, values: Floats, undefined: Any = None) -> int:
        # Infinity tells the kernels that a value is bad, and not missing.
        bad = self._strict and undefined is not None
        self.inputs.setdefault(meaning, np.where(undefined, np.inf, values) if bad else values)
        return self.record("variable", meaning)

    def _splice(self, expression: Expression, variables: list[int], parameters: list[int]) -> int:
        moved: list[int] = []
        for op, *operands in expression.steps:
            if op in ("variable", "parameter"):
                moved.append((variables if op == "variable" else parameters)[operands[0]])
            else:
                args = operands if op == "constant" else [moved[j] for j in operands]
                moved.append(self.record(op, *args))
        return moved[expression.result]

    def text(self, text: str) -> int:
        reader = _Symbolic(text, self._table, self._strict)
        expression = reader.expression(False)
        leaves = [
            self.named(reader.symbols[meaning])
            if meaning in reader.symbols
            else self._input(meaning, values, reader.undefined.get(meaning))
            for meaning, (_, values) in reader.inputs.items()
        ]
        return self._splice(expression, leaves, [])

    def named(self, name: str) -> int:
        """A parameter, a calculation that depends on one, or a column."""
        if name not in self._named:
            calculations = self._table.calculations
            if name in calculations.parameters:
                self._named[name] = self.record("parameter", name)
            elif name in calculations.moving:
                self._named[name] = self.calculation(name)
            else:
                operand, _, undefined = as_variate(self._table.read(name), quoted(name))
                self._named[name] = self._input(quoted(name), operand.as_floats(), undefined)
        return self._named[name]

    def calculation(self, name: str) -> int:
        uses, how, _ = self._table.calculations.items[name]
        if isinstance(how, str):
            return self.text(how)
        if isinstance(how, Expression):
            leaves = ([*map(self.named, names)] for names in (how.variables, how.parameters))
            return self._splice(how, *leaves)
        self._calls.append((name, how, {use: self.named(use) for use in uses}))
        return self.record("variable", (name,))

    @property
    def parameters(self) -> list[str]:
        """Those that the steps use, in the order in which the caller gave them."""
        return [name for name in self._table.calculations.parameters if name in self._named]

    def finish(
        self, result: int, parameters: Sequence[str], columns: Iterable[Any] = (), text: str = ""
    ) -> Expression | Calling:
        """The model of these further columns and then the inputs, and of these parameters."""
        keys = [*columns, *self.inputs, *((name,) for name, *_ in self._calls)]
        places: dict[str, dict[Any, int]] = {
            "variable": {key: j for j, key in enumerate(keys)},
            "parameter": {name: j for j, name in enumerate(parameters)},
        }
        steps = tuple((s[0], places[s[0]][s[1]]) if s[0] in places else s for s in self._steps)
        variables = tuple(f"x{j}" for j in range(len(keys)))

        def expression(last: int) -> Expression:
            return Expression(steps, last, variables, tuple(parameters), text)

        calls = tuple(
            Call(name, function, {key: expression(last) for key, last in arguments.items()})
            for name, function, arguments in self._calls
        )
        return Calling(calls, expression(result)) if calls else expression(result)

    def values(self, result: int, at: dict[str, float], rows: Any = slice(None)) -> Floats:
        """A step's values in these rows, at these parameters. They are NaN where an input is."""
        model = self.finish(result, list(at))
        none = np.empty((0, self._table.n_rows))[:, rows]
        x = np.array([values[rows] for values in self.inputs.values()]) if self.inputs else none
        known, found = ~np.isnan(x).any(axis=0), np.full(x.shape[1], np.nan)
        if isinstance(model, Expression):
            found[known] = model.evaluate(x[:, known], list(at.values()))[0]
        else:
            with np.errstate(all="ignore"):
                found[known] = model(x[:, known], *at.values())
        return found

    def missing(self) -> Any:
        """The rows in which some input is."""
        lacking = np.zeros(self._table.n_rows, bool)
        for values in self.inputs.values():
            lacking |= np.isnan(values)
        return lacking
