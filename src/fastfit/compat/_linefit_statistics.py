"""The figures of a line as Statistics::LineFit defines them.

The weights are scaled to sum to n, and n counts the points of weight zero, which fastfit does not.
"""

import math

import numpy as np

from fastfit import InputError, line
from fastfit._cached import cached_property
from fastfit.compat._linefit_data import Points
from fastfit.compat._quiet import quiet
from fastfit.compat._values import Floats


class Statistics:
    def __init__(self, points: Points) -> None:
        points.require_numbers()
        n = len(points.x)
        with quiet():
            relative = points.weights / points.weights.max()  # so that the sum cannot overflow
            weights = relative / relative.mean()
            self.fit = fit = line(points.x, points.y, weights=weights)
        if not fit.ok:
            raise InputError("x has one value at all points that have weight, so no line fits.")
        self.perfect = fit.df_resid == 0 or fit.sigma == 0
        self.r_squared = 1.0 if math.isnan(fit.r2) else float(fit.r2)
        self.mean_square = 0.0 if self.perfect else float(fit.rss / n)
        self.sigma, self.t, self.variances = 0.0, (0.0, 0.0), (0.0, 0.0)
        if not self.perfect:
            shrink = math.sqrt(fit.df_resid / (n - 2))
            self.sigma = fit.sigma * shrink
            with quiet():
                self.t = pair(fit.t / shrink)
                self.variances = pair((fit.se * shrink) ** 2)

    @cached_property
    def durbin_watson(self) -> float:
        if self.perfect:
            return 0.0
        # A point of weight zero keeps its place in the series, as a zero.
        scaled = np.nan_to_num(self.fit.weighted_residuals) / self.sigma
        return float(np.sum(np.diff(scaled) ** 2) / np.sum(scaled**2))


def pair(values: Floats) -> tuple[float, float]:
    return float(values[0]), float(values[1])
