"""Each smooth term's effect: a curve among its partial residuals, or contours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from fastfit._plots import marks
from fastfit._plots.canvas import Canvas
from fastfit._plots.choices import choose
from fastfit._plots.estimates import MOST_TERMS
from fastfit._plots.marks import GREY, RED
from fastfit._plots.model import steps_along
from fastfit._plots.rows import Rows
from fastfit._plots.titles import batch_title
from fastfit._plots.variables import Variable
from fastfit._plots.words import name_axis, note, set_title
from fastfit._report.tables import counted
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

_RUG = 1000  # places, which is more than there are pixels
_SIDE = 60  # of the grid under contours
_REACH = 0.12  # of a side: contours are left out this far from any row


def _variates(rows: Rows, smooth: Any) -> list[Variable]:
    columns = rows.of_rows(smooth.x).reshape(rows.count, -1).T
    known = rows.predictors.names
    return [
        Variable(name, values, rows.variable(name).time if name in known else None)
        for name, values in zip(smooth.variables, columns, strict=True)
    ]


def _rug(ax: Axes, x: Floats) -> None:
    if len(x) > _RUG:
        counts, edges = np.histogram(x, _RUG, marks.limits(x))
        x = ((edges[1:] + edges[:-1]) / 2)[counts > 0]
    style: dict[str, Any] = {"color": GREY, "markeredgewidth": 0.5, "gid": "rug"}
    ax.plot(x, np.full(len(x), 0.015), "|", transform=ax.get_xaxis_transform(), **style)


def _curve(ax: Axes, rows: Rows, smooth: Any, x: Variable, level: float) -> str:
    steps = steps_along(x, x.values, False)
    found, u = smooth.interval(steps, level), marks.place(x, steps)
    partial = rows.of_rows(smooth.partial_residuals)
    # A working residual has no bound, and one from a tiny mean would flatten the curve.
    far = np.zeros(len(partial), bool)
    if rows.family != "normal":
        low, high = np.quantile(partial, [0.05, 0.95])
        far = abs(partial - np.median(partial)) > 3 * (high - low + np.ptp(found.fit))
    marks.points(ax, marks.place(x)[~far], partial[~far])
    marks.band(ax, u, found.lower, found.upper, RED, 0.25).set_gid("mean")
    ax.plot(u, found.fit, color=RED, linewidth=1.6, zorder=3, gid="fit")
    ax.margins(y=0.08)
    _rug(ax, marks.place(x))
    marks.set_axis(ax, "x", x)
    name_axis(ax, "y", _effect(rows))
    return f"{counted(int(far.sum()), 'row')} off the scale" if far.any() else ""


def _effect(rows: Rows) -> str:
    link = getattr(rows.fit, "link", "identity")
    return f"Effect on {rows.y.name}" + f" ({link} scale)" * (link != "identity")


def _near_rows(x: Floats, y: Floats) -> Any:
    from scipy import ndimage

    occupied = np.zeros((_SIDE, _SIDE), bool)
    cells = (np.rint(np.interp(v, marks.limits(v), (0, _SIDE - 1))).astype(int) for v in (y, x))
    occupied[tuple(cells)] = True
    return ndimage.distance_transform_edt(~occupied) <= _SIDE * max(_REACH, len(x) ** -0.5)


def _contours(ax: Axes, rows: Rows, smooth: Any, variates: list[Variable]) -> str:
    """Over the first two variates, with any others at their means."""
    x, y, *rest = variates
    u, v = np.meshgrid(*(np.linspace(*marks.limits(w.values), _SIDE) for w in (x, y)))
    at = np.column_stack([u.ravel(), v.ravel(), *(np.full(u.size, w.typical()) for w in rest)])
    effect = smooth.interval(at).fit.reshape(u.shape)
    effect = np.where(_near_rows(x.values, y.values), effect, np.nan)
    if np.isfinite(effect).any():
        levels = ticker.MaxNLocator(10).tick_values(*marks.limits(effect[np.isfinite(effect)]))
        reach, grid = np.abs(levels).max(), (marks.place(x, u), marks.place(y, v), effect, levels)
        filled = ax.contourf(*grid, cmap="RdBu_r", vmin=-reach, vmax=reach)
        ax.contour(*grid, colors="black", linewidths=0.3)
        marks.colour_bar(ax, filled, _effect(rows))
    some = slice(None, None, -(-rows.count // 1000))
    ax.scatter(marks.place(x)[some], marks.place(y)[some], 3, "black", linewidths=0, alpha=0.6)
    marks.set_axis(ax, "x", x)
    marks.set_axis(ax, "y", y)
    held = " and ".join(variate.name for variate in rest)
    return held and f"At the mean of {held}"


def _chosen(fit: Any, terms: Sequence[str] | None) -> tuple[list[Any], str]:
    every = fit.smooths
    try:  # a smooth may also go by the name of its variate
        terms = terms and [every[term].name for term in terms]
    except KeyError as error:
        raise InputError(f"In terms, {error.args[0]}") from None
    places, remark = choose(terms, list(every), MOST_TERMS)
    return [list(every.values())[j] for j in places], remark


def smooths(
    fit: Any, canvas: Canvas, terms: Sequence[str] | None = None, level: float | None = None
) -> None:
    rows, (chosen, remark) = Rows(fit), _chosen(fit, terms)
    if level is not None and all(len(smooth.variables) > 1 for smooth in chosen):
        raise InputError("level is the coverage of the bands, and contours have none. Omit it.")
    size = (4.2, 3.4) if len(chosen) > 1 else None
    axes = canvas.panels(len(chosen), batch_title(fit, remark), size=size)
    for ax, smooth in zip(axes, chosen, strict=True):
        if not np.isfinite(fit.coef).any():
            note(ax, f"No estimates: the fit is {fit.status.name}.")
            continue
        variates = _variates(rows, smooth)
        if len(variates) == 1:
            remark = _curve(ax, rows, smooth, variates[0], level or 0.95)
        else:
            remark = _contours(ax, rows, smooth, variates)
        set_title(ax, f"{smooth.name}, {smooth.df:.3g} df", remark)
