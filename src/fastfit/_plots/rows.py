"""The rows that one fit used, with the figures that its plots show."""

from typing import Any

import numpy as np

from fastfit._cached import cached_property
from fastfit._data.operands import Operand, read_with_kind
from fastfit._plots.variables import FormulaPredictors, Predictors, Variable
from fastfit._solvers.solution import Floats
from fastfit._status import InputError


def response_names(fit: Any) -> tuple[str, ...]:
    """One for all the fits of the call, or one for each position in its batch."""
    problem = fit._solution.problem
    names: tuple[str, ...] = getattr(fit, "responses", None) or problem.y_names or ()
    return names if len(names) == 1 or (names and problem.batch == (len(names),)) else ("y",)


def response_name(fit: Any) -> str:
    names, problem = response_names(fit), fit._solution.problem
    per_response = 1 if problem.groups is None else problem.shape[-1]
    return names[0] if len(names) == 1 else names[int(fit._slots) // per_response]


def row_axis(labels: Any, positions: Any) -> Variable:
    """The index if it holds rising numbers or dates, and otherwise the rows' positions."""
    if getattr(labels, "is_monotonic_increasing", False) and labels.dtype.kind in "iufMm":
        operand, kind = read_with_kind(labels, "index")
        name = ("Date" if kind == "dates" else "Row") if labels.name is None else str(labels.name)
        return Variable(
            name, operand.as_floats(), kind, whole=labels.dtype.kind in "iu" and name == "Row"
        )
    return Variable("Row", np.asarray(positions, float), whole=True)


class Rows:
    """Every array has an entry for each row in use.

    Attributes
    ----------
    result
        What is being plotted.
    fit
        The same, or a lattice's best point as a curve.
    """

    def __init__(self, result: Any) -> None:
        self.result, self.is_lattice = result, hasattr(result, "_as_curve")
        self.fit = result._as_curve() if self.is_lattice else result
        self.view = view = self.fit._view()
        view.evaluate(False, "a plot")  # raises if the data have changed
        self.family: str = getattr(self.fit, "family", "normal")
        self._used: Any = slice(None)
        y, weights, offset, where, trials = view.problem.others
        used = np.isfinite(self.of_input(y))
        if np.isfinite(self.fit.coef).any():
            used &= ~np.isnan(self.fit.fitted)
        else:
            for part in view.problem.x:
                used &= np.isfinite(part.as_floats()).all(axis=-1).reshape(-1)
        for switch in filter(None, (weights, where, trials)):
            used &= abs(self.of_input(switch)) > 0
        if offset is not None:
            used &= np.isfinite(self.of_input(offset))
        self._used = slice(None) if used.all() else np.flatnonzero(used)
        self.count = int(used.sum())

    def of_input(self, operand: Operand | None) -> Floats:
        assert operand is not None
        return self.of_rows(self.view.per_row(self.view.input_rows(operand)))

    @cached_property
    def positions(self) -> Any:
        """Among the rows of the call."""
        subset = self.view.subset
        whole = subset is None or subset.rows is None
        return (np.arange(self.view.problem.n_rows) if whole else subset.rows)[self._used]

    def labels(self, places: list[int]) -> list[object]:
        own = np.arange(self.view.problem.n_rows)[self._used][places]
        return list(self.view.row_names()[own])

    @cached_property
    def order(self) -> Variable:
        labels = self.view.problem.row_labels
        return row_axis(None if labels is None else labels[self._used], self.positions)

    @cached_property
    def predictors(self) -> Predictors:
        return (FormulaPredictors if hasattr(self.fit, "_layer") else Predictors)(self)

    def variable(self, name: Any) -> Variable:
        names = self.predictors.names
        if not isinstance(name, str) or name not in names:
            listed = ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)
            raise InputError(f"x is {name!r}. Name one of the model's variables: {listed}.")
        return self.predictors.read(name)

    @cached_property
    def y(self) -> Variable:
        others, name = self.view.problem.others, response_name(self.fit)
        values, time = self.of_input(others.y), self.view.problem.y_kind
        if others.trials is not None:
            return Variable(f"{name} / {others.trials.name}", values / self.of_input(others.trials))
        if hasattr(self.fit, "_layer") and name in (table := self.fit._layer.study.table).columns:
            time = getattr(table.read(name, True), "time", None)
        return Variable(name, values, time)

    @cached_property
    def fitted(self) -> Variable:
        return Variable(f"Fitted {self.y.name}", self.fit.fitted[self._used], self.y.time)

    @cached_property
    def residuals(self) -> Variable:
        """On a scale on which they should all vary alike."""
        problem = self.view.problem
        if self.family == "normal" and problem.others.weights is None:
            time = self.y.time and "durations"
            return Variable("Residual", self.fit.residuals[self._used], time)
        name = "Residual / y_err" if problem.errors else "Weighted residual"
        name = name if self.family == "normal" else "Deviance residual"
        return Variable(name, self.fit.weighted_residuals[self._used])

    @cached_property
    def figures(self) -> tuple[str, ...]:
        """The names of the influence figures that this fit has."""
        if self.is_lattice:
            return ()
        known: tuple[str, ...] = self.fit._solution.influence
        return ("leverage",) if self.fit._saturated() else known

    def influence(self, *names: str) -> list[Floats]:
        found = self.view.measure(names, "a plot")
        return [self.view.per_row(found[name])[self._used] for name in names]

    @cached_property
    def scaled(self) -> Variable:
        """The best standardized residuals that there are. An exact fit has only plain ones."""
        for name in ("studentized_internal", "standardized"):
            if name in self.figures and np.isfinite(values := self.influence(name)[0]).any():
                kind = "" if self.family == "normal" else "deviance "
                return Variable(f"Standardized {kind}residual", values)
        return self.residuals

    def of_rows(self, values: Any) -> Floats:
        """From a value for each input row."""
        return np.asarray(values[self._used])
