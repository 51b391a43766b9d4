"""Lines, polynomials and linear models, by any criterion."""

from typing import Any

from fastfit._data.problem import Model, Problem, make_model
from fastfit._losses.criterion import Criterion, read_criterion
from fastfit._models.linear import MAX_DEGREE
from fastfit._results.linear import LinearFit
from fastfit._saved import fields
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._solvers.minimised import Minimised
from fastfit._solvers.reweighted import check_width
from fastfit._solvers.solution import Solution

RESULT = LinearFit
SOLUTIONS = (Solution, Minimised)


def write_model(solution: Solution) -> Record:
    _, p, intercept, powers, _ = solution.problem.model
    return {"intercept": bool(intercept), "degree": int(p - intercept) if powers else None}


def read_model(entry: Entry, data: Problem) -> Model:
    degree = entry.optional("degree", Entry.whole, 0, MAX_DEGREE)
    entry.require(degree is None or not data.matrix, "a polynomial in one x")
    return make_model(data.model.k, degree, entry["intercept"].flag())


def criterion_fields(criterion: Criterion | None) -> tuple[str, ...]:
    if criterion is None:
        return ()
    return "iterations", "error_scale", "objective", *["scale"] * bool(criterion.robust)


def write_criterion(criterion: Criterion | None) -> Record:
    if criterion is None:
        return {"power": 2}
    power, robust, tolerance, max_iterations = criterion
    chosen: Record = {"robust": robust.name, "tuning": robust.tuning} if robust else {}
    return {"power": power or 2, **chosen, "max_iterations": max_iterations, "tolerance": tolerance}


def criterion_in(options: Entry) -> Criterion | None:
    given: Any = options.value
    keys = "robust", "tuning", "max_iterations", "tolerance"
    return read_criterion(options["power"].number(), *map(given.get, keys))


def write(part: Part) -> Record:
    criterion = part.solution.criterion
    return (
        {"options": write_criterion(criterion)}
        | fields.write_fields(part, (*fields.ESTIMATES, *criterion_fields(criterion)))
        | fields.write_low_parts(part)
        | fields.write_factor(part, None if criterion is None else part.solution.of_design())
    )


def read(entry: Entry, problem: Problem) -> Solution:
    criterion = criterion_in(entry["options"])
    entry["data"].require(problem.others.trials is None, "without trials")
    found = (
        fields.read_fields(entry, problem, (*fields.ESTIMATES, *criterion_fields(criterion)))
        | fields.read_low_parts(entry, problem)
        | fields.read_factor(entry, problem)
    )
    if criterion is None:
        return Solution(problem, found)
    check_width(problem)
    return Minimised(criterion, problem, found)
