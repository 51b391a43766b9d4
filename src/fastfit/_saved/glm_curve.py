"""Curves that are the linear predictor of a family."""

from fastfit._data.problem import Problem
from fastfit._results.glm_curve import GLMCurveFit, GLMCurveSolution
from fastfit._saved import curve, fields, glm
from fastfit._saved.curve import read_model, write_model
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._solvers.curve_solution import CurveSolution

__all__ = ["RESULT", "SOLUTIONS", "read", "read_model", "write", "write_model"]

RESULT = GLMCurveFit
SOLUTIONS = (GLMCurveSolution,)
_FIELDS = *glm.FIELDS, "margin"


def write(part: Part) -> Record:
    options = glm.write_options(part, part.solution.options)
    return curve.write_curve(part, options) | fields.write_fields(part, _FIELDS)


def read(entry: Entry, problem: Problem) -> CurveSolution:
    found, model, fixed = curve.read_curve(entry, problem)
    found |= fields.read_fields(entry, problem, _FIELDS)
    options = glm.read_options(entry["options"], problem)
    solution = GLMCurveSolution(problem, found, None, model, fixed, options)
    return curve.with_function(solution, entry["model"])
