"""Plots that check one fit's residuals. Most of the functions fill one panel."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from fastfit._plots import marks
from fastfit._plots.canvas import Canvas
from fastfit._plots.marks import BLUE, GREY, RED
from fastfit._plots.rows import Rows
from fastfit._plots.titles import title_of
from fastfit._plots.variables import Variable
from fastfit._plots.words import backing, name_axis, note, set_title
from fastfit._solvers.solution import Floats

Panel = Callable[..., None]

_TAIL = 400  # of a long probability plot, the points at each end that are all drawn
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 1.5}
_NAME: dict[str, Any] = {"color": GREY, "fontsize": 8, "va": "center", "annotation_clip": False}
_NAME |= {"textcoords": "offset points"}


def _against(ax: Axes, x: Variable, y: Variable) -> tuple[Floats, Floats]:
    u = marks.place(x) + (0 if x.levels is None else marks.jitter(len(x.values), 0.3))
    marks.points(ax, u, y.values)
    marks.set_axis(ax, "x", x)
    marks.set_axis(ax, "y", y)
    return u, y.values


def _label_worst(ax: Axes, rows: Rows, x: Floats, y: Floats, badness: Floats, worst: int) -> None:
    if places := [i for i in marks.largest(badness, worst) if badness[i] > 0]:
        marks.label_points(ax, x, y, places, rows.labels(places))


def residuals(ax: Axes, rows: Rows, x: str | None = None, worst: int = 3) -> None:
    along = rows.fitted if x is None else rows.variable(x)
    u, r = _against(ax, along, rows.residuals)
    ax.axhline(0, **_GUIDE)
    if along.levels is None:
        marks.trend(ax, u, r)
    _label_worst(ax, rows, u, r, abs(r), worst)
    set_title(ax, f"Residuals against {'fitted values' if x is None else x}")


def scale_location(ax: Axes, rows: Rows, x: str | None = None, worst: int = 3) -> None:
    along, scaled = rows.fitted if x is None else rows.variable(x), rows.scaled
    u, root = _against(ax, along, Variable(f"√|{scaled.name}|", np.sqrt(abs(scaled.values))))
    if along.levels is None:
        marks.trend(ax, u, root)
    _label_worst(ax, rows, u, root, root, worst)
    ax.set_ylim(bottom=0)
    set_title(ax, "Scale-location")


def _ranks(n: int) -> Any:
    """All, or of many the tails and enough others that the markers still touch."""
    if n <= 3000:
        return np.arange(n)
    tail = np.append(np.arange(_TAIL), np.geomspace(_TAIL, n / 2, 1000).astype(int))
    return np.unique(np.append(tail, n - 1 - tail))


def _probability(ax: Axes, rows: Rows, residual: Variable, worst: int, half: bool) -> None:
    values = abs(residual.values) if half else residual.values
    ordered = np.sort(values[np.isfinite(values)])
    n = len(ordered)

    def quantile(p: Any) -> Any:
        return special.ndtri(0.5 + p / 2 if half else p)

    def score(ranks: Any) -> Any:
        a = 3 / 8 if n <= 10 else 0.5  # as R's ppoints
        return quantile((ranks + 1 - a) / (n + 1 - 2 * a))

    ranks = _ranks(n)
    marks.points(ax, score(ranks), ordered[ranks])
    # The line is through the quartiles, or the origin and the median, which outliers do not move.
    through = np.array([0, 0.5] if half else [0.25, 0.75])
    heights = np.interp(through * (n - 1), np.arange(n), ordered) * (through > 0)
    (a, b), ends = quantile(through), score(np.array([0, n - 1]))
    line = heights[0] + (ends - a) * (heights[1] - heights[0]) / (b - a)
    ax.plot(ends, line, color=RED, linewidth=1.2, gid="reference")
    if places := [i for i in marks.largest(abs(values), worst) if 0 < abs(values[i]) < np.inf]:
        x = score(np.append(ordered.searchsorted(values[places]), ranks))
        y = np.append(values[places], ordered[ranks])
        marks.label_points(ax, x, y, list(range(len(places))), rows.labels(places))
    name_axis(ax, "x", "Half-normal quantile" if half else "Normal quantile")
    marks.set_axis(ax, "y", residual._replace(name=f"|{residual.name}|") if half else residual)
    set_title(ax, "Half-normal plot" if half else "Normal plot")


def normal(ax: Axes, rows: Rows, worst: int = 3) -> None:
    _probability(ax, rows, rows.scaled, worst, False)


def half_normal(ax: Axes, rows: Rows, worst: int = 3) -> None:
    _probability(ax, rows, rows.scaled, worst, True)


def _cook_contours(ax: Axes, p: float, greatest: float) -> None:
    """At 0.5 and 1, and if no row comes near those, at a distance that the worst exceeds."""
    levels = [0.5, 1.0]
    if 0 < greatest < 0.49:
        unit = 10.0 ** math.floor(math.log10(greatest))
        levels.append(unit * max(step for step in (1, 2, 5) if step * unit <= greatest * 1.001))
    right, (bottom, top) = ax.get_xlim()[1], ax.get_ylim()
    h = np.linspace(right / 1000, min(right, 1), 200)
    named: list[tuple[Any, float]] = []
    for number, level in enumerate(sorted(levels, reverse=True)):
        r = np.sqrt(level * p * (1 - h) / h)
        both = np.r_[h, np.nan, h], np.r_[r, np.nan, -r]
        ax.plot(*both, label=f"{level:g}", gid="cook", scalex=False, scaley=False, **_GUIDE)
        # Towards a leverage of 1 the contours meet, so there each is named further in.
        at = -1 if right < 0.8 else h.searchsorted(0.6 - 0.2 * number)
        for height in (r[at], -r[at]):
            clear = all(u != at or abs(height - v) > 0.06 * (top - bottom) for u, v in named)
            if clear and bottom < height < top:
                named.append((at, height))
                ax.annotate(f"{level:g}", (h[at], height), (2, 0), bbox=backing(ax), **_NAME)


def leverage(ax: Axes, rows: Rows, worst: int = 3) -> None:
    residual, cook = rows.scaled, None
    if "cooks_distance" in rows.figures and residual is not rows.residuals:
        h, cook = rows.influence("leverage", "cooks_distance")
        if hasattr(rows.fit, "pearson_residuals") and rows.family != "normal":
            (values,) = rows.influence("studentized_pearson")  # Cook's distance is from these
            residual = Variable("Standardized Pearson residual", values)
    else:
        (h,) = rows.influence("leverage")
    _against(ax, Variable("Leverage", h), residual)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=1.5)
    ax.set_xlim(0, 1.05 * np.max(h, initial=0, where=np.isfinite(h)) or 1)
    r = residual.values
    _label_worst(ax, rows, h, r, h * r**2 if cook is None else cook, worst)
    if cook is not None:
        _cook_contours(ax, rows.fit.rank, np.max(cook, initial=0, where=np.isfinite(cook)))
    hidden = np.count_nonzero(np.isnan(r) & (h > 0.5))
    remark = f"Not shown: {hidden:,} of leverage 1" if hidden else ""
    set_title(ax, "Leverage" + " and Cook's distance" * (cook is not None), remark)


def sequence(ax: Axes, rows: Rows) -> None:
    u, r = _against(ax, rows.order, rows.residuals)
    if len(r) <= 300:
        ax.plot(u, r, color=BLUE, linewidth=0.5, alpha=0.6)
    ax.axhline(0, **_GUIDE)
    set_title(ax, "Run sequence")


def lag(ax: Axes, rows: Rows) -> None:
    r = rows.residuals
    before = r._replace(name=f"Previous {r.name.lower()}", values=r.values[:-1])
    _against(ax, before, r._replace(values=r.values[1:]))
    set_title(ax, "Lag plot")


def histogram(ax: Axes, rows: Rows) -> None:
    r = rows.residuals.values
    marks.bars(ax, r[np.isfinite(r)])
    marks.set_axis(ax, "x", rows.residuals)
    name_axis(ax, "y", "Rows")
    set_title(ax, "Histogram")


def fill(ax: Axes, panel: Panel, rows: Rows, **options: Any) -> None:
    if np.isfinite(rows.residuals.values).any():
        panel(ax, rows, **options)
    else:
        note(ax, f"No residuals: the fit is {rows.result.status.name}.")


def alone(panel: Panel, fit: Any, canvas: Canvas, **options: Any) -> None:
    rows, (ax,) = Rows(fit), canvas.panels(1)
    fill(ax, panel, rows, **options)
    marks.explain_density(ax)


def diagnostics(fit: Any, canvas: Canvas, worst: int = 3) -> None:
    rows = Rows(fit)
    last = leverage if rows.figures else half_normal
    panels: list[Panel] = [residuals, normal, scale_location, last]
    for ax, panel in zip(canvas.panels(4, title_of(fit), size=(4.2, 3.3)), panels, strict=True):
        fill(ax, panel, rows, worst=worst)


def four(fit: Any, canvas: Canvas) -> None:
    """Dataplot's 4-plot, in which all the panels show the same residuals."""

    def probability(ax: Axes, rows: Rows) -> None:
        _probability(ax, rows, rows.residuals, 0, False)

    rows = Rows(fit)
    panels: list[Panel] = [sequence, lag, histogram, probability]
    for ax, panel in zip(canvas.panels(4, title_of(fit), size=(4.2, 3.3)), panels, strict=True):
        fill(ax, panel, rows)
