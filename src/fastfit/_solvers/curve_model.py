"""The model of a curve, as text or as a function, matched with the x that it is given."""

import difflib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastfit._data import containers, parameters
from fastfit._data.operands import read
from fastfit._data.problem import Model, Problem, build_problem
from fastfit._expression import trace
from fastfit._expression.expression import MAX_PARAMETERS, Expression
from fastfit._expression.parse import from_text
from fastfit._solvers.callback import Callback
from fastfit._solvers.ready import ReadyCurve
from fastfit._status import InputError, SlowModelWarning

_SAMPLE = 256  # rows at which a trace is checked


class CurveModel(NamedTuple):
    """Compiled, or else called back."""

    names: tuple[str, ...]
    text: str
    expression: Expression | None
    callback: Callback | None = None
    linear: tuple[int, ...] | None = None  # the parameters to solve for, if a formula says so
    centred: bool = True  # the model that it is compared with has a constant


def numbered(x: Any) -> dict[str, Any] | None:
    """The variables of a tuple of arrays, which is how SciPy's users pass several."""
    if isinstance(x, tuple) and x and all(getattr(v, "ndim", 0) for v in x):
        return {f"x{j + 1}": variable for j, variable in enumerate(x)}
    return None


def _table(x: Any, model: Any) -> dict[str, Any] | None:
    """The variables of an x that has several."""
    if callable(model) and (table := numbered(x)):
        return table
    columns = containers.columns_of(x)
    if columns is not None and (not columns or len(dict(columns)) < len(columns)):
        raise InputError("x must have at least one column, and no two of the same name.")
    return None if columns is None else dict(columns)


def _parse(text: str, x: Any, table: dict[str, Any] | None) -> Expression:
    variables = ("x",) if table is None else tuple(table)
    expression = from_text(text, variables)
    if not expression.used_variables:
        # The one column of a table may be called x, and a named column by its name.
        other = containers.name_of(x) if table is None else "x" if len(table) == 1 else None
        if other in expression.parameters:
            expression = from_text(text, (other,))
    if not expression.used_variables and len(expression.parameters) > 1:
        near = (difflib.get_close_matches(name, variables, 1) for name in expression.parameters)
        hint = next((f" Did you mean {match[0]!r}?" for match in near if match), "")
        raise InputError(
            f"The model does not use {' or '.join(variables[:10])}, so {text!r} has only "
            f"parameters.{hint} To name a variable, pass x as a dict such as {{'t': t}}."
        )
    if not expression.parameters:
        raise InputError(f"The model {text!r} has no parameters, so there is nothing to fit.")
    return expression.pruned()


def _sample(value: Any, name: str) -> Any:
    values = value if type(value) is np.ndarray and value.dtype.kind == "f" else None
    if values is None:
        values = read(value, name).values
    if values.size > _SAMPLE:
        values = values.flat[np.linspace(0, values.size - 1, _SAMPLE).astype(np.intp)]
    return values.astype(np.float64).reshape(-1)


def typical(value: Any) -> float:
    """A number that the parameter could take, and at which no term vanishes."""
    if not isinstance(value, float):
        values = np.ravel(value)[:_SAMPLE]
        value = float(next(iter(values[np.isfinite(values)]), 0))
    return 1.0009765625 * value or 0.73


class Draft:
    """A model whose parameters are known by name, which is enough to read their values."""

    def __init__(self, model: Any, x: Any, count: int | None, given: set[Any]) -> None:
        self._model, self._x, self._table = model, x, _table(x, model)
        self._variables = None if self._table is None else tuple(self._table)
        self.expression = None
        if isinstance(model, ReadyCurve):
            if self._table and len(self._table) > 1 and "x" not in self._table:
                raise InputError(
                    f"{model.__name__} is a curve in one variable, but x has {len(self._table)}. "
                    "Pass the one to use."
                )
            self.expression, self.names = from_text(model.text, ("x",)), model.names
        elif isinstance(model, str):
            self.expression = _parse(model, x, self._table)
            self.names = self.expression.parameters
            if self._table and (both := given & set(self._table)):
                raise InputError(
                    f"{min(both)!r} is a column of x, and is also given a value as a parameter. "
                    "Rename one of them."
                )
        else:
            self.names = trace.parameter_names(model, count)
        if len(self.names) > MAX_PARAMETERS:
            raise InputError(
                f"The model has {len(self.names):,} parameters. The limit is {MAX_PARAMETERS}."
            )

    def _trace(self, values: parameters.Values) -> Expression:
        table = self._table
        expression = trace.from_function(self._model, self._variables, self.names)
        if table is None:
            x = _sample(self._x, "x")
        else:
            used = expression.used_variables
            columns = [_sample(v, f"x[{k!r}]") if k in used else [0.0] for k, v in table.items()]
            length = max(map(len, columns))
            x = trace.Variables(tuple(table), [np.resize(column, length) for column in columns])
        theta = [typical(values.get(name, 1.1 + 0.3 * j)) for j, name in enumerate(self.names)]
        trace.check(expression, self._model, x, theta)
        return expression.pruned()

    def compile(
        self, values: parameters.Values, jacobian: Callable[..., Any] | None = None
    ) -> CurveModel:
        """Given values at which to check a trace. Call it from the public function, to warn."""
        if jacobian is not None and not (callable(jacobian) and self.expression is None):
            raise InputError(
                "jacobian must be a function like the model's. Text and ready models need none."
            )
        try:
            expression = self.expression or self._trace(values)
        except trace.Untraceable as reason:
            name = getattr(self._model, "__name__", type(self._model).__name__)
            warnings.warn(
                f"The model {name} cannot be compiled because {reason}. It is called from Python "
                "for each fit, which is far slower. For full speed, write it with NumPy's "
                "functions of x and the parameters, and np.where in place of if.",
                SlowModelWarning,
                stacklevel=3,
            )
            callback = Callback(self._model, jacobian, self._variables)
            return CurveModel(
                self.names, f"{name}({', '.join(('x', *self.names))})", None, callback
            )
        self.expression = expression
        return CurveModel(self.names, expression.text, expression)

    def problem(self, y: Any, **keywords: Any) -> Problem:
        """Given the keywords that a curve shares with a linear fit. Compile first."""
        x = self._table
        if x is not None and self.expression is not None and len(x) > 1:
            x = {name: x[name] for name in self.expression.variables}
        problem = build_problem(
            self._x if x is None else x, y, 1, intercept=True, variables=x is not None, **keywords
        )
        return problem._replace(model=Model(problem.model.k, len(self.names), False, False))
