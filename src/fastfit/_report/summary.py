"""Which tables each result's report has."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._report.render import Summary
from fastfit._report.tables import Column, Table, counted
from fastfit._report.text import model_line, title
from fastfit._results.replicates import LackOfFit, lack_of_fit
from fastfit._solvers.rowless import has_rows
from fastfit._status import NoRowsError, Status

if TYPE_CHECKING:
    from fastfit._results.anova import Anova
    from fastfit._results.fit import Fit
    from fastfit._results.subsets import BestSubsets

_MOST_REPLICATE_ROWS = 1 << 20  # looking for replicates takes 100 bytes a row
_MOST_SUBSETS = 20
_COUNT, _P = ",d", ".3g"
_STATISTICS = {
    "n_obs": ("Rows used", _COUNT),
    "df_resid": ("Residual df", _COUNT),
    "rss": ("Residual sum of squares", ".6g"),
    "sigma": ("Residual standard deviation", ".6g"),
    "r2": ("R-squared", ".6g"),
    "adj_r2": ("Adjusted R-squared", ".6g"),
}
_FROM_ROWS = {
    "log_likelihood": ("Log-likelihood", ".6g"),
    "aic": ("AIC", ".6g"),
    "bic": ("BIC", ".6g"),
    "press": ("PRESS", ".6g"),
    "durbin_watson": ("Durbin-Watson", ".4g"),
}
_ROBUST: dict[str, tuple[str, Any]] = {
    "robust": ("M-estimator", None),
    "tuning": ("Tuning", ".6g"),
    "scale": ("Scale", ".6g"),
}
_LACK_OF_FIT = {
    "n_distinct": ("Distinct x", _COUNT),
    "replication_sd": ("Replication standard deviation", ".6g"),
    "f": ("F", ".6g"),
    "df": ("df", _COUNT),
    "p_value": ("p value", _P),
}


def _record(source: Any, fields: dict[str, tuple[str, str]]) -> list[Column]:
    return [Column(key, text, getattr(source, key), spec) for key, (text, spec) in fields.items()]


def spread_table(names: list[str], columns: list[Any], key: str = "spread") -> Table:
    """The distribution of each quantity over the fits that have it."""
    rows = []
    for values in columns:
        values = np.asarray(values, float)
        values = values[np.isfinite(values)]
        points = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]) if values.size else [np.nan] * 5
        rows.append([values.size, *points])
    counts, *figures = zip(*rows, strict=True)
    headings = ("min", "q25", "median", "q75", "max")
    return Table(
        key,
        "Spread over the fits",
        [
            Column("names", "", names, None),
            Column("count", "fits", counts, _COUNT),
            *map(Column, headings, ("min", "25%", "median", "75%", "max"), figures),
        ],
    )


def estimates_table(fit: "Fit", level: float) -> Table:
    lower, upper = fit._limits(level, "pointwise").T
    share = f"{100 * level:.10g}%"
    columns = [
        Column("names", "", fit.names, None),
        Column("coef", "coef", fit.coef),
        Column("se", "se", fit.se),
        Column("t", "z" if fit._known_errors else "t", fit.t, ".4g"),
        Column("p_value", "p value", fit.p_value, _P),
        Column("lower", f"lower {share}", lower),
        Column("upper", f"upper {share}", upper),
    ]
    return Table(None, "Estimates", columns)


def anova_table(anova: "Anova", with_terms: bool) -> Table:
    rows = [
        (
            "Regression",
            anova.df[0],
            anova.ss_regression,
            anova.ms_regression,
            anova.f,
            anova.p_value,
        ),
        ("Residual", anova.df[1], anova.ss_residual, anova.ms_residual, None, None),
        ("Total", sum(anova.df), anova.ss_total, None, None, None),
    ]
    if with_terms and len(anova.terms) > 1:
        names = [f"+ {name}" for name in anova.terms]
        squares = np.where(anova.term_df, anova.term_ss, np.nan)
        tests = anova.term_f, anova.term_p_value
        rows[:0] = zip(names, anova.term_df, anova.term_ss, squares, *tests, strict=True)
    keys = ("source", "df", "ss", "ms", "f", "p_value")
    headings = ("", "df", "sum of squares", "mean square", "F", "p value")
    specs = (None, _COUNT, ".6g", ".6g", ".6g", _P)
    columns = map(Column, keys, headings, zip(*rows, strict=True), specs)
    return Table("anova", "Analysis of variance", list(columns))


def _lack_of_fit_table(test: LackOfFit) -> Table:
    return Table("lack_of_fit", "Lack of fit", _record(test, _LACK_OF_FIT), record=True)


def _model(fit: Any) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in ("model", "formula") if hasattr(fit, name)}


def _title(fit: Any) -> str:
    return ". Model: ".join([title(fit), *model_line(fit)])


def criterion_columns(fit: Any) -> list[Column]:
    fields = _ROBUST if fit.robust else {"power": ("Power", ".10g")}
    fields = fields | {"objective": ("Minimised sum", ".6g")}
    if not hasattr(fit, "stop"):  # a curve has them in the table of its search
        fields["iterations"] = ("Iterations", _COUNT)
    return _record(fit, fields)


def _from_rows(fit: "Fit") -> list[Column]:
    columns = []
    for key, style in _FROM_ROWS.items():
        with suppress(NoRowsError):
            columns += _record(fit, {key: style})
    return columns


def add_tables(fit: "Fit", level: float, tables: list[Table]) -> None:
    """Those that need the rows come last, so that the others stay if the data have changed."""
    statistics = _record(fit, _STATISTICS)
    tables += [estimates_table(fit, level), Table(None, "Statistics", statistics, record=True)]
    if fit._solution.criterion is not None:
        statistics += criterion_columns(fit)
        tables += fit._own_tables()
    elif not np.isnan(fit.rss):
        statistics += _from_rows(fit)
        tables += fit._own_tables()
        if has_rows(fit._solution) and fit.n_obs <= _MOST_REPLICATE_ROWS:
            test, lacking, _ = lack_of_fit(fit)
            tables += [] if lacking else [_lack_of_fit_table(test)]


def single_summary(
    fit: Any, tables: list[Table], messages: Sequence[str], fields: dict[str, Any]
) -> Summary:
    fields = {"status": fit.status} | fields | _model(fit)
    if fit.groups is not None:
        fields["groups"] = fit.groups
    return Summary(_title(fit), tables, messages, fields)


def named(fit: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in names}


def batch_summary(fit: Any, statistics: dict[str, Any], messages: Sequence[str]) -> Summary:
    counts = np.bincount(np.ravel(fit.status), minlength=len(Status))
    present = [status for status in Status if counts[status]]
    by_status = [
        Column("status", "status", [status.name for status in present], None),
        Column("count", "fits", counts[present], _COUNT),
    ]
    columns = [*np.moveaxis(fit.coef, -1, 0), *statistics.values()]
    tables = [
        Table("counts", "Status", by_status),
        spread_table([*fit.names, *statistics], columns),
    ]
    return Summary(_title(fit), tables, messages, named(fit, ("shape", "names")) | _model(fit))


def _batch_of(kind: str, source: Any, fields: list[str]) -> Summary:
    columns = [getattr(source, name) for name in fields]
    return Summary(f"{kind}: {counted(columns[0].size, 'fit')}", [spread_table(fields, columns)])


def anova_report(anova: "Anova") -> Summary:
    if np.ndim(anova.f):
        return _batch_of("Anova", anova, ["f", "p_value"])
    limits = f"{anova.f_critical_95:.6g} at 95%, {anova.f_critical_99:.6g} at 99%"
    return Summary("", [anova_table(anova, True)], [f"Critical F of the regression: {limits}."])


def lack_of_fit_report(test: LackOfFit) -> Summary:
    if np.ndim(test.f):
        return _batch_of("LackOfFit", test, ["f", "p_value", "replication_sd"])
    return Summary("", [_lack_of_fit_table(test)])


def subsets_report(subsets: "BestSubsets") -> Summary:
    if subsets.cp.ndim > 1:
        count = counted(math.prod(subsets.cp.shape[:-1]), "fit")
        cp = subsets.cp[..., 0]
        table = spread_table(["best size", "best cp"], [subsets.size[..., 0][~np.isnan(cp)], cp])
        return Summary(f"BestSubsets: {count}", [table])
    first, more = slice(_MOST_SUBSETS), len(subsets.cp) - _MOST_SUBSETS
    columns = [
        Column("size", "size", subsets.size[first], _COUNT),
        Column("cp", "Cp", subsets.cp[first]),
        Column("rss", "rss", subsets.rss[first]),
        Column("terms", "terms", [terms or "(none)" for terms in subsets.terms[first]], None),
    ]
    rest = [f"to_frame() has {more:,} more."] if more > 0 else []
    return Summary("", [Table(None, "Best subsets", columns)], rest)
