"""Searches of a lattice."""

import math
from contextlib import suppress

import numpy as np

from fastfit._data.grid import check_size, read_grid
from fastfit._data.problem import Problem
from fastfit._kernels.lattice_schedule import Results
from fastfit._models.lattice import check_search
from fastfit._results.lattice import LatticeFit
from fastfit._saved import fields
from fastfit._saved.curve import compiled_model, read_model, with_function, write_model
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.lattice_search import Request
from fastfit._solvers.lattice_solution import LatticeSolution
from fastfit._solvers.view import View
from fastfit._status import InputError

__all__ = ["RESULT", "SOLUTIONS", "read", "read_model", "write", "write_model"]

RESULT = LatticeFit
SOLUTIONS = (LatticeSolution,)
_FIELDS = "coef", "status", "n_obs", "objective", "norm", "n_improvements"


def write(part: Part) -> Record:
    solution = part.solution
    request = solution.request
    parameters = [
        {"fixed": part.by_fit(request.fixed[name])} if name in request.fixed else {"grid": values}
        for name, values in zip(solution.names, request.grid.axes, strict=True)
    ]
    written = {"options": {"power": request.power, "refine": request.refine, "values": parameters}}
    written |= fields.write_fields(part, (*_FIELDS, *["surface"] * ("surface" in solution.fields)))
    written |= fields.write_trace(part)
    if not part.rows and "trace" not in written and math.prod(part.problem.shape) == 1:
        with suppress(InputError):  # one fit of a batch keeps the trace that it would find
            written |= {"trace": solution.trace_again(View(solution, part.slots))}
    return written


def _read_request(entry: Entry, names: tuple[str, ...], shape: tuple[int, ...]) -> Request:
    power, refine = check_search(entry["power"].number(), entry["refine"].whole(), False)
    given = entry["values"].items()
    entry["values"].require(len(given) == len(set(names)) == len(names), "one for each parameter")
    grid, fixed = {}, {}
    for name, values in zip(names, given, strict=True):
        if values.get("grid") is None:
            fixed[name] = values["fixed"].by_fit(shape)
        else:
            grid[name] = values["grid"].array(float, (None,))
    check_size(grid, refine)
    return Request(read_grid(grid, names, fixed), fixed, len(grid), power, refine)


def read(entry: Entry, problem: Problem) -> CurveSolution:
    model, shape = compiled_model(entry["model"]), problem.shape
    request = _read_request(entry["options"], model.names, shape)
    entry["data"].require(problem.others.trials is None, "without trials")
    found = fields.read_fields(entry, problem, _FIELDS)
    flat = {name: v.reshape(math.prod(shape), *v.shape[len(shape) :]) for name, v in found.items()}
    none = np.zeros(math.prod(shape))
    results = Results(none, **flat, checksum=none.view("u8"), surface=None, trace=None)
    solution = LatticeSolution(problem, results, None, model, request)
    del solution.fields["checksum"], solution.fields["key"]  # which are in the kernel's own terms
    solution.fields |= fields.read_trace(entry, problem, 2)
    if (surface := entry.get("surface")) is not None:
        solution.fields["surface"] = surface.array(float, (*shape, math.prod(request.grid.sizes)))
    return with_function(solution, entry["model"])
