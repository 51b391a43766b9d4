"""The estimates of rolling fits, along the rows at which their windows end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastfit._plots import marks
from fastfit._plots.canvas import Canvas
from fastfit._plots.choices import choose
from fastfit._plots.marks import COLOURS, DASHES
from fastfit._plots.rows import row_axis
from fastfit._plots.words import name_axis
from fastfit._results import quantiles
from fastfit._results.solution import Floats

_MOST_TERMS = 6
_COLUMNS = 1000  # a longer series shows the extremes within each of so many stretches


def _path(ax: Axes, x: Floats, values: Floats, half: Floats, number: int) -> Any:
    lower, upper, at = values - half, values + half, x
    if len(x) > 4 * _COLUMNS:
        starts = np.linspace(0, len(x), _COLUMNS, endpoint=False).astype(int)
        lower, upper = np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)
        values = np.ravel([extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax)], "F")
        at = x[(starts + np.append(starts[1:], len(x))) // 2]
        x = np.repeat(at, 2)
    marks.band(ax, at, lower, upper, COLOURS[number], 0.22).set_gid("mean")
    style: dict[str, Any] = {"color": COLOURS[number], "linestyle": DASHES[number], "gid": "fit"}
    return ax.plot(x, values, linewidth=1.2 if len(x) < 500 else 0.6, **style)[0]


def paths(
    fit: Any, canvas: Canvas, terms: Sequence[str] | None = None, level: float = 0.95
) -> None:
    places, remark = choose(terms, fit.names, _MOST_TERMS)
    axes = canvas.panels(len(places), remark, columns=1, size=(7.5, 2.0))
    along = row_axis(fit._solution.problem.row_labels, np.arange(fit.shape[-1]))
    width = quantiles.multiplier(level, "pointwise", fit._df_error(), 1, 1)
    for ax, j in zip(axes, places, strict=True):
        _path(ax, marks.place(along), fit.coef[..., j], fit.se[..., j] * width, 0)
        marks.set_axis(ax, "x", along)
        name_axis(ax, "y", fit.names[j])
