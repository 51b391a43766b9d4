"""The working responses of local scoring. Each is relative to the fit without nonlinear parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._cached import cached_property
from fastfit._losses.glm_options import POISSON_THETA
from fastfit._losses.likelihood import Likelihood
from fastfit._smooth.store import Floats, Store
from fastfit._solvers.glm_rows import Rows

_THETA_STEPS = 3
_EXACT = 1e-11  # a deviance, for each event or trial
_MOST_RESIDUAL = 1e5  # on the scale of a logarithm, a logit or the like


class Working:
    """A generalized model's rows, with `change` added to the linear predictor."""

    def __init__(self, model: Likelihood, errors: bool, store: Store, change: Floats) -> None:
        self.store, self.change = store, change
        given: dict[str, Any] = {"trials": 1.0, "weights": 1.0, "where": 1.0} | store.by_value
        given["eta"] = given["base"] + change
        given["theta"] = store.values.spread(store.by_fit["theta"])
        self.rows = Rows(model, given.__getitem__, errors)

    @cached_property
    def deviance(self) -> Floats:
        """NaN if a mean is out of its range."""
        return np.asarray(self.store.values.sum(self.rows.deviance))

    @property
    def pearson_chi2(self) -> Floats:
        return np.asarray(self.store.values.sum(np.square(self.rows.pearson)))

    def separated(self) -> NDArray[np.bool_]:
        """The fits that are exact, though only an infinite predictor gives some of their y."""
        rows, fits = self.rows, self.store.values
        if not rows.model.family.counts or (self.deviance > _EXACT * fits.sum(rows.prior)).all():
            return np.zeros(len(fits), bool)
        beyond = fits.sum(np.broadcast_to(abs(rows.model.side(rows.y)), rows.y.shape)) > 0
        total, events = fits.sum(rows.prior), fits.sum(rows.prior * rows.y)
        scale = np.where(events > 0, np.minimum(events, total), total)
        return np.asarray(beyond & (self.deviance <= _EXACT * scale))

    def problem(self) -> tuple[Floats, Floats]:
        """The response and its weights.

        Far on the wrong side, a row's residual would swamp the digits of the others. A smaller one
        with more weight pulls as hard.
        """
        rows = self.rows
        residual, weight = rows.residual / rows.mean.slope, rows.working_weight
        if rows.model.link.reach is not None and abs(residual).max() > _MOST_RESIDUAL:
            excess = np.maximum(abs(residual) / _MOST_RESIDUAL, 1)
            residual, weight = residual / excess, weight * excess
        return self.change + residual, weight

    def step_theta(self) -> tuple[Floats, Floats]:
        """Newton's steps in log theta at these means, and how much they change the weights."""
        from scipy.special import digamma

        rows, fits = self.rows, self.store.values
        y, mu, prior, before = rows.y, rows.mean.mu, rows.prior, self.store.by_fit["theta"]
        excess = fits.sum(prior * (np.square(y - mu) - y))
        moments = fits.sum(prior * mu * mu) / excess
        theta = np.where(excess > 0, np.minimum(before, 100 * moments), 1.0)
        for _ in range(_THETA_STEPS):
            k = fits.spread(theta)
            score = digamma(y + k) - digamma(k) - np.log1p(mu / k) - (y - mu) / (k + mu)
            given = {"theta": k, "y": y, "trials": 1.0}
            own = Rows(rows.model, given.__getitem__, False)
            vars(own).update(mean=rows.mean, prior=prior)
            slope, bend = fits.sum(prior * score), theta * fits.sum(own.theta_information())
            theta = theta * np.exp(np.clip(np.where(bend > 0, slope / bend, np.sign(slope)), -1, 1))
        theta = np.where(excess > 0, theta, POISSON_THETA)
        typical = fits.sum(mu) / fits.sizes
        return theta, abs(np.log1p(typical / theta) - np.log1p(typical / before))
