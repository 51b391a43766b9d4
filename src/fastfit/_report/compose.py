"""The report of a fit, from the choices of its `summary`."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np

from fastfit._report import glm, summary
from fastfit._report.choices import Choices
from fastfit._report.render import Summary
from fastfit._report.sections import SECTIONS, Draft
from fastfit._report.tables import Table
from fastfit._report.text import headline
from fastfit._results.glm_figures import NO_LIKELIHOOD
from fastfit._results.message import KINDS, MOST_LISTED, Message
from fastfit._results.messages import collect
from fastfit._status import InputError

_FOR_A_FORMULA = ("model", "summary", "estimates")
_ALWAYS = ("rank", "names", "coef", "se", "t", "p_value", "n_obs", "df_resid")


def _printed(messages: Iterable[Message], suppress: tuple[str, ...]) -> list[str]:
    lines: list[str] = []
    ordered = sorted(dict.fromkeys(messages), key=lambda message: KINDS.index(message.kind))
    for kind, group in groupby(ordered, lambda message: message.kind):
        if kind not in suppress:
            found = list(group)
            more = 0 if kind == "note" else max(len(found) - MOST_LISTED, 0)
            lines += found[: len(found) - more]
            lines += [f"The fit's messages have {more:,} more on {kind}."] if more else []
    return lines


def _main_fields(draft: Draft) -> dict[str, Any]:
    """What the JSON of one fit holds, whatever is printed."""
    fit, names = draft.fit, list(_ALWAYS)
    if draft.generalized:
        names += glm.with_theta(fit, "family", "link", "deviance", "pearson_chi2", "dispersion")
        names += ["iterations", "diverging"]
    else:
        names += ["rss", "sigma", "r2", "adj_r2"]
    if fit._solution.criterion is not None:
        names += [column.key for column in summary.criterion_columns(fit)]
    names += ["responses", "terms"] if hasattr(fit, "_layer") else []
    fields = {name: getattr(fit, name) for name in names} | {"level": draft.level}
    fields["lower"], fields["upper"] = fit._limits(draft.level, "pointwise").T
    if fit._solution.criterion is None and not np.isnan(fit.rss):
        names = ["null_deviance", "df_null", "r2"] if draft.generalized else []
        names += ["log_likelihood", "aic", "bic"] if getattr(fit, "_has_likelihood", True) else []
        with draft.attempt():
            fields |= {name: getattr(fit, name) for name in names}
    return fields


def _full_report(draft: Draft) -> None:
    """The default for a fit from arrays."""
    fit = draft.fit
    with draft.attempt():
        (glm if draft.generalized else summary).add_tables(fit, draft.level, draft.tables)
    if getattr(fit, "grid", None) is not None:
        draft.tables += fit._grid_tables()
    if draft.statistics is not None:
        columns = draft.figures(draft.statistics)
        draft.tables[1:2] = [draft.tables[1]._replace(columns=columns)] if columns else []
    elif draft.generalized and not fit._has_likelihood:
        draft.notes.append(Message(f"There is no AIC: {NO_LIKELIHOOD}."))


def _without_p_values(table: Table) -> Table:
    return table._replace(columns=[column for column in table.columns if column.key != "p_value"])


def _batch(fit: Any, choices: Choices) -> Summary:
    if choices.sections is not None or choices.p_values:
        raise InputError(
            "sections and p_values belong to the report of one fit, but this is a batch. Take one "
            "first, as in fit[0].summary(...), or use to_frame()."
        )
    draft = Draft(fit, choices.level, False, choices.statistics)
    if choices.statistics is not None:
        figures = {column.key: column.values for column in draft.figures(choices.statistics)}
    elif draft.generalized:
        figures = summary.named(fit, glm.with_theta(fit, "deviance", "dispersion", "n_obs"))
    else:
        figures = summary.named(fit, (*headline(fit), "n_obs"))
    messages = _printed([*collect(fit, choices.suppress), *draft.notes], choices.suppress)
    return summary.batch_summary(fit, figures, messages)


def summarise(fit: Any, choices: Choices) -> Summary:
    if fit.shape:
        return _batch(fit, choices)
    sections, statistics, suppress, level, p_values = choices
    from_formula = hasattr(fit, "_layer")
    draft = Draft(fit, level, not from_formula if p_values is None else p_values, statistics)
    if sections is None and not from_formula:
        _full_report(draft)
    else:
        wanted = {*(_FOR_A_FORMULA if sections is None else sections)}
        wanted |= {"grid"} if sections is None and getattr(fit, "grid", None) else set()
        wanted |= {"summary"} if statistics else set()
        for name in filter(wanted.__contains__, SECTIONS):
            with draft.attempt():
                SECTIONS[name](draft)
    tables = draft.tables if draft.p_values else list(map(_without_p_values, draft.tables))
    fields = _main_fields(draft) | draft.fields
    if (grid := getattr(fit, "grid", None)) is not None:
        fields["grid"] = vars(grid)
    messages = _printed([*collect(fit, suppress), *draft.notes], suppress)
    return summary.single_summary(fit, tables, messages, fields)
