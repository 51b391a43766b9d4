"""The reports of a generalized linear fit."""

from typing import TYPE_CHECKING

import numpy as np

from fastfit._data.keywords import check_one_of
from fastfit._report import summary, text
from fastfit._report.curves import iterations_table
from fastfit._report.render import Summary
from fastfit._report.tables import Column, Table, degrees
from fastfit._results.deviance import AnalysisOfDeviance, analyse
from fastfit._status import Status

if TYPE_CHECKING:
    import pandas as pd

    from fastfit._results.glm import GLMFit

_STATISTICS = {
    "n_obs": ("Rows used", ",d"),
    "df_resid": ("Residual df", ",d"),
    "deviance": ("Deviance", ".6g"),
    "pearson_chi2": ("Pearson's chi-squared", ".6g"),
    "dispersion": ("Dispersion", ".6g"),
    "iterations": ("Iterations", ",d"),
}
_NULL = {
    "null_deviance": ("Null deviance", ".6g"),
    "df_null": ("Null df", ",d"),
    "r2": ("Share of deviance explained", ".6g"),
}
_LIKELIHOOD = {
    "log_likelihood": ("Log-likelihood", ".6g"),
    "aic": ("AIC", ".6g"),
    "bic": ("BIC", ".6g"),
}
_ROW_FIELDS = "linear_predictor", "deviance_residuals", "pearson_residuals"


def with_theta(fit: "GLMFit", *names: str) -> tuple[str, ...]:
    return names if fit.theta is None else (*names, "theta")


def glm_warning(fit: "GLMFit") -> str:
    if not np.any(fit.status == Status.SEPARATED):
        return text.status_warning(fit)
    if fit.shape:
        return f"{text.status_warning(fit)} Diverging in some fit: {fit._diverging_names()}."
    return (
        "1 fit is SEPARATED: the likelihood has no finite maximum. These terms diverge, and their "
        f"estimates are only last values: {fit._diverging_names()}."
    )


def describe(fit: "GLMFit") -> str:
    if fit.shape:
        return "\n".join(text.describe_batch(fit, with_theta(fit, "deviance", "dispersion")))
    others = (f"{name} {getattr(fit, name):.6g}" for name in with_theta(fit, "dispersion"))
    quality = ", ".join([f"deviance {fit.deviance:.6g} on {degrees(fit.df_resid)} df", *others])
    return "\n".join(text.describe_single(fit, quality))


def _deviance_table(table: AnalysisOfDeviance) -> Table:
    known = table.test == "chi-squared"
    terms = table.terms, table.term_df, table.term_deviance, table.term_f, table.term_p_value
    rows = list(zip(*terms, strict=True))
    if len(rows) > 1:
        explained = table.null_deviance - table.deviance
        rows.append(("All terms", table.df[0], explained, table.f, table.p_value))
    rows = [(name, df, drop, f * df if known else f, p) for name, df, drop, f, p in rows]
    rows.append(("Residual", table.df[1], table.deviance, None, None))
    rows.append(("Total", sum(table.df), table.null_deviance, None, None))
    keys = "source", "df", "deviance", "chi2" if known else "f", "p_value"
    headings, specs = (
        ("", "df", "deviance", table.test, "p value"),
        (None, ",d", ".6g", ".6g", ".3g"),
    )
    columns = map(Column, keys, headings, zip(*rows, strict=True), specs)
    return Table("anova", "Analysis of deviance", list(columns))


def deviance_report(table: AnalysisOfDeviance) -> Summary:
    if np.ndim(table.f):
        return summary._batch_of("AnalysisOfDeviance", table, ["f", "p_value"])
    return Summary("", [_deviance_table(table)])


def add_tables(fit: "GLMFit", level: float, tables: list[Table]) -> None:
    statistics = summary._record(fit, _STATISTICS)
    tables.append(summary.estimates_table(fit, level))
    tables.append(Table(None, "Statistics", statistics, record=True))
    tables += [] if fit.trace is None else [iterations_table(fit.trace)]
    statistics += [] if fit.theta is None else [Column("theta", "Theta", fit.theta)]
    if not np.isnan(fit.rss):
        if fit.theta_se is not None:
            statistics.append(Column("theta_se", "Standard error of theta", fit.theta_se))
        statistics += summary._record(fit, _NULL | (_LIKELIHOOD if fit._has_likelihood else {}))
        tables += fit._own_tables()
        if fit.rank > fit._solution.centred and hasattr(type(fit), "anova"):
            tables.insert(2, _deviance_table(analyse(fit, [("Regression", len(fit.names))])))


def to_frame(fit: "GLMFit", kind: str) -> "pd.DataFrame":
    from fastfit._report import frames

    if check_one_of(kind, "kind", frames.KINDS) == "fits":
        figures = "deviance", "pearson_chi2", "dispersion", "iterations"
        return frames.fits_frame(fit, with_theta(fit, "n_obs", "rank", "df_resid", *figures))
    return frames.rows_frame(fit, _ROW_FIELDS) if kind == "rows" else frames.to_frame(fit, kind)
