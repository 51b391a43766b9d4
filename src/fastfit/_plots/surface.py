"""The norm over a lattice, or the deviance over a grid."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes

from fastfit._plots import marks
from fastfit._plots.canvas import Canvas
from fastfit._plots.choices import choose
from fastfit._plots.titles import batch_title
from fastfit._plots.variables import Variable
from fastfit._plots.words import name_axis, note
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

_MOST_PARAMETERS = 4  # whose pairs are all drawn by default
_MOST_CELLS = 200  # along a side
_BEST: dict[str, Any] = {"marker": "*", "markersize": 13, "linestyle": "", "clip_on": False}
_BEST |= {"color": marks.RED, "markeredgecolor": "white", "zorder": 4, "gid": "best"}


def _searched(fit: Any) -> tuple[list[Variable], Floats, str]:
    if getattr(fit, "surface", None) is not None:
        return [Variable(*pair) for pair in fit.grid.items()], fit.surface, "Norm"
    pairs = zip(fit.grid.names, fit.grid.values, strict=True)
    return [Variable(*pair) for pair in pairs], fit.grid.deviance, "Deviance"


def _profile(
    axes: list[Variable], heights: Floats, kept: tuple[int, ...]
) -> tuple[list[Floats], Floats]:
    """The least over the other parameters, along rising values, and within blocks if many."""
    heights = np.fmin.reduce(heights, tuple(j for j in range(len(axes)) if j not in kept))
    heights, places = heights.T if kept != tuple(sorted(kept)) else heights, []
    for side, j in enumerate(kept):
        order = np.argsort(axes[j].values)
        values = axes[j].values[order]
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf))
        starts = starts[:: -(-len(starts) // (_MOST_CELLS if len(kept) == 2 else 5000))]
        heights = np.fmin.reduceat(heights.take(order, side), starts, side)
        places.append(values[(starts + np.append(starts[1:], len(values)) - 1) // 2])
    return places, np.where(np.isfinite(heights), heights, np.nan)


def _edges(ax: Axes, side: str, values: Floats) -> Floats:
    """Half way between the values, on the scale that suits them."""
    logarithmic = marks.spans_decades(values)
    if logarithmic:
        marks.use_logarithms(ax, side)
    u = np.log(values) if logarithmic else values
    u = np.r_[2 * u[0] - u[1], u, 2 * u[-1] - u[-2]] if len(u) > 1 else u + np.array([-1, 0, 1])
    return np.asarray((np.exp if logarithmic else np.positive)((u[1:] + u[:-1]) / 2))


def _plane(ax: Axes, x: Floats, y: Floats, heights: Floats, name: str) -> None:
    known = heights[~np.isnan(heights)]
    low, high = marks.limits(known)
    # A wall far above the valley would take all the colours.
    top = min(high, max(100 * low, float(np.quantile(known, 0.9)))) if low > 0 else high
    scale = colors.LogNorm(low, top) if 0 < 5 * low < top else colors.Normalize(low, top)
    edges = _edges(ax, "x", x), _edges(ax, "y", y)
    mesh = ax.pcolormesh(*edges, heights.T, cmap="viridis_r", norm=scale, rasterized=True)
    marks.colour_bar(ax, mesh, name, extend="max" if top < high else "neither")
    levels = np.unique(np.quantile(known, [0.02, 0.08, 0.2, 0.4, 0.65]))
    if min(heights.shape) >= 8 and (levels := levels[(levels > low) & (levels < high)]).size:
        ax.contour(x, y, heights.T, levels, colors="black", linewidths=0.4, alpha=0.6)


def surface(fit: Any, canvas: Canvas, terms: Sequence[str] | None = None) -> None:
    axes, heights, name = _searched(fit)
    varying = [axis.name for axis in axes if np.ptp(axis.values) > 0] or [axes[0].name]
    chosen = varying[:_MOST_PARAMETERS] if terms is None else terms
    if len(chosen) > 6:
        raise InputError("terms holds more than 6 parameters, and each pair takes a panel.")
    places, _ = choose(chosen, [axis.name for axis in axes], 0)
    pairs = list(itertools.combinations(places, min(len(places), 2)))
    if set(varying) - {axes[j].name for j in pairs[0]}:
        name = f"Least {name.lower()}"
    size = (4.3, 3.3) if len(pairs) > 1 else None
    panels = canvas.panels(len(pairs), batch_title(fit), size=size)
    for ax, kept in zip(panels, pairs, strict=True):
        values, profile = _profile(axes, heights, kept)
        if np.isnan(profile).all():
            note(ax, "The model is not finite at any point.")
            continue
        best = [fit[axes[j].name] for j in kept]
        if len(kept) == 2:
            _plane(ax, values[0], values[1], profile, name)
            (star,) = ax.plot(*best, **_BEST)
        else:
            if marks.spans_decades(values[0]):
                marks.use_logarithms(ax, "x")
            if 0 < 100 * np.nanmin(profile) < np.nanmax(profile):
                marks.use_logarithms(ax, "y")
            ax.plot(values[0], profile, ".-" if len(profile) <= 100 else "-", color=marks.BLUE)
            (star,) = ax.plot(best, fit.norm if hasattr(fit, "norm") else fit.deviance, **_BEST)
        name_axis(ax, "x", axes[kept[0]].name)
        name_axis(ax, "y", axes[kept[1]].name if len(kept) == 2 else name)
        if ax is panels[-1]:
            canvas.legend(ax, [(star, "Estimate")])
