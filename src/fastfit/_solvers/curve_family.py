"""What a family adds to a curve's search, before it and after it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._kernels import curve_schedule
from fastfit._losses import curve_likelihood
from fastfit._losses.likelihood import Likelihood
from fastfit._status import Status

_EXTRAS = "pearson_chi2", "theta", "on_edge", "margin"  # as in outcome.pxd


class Family(NamedTuple):
    """A likelihood, and each fit's theta or the start of its estimate."""

    model: Likelihood
    theta: Any

    def held(self, theta: Any) -> "Family":
        """The same at this theta. Deviances can be compared only at one."""
        return Family(self.model._replace(estimates_theta=False), theta)

    def for_kernel(self, problem: Problem) -> curve_schedule.Likelihood:
        model, count = self.model, math.prod(problem.shape)
        return curve_schedule.Likelihood(
            curve_likelihood.programs_of(model),
            curve_likelihood.limits_of(model),
            model.link.power,
            curve_likelihood.sides_of(model),
            model.link.name == "identity",
            model.family.counts,
            model.family.name == "binomial",
            model.estimates_theta,
            np.broadcast_to(np.asarray(self.theta, float), problem.shape).reshape(count, 1),
            np.empty((count, len(_EXTRAS))),
            np.zeros((count, problem.model.p), np.uint8),
        )

    def finish(
        self, fields: dict[str, NDArray[Any]], found: curve_schedule.Likelihood, se: NDArray[Any]
    ) -> None:
        """Add a generalized linear fit's fields. Scale `se`, which is at a dispersion of 1."""
        rss, dispersion = fields["rss"], self.model.dispersion
        failed = np.isnan(rss)
        np.copyto(found.extras, np.nan, where=failed.reshape(-1, 1))
        new = {name: v.reshape(rss.shape) for name, v in zip(_EXTRAS, found.extras.T, strict=True)}
        # All is done in place, since a batch may be vast.
        multiplier = new["multiplier"] = np.empty(rss.shape)
        if isinstance(dispersion, str):
            np.subtract(fields["n_obs"], fields["rank"], out=multiplier)
            np.copyto(multiplier, np.nan, where=multiplier <= 0)
            total = rss if dispersion == "deviance" else new["pearson_chi2"]
            np.divide(total, multiplier, out=multiplier)
        else:
            multiplier.fill(dispersion)
        np.copyto(multiplier, np.nan, where=failed)
        np.sqrt(multiplier, out=multiplier)
        if self.model.dispersion != 1:
            se *= multiplier[..., None]
        new["diverging"] = found.diverging.view(bool).reshape(se.shape)
        new["diverging"] &= np.expand_dims(fields["status"] == Status.SEPARATED.value, -1)
        for values in new.values():
            values.setflags(write=False)
        fields |= new

    def on_link_scale(self, problem: Problem) -> Problem:
        """A problem of least squares that is near this one, from which to guess starts."""
        model, others = self.model, problem.others
        if model.link.name == "identity" and others.trials is None:
            return problem
        assert others.y is not None
        trials = 1.0 if others.trials is None else others.trials.as_floats()
        with np.errstate(all="ignore"):
            y = others.y.as_floats() / trials
            if model.link.name != "identity":
                theta = np.nanmedian(self.theta) if model.link.name == "logratio" else 1.0
                largest = np.fmax.reduce(abs(y), axis=-1, keepdims=True, initial=0)
                y = curve_likelihood.anchor(model, y, trials, theta, largest)
        return problem._replace(others=others._replace(y=Operand(y, None, "y"), trials=None))
