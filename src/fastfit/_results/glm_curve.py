"""A curve that is the linear predictor of a family.

Its row statistics are those of the generalized linear model whose design is the final Jacobian.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._data.operands import Operand
from fastfit._data.problem import Model, Problem
from fastfit._losses.criterion import MAX_ITERATIONS, TOLERANCE
from fastfit._losses.curve_likelihood import limits_of
from fastfit._losses.glm_options import Options
from fastfit._results.absent import Absent
from fastfit._results.curve import CurveFit, accepted_lines
from fastfit._results.glm import GLMFit
from fastfit._results.glm_figures import GLMIterations, finite_or_poisson
from fastfit._solvers.curve_family import Family
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.search import Given, Limits, search
from fastfit._solvers.solution import Fields, Floats, Slots
from fastfit._solvers.view import to_rows
from fastfit._status import Status

if TYPE_CHECKING:
    from fastfit._report.tables import Table


class GLMCurveSolution(CurveSolution, GLMSolution):
    def __init__(
        self,
        problem: Problem,
        fields: Fields,
        threads: int | None,
        model: CurveModel,
        fixed: frozenset[str],
        options: Options,
    ) -> None:
        GLMSolution.__init__(self, problem, fields, threads, options)
        self._keep(model, fixed)

    measure = GLMSolution.measure
    _details_again = GLMSolution._details_again

    @property
    def result(self) -> type["GLMCurveFit"]:
        return GLMCurveFit

    def _inside(self, eta: Floats, margin: Any = 0.0) -> Floats:
        """An eta that rests on the edge of the valid means, moved just off it."""
        for limit, inwards in zip(limits_of(self.likelihood), (1, -1), strict=True):
            if limit is not None and not np.isnan(limit.y):
                inner = limit.inner + inwards * margin
                between = (inwards * (eta - limit.outer) >= 0) & (inwards * (inner - eta) > 0)
                eta = np.where(between, inner, eta)
        return eta

    def _figures(
        self, problem: Problem, slots: Slots, names: Collection[str], known: dict[str, Any]
    ) -> dict[str, Floats]:
        exact = set(names) <= {"fitted", "residuals"}
        eta = known["eta"] if exact else self._inside(known["eta"])
        return super()._figures(problem, slots, names, known | {"eta": eta})

    def _linearised(self, problem: Problem, slots: Slots, eta: Floats) -> Problem:
        jacobian = self.jacobian(problem, slots)
        eta = self._inside(eta, to_rows(self.field("margin", slots), problem))
        return (
            super()
            ._linearised(problem, slots, eta)
            ._replace(
                x=(Operand(np.moveaxis(jacobian, 0, -1), None, "x"),),
                model=Model(problem.model.p, problem.model.p, False, False, linearised=True),
            )
        )

    def _deviance_at(self, problem: Problem, slots: Slots, theta: Floats, wanted: str) -> Floats:
        def by_name(field: str) -> dict[str, Floats]:
            values = np.moveaxis(self.field(field, slots), -1, 0) if field in self.fields else ()
            pairs = enumerate(zip(self.names, values, strict=False))
            return {name: v for j, (name, v) in pairs if j not in (self.model.linear or ())}

        given = Given(by_name("model"), self.fixed, by_name("lower"), by_name("upper"))
        limits, family = Limits(TOLERANCE, 0, MAX_ITERATIONS), Family(self.likelihood, theta)
        found = search(
            self.model, problem, given, limits, False, self.threads, family=family.held(theta)
        )
        self.check_unchanged(found["checksum"], slots, wanted)
        return np.where(found["status"] == Status.NOT_CONVERGED, np.nan, found["rss"])

    def deviance_of_first(
        self, problem: Problem, slots: Slots, p: int, wanted: str, theta: Floats | None = None
    ) -> Floats:
        """The deviance with a constant in place of the curve, or if p is 0 with nothing.

        Given a theta, it is that of the whole curve, fitted again.
        """
        if theta is not None:
            return self._deviance_at(problem, slots, theta, wanted)
        constant = problem._replace(model=problem.model._replace(intercept=True)) if p else problem
        return super().deviance_of_first(constant, slots, p, wanted, theta)


class GLMCurveFit(GLMFit, CurveFit):
    """A curve that was fitted with a family, or a batch of them. Made by `curve`.

    It is both a `CurveFit` and a `GLMFit`, without `anova` and `vif`. Its null model is a constant.
    """

    __slots__ = ()
    _solution: GLMCurveSolution

    anova: Any = Absent()
    vif: Any = Absent()

    def _remarks(self) -> list[str]:
        return GLMFit._remarks(self) + CurveFit._remarks(self)

    def _own_tables(self) -> list["Table"]:
        return CurveFit._own_tables(self)[:1]  # the report has the iterations already

    @property
    def model(self) -> str:
        """The linear predictor, the family and the link."""
        return f"{self._solution.model.text}; {super().model}"

    @property
    def null_deviance(self) -> Any:
        """The deviance with a constant in place of the curve, at the fit's own theta."""

        def compute() -> Any:
            view, solution = self._view(), self._solution
            first = int(solution.centred)
            return view.per_fit(
                solution.deviance_of_first(view.problem, view.slots, first, "null_deviance")
            )

        return self._cached("null_deviance", compute)

    @property
    def r2(self) -> Any:
        """The share of `null_deviance` that is explained: negative if a constant does better."""
        null = np.where(self.null_deviance > 0, self.null_deviance, np.nan)
        return self._cached("r2", lambda: 1 - self.deviance / null)

    @property
    def trace(self) -> GLMIterations | None:  # type: ignore[override]
        """The steps that were accepted after the opening, if the fit had ``trace=True``."""
        if "trace" not in self._solution.fields:
            return None
        step, deviance, theta, coef = accepted_lines(self._field("trace"))
        theta = finite_or_poisson(theta) if self._solution.options.estimates_theta else None
        return GLMIterations(self.names, step, deviance, theta, coef)
