"""A curve that was solved for a power or an M-estimator."""

from fastfit._data.problem import Problem
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.minimise import assess, at_zero
from fastfit._solvers.minimised import Minimised
from fastfit._solvers.solution import Floats, Slots


class MinimisedCurve(Minimised, CurveSolution):
    def parts(self, slots: Slots, wanted: str, *names: str) -> list[Floats]:
        """The design is the Jacobian, and not x."""
        return CurveSolution.parts(self, slots, wanted, *names)

    def _details_again(self, problem: Problem, slots: Slots, level: int, wanted: str) -> Floats:
        return CurveSolution._details_again(self, problem, slots, level, wanted)

    def _piece_details(self, piece: Problem, level: int) -> Floats:
        return assess(piece, self.criterion, at_zero(piece), level, self.threads)["details"]
