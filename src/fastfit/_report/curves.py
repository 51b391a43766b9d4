"""The tables that describe an iterative search."""

from typing import TYPE_CHECKING

import numpy as np

from fastfit._report.render import Summary
from fastfit._report.tables import Column, Table, counted, label

if TYPE_CHECKING:
    from fastfit._results.curve import CurveFit, Iterations
    from fastfit._results.deviance_grid import DevianceGrid
    from fastfit._results.glm_figures import GLMIterations

_MOST_ACROSS = 12  # values of the second of two parameters, that get a column each
_MOST_POINTS = 10_000


def iterations_table(trace: "Iterations | GLMIterations") -> Table:
    figures = {name: getattr(trace, name, None) for name in ("sigma", "deviance", "theta")}
    columns = [Column("step", "step", trace.step, ",d")]
    columns += [Column(n, n, v, ".9g") for n, v in figures.items() if v is not None]
    columns += [Column(f"coef[{n}]", n, v) for n, v in zip(trace.names, trace.coef.T, strict=True)]
    return Table("trace", "Iterations", columns)


def search_tables(fit: "CurveFit") -> list[Table]:
    search = [
        Column("iterations", "Iterations", fit.iterations, ",d"),
        Column("stop", "Stopped by", fit.stop.name, None),
    ]
    trace = fit.trace
    tables = [Table(None, "Search", search, record=True)]
    return tables if trace is None else [*tables, iterations_table(trace)]


def iterations_report(trace: "Iterations | GLMIterations") -> Summary:
    if trace.step.ndim > 1:
        count = counted(int(np.prod(trace.step.shape[:-1])), "fit")
        return Summary(f"Iterations: {count}, with up to {trace.step.shape[-1]:,} lines each", [])
    return Summary("", [iterations_table(trace)])


def grid_table(grid: "DevianceGrid") -> Table:
    """That of one fit. Two parameters make a two-way table, and others a line for each point."""
    if len(grid.names) == 2 and len(grid.values[1]) <= _MOST_ACROSS:
        (down, across), (first, second) = grid.names, grid.values
        columns = [Column(down, down, first)]
        for value, deviance in zip(second, grid.deviance.T, strict=True):
            columns.append(Column(f"{across}={value}", f"{across}={value:.6g}", deviance))
        return Table(None, "Grid of deviances", columns, in_json=False)
    title, points = "Grid of deviances", np.arange(grid.deviance.size)
    if len(points) > _MOST_POINTS:
        title += f": the least {_MOST_POINTS:,} of {len(points):,}"
        points = np.sort(np.argsort(grid.deviance, axis=None)[:_MOST_POINTS])
    places = np.unravel_index(points, grid.deviance.shape)
    axes = zip(grid.names, grid.values, places, strict=True)
    columns = [Column(name, name, values[place]) for name, values, place in axes]
    columns.append(Column("deviance", "deviance", grid.deviance[places]))
    return Table(None, title, columns, in_json=False)


def grid_report(grid: "DevianceGrid") -> Summary:
    batch = grid.deviance.shape[: -len(grid.names)]
    if not batch:
        return Summary("", [grid_table(grid)])
    lines = f"{grid.deviance.shape[-1]:,} values of {', '.join(map(label, grid.names))}"
    return Summary(f"DevianceGrid: {counted(int(np.prod(batch)), 'fit')}, at {lines}", [])
