"""The links of a generalized linear model."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastfit._losses.rules import special


class Mean(NamedTuple):
    """A mean with its complement to 1, which keeps its digits, and its derivative by eta."""

    mu: Any
    rest: Any
    slope: Any
    bend: Any  # the derivative of log(slope)


class Link(NamedTuple):
    """Each function also takes the negative binomial's theta."""

    name: str
    link: Callable[[Any, Any], Any]
    mean: Callable[[Any, Any], Mean]  # NaN outside the link's domain
    zero_side: int = 0  # the sign of the infinite eta at which the mean is 0, if any
    probability: bool = False  # the mean is below 1, and nears it as eta grows
    positive: bool = True  # the mean is
    reach: tuple[float, float] | None = None  # of eta, beyond which the mean is held still
    domain: tuple[float, float] = (-np.inf, np.inf)
    power: float = 0  # of the mean, if eta is one


# Beyond these, the mean or its complement would underflow.
_LOG, _LOGIT, _PROBIT, _CLOGLOG = (-600, np.inf), (-600, 600), (-34, 34), (-600, 6.4)


def _plain(mu: Any, slope: Any, bend: Any) -> Mean:
    return Mean(mu, 1 - mu, slope, bend)


def _identity(eta: Any, theta: Any) -> Mean:
    return _plain(eta, 1.0, 0.0)


def _log(eta: Any, theta: Any) -> Mean:
    mu = np.exp(np.maximum(eta, _LOG[0]))
    return Mean(mu, -np.expm1(eta), mu, 1.0)


def _logit(eta: Any, theta: Any) -> Mean:
    odds = np.exp(np.clip(eta, *_LOGIT))
    rest = 1 / (1 + odds)
    mu = odds * rest
    return Mean(mu, rest, mu * rest, rest - mu)


def _probit(eta: Any, theta: Any) -> Mean:
    eta = np.clip(eta, *_PROBIT)
    tail = 0.5 * special("erfc", abs(eta) * 0.5**0.5)
    density = np.exp(-0.5 * eta * eta) * (2 * np.pi) ** -0.5
    return Mean(np.where(eta < 0, tail, 1 - tail), np.where(eta < 0, 1 - tail, tail), density, -eta)


def _normal_quantile(p: Any, theta: Any) -> Any:
    return 4.91 * (p**0.14 - (1 - p) ** 0.14)  # Tukey's approximation is enough for a start


def _cloglog(eta: Any, theta: Any) -> Mean:
    hazard = np.exp(np.clip(eta, *_CLOGLOG))
    rest = np.exp(-hazard)
    return Mean(-np.expm1(-hazard), rest, hazard * rest, 1 - hazard)


def _reciprocal(eta: Any, theta: Any) -> Mean:
    mu = 1 / eta
    return _plain(mu, -mu * mu, -2 * mu)


def _logratio(eta: Any, theta: Any) -> Mean:
    mu = theta / np.expm1(np.where(eta <= 0, np.minimum(abs(eta), 600), np.nan))
    return _plain(mu, mu * (1 + mu / theta), 1 + 2 * mu / theta)


@lru_cache(64)
def power_link(power: float) -> Link:
    def mean(eta: Any, theta: Any) -> Mean:
        eta = np.where(eta >= 0, eta, np.nan)
        mu = eta ** (1 / power)
        return _plain(mu, mu / (power * eta), (1 / power - 1) / eta)

    name = "sqrt" if power == 0.5 else f"power({power:g})"
    return Link(
        name, lambda mu, _: mu**power, mean, int(power < 0), domain=(0, np.inf), power=power
    )


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mu, _: mu, _identity, positive=False, power=1),
        Link("log", lambda mu, _: np.log(mu), _log, -1, reach=_LOG),
        Link("logit", lambda mu, _: np.log(mu / (1 - mu)), _logit, -1, True, reach=_LOGIT),
        Link("probit", _normal_quantile, _probit, -1, True, reach=_PROBIT),
        Link("cloglog", lambda mu, _: np.log(-np.log1p(-mu)), _cloglog, -1, True, reach=_CLOGLOG),
        Link("reciprocal", lambda mu, _: 1 / mu, _reciprocal, 1, positive=False, power=-1),
        power_link(0.5),
        Link("logratio", lambda mu, k: -np.log1p(k / mu), _logratio, -1, domain=(-np.inf, 0)),
    )
}


def find_link(key: str | float) -> Link:
    """By its name, or its power."""
    if isinstance(key, str):
        return LINKS[key]
    named = {0.0: "log", 1.0: "identity", -1.0: "reciprocal"}
    return LINKS[named[key]] if key in named else power_link(key)


def mean_limits(link: Link, eta: Any, lower: Any, upper: Any, theta: Any) -> tuple[Any, Any]:
    """The limits of the mean, from those of eta. One that leaves the domain stops at its edge."""
    domain: tuple[Any, Any] = link.domain
    low, high = domain
    if link.name == "reciprocal":
        low, high = np.where(eta > 0, 0, -np.inf), np.where(eta > 0, np.inf, -1e-320)
    ends = [link.mean(np.minimum(np.maximum(end, low), high), theta).mu for end in (lower, upper)]
    return np.minimum(*ends), np.maximum(*ends)
