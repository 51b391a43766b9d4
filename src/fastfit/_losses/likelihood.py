"""A family and a link as a rule for the reweighting loop: Newton's method."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastfit._losses import rules
from fastfit._losses.families import Family
from fastfit._losses.links import Link, Mean
from fastfit._losses.rules import Row, Rule, State, Totals, special

_ROUNDING = 2.0**-104  # squared
_LEAST_CURVATURE = 0.01  # of the expected, which keeps the weights positive
_LEAST_AT_AN_EDGE = 1e-4
_WEIGHT_RANGE = 1e180  # that the factor can take


def _over(a: Any, b: Any) -> Any:
    return 1.0 if a is b else a / b


class Likelihood(NamedTuple):
    family: Family
    link: Link
    dispersion: float | str  # a number, "pearson" or "deviance"
    estimates_theta: bool
    has_offset: bool
    has_trials: bool

    @property
    def canonical(self) -> bool:
        """Whether the observed information is the expected."""
        if self.family.name in ("negative_binomial", "geometric"):
            return self.link.name == "logratio"
        return self.link.name == self.family.link.name

    @property
    def edges(self) -> tuple[bool, bool]:
        """Whether a finite eta takes the mean to a y of 0, and to one of 1."""
        binomial = self.family.name == "binomial"
        return (
            self.family.counts and not self.link.zero_side,
            binomial and not self.link.probability,
        )

    def information(self, mean: Mean, theta: Any) -> Any:
        """The expected information about eta, in a row of unit weight."""
        if self.canonical and self.family.counts:
            return mean.slope
        first, second, *_ = self.family.variance(mean, theta)
        return _over(mean.slope, first) * _over(mean.slope, second)

    def deviance(self, y: Any, eta: Any, mean: Mean, theta: Any) -> Any:
        """That of a row of unit weight, or NaN if its mean is not valid."""
        family, reach = self.family, self.link.reach
        deviance, valid = family.deviance(y, mean, theta), family.allows_mean(mean)
        if reach is not None and family.name != "normal":
            beyond = y * np.maximum(reach[0] - eta, 0)
            if self.link.probability:
                beyond = beyond + (1 - y) * np.maximum(eta - reach[1], 0)
            if family.counts and self.link.name in ("log", "logit"):  # whose tails are straight
                return np.where(valid, deviance + 2 * beyond, np.nan)
            valid = valid & (beyond <= 0)
        return np.where(valid, deviance, np.nan)

    def _data(self, row: Row) -> tuple[Any, Any, Any]:
        """y, the trials and the offset."""
        offset = row.offset if self.has_offset else 0.0
        return (row.y / row.trials, row.trials, offset) if self.has_trials else (row.y, 1.0, offset)

    def start(self, y: Any, trials: Any, state: State) -> Any:
        """A linear predictor near y's own. The state's median is here the largest y."""
        mu = self.family.start(y, trials)
        if self.family.name == "poisson":  # rates may be in any units
            mu = y + 0.1 * np.where(state.median > 0, np.minimum(state.median, 1), 1)
        if self.family.name == "normal" and self.link.name != "identity":
            small = np.where(state.median > 0, 0.01 * state.median, 1)
            mu = np.maximum(mu, small) if self.link.positive else np.where(mu == 0, small, mu)
        if self.link.probability and self.family.name != "binomial":
            mu = np.clip(mu, 0.01, 0.99)
        return self.link.link(mu, state.scale)

    def side(self, y: Any) -> Any:
        side: Any = 0.0
        if self.family.counts or (self.family.name == "normal" and self.link.positive):
            side = np.where(y <= 0, self.link.zero_side, 0) if self.link.zero_side else 0.0
        return np.where(y >= 1, 1, side) if self.link.probability else side

    def _count(self, prior: Any, state: State) -> Any:
        """What a y on an edge is moved in by. Its term then keeps the mean valid, as a barrier."""
        return np.minimum(state.smoothing / prior, 0.1)

    def derivatives(self, y: Any, mean: Mean, theta: Any) -> tuple[Any, Any, Any]:
        """Those of half a unit deviance by eta: the expected second, the second and the first."""
        weight, e = self.information(mean, theta), self.family.residual(y, mean)
        if self.canonical and self.family.counts:
            return weight, weight, -e
        first, second, first_slope, second_slope = self.family.variance(mean, theta)
        score = -_over(mean.slope, first) * (e / second)
        if self.canonical:
            return weight, weight, score
        growth = _over(mean.slope, first) * first_slope + _over(mean.slope, second) * second_slope
        return weight, weight - score * (growth - mean.bend), score

    def _newton(self, y: Any, mean: Mean, theta: Any, least: Any) -> tuple[Any, Any]:
        """The working weight, of at least this share of the expected, and the score."""
        expected, observed, score = self.derivatives(y, mean, theta)
        if self.canonical:
            return expected, score
        return np.maximum(observed, least * expected), score

    def theta_score(self, y: Any, mean: Mean, theta: Any) -> Any:
        """The derivative of a row's log-likelihood by log(theta)."""
        gammas = special("digamma", y + theta) - special("digamma", theta)
        return theta * (gammas - (np.log1p(mean.mu / theta) + (y - mean.mu) / (theta + mean.mu)))

    def in_range(self, trials: Any, state: State) -> Any:
        """Whether the units of y leave the working weights in the range of the factor."""
        if self.family.counts:
            return True
        eta = self.start(np.where(state.median == 0, 1, abs(state.median)), trials, state)
        weight = self.information(self.link.mean(eta, state.scale), state.scale)
        return np.where(weight * _WEIGHT_RANGE > 1, weight, np.inf) < _WEIGHT_RANGE

    def turn(self, row: Row, state: State, leaning: bool = False) -> list[Any]:
        """With `leaning`, eta has a share of the start's, for the step to remove."""
        family, theta = self.family, state.scale
        given, trials, offset = self._data(row)
        lean = state.mode * (self.start(given, trials, state) - offset) if leaning else 0.0
        eta, prior, y = row.linear + offset + lean, row.weight * trials, given
        least: Any = _LEAST_CURVATURE
        if self.edges[0]:
            y = np.where(given == 0, self._count(prior, state), y)
        if self.edges[1]:
            y = np.where(given == 1, 1 - np.maximum(self._count(prior, state), 1e-15), y)
        if any(self.edges):
            # The expected information is unbounded at an edge, and would slow a mean on its way.
            least = np.where(y == given, least, _LEAST_AT_AN_EDGE)
        mean = self.link.mean(eta, theta)
        weight, score = (prior * value for value in self._newton(y, mean, theta, least))
        deviance = prior * self.deviance(y, eta, mean, theta)
        if leaning:
            valid = family.allows(given) & (prior >= 0) & self.in_range(trials, state)
            score, deviance = score - weight * lean, np.where(valid, deviance, np.nan)
        first, second, *_ = family.variance(mean, theta)
        size = first * second
        if family.name != "binomial":
            size = _over(mean.mu, first) * _over(mean.mu, second)
        noise = _ROUNDING * (weight * eta * eta + prior * size)
        outputs = [weight, score, deviance, noise, side := self.side(given)]
        if self.estimates_theta:
            by_theta = self.theta_score(y, mean, theta)
            return [*outputs, prior * by_theta, prior * by_theta * by_theta]
        return outputs[:-1] if isinstance(side, float) else outputs

    def final(self, row: Row, state: State) -> list[Any]:
        """The expected information, the deviance, Pearson's statistic and the rows on an edge."""
        y, trials, offset = self._data(row)
        eta, prior, theta = row.linear + offset, row.weight * trials, state.scale
        mean = self.link.mean(eta, theta)
        e, (first, second, *_) = self.family.residual(y, mean), self.family.variance(mean, theta)
        sums = [self.deviance(y, eta, mean, theta), (e / first) * (e / second)]
        on_edge: Any = 0.0
        near = np.minimum(1e4 * self._count(prior, state), 1e-4)
        for edged, end, gap in zip(self.edges, (0, 1), (mean.mu, mean.rest), strict=True):
            on_edge = np.where((y == end) & (gap < near), 1, on_edge) if edged else on_edge
        weight = prior * self.information(mean, theta)
        return [weight, 0.0, *(prior * value for value in sums), on_edge]

    def closing(self, totals: Totals, state: State) -> list[Any]:
        unit = totals.weight_root * totals.weight_root
        deviance, pearson = np.maximum(totals.first, 0) * unit, totals.second * unit
        sums = {"pearson": pearson, "deviance": deviance}
        dispersion = self.dispersion
        if isinstance(dispersion, str):
            dispersion = rules.per_degree(sums[dispersion], totals, state)
        sigma = rules.per_degree(deviance, totals, state) ** 0.5
        return [deviance, sigma, np.nan, np.sqrt(dispersion), pearson, state.scale, totals.third]


@lru_cache(64)
def likelihood_rule(model: Likelihood) -> Rule:
    programs = rules.programs(
        lambda row, state: model.turn(row, state, True), model.turn, model.final, model.closing
    )
    extras = "multiplier", "pearson_chi2", "theta", "on_edge"
    return Rule(rules.LIKELIHOOD, programs, extras, edged=any(model.edges))
