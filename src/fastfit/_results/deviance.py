"""The analysis of deviance of a generalized linear model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._results import quantiles
from fastfit._results.batch import frozen
from fastfit._results.replicates import pair

if TYPE_CHECKING:
    from fastfit._results.glm import GLMFit


@dataclass(frozen=True, eq=False)
class AnalysisOfDeviance:
    """Likelihood-ratio tests of a generalized linear model's terms. Made by `GLMFit.anova`.

    Attributes
    ----------
    test
        "chi-squared" if the dispersion is known, else "F".
    f, p_value
        The test of all terms together. `f` is the deviance that they explain, over their degrees
        of freedom and the dispersion; the chi-squared statistic is ``f * df[0]``.
    df
        The terms' and the residual degrees of freedom: a pair, or (..., 2) for a batch.
    null_deviance, deviance
        The deviance without the terms, and with all of them.
    terms
        The names of the terms, without the intercept.
    term_deviance, term_df, term_f, term_p_value
        Shape (..., k): what each term explains beyond those before it, and its test.

    Examples
    --------
    >>> import fastfit as ff
    >>> table = ff.glm(range(5), [1, 1, 4, 6, 13]).anova()
    >>> table.test, table.df
    ('chi-squared', (1, 3))
    """

    __module__ = "fastfit"

    test: str
    f: Any
    p_value: Any
    df: Any
    null_deviance: Any
    deviance: Any
    terms: tuple[str, ...]
    term_deviance: Any
    term_df: Any
    term_f: Any
    term_p_value: Any

    def __repr__(self) -> str:
        from fastfit._report.glm import deviance_report

        return str(deviance_report(self))


def analyse(fit: "GLMFit", terms: Iterable[tuple[str, int]]) -> AnalysisOfDeviance:
    """Given each term's name, and how many coefficients there are up to its last."""
    solution, view, listed = fit._solution, fit._view(), list(terms)
    deviances, ranks = [fit.null_deviance], [fit.n_obs * 0 + solution.centred]
    for _, p in listed:
        ranks.append((~np.isnan(fit.coef[..., :p])).sum(axis=-1))
        if p == len(fit.names):
            ranks[-1] = ranks[-1] + solution.df_smooth(fit._slots)
            deviances.append(fit.deviance)
        else:
            found = solution.deviance_of_first(view.problem, view.slots, p, "anova")
            deviances.append(view.per_fit(found))
    term_df = np.maximum(np.diff(np.stack(ranks, axis=-1)), 0)
    drops = -np.diff(np.stack(deviances, axis=-1))
    drops = np.maximum(drops, 0) * (term_df > 0)
    df, df_error, dispersion = term_df.sum(axis=-1), fit._df_error(), np.asarray(fit.dispersion)
    with np.errstate(all="ignore"):
        f = np.maximum(fit.null_deviance - fit.deviance, 0) * (df > 0) / df / dispersion
        term_f = drops / term_df / dispersion[..., None]
        term_p_value = quantiles.f_tail(term_f, term_df, df_error[..., None])
        return AnalysisOfDeviance(
            "chi-squared" if solution.known_dispersion else "F",
            frozen(f),
            frozen(quantiles.f_tail(f, df, df_error)),
            pair(df, fit.df_resid),
            fit.null_deviance,
            fit.deviance,
            tuple(name for name, _ in listed),
            *map(frozen, (drops, term_df, term_f, term_p_value)),
        )
