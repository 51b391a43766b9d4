"""What a fit of a linear model or a curve minimised."""

from typing import Any

import numpy as np

from fastfit._results.fit import Fit
from fastfit._solvers.solution import Floats


class CriterionFit(Fit):
    __slots__ = ()

    @property
    def _known_errors(self) -> bool:
        return self._solution.problem.errors and self._solution.criterion is None

    def _remarks(self) -> list[str]:
        if self._solution.criterion is None:
            return []
        text = f"Fitted with {self._solution.criterion}, so the standard errors are asymptotic."
        exact = "The scale is zero: at least half of the rows lie on the fit."
        return [text, exact] if self.scale == 0 else [text]

    @property
    def power(self) -> float | None:
        """The power of the residuals whose sum was minimised; None for a robust fit."""
        return 2.0 if self._solution.criterion is None else self._solution.criterion.power

    @property
    def robust(self) -> str | None:
        """The name of the M-estimator, or None."""
        robust = self._solution.criterion and self._solution.criterion.robust
        return robust.name if robust else None

    @property
    def tuning(self) -> float | tuple[float, ...] | None:
        """The M-estimator's constant, or Hampel's three; None for any other fit."""
        robust = self._solution.criterion and self._solution.criterion.robust
        if not robust:
            return None
        return robust.tuning if len(robust.tuning) > 1 else robust.tuning[0]

    @property
    def objective(self) -> Any:
        """The sum that was minimised: `rss`, ``sum(w * abs(e)**power)``, or an M-estimator's.

        The last is the sum of ``rho(sqrt(w) * e / scale)``, where rho(u) is ``u**2 / 2`` near
        zero. It is NaN if the scale is zero.
        """
        return self.rss if self._solution.criterion is None else self._field("objective")

    @property
    def scale(self) -> Any:
        """A robust fit's ``median(abs(sqrt(w) * e)) / 0.6745``; None for any other fit."""
        if self.robust is None:
            return None
        return self._cached("scale", lambda: np.maximum(self._field("scale"), 0))

    @property
    def weights(self) -> Floats | None:
        """A robust fit's final weight for each row, from 0 to 1; None for any other fit.

        They are laid out like y, do not include the caller's weights, and are NaN in a row that
        was left out.
        """

        def compute() -> Floats:
            view = self._view()
            return view.per_row(view.measure(["weights"], "the weights")["weights"])

        return None if self.robust is None else self._cached("weights", compute)
