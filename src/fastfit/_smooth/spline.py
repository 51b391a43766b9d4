"""A cubic smoothing spline. Its amount is log q, where q is 1/lambda in the kernels' units."""

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.smooth_schedule import in_lanes, smoothing
from fastfit._smooth.smoother import Points, Smoother, power_of_two
from fastfit._smooth.store import Floats, Parts

_INTERPOLATES = 230.0  # the kernel's largest log q
_SETTLED = 1e-5  # a change in log q that is within the precision of cross-validation


class Spline(Smoother):
    def _find_unit(self) -> Floats:
        starts = self.rows.starts
        return power_of_two(self.x[:, starts[1:] - 1] / 2 - self.x[:, starts[:-1]] / 2)

    def lacking(self) -> NDArray[np.bool_]:
        df = self.spec.options.df
        return np.asarray(self.distinct - 1 < (df if isinstance(df, float) else 1))

    def complaint(self) -> str:
        count, (x,) = self.distinct[0], self.spec.labels
        advice = f"Give df={count - 1} at most." if count > 1 else "Leave the term out."
        return (
            f"{self.spec.name} has more degrees of freedom than the data allow: {x} has "
            f"{count:,} distinct value{'s' * int(count > 1)} in the rows in use. {advice}"
        )

    def _log_unit(self, mean_weight: Floats) -> Floats:
        """log(lambda q)."""
        return np.asarray(3 * np.log(self.unit[0]) + np.log(mean_weight))

    def setting(self, mean_weight: Floats) -> Floats:
        if (given := self.spec.options.amount) is not None:
            return np.full(len(self.rows), given)
        found = np.exp(self._log_unit(mean_weight) - self.amount)
        return np.where(self.amount < _INTERPOLATES, found, 0)

    def _solve(self, trace: Floats, by_trace: bool = False, *score: Floats) -> None:
        if not hasattr(self, "gains"):
            self.gains = np.empty((len(self.order), smoothing.GAINS))
        self.kernel = self._kernel(self.rows, self.x, self.gains)
        job = smoothing.Penalties(
            self.kernel, self.amount, trace, self.distinct - 2.0, by_trace, *score
        )
        self.run(job, in_lanes(np.arange(len(self.rows))), 8 * self.rows.sizes)
        self.df = 1 + np.clip(trace, 0, self.distinct - 2)

    def tune(self, mean_weight: Floats) -> None:
        options = self.spec.options
        if options.amount is not None:
            log_q = self._log_unit(mean_weight) - np.log(options.amount)
            self.restore(np.minimum(log_q, _INTERPOLATES))
        elif isinstance(options.df, float):
            self._solve(np.full(len(self.rows), options.df - 1), True)

    def restore(self, amount: Floats) -> None:
        self.amount = amount.copy()
        self._solve(np.empty(len(self.rows)))

    def cross_validate(self, y: Floats, free: Floats, known: Floats, nearby: bool) -> None:
        """Given each system's partial residuals, their df if this term were a line, and the least
        dispersion to assume."""
        before = self.amount.copy()
        if not nearby:
            self.amount[:] = np.nan
        self._solve(free.astype(float), False, y, known)
        if (settled := abs(self.amount - before) < _SETTLED).any():
            self.restore(np.where(settled, before, self.amount))

    def at(self, parts: Parts, x: Floats) -> Points:
        return _SplinePoints(self, parts, x)


class _SplinePoints(Points):
    def __init__(self, term: Spline, parts: Parts, x: Floats) -> None:
        super().__init__(term, parts, x)
        self.kernel = term._kernel(parts, self.x, term.gains)

    def _whole_variances(self) -> Floats:
        term, out = self.term, np.empty(self.x.shape[1])
        job = smoothing.SplineVariances(self.kernel, term.amount, out)
        term.run(job, in_lanes(np.arange(len(self.parts))), term.rows.sizes + self.parts.sizes)
        return np.stack([out, out])
