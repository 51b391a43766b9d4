"""The way of fitting that a call's keywords choose, from a checked problem to a result."""

from typing import Any, NamedTuple

import numpy as np

from fastfit._data import faults
from fastfit._data.problem import Problem
from fastfit._formula.design import Design
from fastfit._formula.study import Study
from fastfit._formula.terms import SMOOTHS, Term, smooths_of
from fastfit._losses.criterion import Criterion, read_linear_criterion
from fastfit._losses.glm_options import Options, check_options
from fastfit._models.glm import solve_glm
from fastfit._models.linear import solve_linear
from fastfit._results.fit import Fit
from fastfit._results.glm import GLMFit
from fastfit._results.linear import LinearFit
from fastfit._solvers.absorbed import solve_absorbed
from fastfit._solvers.progress import Callback, reporting_fits
from fastfit._solvers.rebased import can_rebase, rebase
from fastfit._solvers.solution import Solution
from fastfit._status import InputError

Progress = bool | Callback | None


class Method(NamedTuple):
    """Least squares, unless it has a `criterion` or the `options` of a generalized model."""

    threads: int | None
    criterion: Criterion | None = None
    options: Options | None = None
    limits: tuple[tuple[str, Any], ...] = ()  # those of backfitting that the call gave

    @property
    def result(self) -> type[Fit]:
        """The class that an array call would return."""
        return LinearFit if self.options is None else GLMFit

    def solve(self, problem: Problem, progress: Progress) -> Solution:
        if self.options is None:
            return solve_linear(problem, self.criterion, self.threads, progress)
        return solve_glm(problem, self.options, self.threads, progress)

    def _refuse_limits(self) -> None:
        given = dict(self.limits) if self.options is None else {}
        if given.pop("trace", False):
            raise InputError(
                "trace follows an iterative fit. Give a family or a smooth term, or omit it."
            )
        if given:
            read_linear_criterion(
                2, None, None, given.get("max_iterations"), given.get("tolerance")
            )

    def _absorb(self, study: Study, problem: Problem, progress: Progress) -> Solution:
        if self.criterion is not None or self.options is not None:
            raise InputError(
                "absorb subtracts the means of the levels, which is right only for least squares "
                "without family, link, dispersion, power or robust. Put the factor in the formula "
                "instead, or fit each level with by=."
            )
        if not problem.model.intercept:
            raise InputError("An absorbed factor includes the constant. Keep it in the formula.")
        with reporting_fits(progress, problem) as report:
            solution = solve_absorbed(problem, study.used_by_fit(), self.threads, report)
        if np.count_nonzero(solution.fields["status"]):
            faults.check_outcome(problem, solution.fields, problem.model.p)
        return rebase(solution, solution.sweep.basis(problem.shape))

    def fit(
        self,
        study: Study,
        terms: tuple[Term, ...],
        intercept: bool,
        progress: Progress = None,
        shifted: bool = True,
    ) -> tuple[Design, Solution]:
        """Raises for a single fit that failed. It is for the caller to warn of other statuses."""
        if smooths_of(terms):
            from fastfit._models.formula_additive import fit_additive

            return fit_additive(self, study, terms, intercept, progress)
        if not any(variable.function in SMOOTHS for variable in study.fixed):
            self._refuse_limits()
        design = study.design(terms, intercept, shifted)
        problem = study.problem(design)
        if study.settings.absorb is None:
            solution = self.solve(problem, progress)
        else:
            solution = self._absorb(study, problem, progress)
        if design.basis is None:
            return design, solution
        if can_rebase(solution, design.basis):
            return design, rebase(solution, design.basis)
        return self.fit(study, terms, intercept, shifted=False)


def choose_method(
    threads: int | None,
    model: dict[str, Any],
    loss: dict[str, Any],
    limits: dict[str, Any],
    trace: Any,
) -> Method:
    """`model` has the arguments that choose a family, and `loss` power, robust and tuning."""
    options = check_options(**model, trace=trace)
    plain = options.family == "normal" and options.link in (None, "identity", 1)
    criterion = read_linear_criterion(**loss, max_iterations=None, tolerance=None)
    if plain and model["dispersion"] is None and criterion is not None:
        if trace:
            raise InputError("power and robust keep no trace. Leave it out.")
        return Method(threads, read_linear_criterion(**loss, **limits))
    if criterion is not None:
        raise InputError(
            "power and robust take the place of a likelihood, so they do not go with family, link "
            "or dispersion. Leave out one or the other."
        )
    given = {name: value for name, value in limits.items() if value is not None}
    options = check_options(**model, **given, trace=trace)
    checked = tuple((name, getattr(options, name)) for name in (*given, *["trace"] * options.trace))
    return Method(
        threads, None, None if plain and model["dispersion"] is None else options, checked
    )
