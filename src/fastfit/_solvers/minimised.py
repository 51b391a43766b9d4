"""A problem that was solved for a power or an M-estimator, and what it can still be asked."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from fastfit._data.problem import Problem
from fastfit._kernels.schedule import Known
from fastfit._losses.criterion import Criterion
from fastfit._solvers.minimise import assess
from fastfit._solvers.rowless import Rowless, has_rows
from fastfit._solvers.solution import Floats, Slots, Solution, by_slot
from fastfit._solvers.view import to_rows
from fastfit._status import InputError

_OF_THE_DESIGN = {"leverage", "root_weight"}


class Minimised(Solution):
    """The covariances are the `multiplier` squared, times those that the details give."""

    criterion: Criterion

    def __init__(self, criterion: Criterion, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.criterion = criterion

    def __getstate__(self) -> tuple[Any, ...]:
        return *super().__getstate__(), self.criterion

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[:-1])
        self.criterion = state[-1]

    @property
    def influence(self) -> tuple[str, ...]:
        return ("leverage", "standardized") if self.criterion.robust else ("leverage",)

    def require_squares(self, wanted: str) -> NoReturn:
        raise InputError(
            f"A fit with {self.criterion} has no {wanted}, which belongs to least squares. Fit "
            "again without that keyword to get it."
        )

    def df_error(self, slots: Slots) -> Floats:
        return self.df_resid(slots).astype(float)

    def scale(self, slots: Slots) -> Floats:
        return self.field("multiplier", slots)

    def measure(
        self, problem: Problem, slots: Slots, names: Collection[str], wanted: str
    ) -> dict[str, Floats]:
        """Also the robust "weights"."""
        known = {*self.influence, *_OF_THE_DESIGN, "weighted_residuals", "weights"}
        for name in sorted(set(names) - known):
            self.require_squares(name)
        found = super().measure(problem, slots, _OF_THE_DESIGN & {*names, "root_weight"}, wanted)
        if set(names) - _OF_THE_DESIGN:
            with np.errstate(all="ignore"):
                found |= self._from_residuals(problem, slots, names, found["root_weight"])
        return {name: found[name] for name in names}

    def _from_residuals(
        self, problem: Problem, slots: Slots, names: Collection[str], root_weight: Floats
    ) -> dict[str, Floats]:
        residuals = self.evaluate(problem, slots, True).values
        residuals *= root_weight
        found = {"weighted_residuals": residuals}
        robust = self.criterion.robust
        if robust is None:
            return found
        scale = to_rows(self.field("scale", slots), problem)
        if "standardized" in names:
            found["standardized"] = residuals / np.where(scale > 0, scale, np.nan)
        if "weights" in names:
            found["weights"] = robust.weights(residuals, scale)
        return found

    def _details_again(self, problem: Problem, slots: Slots, level: int, wanted: str) -> Floats:
        fields = [by_slot(self.field(name, slots), problem.shape) for name in ("coef", "model")]
        fields += [self.field(name, slots).reshape(-1) for name in ("sigma", "r2")]
        again = assess(problem, self.criterion, Known(fields, None), level, self.threads)
        self.check_unchanged(again["checksum"], slots, wanted)
        return again["details"]

    def of_design(self) -> Solution:
        """One that has only the details of the design, with the caller's weights."""
        fields = {"status": self.fields["status"], "details": self.fields["details"][..., :0]}
        if has_rows(self):
            fields["checksum"] = self.fields["checksum"]
            return Solution(self.problem, fields, self.threads)
        with suppress(KeyError):
            fields["details"] = self.fields["design_details"]
        return Rowless(self.problem, fields, self.threads)

    def design_details(self, problem: Problem, slots: Slots, level: int, wanted: str) -> Floats:
        return self.of_design()._details_again(problem, slots, level, wanted)

    def parts(self, slots: Slots, wanted: str, *names: str) -> list[Floats]:
        """Measures of collinearity describe the design."""
        if names == ("root",):
            return super().parts(slots, wanted, *names)
        return self.of_design().parts(slots, wanted, *names)
