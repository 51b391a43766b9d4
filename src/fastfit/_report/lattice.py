"""The text and the tables that describe the search of a lattice."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fastfit._report.render import Summary
from fastfit._report.summary import batch_summary, named, single_summary
from fastfit._report.tables import GAP, Column, Table, aligned, counted, label, shown
from fastfit._report.text import MOST_TERMS, describe_batch, model_line, title
from fastfit._status import DataChangedError, NoRowsError

if TYPE_CHECKING:
    from fastfit._results.lattice import Improvements, LatticeFit

_MOST_LINES = 30  # of a trace


def _estimates(fit: "LatticeFit") -> Table:
    axes = [fit.grid.get(name) for name in fit.names]
    columns = [Column("names", "", fit.names, None), Column("coef", "coef", fit.coef)]
    for key, figure, spec in (("min", np.min, ".6g"), ("max", np.max, ".6g"), ("size", len, ",d")):
        values = [None if axis is None else figure(axis) for axis in axes]
        columns.append(Column(f"grid_{key}", f"grid {key}", values, spec))
    return Table(None, "Best point", columns)


def _n_points(fit: "LatticeFit") -> int:
    return fit._solution.request.n_points


def describe(fit: "LatticeFit") -> str:
    if fit.shape:
        return "\n".join(describe_batch(fit, ("norm",)))
    table = _estimates(fit)
    body, gap = table.body, [GAP] + [""] * (len(table.columns) - 1)
    rows = [
        table.header or [],
        *(gap if j is None else body[j] for j in shown(len(body), MOST_TERMS)),
    ]
    figures = (
        f"norm {fit.norm:.6g} on {fit.df_resid:,} df, objective {fit.objective:.6g} at power "
        f"{fit.power:g}, best of {counted(_n_points(fit), 'point')}"
    )
    remarks = map(label, fit._remarks())
    return "\n".join([title(fit), *model_line(fit), *aligned(rows), figures, *remarks])


def _improvements(trace: "Improvements") -> tuple[Table, list[str]]:
    """A table of the last ones, and a message if those are not all."""
    last = trace[-_MOST_LINES:]
    columns = [Column("step", "step", last.step, ",d"), Column("norm", "norm", last.norm, ".9g")]
    columns += [Column(f"coef[{n}]", n, v) for n, v in zip(last.names, last.coef.T, strict=True)]
    cut = [f"Only the last {_MOST_LINES} improvements are shown."] * (len(last) < len(trace))
    return Table("trace", "Improvements", columns), cut


def improvements_report(trace: "Improvements") -> Summary:
    if np.ndim(trace.step) > 1:
        *shape, longest = trace.step.shape
        count = counted(math.prod(shape), "fit")
        return Summary(f"Improvements: {count}, with up to {longest:,} each", [])
    trace = trace if np.ndim(trace.step) else trace[None]
    table, messages = _improvements(trace[trace.step > 0])
    return Summary("", [table], messages)


def summarise(fit: "LatticeFit") -> Summary:
    if fit.shape:
        return batch_summary(fit, named(fit, ("norm", "n_obs")), fit.messages)
    statistics = [
        Column("n_obs", "Rows used", fit.n_obs, ",d"),
        Column("df_resid", "Residual df", fit.df_resid, ",d"),
        Column("power", "Power", fit.power),
        Column("objective", "Objective", fit.objective),
        Column("norm", "Norm", fit.norm),
        Column("n_points", "Points", _n_points(fit), ",d"),
        Column("n_improvements", "Improvements", fit.n_improvements, ",d"),
    ]
    tables = [_estimates(fit), Table(None, "Statistics", statistics, record=True)]
    if not fit.ok:
        return single_summary(fit, tables, fit.messages, {})
    try:
        table, messages = _improvements(fit.trace)
        tables.append(table)
    except DataChangedError:
        messages = ["The data have changed since the search: the improvements are left out."]
    except NoRowsError:
        messages = ["The fit has no rows to search again: the improvements are left out."]
    return single_summary(fit, tables, [*messages, *fit.messages], {})
