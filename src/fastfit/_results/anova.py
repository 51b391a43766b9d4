"""The analysis of variance of a linear fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfit._results import quantiles
from fastfit._results.batch import frozen
from fastfit._results.inference import Inference
from fastfit._results.replicates import pair


@dataclass(frozen=True, eq=False)
class Anova:
    """The analysis of variance. Made by `LinearFit.anova`.

    Sums of squares are weighted, and about the mean if there is an intercept. With `y_err`, the
    ratios are over the known variance of 1, and have infinite degrees of freedom below.

    Attributes
    ----------
    f, p_value
        The test of all terms together.
    df
        The regression's and the residual degrees of freedom: a pair, or (..., 2) for a batch.
    f_critical_95, f_critical_99
        The values that `f` exceeds by chance with probability 0.05 and 0.01.
    ss_regression, ss_residual, ss_total, ms_regression, ms_residual
        The sums of squares and the mean squares.
    terms
        The names of the terms, without the intercept.
    term_ss, term_df, term_f, term_p_value
        Shape (..., k): what each term explains beyond those before it, and its test.
    """

    __module__ = "fastfit"

    f: Any
    p_value: Any
    df: Any
    f_critical_95: Any
    f_critical_99: Any
    ss_regression: Any
    ss_residual: Any
    ss_total: Any
    ms_regression: Any
    ms_residual: Any
    terms: tuple[str, ...]
    term_ss: Any
    term_df: Any
    term_f: Any
    term_p_value: Any

    def __repr__(self) -> str:
        from fastfit._report.summary import anova_report

        return str(anova_report(self))


def anova(fit: Inference) -> Anova:
    solution, slots = fit._solution, fit._slots
    first = int(solution.centred)
    effects, total = solution.parts(slots, "the analysis of variance", "effects", "total")
    effects, df_error = effects[..., first:], fit._df_error()
    term_df = (~np.isnan(fit.coef[..., first:])).astype(np.int64)
    smooth = solution.df_smooth(slots)
    df = term_df.sum(axis=-1) + smooth
    with np.errstate(all="ignore"):
        # Dividing first keeps the ratios when the squares are out of range.
        scale = solution.scale(slots)
        term_f = np.where(term_df, (effects / scale[..., None]) ** 2, np.nan)
        # The effects lose digits to an ill-conditioned design, and r2 only when it is small.
        by_r2, by_effects = (
            total * np.sqrt(np.maximum(fit.r2, 0)),
            np.hypot.reduce(effects, axis=-1),
        )
        explained = np.where((fit.r2 > 2.0**-10) | (smooth > 0), by_r2, by_effects)
        explained = np.where(np.isnan(total), np.nan, explained)
        f, ss, term_ss = (explained / scale) ** 2 / df, explained**2, effects**2
        fields = {
            "f": f,
            "p_value": quantiles.f_tail(f, df, df_error),
            "f_critical_95": quantiles.f_critical(0.95, df, df_error),
            "f_critical_99": quantiles.f_critical(0.99, df, df_error),
            "ss_regression": ss,
            "ss_residual": fit.rss,
            "ss_total": total**2,
            "ms_regression": ss / df,
            "ms_residual": np.square(fit.sigma),
            "term_ss": term_ss,
            "term_df": term_df,
            "term_f": term_f,
            "term_p_value": quantiles.f_tail(term_f, 1, df_error[..., None]),
        }
    fields = {name: frozen(values) for name, values in fields.items()}
    return Anova(df=pair(df, fit.df_resid), terms=fit.names[first:], **fields)
