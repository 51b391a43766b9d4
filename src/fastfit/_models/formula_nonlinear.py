"""A formula whose terms depend on nonlinear parameters, fitted as a curve.

The curve is the sum of each coefficient times its column. In the design, a variable that depends
on the parameters stands as ones, so its column holds the rest of the product. The search solves
for the coefficients at each value of the parameters.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from fastfit._data import parameters
from fastfit._data.problem import Model, Problem
from fastfit._expression.expression import MAX_PARAMETERS, Expression
from fastfit._formula.calculations import CalculatedTable
from fastfit._formula.design import Design
from fastfit._formula.predictor import Predictor
from fastfit._formula.study import Study
from fastfit._formula.terms import Term, smooths_of, variables_of
from fastfit._kernels.estimates import KEEP_ALL, detail
from fastfit._losses.criterion import Criterion
from fastfit._losses.glm_options import Options
from fastfit._models.curve_solve import Way, solve_curve
from fastfit._models.formula_method import Method, Progress
from fastfit._results.fit import Fit
from fastfit._solvers.callback import Callback
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.engine import solve
from fastfit._solvers.search import Given
from fastfit._solvers.solution import Solution
from fastfit._status import InputError, Status


class NonlinearDesign(Design):
    """Its `names` end with the nonlinear parameters, which `p` does not count."""

    sources: tuple[str, ...] = ()  # the texts that depend on them; an offset's is last
    parameters: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (*super().names, *self.parameters)

    def moving_parts(self) -> list[list[tuple[str, int]]]:
        """For each column but the constant, the sources that multiply it and their powers."""
        found = []
        for pieces in self.pieces.values():
            parts = [
                [(piece[0].source, j + 1) for j in range(len(self._suffixes(piece)))]
                for piece in reversed(pieces)
            ]
            found += [[p for p in c if p[0] in self.sources] for c in itertools.product(*parts)]
        return found


def _model(table: CalculatedTable, design: NonlinearDesign, offset: str | None) -> CurveModel:
    """Also gives the design its parameters."""
    predictor = Predictor(table, True)
    record, moving = predictor.record, {text: predictor.text(text) for text in design.sources}
    design.parameters = tuple(predictor.parameters)
    # A coefficient goes by its number, since it may be named like a parameter.
    terms = [record("parameter", 0)] if design.intercept else []
    for j, parts in enumerate(design.moving_parts()):
        column = record("variable", j)
        for source, power in parts:
            factor = record("power", moving[source], record("constant", float(power).hex()))
            column = record("multiply", column, factor)
        terms.append(record("multiply", column, record("parameter", len(terms))))
    total, *rest = terms if offset is None else [*terms, moving[offset]]
    for term in rest:
        total = record("add", total, term)

    items = table.calculations.items
    text = "; ".join(f"{n} = {items[n].text}" for n in table.calculations.behind(design.sources))
    text = "; ".join(filter(None, [text, offset and f"offset {offset}"]))
    text = text or f"nonlinear in {', '.join(design.parameters)}"
    keys: list[Any] = [*range(design.p), *design.parameters]
    found = predictor.finish(total, keys, range(design.p - design.intercept), text)
    known = tuple(range(design.p)), design.intercept
    if isinstance(found, Expression):
        return CurveModel(design.names, text, found, None, *known)
    variables = found.expression.variables[: -len(found.calls)]
    return CurveModel(design.names, text, None, Callback(found.__call__, None, variables), *known)


def _add_total(solution: CurveSolution) -> None:
    """The root of the null model's sum of squares. Without a constant, r2 is about zero too."""
    problem, fields, centred = solution.problem, solution.fields, solution.centred
    null = problem._replace(model=Model(problem.model.k, 1, centred, False))
    total = detail(solve(null, KEEP_ALL, solution.threads)["details"], "total", 1)
    new = {"total": np.where(np.isnan(fields["rss"]), np.nan, total)}
    if not centred:
        with np.errstate(all="ignore"):
            new["r2"] = np.asarray(1 - fields["rss"] / total**2)
    for values in new.values():
        values.setflags(write=False)
    fields |= new


class NonlinearMethod(NamedTuple):
    """As `Method`, to which it leaves a model whose terms have no nonlinear parameter."""

    plain: Method
    way: Way
    given: Given
    offset: str | None  # if it depends on the parameters
    first: bool = False  # of the models of a call

    @property
    def by_refits(self) -> bool:
        """A smaller model has its own parameters, so it does not follow from a larger's factor."""
        return True

    @property
    def threads(self) -> int | None:
        return self.plain.threads

    @property
    def criterion(self) -> Criterion | None:
        return self.plain.criterion

    @property
    def options(self) -> Options | None:
        return self.plain.options

    @property
    def result(self) -> type[Fit]:
        return self.plain.result

    def continued(self, solution: Solution) -> "NonlinearMethod":
        """The method for other models on these rows. They start from the estimates that are OK."""
        start, ok = dict(self.given.start), solution.fields["status"] == Status.OK.value
        if isinstance(solution, CurveSolution):
            parameters.widen(solution.problem, start)  # a Series goes by its labels
            for j in range(len(solution.model.linear or ()), len(solution.names)):
                name, found = solution.names[j], solution.fields["model"][..., j]
                start[name] = np.where(ok, found, start.get(name, found))
        way = self.way._replace(grid_lines=None)
        return self._replace(way=way, given=self.given._replace(start=start), first=False)

    def _given(self, design: NonlinearDesign) -> Given:
        start, _, lower, upper = self.given
        for name in design.parameters:
            if name in design.names[: design.p]:
                raise InputError(
                    f"{name!r} is a nonlinear parameter and also the name of a coefficient. "
                    "Use it inside a calculation, under a name of its own."
                )
            if name not in start and self.way.grid_lines is None:
                raise InputError(
                    f"The parameter {name!r} needs a start, as in start={{{name!r}: 1}}."
                )
        start, lower, upper = (
            {name: values[name] for name in design.parameters if name in values}
            for values in (start, lower, upper)
        )
        return Given(start, frozenset(), lower, upper)

    def _sources(self, study: Study, terms: tuple[Term, ...]) -> tuple[str, ...]:
        assert isinstance(study.table, CalculatedTable)
        moves = study.table.calculations.moves
        sources = [variable.source for variable in variables_of(terms) if moves(variable.source)]
        return tuple(sources if self.offset is None else [*sources, self.offset])

    def plan(
        self, study: Study, terms: tuple[Term, ...], intercept: bool
    ) -> tuple[NonlinearDesign, CurveModel]:
        """For a model that has some nonlinear parameter."""
        for variable in smooths_of(terms):
            raise InputError(
                f"The smooth term {variable.name} cannot be fitted inside a search for nonlinear "
                "parameters. Use pol() or reg() in its place, or calculate with fixed values."
            )
        if study.settings.absorb is not None:
            raise InputError(
                "absorb sweeps a factor out of fixed columns, and these change with the nonlinear "
                "parameters. Put the factor in the formula, or fit each level with by=."
            )
        codings = {variable: study.coding(variable) for variable in variables_of(terms)}
        design = NonlinearDesign(terms, intercept, codings, study.settings.full)
        if design.p >= MAX_PARAMETERS:
            raise InputError(
                f"The model has {design.p:,} coefficients, and a nonlinear search takes fewer than "
                f"{MAX_PARAMETERS}. Leave out terms, or fit each level of a factor with by=."
            )
        design.check_size(study.base.n_rows, math.prod(study.base.shape), 0)
        design.place_powers(False, False)
        design.sources = self._sources(study, terms)
        assert isinstance(study.table, CalculatedTable)
        return design, _model(study.table, design, self.offset)

    def problem(self, study: Study, design: NonlinearDesign) -> Problem:
        problem = study.problem(design, study.table.inputs(design.sources))
        model = Model(problem.model.k, len(design.names), False, False)
        return problem._replace(model=model, x_names=None)

    def fit(
        self, study: Study, terms: tuple[Term, ...], intercept: bool, progress: Progress = None
    ) -> tuple[Design, Solution]:
        if not self._sources(study, terms):
            if self.first and (self.way.grid_lines is not None or self.way.trace):
                raise InputError(
                    "grid_lines and trace follow the search for nonlinear parameters, but no term "
                    "has one. Put a calculation in the formula, or leave them out."
                )
            return self.plain.fit(study, terms, intercept, progress)
        design, model = self.plan(study, terms, intercept)
        problem, given = self.problem(study, design), self._given(design)
        if parameters.widen(problem, given.start, given.lower, given.upper) is not problem:
            raise InputError(
                f"start or bounds has more values than this call has fits, which are of shape "
                f"{problem.shape}. Give each parameter one value, or one for each fit."
            )
        solution = solve_curve(model, problem, given, self.way, progress)
        if self.options is None:
            _add_total(solution)
        return design, solution
