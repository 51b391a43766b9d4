"""What plots are made of: points or their density, trends, and the labels of the worst rows."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.lib.stride_tricks import sliding_window_view

from fastfit._plots.variables import Variable
from fastfit._plots.words import abridged, backing, literal, name_axis, name_ticks, room, wrapped
from fastfit._solvers.solution import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart. Shapes repeat the distinction.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":") * 2
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#777777"

MOST_POINTS = 10_000  # more are drawn by their density
_CELLS = 160, 120
_DENSITY = colors.LinearSegmentedColormap.from_list("rows", ["#A6CEE8", "#3F8FC4", "#08254F"])
_DENSITY_BEHIND = colors.LinearSegmentedColormap.from_list("rows", ["#D5D5D5", "#707070"])
_TREND_BINS = 100


def place(variable: Variable, values: Any = None) -> Floats:
    """Its values, or others of its kind, in the units of the axes."""
    values = np.asarray(variable.values if values is None else values, float)
    if variable.time == "dates":  # Matplotlib counts days too, from an epoch that can be changed
        return np.asarray(values + dates.date2num(np.datetime64(0, "D")))  # type: ignore[no-untyped-call]
    return np.asarray(values)


def _as_dates(axis: Axis, most: int) -> None:
    axis.axis_date()
    locator = dates.AutoDateLocator(minticks=2, maxticks=most)  # type: ignore[no-untyped-call]
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def set_axis(ax: Axes, side: str, variable: Variable) -> None:
    name_axis(ax, side, variable.name + " (days)" * (variable.time == "durations"))
    if variable.levels is not None:
        name_ticks(ax, side, variable.level_names)
    elif variable.whole:
        as_counts(ax.xaxis if side == "x" else ax.yaxis)
    elif variable.time == "dates":
        _as_dates(ax.xaxis if side == "x" else ax.yaxis, max(6, room(ax, side) // 7))


def spans_decades(values: Floats) -> bool:
    """Whether they are spread more evenly on a logarithmic scale, as doses often are."""
    if not values.size or not 0 < (low := values.min()) <= (high := values.max()) / 100:
        return False
    return bool(low * (high / low) ** 0.25 < np.median(values) < high / 6)


def colour_bar(ax: Axes, image: Any, name: str = "", **options: Any) -> Any:
    bar = ax.figure.colorbar(image, ax=ax, aspect=25, pad=0.03, **options)
    text = wrapped(name, room(ax, "y"))
    bar.set_label(text, **literal(text))
    bar.outline.set_visible(False)
    if isinstance(image.norm, colors.LogNorm):
        decades = np.log10(image.norm.vmax) - np.log10(image.norm.vmin)  # type: ignore[arg-type]
        bar.set_ticks(ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()
    return bar


def limits(values: Floats) -> tuple[float, float]:
    """The least and the greatest, moved apart if they are one to rounding."""
    low, high = float(values.min()), float(values.max())
    if high - low > 1e-12 * (size := max(-low, high)):
        return low, high
    return low - (0.05 * size or 0.5), high + (0.05 * size or 0.5)


def keep_in_view(ax: Axes, y: Floats) -> None:
    """A pole, or a band that flares, must not squash these values."""
    if (y := y[np.isfinite(y)]).size:
        (low, high), (bottom, top) = limits(y), ax.get_ylim()
        reach = 1.5 * (high - low)
        if bottom < low - reach or top > high + reach:
            ax.set_ylim(max(bottom, low - reach), min(top, high + reach))


def _density(ax: Axes, x: Floats, y: Floats, behind: bool) -> Any:
    cell, extent = np.zeros(len(x), np.intp), list[float]()
    for values, count, stride in zip((x, y), _CELLS, (1, _CELLS[0]), strict=True):
        low, high = limits(values)
        step = (high - low) / (count - 1)
        if step > 1 and (values[:1000] % 1 == 0).all():
            step = float(np.ceil(step))  # or some cells would span more whole numbers than others
        cell += ((values - low) / step + 0.5).astype(np.intp) * stride
        extent += [low - step / 2, low + (count - 0.5) * step]
    counts = np.bincount(cell, minlength=_CELLS[0] * _CELLS[1]).reshape(_CELLS[::-1])
    image = ax.imshow(
        np.ma.masked_equal(counts, 0),
        _DENSITY_BEHIND if behind else _DENSITY,
        colors.LogNorm(1, max(counts.max(), 10)),
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(extent[0], extent[1], extent[2], extent[3]),
    )
    # One pale cell is easily missed, and a row that lies apart is what the reader looks for.
    around = sliding_window_view(np.pad(counts, 2), (5, 5)).sum(axis=(2, 3))
    lone = (around <= 2).ravel()[cell]
    ax.scatter(x[lone], y[lone], 6, GREY if behind else BLUE, linewidths=0, gid="lone")
    # An image would fix the limits at its edges, whatever is drawn next.
    image.sticky_edges.x[:], image.sticky_edges.y[:] = [], []
    ax.autoscale()
    return image


def points(ax: Axes, x: Floats, y: Floats, number: int = 0, *, behind: bool = False) -> Any:
    """Markers, or an image of their density: grey if it is `behind` lines of several colours."""
    if not (known := np.isfinite(x) & np.isfinite(y)).all():
        x, y = x[known], y[known]
    if len(x) > MOST_POINTS:
        return _density(ax, x, y, behind)
    size, alpha = (22, 0.85) if len(x) <= 200 else (10, 0.6) if len(x) <= 3000 else (4, 0.4)
    style: dict[str, Any] = {"marker": MARKERS[number], "color": COLOURS[number], "alpha": alpha}
    return ax.scatter(x, y, size, linewidths=0, zorder=2, **style)


def explain_density(ax: Axes) -> None:
    if ax.images:
        colour_bar(ax, ax.images[-1], "Rows per cell")


def trend(ax: Axes, x: Floats, y: Floats) -> None:
    """A guide for the eye: local lines through the means of narrow bins."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if len(x) < 20 or x.min() == x.max():
        return
    low, high = x.min(), x.max()
    u = (x - low) / (high - low)
    bins = (u * (_TREND_BINS - 1) + 0.5).astype(np.intp)
    count, u, y = (np.bincount(bins, values).astype(float) for values in (None, u, y))
    u, y, count = u[count > 0] / count[count > 0], y[count > 0] / count[count > 0], count[count > 0]
    if len(u) < 5:
        return
    at = np.linspace(u[0], u[-1], 60)
    gap = u - at[:, None]
    # Each window is wide enough to hold a good share of the rows, and at least three bins.
    enough = len(x) * (0.7 if len(x) < 300 else 0.35)
    order = np.argsort(abs(gap), axis=1)
    reach = np.maximum((count[order].cumsum(axis=1) < enough).sum(axis=1), 2)
    width = np.sort(abs(gap), axis=1)[np.arange(len(at)), reach]
    w = count * np.exp(-2.5 * (gap / np.maximum(width, 0.1)[:, None]) ** 2)
    s0, s1, s2 = ((w * gap**power).sum(axis=1) for power in range(3))
    level = (s2 * (w @ y) - s1 * ((w * gap) @ y)) / (s0 * s2 - s1**2)
    ax.plot(low + at * (high - low), level, color=RED, linewidth=1.2, scaley=False, gid="trend")


def largest(values: Floats, count: int) -> list[int]:
    """The places of the largest values, in falling order. NaN is never among them."""
    values, count = np.where(np.isnan(values), -np.inf, values), min(count, len(values))
    top = np.argpartition(values, -count)[-count:] if count else np.zeros(0, int)
    return [int(i) for i in top[np.lexsort((top, -values[top]))] if values[i] > -np.inf]


def label_points(
    ax: Axes, x: Floats, y: Floats, places: Sequence[int], names: Sequence[object]
) -> None:
    """Ring these of the points, and put each name where it covers the least."""
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": RED, "linewidths": 0.9}
    ax.scatter(x[places], y[places], 45, zorder=4, gid="worst", **ring)
    ax.autoscale_view()
    size = 0.9 * 72 * np.array(ax.bbox.size) / ax.figure.dpi  # in points, before the layout
    some = np.append(places, np.arange(0, len(x), -(-len(x) // MOST_POINTS)))
    u, v = ((ax.transScale + ax.transLimits).transform(np.c_[x[some], y[some]]) * size).T
    taken = [(u[j] - 4, u[j] + 4, v[j]) for j in range(len(places))]
    for j, text in enumerate(abridged(names, 20)):
        width, choices = 5.5 * len(text), []
        for rise, side in itertools.product(range(-60, 61, 6), (1, -1)):
            start, height = u[j] + (7 if side > 0 else -7 - width), v[j] + rise
            end = start + width
            clashes = sum(start < e and s < end and abs(height - h) < 11 for s, e, h in taken)
            clashes += start < 0 or end > size[0] or not 4 < height < size[1] - 4
            covered = np.count_nonzero((u > start - 2) & (u < end + 2) & (abs(v - height) < 6))
            cost = 1000 * clashes + 15 * min(int(covered), 4) + abs(rise)
            cost += (side > 0) == (u[j] > size[0] / 2)  # the inner side has room to spare
            choices.append((cost, side, rise, (start, end, height)))
        _, side, rise, box = min(choices)
        taken.append(box)
        leader = {"arrowstyle": "-", "color": GREY, "lw": 0.5, "relpos": (side < 0, 0.5)}
        ax.annotate(
            text,
            (x[places[j]], y[places[j]]),
            (7 * side, rise),
            textcoords="offset points",
            arrowprops=leader | {"shrinkA": 0, "shrinkB": 3} if abs(rise) > 6 else None,
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=8,
            bbox=backing(ax),
            in_layout=False,
            **literal(text),
        )


def band(ax: Axes, x: Floats, lower: Floats, upper: Floats, colour: str, alpha: float) -> Any:
    """Over an image of density it also needs edges, to be seen."""
    style: dict[str, Any] = {"edgecolor": colour, "linewidth": 0.6 if ax.images else 0}
    return ax.fill_between(x, lower, upper, facecolor=(colour, alpha), zorder=1, **style)


def jitter(count: int, width: float) -> Floats:
    """Even shifts about zero, the same on every call: multiples of the golden ratio."""
    return np.asarray(((np.arange(count) * 0.6180339887498949 + 0.5) % 1 - 0.5) * width)


def bars(ax: Axes, values: Floats) -> None:
    """A histogram of finite values."""
    count = int(np.clip(2 * len(values) ** (1 / 3), 5, 80))
    heights, edges = np.histogram(values, count, limits(values))
    ax.stairs(heights, edges, fill=True, color=BLUE, alpha=0.8)
    as_counts(ax.yaxis)


def as_counts(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def use_logarithms(ax: Axes, side: str) -> None:
    (ax.set_xscale if side == "x" else ax.set_yscale)("log")
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
