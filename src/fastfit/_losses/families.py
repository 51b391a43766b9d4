"""The families of a generalized linear model. A binomial's y is the proportion of successes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastfit._losses.links import LINKS, Link, Mean, power_link


class Variance(NamedTuple):
    """Two factors, whose product might overflow, and their derivatives by the mean."""

    first: Any
    second: Any
    first_slope: Any
    second_slope: Any


class Family(NamedTuple):
    """The functions of a mean also take the negative binomial's theta."""

    name: str
    link: Link
    variance: Callable[[Mean, Any], Variance]
    deviance: Callable[[Any, Mean, Any], Any]  # of one row of unit weight
    allows: Callable[[Any], Any]  # whether y is in the family's range
    start: Callable[[Any, Any], Any]  # a mean, from y and the trials
    range: str  # in words
    known_dispersion: bool = False
    counts: bool = False  # y may be 0, where the mean cannot
    theta: float | None = None  # if the family fixes it

    def residual(self, y: Any, mean: Mean) -> Any:
        return y * mean.rest - (1 - y) * mean.mu if self.name == "binomial" else y - mean.mu

    def allows_mean(self, mean: Mean) -> Any:
        if self.name == "normal":
            return abs(mean.mu) < np.inf
        return (np.minimum(mean.mu, mean.rest) if self.name == "binomial" else mean.mu) > 0


# Deviances are written in one rounded ratio, so that they keep their digits as y nears the mean.
def _poisson(y: Any, mu: Any) -> Any:
    ratio = y / mu
    return 2 * mu * (ratio * np.log(ratio + 1e-300) - (ratio - 1))


def _gamma(y: Any, mean: Mean, theta: Any) -> Any:
    ratio = y / mean.mu
    return 2 * ((ratio - 1) - np.log(ratio))


def _negative_binomial(y: Any, mean: Mean, theta: Any) -> Any:
    # Ratios above 1 keep their digits in log1p.
    e, low, high = abs(y - mean.mu), np.minimum(y, mean.mu), np.maximum(y, mean.mu)
    own = np.where(y > 0, y * np.log1p(e / low * (theta / (high + theta))), 0)
    return 2 * abs(own - theta * np.log1p(e / (low + theta)))


_GAMMA = Family(
    "gamma",
    LINKS["reciprocal"],
    lambda m, _: Variance(m.mu, m.mu, 1.0, 1.0),
    _gamma,
    lambda y: y > 0,
    lambda y, _: y,
    "above 0",
)
_NEGATIVE_BINOMIAL = Family(
    "negative_binomial",
    LINKS["log"],
    lambda m, theta: Variance(m.mu, 1 + m.mu / theta, 1.0, 1 / theta),
    _negative_binomial,
    lambda y: y >= 0,
    lambda y, _: y + 1 / 6,
    "of 0 or more",
    known_dispersion=True,
    counts=True,
)
FAMILIES = {
    family.name: family
    for family in (
        Family(
            "normal",
            LINKS["identity"],
            lambda m, _: Variance(1.0, 1.0, 0.0, 0.0),
            lambda y, m, _: (y - m.mu) ** 2,
            lambda y: abs(y) < np.inf,
            lambda y, _: y,
            "that is finite",
        ),
        Family(
            "binomial",
            LINKS["logit"],
            lambda m, _: Variance(m.mu, m.rest, 1.0, -1.0),
            lambda y, m, _: _poisson(y, m.mu) + _poisson(1 - y, m.rest),
            lambda y: (y >= 0) & (y <= 1),
            lambda y, trials: (y * trials + 0.5) / (trials + 1),
            "from 0 to 1, or with trials= from 0 to the trials",
            known_dispersion=True,
            counts=True,
        ),
        Family(
            "poisson",
            LINKS["log"],
            lambda m, _: Variance(m.mu, 1.0, 1.0, 0.0),
            lambda y, m, _: _poisson(y, m.mu),
            lambda y: y >= 0,
            lambda y, _: y + 0.1,
            "of 0 or more",
            known_dispersion=True,
            counts=True,
        ),
        _GAMMA,
        Family(
            "inverse_normal",
            power_link(-2),
            lambda m, _: Variance(m.mu, m.mu * m.mu, 1.0, 2 * m.mu),
            lambda y, m, _: ((y - m.mu) / m.mu) ** 2 / y,
            lambda y: y > 0,
            lambda y, _: y,
            "above 0",
        ),
        _NEGATIVE_BINOMIAL,
        _GAMMA._replace(name="exponential", known_dispersion=True),
        _NEGATIVE_BINOMIAL._replace(name="geometric", theta=1.0),
    )
}
