"""The tables of changes to a model: accumulated, or tried one at a time."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._report.render import Summary
from fastfit._report.summary import spread_table
from fastfit._report.tables import Column, Table, counted, degrees
from fastfit._results.comparison import has_likelihood, is_known, is_linear

if TYPE_CHECKING:
    import pandas as pd

    from fastfit._results.comparison import TermTests
    from fastfit._results.formula import FormulaFit


def _amount(fit: "FormulaFit") -> tuple[str, str]:
    return ("ss", "sum of squares") if is_linear(fit) else ("deviance", "deviance")


def _test_columns(fit: "FormulaFit", f: Any, df: Any, p_value: Any) -> list[Column]:
    test = Column("chi2", "chi-squared", f * abs(df)) if is_known(fit) else Column("f", "F", f)
    return [test, Column("p_value", "p value", p_value, ".3g")]


def _blanked(column: Column) -> Column:
    return column._replace(values=[None if math.isnan(v) else v for v in column.values])


def _frame(fit: "FormulaFit", columns: list[Column]) -> "pd.DataFrame":
    import pandas as pd

    from fastfit._report.frames import fit_columns

    fits, k = np.arange(math.prod(fit.shape)), len(columns[0].values)
    found = fit_columns(fit, np.repeat(fits, k))
    for column in columns:
        values = np.asarray(column.values, object if column.spec is None else None)
        found[column.key] = np.broadcast_to(values, (*fit.shape, k)).ravel()
    return pd.DataFrame(found)


def _batch_report(title: str, labels: Any, p_values: Any) -> Summary:
    title = f"{title}: {counted(math.prod(p_values.shape[:-1]), 'fit')}"
    if not labels:
        return Summary(title, [])
    table = spread_table(list(labels), list(np.moveaxis(p_values, -1, 0)))
    return Summary(title, [table._replace(title="Spread of the p values over the fits")])


def _accumulated_title(fit: "FormulaFit") -> str:
    return f"Accumulated analysis of {'variance' if is_linear(fit) else 'deviance'}"


def _accumulated_columns(table: Any, labels: tuple[str, ...]) -> list[Column]:
    fit = table._fit

    def extended(lines: Any, residual: Any = np.nan, total: Any = np.nan) -> Any:
        ends = [np.broadcast_to(end, fit.shape)[..., None] for end in (residual, total)]
        return np.concatenate([lines, *ends], axis=-1)

    df = extended(table.term_df, fit.df_resid, np.sum(table.df, axis=-1))
    if is_linear(fit):
        amount, mean = extended(table.term_ss, table.ss_residual, table.ss_total), "mean square"
    else:
        amount = extended(table.term_deviance, table.deviance, table.null_deviance)
        mean = "mean deviance"
    return [
        Column("source", "", [*labels, "Residual", "Total"], None),
        Column("df", "df", df, ",d"),
        Column(*_amount(fit), amount),
        Column(
            "ms" if is_linear(fit) else "mean_deviance",
            mean,
            abs(amount / np.where(df, df, np.nan)),
        ),
        *_test_columns(fit, extended(table.term_f), df, extended(table.term_p_value)),
    ]


def accumulated_table(table: Any, p_values: bool) -> Table:
    """That of a single fit. A denominator other than the residual mean square is in the title."""
    fit, title = table._fit, _accumulated_title(table._fit)
    columns = _accumulated_columns(table, table._labels)
    columns[3:] = map(_blanked, columns[3:])
    own = math.isclose(table.denominator, fit.deviance / max(fit.df_resid, 1), rel_tol=1e-9)
    if is_known(fit):
        title += f" (dispersion fixed at {table.denominator:.6g})"
    elif not own and not math.isnan(table.denominator):
        title += f" (denominator {table.denominator:.6g} on {degrees(table.denominator_df)} df)"
    return Table("accumulated", title, columns if p_values else columns[:-1])


def accumulated_report(table: Any) -> Summary:
    if table._fit.shape:
        return _batch_report(_accumulated_title(table._fit), table._labels, table.term_p_value)
    return Summary("", [accumulated_table(table, True)])


def accumulated_frame(table: Any) -> "pd.DataFrame":
    return _frame(table._fit, _accumulated_columns(table, table.terms))


def _tests_columns(tests: "TermTests") -> list[Column]:
    fit = tests._fit
    key, heading = _amount(fit)
    return [
        Column("df", "df", tests.term_df, ",d"),
        Column(key, heading, tests.term_deviance),
        *_test_columns(fit, tests.term_f, tests.term_df, tests.term_p_value),
        Column("df_resid", "residual df", tests.df_resid, ",d"),
        Column(f"residual_{key}", f"residual {key}", tests.deviance),
        *[Column("aic", "AIC", tests.aic)] * has_likelihood(fit),
    ]


def tests_report(tests: "TermTests") -> Summary:
    fit, title = tests._fit, "Changes of one term"
    labels = [f"{'-+'[adds]} {name}" for name, adds in zip(tests.terms, tests.added, strict=True)]
    if fit.shape:
        return _batch_report(title, labels, tests.term_p_value)
    columns = [Column("source", "", ["No change", *labels], None)]
    present = [None] * 4 + [fit.df_resid, fit.deviance, fit.aic if has_likelihood(fit) else None]
    for column, value in zip(map(_blanked, _tests_columns(tests)), present, strict=False):
        columns.append(column._replace(values=[value, *column.values]))
    return Summary("", [Table("changes", title, columns)])


def tests_frame(tests: "TermTests") -> "pd.DataFrame":
    names = Column("term", "", tests.terms, None), Column("added", "", tests.added)
    return _frame(tests._fit, [*names, *_tests_columns(tests)])
