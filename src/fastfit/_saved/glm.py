"""Generalized linear models."""

from fastfit._data.problem import Problem
from fastfit._losses.glm_options import Options, check_options
from fastfit._results.glm import GLMFit
from fastfit._saved import fields
from fastfit._saved.linear import read_model, write_model
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.reweighted import check_width

__all__ = ["RESULT", "SOLUTIONS", "read", "read_model", "write", "write_model"]

RESULT = GLMFit
SOLUTIONS = (GLMSolution,)
FIELDS = "iterations", "error_scale", "pearson_chi2", "theta", "n_on_edge", "diverging"
_OPTIONS = "family", "link", "dispersion", "tolerance", "max_iterations", "trace"


def write_options(part: Part, options: Options) -> Record:
    given = options.family == "negative_binomial" and options.theta is not None
    theta = part.by_fit(options.theta) if given else None
    return {name: getattr(options, name) for name in _OPTIONS} | {"theta": theta}


def read_options(entry: Entry, problem: Problem) -> Options:
    theta = entry.optional("theta", Entry.by_fit, problem.shape)
    given = {name: entry[name].value for name in _OPTIONS if name != "link"}
    link = entry.value.get("link")
    return check_options(**given, link=link, theta=theta, trials=problem.others.trials)


def write(part: Part) -> Record:
    return (
        {"options": write_options(part, part.solution.options)}
        | fields.write_fields(part, (*fields.ESTIMATES, *FIELDS))
        | fields.write_low_parts(part)
        | fields.write_factor(part)
        | fields.write_trace(part)
    )


def read(entry: Entry, problem: Problem) -> GLMSolution:
    check_width(problem)
    options = read_options(entry["options"], problem)
    found = (
        fields.read_fields(entry, problem, (*fields.ESTIMATES, *FIELDS))
        | fields.read_low_parts(entry, problem)
        | fields.read_factor(entry, problem)
        | fields.read_trace(entry, problem, 2)
    )
    if options.trace:
        fields.check_steps(entry, found)
    return GLMSolution(problem, found, None, options)
