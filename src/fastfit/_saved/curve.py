"""Nonlinear curves, by any criterion."""

from contextlib import suppress
from functools import partial
from typing import Any

from fastfit._data.problem import Model, Problem
from fastfit._expression.expression import MAX_PARAMETERS
from fastfit._results.curve import CurveFit
from fastfit._results.estimable import has_aliases
from fastfit._saved import fields
from fastfit._saved.expression import read_expression, refuse_function, write_expression
from fastfit._saved.linear import criterion_fields, criterion_in, write_criterion
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Live, Record
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.minimised_curve import MinimisedCurve

RESULT = CurveFit
SOLUTIONS = (CurveSolution, MinimisedCurve)
_FIELDS = *fields.ESTIMATES, "parameters", "iterations", "stop"
_OPTIONAL = "at_bound", "lower", "upper", "total"
_PROBE_ROWS = 8


def write_model(solution: CurveSolution) -> Any:
    model = solution.model
    if model.expression is None:
        return Live(solution, partial(refuse_function, f"model {model.text}"))
    written = write_expression(model.expression) | {"parameters": model.names, "text": model.text}
    linear = None if model.linear is None else len(model.linear)
    return written | {"n_linear": linear, "intercept": bool(model.centred)}


def read_model(entry: Entry, data: Problem) -> Model:
    if isinstance(entry.value, Live):
        model: Model = entry.value.value.problem.model
        return model
    k, p = (len(entry[key].texts()) for key in ("variables", "parameters"))
    entry["variables"].require(k == data.model.k > 0, "a name for each column of x")
    entry["parameters"].require(0 < p <= MAX_PARAMETERS, f"1 to {MAX_PARAMETERS} names")
    return Model(k, p, False, False)


def compiled_model(entry: Entry) -> CurveModel:
    """Without the function, if it is called back: `with_function` adds that."""
    if isinstance(entry.value, Live):
        model: CurveModel = entry.value.value.model
        return model._replace(callback=None)
    expression = read_expression(entry)
    names, intercept = expression.parameters, entry["intercept"].flag()
    count = entry.optional("n_linear", Entry.whole, 0, len(names))
    linear = None if count is None else tuple(range(count))
    return CurveModel(names, expression.text, expression, None, linear, intercept)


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


def write_curve(part: Part, options: Record) -> Record:
    """What a curve has, whatever it minimised."""
    solution = part.solution
    fixed = [name for name in solution.names if name in solution.fixed]
    present = [name for name in (*_OPTIONAL, "grid", "grid_ends") if name in solution.fields]
    aliased = solution.model.linear and has_aliases(solution, part.slots).any()
    return (
        {"options": options | {"fixed": fixed}}
        | fields.write_fields(part, (*_FIELDS, *present))
        | fields.write_factor(part, solution.with_aliased_columns() if aliased else None)
        | fields.write_trace(part)
    )


def _read_grid(entry: Entry, problem: Problem) -> fields.Fields:
    shape, grid = problem.shape, entry["grid"].array(float)
    ends = entry["grid_ends"].array(float, (*shape, problem.model.p, 2))
    axes = (grid.shape[-1],) * max(grid.ndim - len(shape), 1)
    return {"grid": entry["grid"].array(float, (*shape, *axes)), "grid_ends": ends}


def read_curve(entry: Entry, problem: Problem) -> tuple[fields.Fields, CurveModel, frozenset[str]]:
    model = compiled_model(entry["model"])
    fixed = frozenset(item.choice(model.names) for item in entry["options"]["fixed"].items())
    present = [name for name in _OPTIONAL if entry.get(name) is not None]
    found = (
        fields.read_fields(entry, problem, (*_FIELDS, *present))
        | fields.read_factor(entry, problem)
        | fields.read_trace(entry, problem, 3)
        | (_read_grid(entry, problem) if entry.get("grid") else {})
    )
    return found, model, fixed


def write(part: Part) -> Record:
    criterion = part.solution.criterion
    own = fields.write_fields(part, criterion_fields(criterion))
    return write_curve(part, write_criterion(criterion)) | own


def read(entry: Entry, problem: Problem) -> CurveSolution:
    entry["data"].require(problem.others.trials is None, "without trials")
    (found, model, fixed), criterion = read_curve(entry, problem), criterion_in(entry["options"])
    found |= fields.read_fields(entry, problem, criterion_fields(criterion))
    parts = problem, found, None, model, fixed
    solution = CurveSolution(*parts) if criterion is None else MinimisedCurve(criterion, *parts)
    return with_function(solution, entry["model"])
