"""What a formula adds to the record of a model."""

from typing import Any

import numpy as np

from fastfit._data.problem import Problem, make_model
from fastfit._formula.codings import Levels
from fastfit._formula.terms import smooths_of
from fastfit._losses.criterion import check_iterations, check_tolerance
from fastfit._models.formula_method import Method
from fastfit._results.formula import FormulaFit, with_formula
from fastfit._saved.absorbed import read_sweep, write_sweep
from fastfit._saved.calculations import read_search
from fastfit._saved.curve import compiled_model
from fastfit._saved.fits import finished
from fastfit._saved.part import Part, choose
from fastfit._saved.record import Entry, Record
from fastfit._saved.study import read_layer, write_layer
from fastfit._solvers.absorbed import AbsorbedSolution
from fastfit._solvers.rebased import rebase
from fastfit._solvers.solution import Slots, Solution

SOLUTIONS = {AbsorbedSolution: "linear"}
_IN_A_BASIS = "coef", "se", "diverging", "trace"


def choose_part(fit: FormulaFit, inner: Solution, rows: bool) -> Part:
    """The data are those of the null model, since the formula makes x from the table.

    Other models and adjusted means need all the rows of the call, and a response is known by its
    place on the first axis.
    """
    study = fit._layer.study
    base = study.base._replace(batch=inner.problem.batch)
    keep = "all" if rows else "batch" if len(study.responses) > 1 else ""
    return choose(inner, base, fit._slots, rows, keep)


def write(fit: FormulaFit, part: Part, record: Record) -> Record:
    own = {"text": fit.formula, "limits": dict(getattr(fit._layer.method, "limits", ()))}
    written: Record = {"formula": own | write_layer(fit._layer, part)}
    if isinstance(part.solution, AbsorbedSolution):
        written["absorbed"] = write_sweep(part)
    if smooths_of(fit._layer.design.terms):
        from fastfit._saved.smooths import write_smooths

        written |= write_smooths(part)
    if fit._solution is not part.solution:
        written["working"] = {name: record[name] for name in _IN_A_BASIS if name in record}
        written |= {name: fit._solution.field(name, part.slots) for name in written["working"]}
    return written


def _read_limits(entry: Entry) -> tuple[tuple[str, Any], ...]:
    checks: Record = {"max_iterations": check_iterations, "tolerance": check_tolerance}
    checks["trace"] = bool
    return tuple((key, check(entry[key].value)) for key, check in checks.items() if entry.get(key))


def read(entry: Entry, kind: Any, data: Problem, slots: Slots, threads: int | None) -> FormulaFit:
    name = entry["kind"].choice(("linear", "glm", "curve", "glm_curve"))
    curve = compiled_model(entry["model"]) if name.endswith("curve") else None
    entry["data"]["x"].require(data.model.k == 0, "empty, since the formula makes it")
    layer, problem = read_layer(entry, data._replace(model=make_model(0, None, True)), curve)
    if curve is not None:
        problem = problem._replace(model=kind.read_model(entry["model"], problem), x_names=None)
    study, absorb = layer.study, layer.study.settings.absorb
    bases = [] if layer.design.basis is None else [layer.design.basis]
    working = {}
    if bases or absorb:
        working = {name: entry["working"][name].value for name in _IN_A_BASIS if entry.get(name)}
    solution = kind.read(Entry(entry.value | working), problem)
    options, limits = getattr(solution, "options", None), _read_limits(entry["formula"]["limits"])
    method: Any = Method(threads, solution.criterion, options, limits)
    if smooths_of(layer.design.terms):
        from fastfit._saved.smooths import with_smooths

        entry["kind"].choice(("linear", "glm"))
        solution = with_smooths(entry, solution, layer.design, method)
    if (search := entry["formula"].get("search")) is not None:
        method = read_search(search, method, problem.shape)
    if absorb is not None:
        coding = study.coding(absorb)
        plain = type(solution) is Solution and problem.model.intercept
        entry["absorbed"].require(plain, "part of a least-squares fit with a constant")
        assert isinstance(coding, Levels)
        solution = AbsorbedSolution(problem, solution.fields)
        solution.sweep = read_sweep(entry["absorbed"], problem, len(coding.levels))
        bases.insert(0, solution.sweep.basis(problem.shape))
    solution = finished(entry, solution, threads)
    with np.errstate(all="ignore"):
        for basis in bases:
            solution = rebase(solution, basis)
    for name in working:  # another machine might round the change of basis otherwise
        found = solution.fields[name]
        solution.fields[name] = entry[name].array(found.dtype, found.shape)
    return with_formula(layer._replace(method=method), solution, slots)
