"""The sections that the report of one fit can be asked for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastfit._report import glm, summary
from fastfit._report.curves import iterations_table
from fastfit._report.statistics import family_of, statistic, usual_statistics
from fastfit._report.tables import Column, Table, degrees
from fastfit._results.anova import anova
from fastfit._results.deviance import analyse
from fastfit._results.message import CHANGED, Message
from fastfit._results.row_checks import row_figures
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._status import DataChangedError, InputError

_MOST_ROWS = 10_000


@dataclass
class Draft:
    """A report in the making."""

    fit: Any
    level: float
    p_values: bool
    statistics: tuple[str, ...] | None
    tables: list[Table] = field(default_factory=list)
    notes: list[Message] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)

    @property
    def generalized(self) -> bool:
        return hasattr(self.fit, "family")

    @property
    def has_antilogs(self) -> bool:
        """Those of a curve's parameters would not be ratios of means or of odds."""
        logged = getattr(self.fit, "link", None) in ("log", "logit")
        return logged and not isinstance(self.fit._solution, CurveSolution)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A part that this fit cannot give leaves a note, and the rest of the report stands."""
        try:
            with np.errstate(all="ignore"):
                yield
        except DataChangedError:
            self.notes.append(CHANGED)
        except InputError as error:
            self.notes.append(Message(str(error)))

    def figures(self, names: Iterable[str]) -> list[Column]:
        columns = []
        for name in names:
            with self.attempt():
                columns.append(statistic(self.fit, name))
        return columns


def _model(draft: Draft) -> None:
    fit, others = draft.fit, draft.fit._solution.problem.others
    lines: dict[str, Any] = {"response": others.y.name}
    if hasattr(fit, "_layer"):
        if len(fit.responses) > 1:  # they make the first axis of the batch
            at = np.unravel_index(fit._slots, fit._solution.problem.shape)[0]
            lines["response"] = fit.responses[at]
        lines["terms"] = ("Intercept",) * fit._layer.design.intercept + fit.terms
    else:
        lines["parameters"] = fit.names
    if draft.generalized:
        lines |= {"family": family_of(fit), "link": fit.link}
    for name in ("trials", "weights", "offset"):
        if (given := getattr(others, name)) is not None:
            errors = name == "weights" and fit._solution.problem.errors
            number = given.name in (name, "y_err") and given.values.size == 1
            lines["errors" if errors else name] = (
                f"{given.values.item():.15g}" if number else given.name
            )
    columns = [Column(key, key.capitalize(), value, None) for key, value in lines.items()]
    draft.tables.append(Table("description", "Model", columns, record=True))


def _deviance(draft: Draft) -> None:
    fit = draft.fit
    total, mean = ("Deviance", "Mean deviance")
    if not draft.generalized:
        total, mean = "Sum of squares", "Mean square"
    columns = [
        Column("df_resid", "df", fit.df_resid, ",d"),
        Column("deviance", total, fit.deviance),
        Column("mean_deviance", mean, np.square(fit.sigma)),
    ]
    draft.tables.append(Table(None, "Residual", columns, record=True))


def _analysis(draft: Draft) -> Table:
    fit = draft.fit
    test: Any
    if draft.generalized:
        test = analyse(fit, [("Regression", len(fit.names))])
        sums = [test.term_deviance[0], test.deviance, test.null_deviance]
        word, keys = "deviance", {"deviance": "deviance", "mean_deviance": "mean deviance"}
    else:
        test = anova(fit)
        sums = [test.ss_regression, test.ss_residual, test.ss_total]
        word, keys = "variance", {"ss": "sum of squares", "ms": "mean square"}
    df = [*test.df, sum(test.df)]
    means = [total / count if count else None for total, count in zip(sums, df, strict=True)]
    f, p_value = (test.f, test.p_value) if df[0] else (None, None)
    columns = [
        Column("source", "", ["Regression", "Residual", "Total"], None),
        Column("df", "df", df, ",d"),
        *map(Column, keys, keys.values(), (sums, means)),
        Column("f", f"{word} ratio", [f, None, None]),
        Column("p_value", "p value", [p_value, None, None], ".3g"),
    ]
    return Table("anova", f"Analysis of {word}", columns)


def _summary(draft: Draft) -> None:
    fit, columns = draft.fit, []
    if fit._solution.criterion is not None:
        columns = summary.criterion_columns(fit)
    elif not np.isnan(fit.rss) and hasattr(type(fit), "anova"):
        with draft.attempt():
            draft.tables.append(_analysis(draft))
    if draft.statistics is None and getattr(fit, "theta", None) is not None:
        columns.append(Column("theta", "Theta", fit.theta))
    columns += draft.figures(
        usual_statistics(fit) if draft.statistics is None else draft.statistics
    )
    draft.tables += [Table(None, "Statistics", columns, record=True)] if columns else []


def _estimates(draft: Draft) -> None:
    fit = draft.fit
    names, coef, se, t, p_value, *_ = summary.estimates_table(fit, draft.level).columns
    df = degrees(fit.df_resid).replace(",", "")
    t = t._replace(heading="t(*)" if fit._known_errors else f"t({df})")
    antilog = [Column("antilog", "antilog", np.exp(fit.coef))] if draft.has_antilogs else []
    draft.tables.append(Table(None, "Estimates", [names, coef, se, t, p_value, *antilog]))
    if getattr(fit, "smooths", None):
        draft.tables.append(fit._smooth_table())


def _correlations(draft: Draft) -> None:
    names, corr = draft.fit.names, draft.fit.corr
    columns = [Column("names", "", names, None)]
    columns += [Column(n, n, [None] * j + list(corr[j:, j]), ".3f") for j, n in enumerate(names)]
    draft.tables.append(Table(None, "Correlations of the estimates", columns, in_json=False))
    draft.fields["corr"] = corr


def _fitted_values(draft: Draft) -> None:
    fit, view = draft.fit, draft.fit._view()
    figures = row_figures(fit, view)  # which also checks that y is the one that was fitted
    used = np.flatnonzero(~np.isnan(figures["leverage"]))
    at = used[:_MOST_ROWS]
    columns = [Column("row", "row", view.row_names()[at].tolist(), None)]
    for key, heading in (("y", "response"), ("trials", "trials")):
        if (given := getattr(view.problem.others, key)) is not None:
            columns.append(Column(key, heading, view.per_row(view.input_rows(given))[at]))
    columns.append(Column("fitted", "fitted", fit.fitted[at]))
    if len(figures) == 1:
        columns.append(Column("residuals", "residual", fit.residuals[at]))
    for key, values in figures.items():
        style = ("leverage", ".3f") if key == "leverage" else ("standardized residual", ".2f")
        columns.append(Column(key, style[0], values[at], style[1]))
    draft.tables.append(Table("rows", "Fitted values", columns))
    if len(at) < len(used):
        text = f"Only {len(at):,} of {len(used):,} fitted values are shown: see to_frame('rows')."
        draft.notes.append(Message(text))


def _accumulated(draft: Draft) -> None:
    fit = draft.fit
    fit._solution.require_squares("accumulated analysis")
    if not hasattr(type(fit), "anova"):
        raise InputError("A curve has no terms to accumulate.")
    if np.isnan(fit.rss):
        return
    if hasattr(fit, "_layer"):
        table = fit._accumulated_table(draft.p_values)
    elif draft.generalized:
        first = int(fit._solution.centred)
        terms = ((name, p) for p, name in enumerate(fit.names[first:], first + 1))
        table = glm._deviance_table(analyse(fit, terms))
    else:
        table = summary.anova_table(anova(fit), True)
    title = table.title.replace("Analysis", "Accumulated analysis")
    draft.tables.append(table._replace(key="accumulated", title=title))


def _monitoring(draft: Draft) -> None:
    fit = draft.fit
    if (trace := getattr(fit, "trace", None)) is not None:
        draft.tables.append(iterations_table(trace))
        return
    steps = [Column("iterations", "Iterations", fit.iterations, ",d")]
    draft.tables.append(Table(None, "Search", steps, record=True))
    if hasattr(fit, "trace") and fit._solution.criterion is None:
        draft.notes.append(Message("To see each iteration, fit again with trace=True."))


def _grid(draft: Draft) -> None:
    if getattr(draft.fit, "grid", None) is None:
        raise InputError("There is no grid. Fit nonlinear parameters with grid_lines= to get one.")
    draft.tables += draft.fit._grid_tables()


def _confidence(draft: Draft) -> None:
    names, coef, *_, lower, upper = summary.estimates_table(draft.fit, draft.level).columns
    columns = [names, coef, lower, upper]
    for key, heading, values, _ in (lower, upper) if draft.has_antilogs else ():
        columns.append(Column(f"antilog_{key}", f"antilog {heading}", np.exp(values)))
    draft.tables.append(Table(None, "Confidence limits", columns))


# In the order of printing.
SECTIONS: dict[str, Callable[[Draft], None]] = {
    "model": _model,
    "grid": _grid,
    "monitoring": _monitoring,
    "deviance": _deviance,
    "summary": _summary,
    "estimates": _estimates,
    "confidence": _confidence,
    "correlations": _correlations,
    "fitted_values": _fitted_values,
    "accumulated": _accumulated,
}
