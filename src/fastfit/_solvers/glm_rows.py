"""The figures of a generalized linear model's rows, as R defines them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfit._cached import cached_property
from fastfit._losses.likelihood import Likelihood
from fastfit._losses.links import Mean


def _stirling_rest(x: Any) -> Any:
    """log(x!) - x log(x) + x, whose terms cancel for large x."""
    from scipy import special

    u = 1 / np.square(x)
    series = 0.5 * np.log(2 * np.pi * x) + (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u / 1680))) / x
    return np.where(x > 30, series, special.gammaln(x + 1) - special.xlogy(x, x) + x)


def _trigamma_rest(x: Any) -> Any:
    """trigamma(x) - 1/x."""
    from scipy import special

    u = 1 / np.square(x)
    series = u * (0.5 + (1 / 6 - u * (1 / 30 - u * (1 / 42 - u / 30))) / x)
    return np.where(x > 50, series, special.zeta(2, x) - 1 / x)


@dataclass
class Rows:
    """A block of rows. `value` gives an input, or a figure of each row's fit, by name."""

    model: Likelihood
    value: Callable[[str], Any]
    errors: bool

    @cached_property
    def y(self) -> Any:
        return self.value("y") / self.value("trials")

    @cached_property
    def weight(self) -> Any:
        return self.value("weights") ** -2.0 if self.errors else self.value("weights")

    @cached_property
    def prior(self) -> Any:
        """NaN in a row that is left out."""
        prior = self.weight * self.value("trials")
        used = (prior > 0) & (abs(self.value("where")) > 0) & ~np.isnan(self.y + self.value("eta"))
        return np.where(used, prior, np.nan)

    @cached_property
    def mean(self) -> Mean:
        return self.model.link.mean(self.value("eta"), self.value("theta"))

    @cached_property
    def residual(self) -> Any:
        return self.model.family.residual(self.y, self.mean)

    @cached_property
    def deviation(self) -> Any:
        """The standard deviation of y at a dispersion of 1."""
        first, second, *_ = self.model.family.variance(self.mean, self.value("theta"))
        return np.sqrt(first) * np.sqrt(second / self.prior)

    @cached_property
    def pearson(self) -> Any:
        return self.residual / self.deviation

    @cached_property
    def deviance(self) -> Any:
        unit = self.model.deviance(self.y, self.value("eta"), self.mean, self.value("theta"))
        return self.prior * np.maximum(unit, 0)

    @cached_property
    def signed(self) -> Any:
        return np.copysign(np.sqrt(self.deviance), self.residual)

    @cached_property
    def working_weight(self) -> Any:
        weight = self.prior * self.model.information(self.mean, self.value("theta"))
        return np.maximum(weight, 1e-280)  # 0 would leave the row out

    @cached_property
    def free(self) -> Any:
        return np.where(self.value("leverage") < 1, 1 - self.value("leverage"), np.nan)

    @cached_property
    def rest(self) -> Any:
        """The root of the mean deviance without the row; 1 with y_err, as in a linear fit."""
        df = self.value("df") - 1
        square = (self.value("rss") - self.deviance / self.free) / np.where(df > 0, df, np.nan)
        return 1.0 if self.errors else np.sqrt(square)

    def external(self) -> Any:
        square = self.deviance + self.value("leverage") * self.pearson**2 / self.free
        scale = self.rest if isinstance(self.model.dispersion, str) else self.value("multiplier")
        return np.copysign(np.sqrt(square), self.residual) / scale

    def saturated_likelihood(self) -> Any:
        """The row's log-likelihood if its mean were y itself."""
        name, y, weight = self.model.family.name, self.value("y"), self.weight
        if name == "binomial":
            trials = self.value("trials")
            if not self.model.has_trials:  # the weights of proportions are their trials
                y, trials, weight = y * weight, weight, 1.0
            return weight * (
                _stirling_rest(trials) - _stirling_rest(y) - _stirling_rest(trials - y)
            )
        if name == "poisson":
            return -weight * _stirling_rest(y)
        if self.model.family.counts:
            theta = self.value("theta")
            ways = _stirling_rest(y + theta) - _stirling_rest(theta) - _stirling_rest(y)
            return weight * (ways - np.log1p(y / theta))
        shape = 1 / self.value("dispersion")
        if name == "normal" or (
            name != "exponential" and not isinstance(self.model.dispersion, str)
        ):
            shape, weight = shape * weight, 1.0
        if name in ("gamma", "exponential"):
            return weight * (np.log(shape) - _stirling_rest(shape) - np.log(y))
        return (
            0.5
            * weight
            * (np.log(shape / (2 * np.pi)) - (0 if name == "normal" else 3 * np.log(y)))
        )

    def theta_information(self) -> Any:
        theta, y = self.value("theta"), self.y
        misfit = (self.residual / (self.mean.mu + theta)) ** 2 / (y + theta)
        return self.prior * (_trigamma_rest(theta) - _trigamma_rest(y + theta) - misfit)


Figure = Callable[[Rows], Any]

PLAIN: dict[str, Figure] = {
    "fitted": lambda r: r.mean.mu,
    "residuals": lambda r: r.residual,
    "weighted_residuals": lambda r: r.signed,
    "pearson_residuals": lambda r: r.pearson,
    "working_weights": lambda r: r.working_weight,
    "standardized": lambda r: r.signed / r.value("multiplier"),
}
WITH_LEVERAGE: dict[str, Figure] = {
    "leverage": lambda r: r.value("leverage"),
    "residual_variance": lambda r: (
        (r.deviation * r.value("multiplier")) ** 2 * (1 - r.value("leverage"))
    ),
    "studentized_internal": lambda r: r.signed / (r.value("multiplier") * np.sqrt(r.free)),
    "studentized_pearson": lambda r: r.pearson / (r.value("multiplier") * np.sqrt(r.free)),
    "studentized_external": Rows.external,
    "deleted": lambda r: r.residual / r.free,
    "cooks_distance": lambda r: (
        (r.pearson / (r.free * r.value("multiplier"))) ** 2
        * (r.value("leverage") / r.value("rank"))
    ),
    "dffits": lambda r: r.signed * np.sqrt(r.value("leverage")) / (r.rest * r.free),
    "covratio": lambda r: (
        (r.rest / (1 if r.errors else r.value("sigma"))) ** (2 * r.value("rank")) / r.free
    ),
    # This multiplies the catcher matrix, over the standard errors at a dispersion of 1.
    "dfbetas": lambda r: r.signed / (np.sqrt(r.working_weight) * r.free * r.rest),
}
# These are summed over the rows that each fit uses.
SUMS: dict[str, Figure] = {
    "deviance": lambda r: r.deviance,
    "press": lambda r: r.prior * np.square(r.residual / r.free),
    "total_weight": lambda r: r.prior,
    "saturated_likelihood": Rows.saturated_likelihood,
    "theta_information": Rows.theta_information,
}
