"""Nonlinear curves, by any criterion."""

from contextlib import suppress
from typing import Any

from fastfit._data.problem import Model, Problem
from fastfit._models.curve_model import MOST_PARAMETERS, CurveModel
from fastfit._results.curve import CurveFit
from fastfit._results.curve_solution import CurveSolution
from fastfit._results.minimised_curve import MinimisedCurve
from fastfit._saved import fields
from fastfit._saved.expression import read_expression, refuse_function, write_expression
from fastfit._saved.linear import criterion_fields, criterion_in, write_criterion
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Live, Record

RESULT = CurveFit
SOLUTIONS = (CurveSolution, MinimisedCurve)
_FIELDS = *fields.ESTIMATES, "parameters", "iterations", "stop"
_PROBE_ROWS = 8


def write_model(solution: CurveSolution) -> Any:
    expression = solution.model.expression
    return Live(solution, refuse_function) if expression is None else write_expression(expression)


def read_model(entry: Entry, data: Problem) -> Model:
    if isinstance(entry.value, Live):
        model: Model = entry.value.value.problem.model
        return model
    k, p = (len(entry[key].texts()) for key in ("variables", "parameters"))
    entry["variables"].require(k == data.model.k > 0, "a name for each column of x")
    entry["parameters"].require(0 < p <= MOST_PARAMETERS, f"1 to {MOST_PARAMETERS} names")
    return Model(k, p, False, False)


def compiled_model(entry: Entry) -> CurveModel:
    """Without the function, if it is called back: `with_function` adds that."""
    if isinstance(entry.value, Live):
        model: CurveModel = entry.value.value.model
        return model._replace(callback=None)
    expression = read_expression(entry)
    return CurveModel(expression.parameters, expression.text, expression)


def with_function(solution: CurveSolution, entry: Entry) -> CurveSolution:
    """A compact fit calls the same function, and tells from a few rows whether it has changed."""
    if isinstance(entry.value, Live):
        original: CurveSolution = entry.value.value
        solution.model = original.model
        if original._probe is not None:
            original._check_function()
            x, theta = original._probe[0][:, :_PROBE_ROWS].copy(), original._probe[1].copy()
            with suppress(Exception):  # it may work only on rows of the original length
                solution._probe = x, theta, solution._call(x).columns(theta, ())
    return solution


def write(part: Part) -> Record:
    solution = part.solution
    fixed = [name for name in solution.names if name in solution.fixed]
    # A function's finite differences must keep within the bounds.
    bounds = [name for name in ("at_bound", "lower", "upper") if name in solution.fields]
    return (
        {"options": write_criterion(solution.criterion) | {"fixed": fixed}}
        | fields.write_fields(part, (*_FIELDS, *criterion_fields(solution.criterion), *bounds))
        | fields.write_factor(part)
        | fields.write_trace(part)
    )


def read(entry: Entry, problem: Problem) -> CurveSolution:
    model, criterion = compiled_model(entry["model"]), criterion_in(entry["options"])
    fixed = frozenset(item.choice(model.names) for item in entry["options"]["fixed"].items())
    entry["data"].require(problem.others.trials is None, "without trials")
    bounds = ["at_bound"] * (entry.get("at_bound") is not None)
    bounds += ["lower", "upper"] * (model.expression is None and entry.get("lower") is not None)
    found = (
        fields.read_fields(entry, problem, (*_FIELDS, *criterion_fields(criterion), *bounds))
        | fields.read_factor(entry, problem)
        | fields.read_trace(entry, problem, 3)
    )
    parts = problem, found, None, model, fixed
    solution = CurveSolution(*parts) if criterion is None else MinimisedCurve(criterion, *parts)
    return with_function(solution, entry["model"])
