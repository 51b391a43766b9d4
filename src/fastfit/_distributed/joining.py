"""The results of many chunks as one ordinary result, which has no rows."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels import pool
from fastfit._kernels.estimates import FIELDS, empty_block
from fastfit._kernels.limits import usable_cpus
from fastfit._solvers.rebased import Rebased
from fastfit._solvers.rowless import Rowless, rowless, without_rows
from fastfit._solvers.solution import Floats, Slots

Fields = dict[str, NDArray[Any]]
Place = tuple[slice, ...]
Describe = Callable[..., Problem]  # from a chunk's problem to that of the whole batch
Source = Callable[..., Floats]  # (slots, a solution's method, its other arguments) to its answer

_ADVICE = (
    "They stayed in Dask's chunks. Ask the lazy result before .compute(), or pass the chunks to "
    "fastfit.distributed.predict."
)
_PER_FIT = {"press", "log_weight", "theta_information"}


class Linked(Rowless):
    """It asks the chunks for the figures that a fit computes on first use. A copy cannot."""

    source: Source

    def _details_again(self, problem: Problem, slots: Slots, level: int, wanted: str) -> Any:
        return self.source(slots, "_details_again", level, wanted)

    def measure(self, problem: Problem, slots: Slots, names: Any, wanted: str) -> Any:
        if not _PER_FIT.issuperset(names):
            super().measure(problem, slots, names, wanted)
        return {name: self.source(slots, "measure", [name], wanted) for name in names}

    def of_design(self) -> "Linked":
        """For a power or an M-estimator."""
        made = Linked(self.problem, super().of_design().fields)  # type: ignore[misc]
        made.source = lambda slots, _, *rest: self.source(slots, "design_details", *rest)
        return made

    def log_likelihood(self, problem: Problem, slots: Slots) -> Floats:
        return self.source(slots, "log_likelihood")

    def vif(self, problem: Problem, slots: Slots) -> Floats:
        return self.source(slots, "vif")

    def deviance_of_first(
        self, problem: Problem, slots: Slots, p: int, wanted: str, theta: Any = None
    ) -> Floats:
        if theta is not None:
            self.check_unchanged(None, slots, wanted)
        return self.source(slots, "deviance_of_first", p, wanted)


@cache
def _linked_class(kind: type) -> type[Linked]:
    bases = (Linked,) if kind is Rowless.kind else (Linked, kind)
    return type(kind.__name__, bases, {"kind": kind})


def _rebased(inner: Any, basis: Floats, fields: Fields) -> Rebased:
    made = object.__new__(Rebased)
    made.__setstate__({"inner": inner, "basis": basis, "fields": fields})
    return made


def _own_fields(solution: Any) -> Fields:
    fields = solution.fields
    names = fields if isinstance(fields, dict) else FIELDS
    return {name: fields[name] for name in names if name != "checksum"}


def stripped(solution: Any) -> Any:
    """It holds on to nothing of its chunk."""
    if isinstance(solution, Rebased):
        return _rebased(stripped(solution.inner), solution.basis, _own_fields(solution))
    made = rowless(solution, _ADVICE)
    made._problem, made.fields = without_rows(solution.problem), _own_fields(solution)
    return made


def linked(solution: Any, problem: Problem, fields: Fields, source: Source | None) -> Any:
    """A solution of the same kind as this stripped one."""
    made: Any = object.__new__(type(solution) if source is None else _linked_class(solution.kind))
    made.__setstate__(solution.__getstate__())
    made._problem, made.fields, made.threads = problem, fields, None
    made.advice, made.source = _ADVICE, source
    for values in fields.values():
        values.setflags(write=False)
    # Options that had a value for each of a chunk's fits.
    theta: Any = getattr(getattr(made, "options", None), "theta", None)
    if np.ndim(theta):
        made.options = made.options._replace(theta=fields["theta"])
    if hasattr(made, "request"):
        fixed = {
            name: fields["coef"][..., made.names.index(name)] if np.ndim(value) else value
            for name, value in made.request.fixed.items()
        }
        made.request = made.request._replace(fixed=fixed)
    return made


def _empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """In whole huge pages, since faulting in the others takes longer than the copy."""
    size = math.prod(shape)
    return empty_block(-(-size * dtype.itemsize // 8)).view(dtype)[:size].reshape(shape)


def join_fields(chunks: list[Fields], places: list[Place], shape: tuple[int, ...]) -> Fields:
    joined = {}
    for name, first in chunks[0].items():
        ends = {fields[name].shape[len(shape) :] for fields in chunks}
        if name == "details":  # only the smaller chunks keep theirs
            joined[name] = np.empty((*shape, *min(ends)))
        elif len(ends) > 1:  # a trace is as long as its longest search
            joined[name] = np.full((*shape, *max(ends)), np.nan)
        else:
            joined[name] = _empty((*shape, *ends.pop()), first.dtype)

    def copy(chunk: int) -> None:
        for name, whole in joined.items():
            values, target = chunks[chunk][name], whole[places[chunk]]
            common = tuple(map(slice, map(min, values.shape, target.shape)))
            target[common] = values[common]

    workers = min(usable_cpus(), len(chunks)) if math.prod(shape) > 1 << 14 else 1
    pool.run(pool.Calls(copy, len(chunks)), workers)
    return joined


def _in_raw_basis(solution: Any) -> Any:
    """For a chunk that could keep its powers shifted, where another could not."""
    if isinstance(solution, Rebased):
        fields = solution.fields
        lost = {"model": 0 * fields["model"], "details": fields["details"][..., :0]}
        solution = solution.inner
        solution.fields = fields | lost
    return solution


def join(solutions: list[Any], places: list[Place], describe: Describe, source: Source) -> Any:
    """From the stripped solutions of the chunks, and their places in the batch."""
    rebased = [isinstance(solution, Rebased) for solution in solutions]
    problem = describe(solutions[rebased.index(all(rebased))].problem)
    if any(rebased) and not all(rebased):
        solutions = list(map(_in_raw_basis, solutions))
    fields = join_fields([solution.fields for solution in solutions], places, problem.shape)
    if all(rebased):
        inner = join([solution.inner for solution in solutions], places, describe, source)
        return _rebased(inner, solutions[0].basis, fields)
    return linked(solutions[0], problem, fields, None if any(rebased) else source)


def as_result(specimen: Any, solution: Any, describe: Describe) -> Any:
    """A result of the specimen's kind."""
    if not hasattr(specimen, "_layer"):
        return type(specimen)(solution)
    from fastfit._results.formula import with_formula
    from fastfit._saved.study import SavedStudy
    from fastfit._saved.table import SavedTable

    layer = specimen._layer
    study, design = layer.study, layer.design
    base = describe(without_rows(study.base))
    study = SavedStudy(
        SavedTable({}, 0, False), study.responses, (), study.settings, base, study._codings
    )
    design = study.design(design.terms, design.intercept, isinstance(solution, Rebased))
    method = layer.method._replace(threads=None, options=getattr(solution, "options", None))
    return with_formula(layer._replace(study=study, design=design, method=method), solution)
