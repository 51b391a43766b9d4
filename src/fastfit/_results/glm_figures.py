"""The figures that describe a whole generalized linear fit."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._losses.glm_options import POISSON_THETA
from fastfit._report.tables import GAP, label, shown
from fastfit._results.batch import explain, frozen
from fastfit._results.fit import Fit
from fastfit._results.message import Message
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.solution import Floats
from fastfit._status import Status

NO_LIKELIHOOD = "a family that fixes the dispersion at 1 has no likelihood with any other"


@dataclass(frozen=True, eq=False)
class GLMIterations:
    """A generalized linear or an additive fit after each step. See `GLMFit.trace`.

    In a batch, the shorter tables end in steps of -1 and NaN.

    Attributes
    ----------
    names
        The coefficients.
    step, deviance
        Shape (..., m): the number of the step, from 1, and the deviance after it.
    theta
        Shape (..., m), if it is estimated; else None.
    coef
        Shape (..., m, p).
    """

    __module__ = "fastfit"

    names: tuple[str, ...]
    step: Any
    deviance: Any
    theta: Any
    coef: Any

    def __repr__(self) -> str:
        from fastfit._report.curves import iterations_report

        return str(iterations_report(self))


def finite_or_poisson(theta: Any) -> Any:
    return frozen(np.where(theta >= POISSON_THETA, np.inf, theta))


def iterations_of(fit: Any, with_theta: bool) -> GLMIterations:
    taken = np.expand_dims(fit.iterations, -1)
    step = np.arange(1, taken.max(initial=0) + 1)
    lines = fit._field("trace")[..., : len(step), :]
    theta = finite_or_poisson(lines[..., 1]) if with_theta else None
    step = frozen(np.where(step <= taken, step, -1))
    return GLMIterations(fit.names, step, frozen(lines[..., 0]), theta, frozen(lines[..., 2:]))


class GLMFigures(Fit):
    __slots__ = ()
    _solution: GLMSolution

    @property
    def _known_errors(self) -> bool:
        return self._solution.known_dispersion

    @property
    def _has_likelihood(self) -> bool:
        model = self._solution.likelihood
        return not model.family.known_dispersion or model.dispersion == 1

    def _diverging_names(self) -> str:
        """Of the terms that diverge in any fit."""
        marks = np.ravel(self.diverging.reshape(-1, len(self.names)).any(axis=0))
        names = [label(name) for name, mark in zip(self.names, marks, strict=True) if mark]
        return ", ".join(GAP if j is None else names[j] for j in shown(len(names), 10))

    def _remarks(self) -> list[str]:
        remarks: list[str] = []
        if self.status == Status.SEPARATED:
            text = f"Separated, so with no finite estimate: {self._diverging_names()}."
            remarks.append(Message(text, "separation", terms=compress(self.names, self.diverging)))
        if self.on_edge:
            remarks.append("A fitted mean is on the edge of its range: the errors are unreliable.")
        if self._solution.options.estimates_theta and self.theta == np.inf:
            remarks.append("theta is infinite: the counts vary no more than Poisson's.")
        return remarks

    @property
    def family(self) -> str:
        """The family's name."""
        return self._solution.options.family

    @property
    def link(self) -> str:
        """The link's name, such as "log" or "power(-2)"."""
        return self._solution.likelihood.link.name

    @property
    def model(self) -> str:
        """The family and the link, in words."""
        return f"{self.family} family, {self.link} link"

    @property
    def iterations(self) -> Any:
        """The number of steps that were taken."""
        return self._field("iterations")

    @property
    def trace(self) -> GLMIterations | None:
        """The table of iterations, if the fit was made with ``trace=True``."""
        options = self._solution.options
        return iterations_of(self, options.estimates_theta) if options.trace else None

    @property
    def diverging(self) -> NDArray[np.bool_]:
        """The terms that have no finite estimate in a ``SEPARATED`` fit, shape (..., p)."""
        diverging: NDArray[np.bool_] = self._field("diverging")
        return diverging

    @property
    def on_edge(self) -> Any:
        """Whether the maximum has a mean of 0, or a probability of 1, at finite estimates.

        The standard errors are then unreliable.
        """
        return self._cached("on_edge", lambda: self._field("on_edge") > 0)

    @property
    def rss(self) -> Any:
        """The sum of the squared deviance residuals, which is `deviance`."""
        return self._field("rss")

    @property
    def sigma(self) -> Any:
        """The root of the mean deviance, as R's ``sigma``. The errors follow from `dispersion`."""
        return self._field("sigma")

    @property
    def deviance(self) -> Any:
        """Twice the log-likelihood that the fit lacks of a perfect one, at a dispersion of 1."""
        return self.rss

    @property
    def dispersion(self) -> Any:
        """The factor of the family's variance function: given, the family's own, or estimated."""
        return super().dispersion

    @property
    def pearson_chi2(self) -> Any:
        """The sum of the squared Pearson residuals."""
        return self._field("pearson_chi2")

    @property
    def null_deviance(self) -> Any:
        """The deviance with only the intercept, if any, and the offset, at the fit's own theta."""

        def compute() -> Any:
            view, first = self._view(), int(self._solution.centred)
            if len(self.names) == first:
                return np.where(self.status == Status.SEPARATED, 0, self.deviance)
            found = self._solution.deviance_of_first(
                view.problem, view.slots, first, "null_deviance"
            )
            return view.per_fit(found)

        return self._cached("null_deviance", compute)

    @property
    def df_null(self) -> Any:
        """The degrees of freedom of `null_deviance`; 0 for a fit that failed."""
        return frozen(np.where(np.isnan(self.rss), 0, self.n_obs - self._solution.centred))

    @property
    def r2(self) -> Any:
        """The share of `null_deviance` that is explained. NaN if there is none."""

        def compute() -> Any:
            null = np.where(self.null_deviance > 0, self.null_deviance, np.nan)
            share = 1 - self.deviance / null
            return np.where(self.status == Status.NOT_CONVERGED, share, np.maximum(share, 0))

        return self._cached("r2", compute)

    @property
    def theta(self) -> Any:
        """The negative binomial's theta, infinite in the Poisson limit. None for other families."""
        if self.family not in ("negative_binomial", "geometric"):
            return None
        return finite_or_poisson(self._field("theta"))

    @property
    def theta_se(self) -> Any:
        """The standard error of `theta`, NaN if that is infinite. None unless it is estimated."""

        def compute() -> Any:
            information = self._measured("theta_information", "theta_se")
            return np.where(self.theta < np.inf, information**-0.5, np.nan)

        return self._cached("theta_se", compute) if self._solution.options.estimates_theta else None

    @property
    def log_likelihood(self) -> Any:
        """The log-likelihood, as R's. A quasi-likelihood fit has none: NaN, with a warning."""
        if not self._has_likelihood:
            explain(np.ones(self.shape, bool), "log_likelihood", NO_LIKELIHOOD)
            return frozen(np.full(self.shape, np.nan))

        def compute() -> Any:
            view = self._view()
            return view.per_fit(self._solution.log_likelihood(view.problem, view.slots))

        return self._cached("log_likelihood", compute)

    def _criterion(self, penalty: Any) -> Any:
        return super()._criterion(penalty) + penalty * self._solution.options.estimates_theta

    @property
    def vif(self) -> Floats:
        """Variance inflation factors at the working weights, (..., p). NaN for the intercept."""

        def compute() -> Any:
            view = self._view()
            return view.per_fit(self._solution.vif(view.problem, view.slots))

        vif: Floats = self._cached("vif", compute)
        return vif
