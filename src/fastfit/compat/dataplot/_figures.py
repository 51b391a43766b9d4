"""What the parameters, the report and the files all need of a linear fit, computed once."""

from typing import Any

import numpy as np

from fastfit import Anova, InputError, LinearFit
from fastfit._cached import cached_property
from fastfit.compat._quiet import quiet
from fastfit.compat.dataplot._replication import Replication, replication


class Figures:
    def __init__(self, fit: LinearFit) -> None:
        if not isinstance(fit, LinearFit):
            raise InputError(
                f"fit is a {type(fit).__name__}. Pass a result of fastfit's line, poly or linear, "
                "or the .fit of a result of dataplot.fit."
            )
        if fit.power != 2:
            raise InputError(
                "Dataplot's figures are those of least squares, but fit was made with power= or "
                "robust=. Read its summary(), or use dataplot.reweight."
            )
        self.fit = fit

    def require_single(self, what: str) -> None:
        if self.fit.shape:
            index = ", ".join("0" * len(self.fit.shape))
            raise InputError(
                f"fit is a batch of shape {self.fit.shape}, and {what} takes one fit. Choose it by "
                f"its index, as in fit[{index}], or use dataplot.parameters for them all."
            )

    @cached_property
    def anova(self) -> Anova:
        with quiet():
            return self.fit.anova()

    @cached_property
    def replication(self) -> Replication:
        return replication(self.fit)

    @cached_property
    def constant(self) -> bool:
        """Whether the model has one. A column may be named "Intercept" too."""
        names = self.fit.names
        return names[0] == "Intercept" and len(self.anova.terms) < len(names)

    @cached_property
    def labels(self) -> list[str]:
        """Dataplot's name for each coefficient. Only the constant is A0."""
        return [f"A{j + (not self.constant)}" for j in range(len(self.fit.names))]

    @cached_property
    def bic(self) -> Any:
        """n ln(RSS/n) + p ln n, by way of sigma, which does not overflow."""
        fit, n = self.fit, self.fit.n_obs
        with quiet():
            log_mean_square = 2 * np.log(fit.sigma) + np.log(np.divide(fit.df_resid, n))
            bic = n * log_mean_square + fit.rank * np.log(n)
        if not fit.shape:
            return float(bic)
        bic.setflags(write=False)
        return bic
