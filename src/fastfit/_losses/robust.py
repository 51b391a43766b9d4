"""M-estimators, with the scale and the standard errors of R's rlm.

Each is a function of u, a weighted residual's magnitude over the scale, and of the tuning.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastfit._losses import rules
from fastfit._losses.rules import Row, Rule, State, Totals

# With a scale of zero, a residual within this many of its roundings is zero too.
ZERO_WITHIN = 8
_BLOCK = 1 << 16  # rows whose weights are found at a time


class Terms(NamedTuple):
    weight: Any  # psi(u) / u
    slope: Any  # psi'(u)
    rho: Any  # which is u**2 / 2 near zero


class Estimator(NamedTuple):
    terms: Callable[..., Terms]
    tuning: tuple[float, ...]


def _scaled(terms: Callable[[Any], Terms], c: float) -> Estimator:
    """From a definition in z = u / c."""

    def in_u(u: Any, c: float) -> Terms:
        found = terms(u / c)
        return found._replace(rho=c * c * found.rho)

    return Estimator(in_u, (c,))


def _huber(z: Any) -> Terms:
    inside = z <= 1
    return Terms(1 / np.maximum(z, 1), np.where(inside, 1, 0), np.where(inside, z * z / 2, z - 0.5))


def _bisquare(z: Any) -> Terms:
    square = np.minimum(z, 1) ** 2
    rho = square * (3 - square * (3 - square)) / 6
    return Terms((1 - square) ** 2, (1 - square) * (1 - 5 * square), rho)


def _cauchy(z: Any) -> Terms:
    weight = 1 / (1 + z * z)
    return Terms(weight, weight * (2 * weight - 1), np.log1p(z * z) / 2)


def _fair(z: Any) -> Terms:
    return Terms(1 / (1 + z), 1 / (1 + z) ** 2, z - np.log1p(z))


def _andrews(z: Any) -> Terms:
    inside, z = z < np.pi, np.clip(z, 1e-100, np.pi)
    weight, slope = np.where(inside, np.sin(z) / z, 0), np.where(inside, np.cos(z), 0)
    return Terms(weight, slope, 2 * np.sin(z / 2) ** 2)


def _logistic(z: Any) -> Terms:
    z = np.maximum(z, 1e-100)
    psi = np.tanh(z)
    return Terms(psi / z, 1 - psi * psi, z - np.log1p(psi))


def _welsch(z: Any) -> Terms:
    weight = np.exp(-z * z)
    return Terms(weight, weight * (1 - 2 * np.minimum(z, 100) ** 2), -np.expm1(-z * z) / 2)


def _talworth(z: Any) -> Terms:
    inside = np.where(z <= 1, 1, 0)
    return Terms(inside, inside, np.minimum(z, 1) ** 2 / 2)


def _hampel(u: Any, a: float, b: float, c: float) -> Terms:
    fall = (c - np.clip(u, b, c)) / (c - b)
    slope = np.where(u <= a, 1, np.where((u > b) & (u <= c), -a / (c - b), 0))
    rho = np.minimum(u, a) ** 2 / 2 + a * (np.clip(u, a, b) - a) + a * (c - b) * (1 - fall**2) / 2
    return Terms(a * fall / np.maximum(u, a), slope, rho)


ESTIMATORS = {
    "huber": _scaled(_huber, 1.345),
    "bisquare": _scaled(_bisquare, 4.685),
    "cauchy": _scaled(_cauchy, 2.385),
    "fair": _scaled(_fair, 1.4),
    "hampel": Estimator(_hampel, (2.0, 4.0, 8.0)),
    "andrews": _scaled(_andrews, 1.339),
    "logistic": _scaled(_logistic, 1.205),
    "welsch": _scaled(_welsch, 2.985),
    "talworth": _scaled(_talworth, 2.795),
}


class Robust(NamedTuple):
    name: str
    tuning: tuple[float, ...]

    def terms(self, u: Any, zero_scale: Any) -> Terms:
        """Where the scale is zero, u is over the rounding that stands in for it."""
        found = ESTIMATORS[self.name].terms(u, *self.tuning)
        on_the_fit = np.where(u <= ZERO_WITHIN, 1, 0)
        weight, slope = (np.where(zero_scale, on_the_fit, value) for value in found[:2])
        return Terms(weight, slope, np.where(zero_scale, np.nan, found.rho))

    def weights(self, residuals: Any, scale: Any) -> Any:
        """Of weighted residuals, given the scale as it is stored."""
        weights = abs(residuals / scale)
        flat = weights.reshape(-1)
        zero = np.broadcast_to(scale < 0, weights.shape).reshape(-1)
        for first in range(0, flat.size, _BLOCK):
            part = slice(first, first + _BLOCK)
            u = flat[part]
            flat[part] = np.where(np.isnan(u), np.nan, self.terms(u, zero[part]).weight)
        return flat.reshape(weights.shape)


class _Loss(NamedTuple):
    """The tapes of an M-estimator."""

    terms: Callable[[Any, Any], Terms]
    weighted: bool

    def opening(self, row: Row, state: State) -> list[Any]:
        return [abs(row.linear) * (np.sqrt(row.weight) if self.weighted else 1.0)]

    def turn(self, row: Row, state: State) -> list[Any]:
        u = self.opening(row, state)[0] * (1 / state.scale)
        weight = row.weight * self.terms(u, state.mode > 0).weight
        return [weight, weight * row.linear]

    def final(self, row: Row, state: State) -> list[Any]:
        (size,) = self.opening(row, state)
        weight, slope, rho = self.terms(size / state.scale, state.mode > 0)
        return [row.weight, 0.0, size * size, (size * weight) ** 2, slope, slope * slope, rho]

    def closing(self, totals: Totals, state: State) -> list[Any]:
        """The errors are Huber's, with his correction for small samples."""
        unit, slope = totals.y_unit * totals.weight_root, totals.third / state.n
        kappa = rules.kappa(totals.third, totals.fourth, totals, state)
        multiplier = rules.per_degree(totals.second, totals, state) ** 0.5 * kappa / slope
        # Some fit passes through any `rank` rows, so a zero scale from no more shows nothing.
        telling = (slope > 0) & ((state.mode <= 0) | (totals.third > totals.rank))
        multiplier = np.where(telling, np.where(state.mode > 0, 0, multiplier * unit), np.nan)
        scale = state.scale * unit
        figures = rules.residual_figures(totals.first, totals, state)
        return [*figures, multiplier, totals.fifth, np.where(state.mode > 0, -scale, scale)]


@lru_cache(64)
def robust_rule(robust: Robust, weighted: bool) -> Rule:
    """A scale of zero is stored as minus the rounding that stands in for it."""
    loss = _Loss(robust.terms, weighted)
    programs = rules.programs(loss.opening, loss.turn, loss.final, loss.closing)
    return Rule(rules.ROBUST, programs, ("multiplier", "objective", "scale"))
