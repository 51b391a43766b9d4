"""A batch with two axes as images, and the status of any batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fastfit._plots import marks
from fastfit._plots.canvas import Canvas
from fastfit._plots.choices import choose
from fastfit._plots.estimates import MOST_TERMS, trusted
from fastfit._plots.rows import response_names
from fastfit._plots.titles import batch_title, members_heading, misfit
from fastfit._plots.words import name_axis, name_ticks, set_title
from fastfit._solvers.solution import Floats
from fastfit._status import Status

_STATUS_COLOURS = ("#E4E4E4", "#56B4E9", "#E69F00", "#000000", "#D55E00", "#0072B2")
_VALUES = colormaps["viridis"].with_extremes(bad="white")
_MOST_CELLS = 200  # along a side of the status map


def _image(ax: Axes, fits: Any, values: Any, **style: Any) -> Any:
    rows, columns = fits.shape
    square = fits.groups is None and max(rows, columns) <= 3 * min(rows, columns)
    style = {"extent": (-0.5, columns - 0.5, rows - 0.5, -0.5), "origin": "upper"} | style
    style["interpolation_stage"] = "data"  # colour only the pixels that are shown
    image = ax.imshow(
        values, aspect="equal" if square else "auto", interpolation="nearest", **style
    )
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    ax.spines[:].set_visible(True)
    for axis in (ax.xaxis, ax.yaxis):
        marks.as_counts(axis)
    name_axis(ax, "y", "Row" if fits.groups is None else "Fit")
    name_axis(ax, "x", "Column" if fits.groups is None else members_heading(fits) or "Group")
    if np.ndim(fits.groups) == 1:
        name_ticks(ax, "x", fits.groups)
    if fits.groups is not None and len(names := response_names(fits)) == rows > 1:
        name_ticks(ax, "y", names)
    return image


def _map(ax: Axes, fits: Any, name: str, values: Floats) -> None:
    """The colours span all but the outer hundredths, which hot pixels would otherwise set."""
    known = values[~np.isnan(values)]
    known = known if known.size else np.zeros(1)
    low, high = np.quantile(known, [0.01, 0.99]) if known.size > 200 else (0, 0)
    low, high = marks.limits(np.array([low, high]) if low < high else known)
    image = _image(ax, fits, values, cmap=_VALUES, vmin=low, vmax=high)
    ends = ("neither", "min", "max", "both")[int(known.min() < low) + 2 * int(known.max() > high)]
    marks.colour_bar(ax, image, extend=ends).formatter.set_powerlimits((-3, 5))
    set_title(ax, name)


def _counts(fits: Any) -> dict[Status, int]:
    counts = np.bincount(np.ravel(fits.status), minlength=len(Status))
    return {status: int(counts[status]) for status in Status if counts[status]}


def _status_map(ax: Axes, fits: Any, canvas: Canvas) -> None:
    """Each block of a large image shows its highest status, so that no lone failure vanishes."""
    cells, steps = fits.status, [-(-length // _MOST_CELLS) for length in fits.shape]
    for axis, step in enumerate(steps):
        cells = np.maximum.reduceat(cells, np.arange(0, fits.shape[axis], step), axis)
    extent = -0.5, cells.shape[1] * steps[1] - 0.5, cells.shape[0] * steps[0] - 0.5, -0.5
    scale = {
        "cmap": colors.ListedColormap(_STATUS_COLOURS),
        "vmin": -0.5,
        "vmax": len(Status) - 0.5,
    }
    _image(ax, fits, cells, extent=extent, **scale)
    set_title(ax, "Status")
    counts = _counts(fits).items()
    canvas.legend(ax, [(Patch(color=_STATUS_COLOURS[s]), f"{s.name}: {n:,}") for s, n in counts])


def maps(fits: Any, canvas: Canvas, terms: Sequence[str] | None = None) -> None:
    places, remark = choose(terms, fits.names, MOST_TERMS - 2)
    layers = [(fits.names[j], fits.coef[..., j]) for j in places]
    layers += [misfit(fits)] if terms is None else []
    count = len(layers) + (terms is None)
    axes = canvas.panels(count, batch_title(fits, remark), size=(4.1, 3.2) if count > 1 else None)
    for ax, (name, values) in zip(axes, layers, strict=False):
        _map(ax, fits, name, trusted(fits, values))
    if terms is None:
        _status_map(axes[-1], fits, canvas)


def status(fits: Any, canvas: Canvas) -> None:
    if len(fits.shape) == 2:
        return _status_map(canvas.panels(1, batch_title(fits))[0], fits, canvas)
    counts = _counts(fits)
    (ax,) = canvas.panels(1, size=(6.4, 1.3 + 0.4 * len(counts)))
    colours = [_STATUS_COLOURS[status] for status in counts]
    bars = ax.barh(range(len(counts)), list(counts.values()), color=colours, edgecolor=marks.GREY)
    ax.bar_label(bars, [f"{count:,}" for count in counts.values()], padding=3)
    ax.margins(x=0.15)
    ax.invert_yaxis()
    marks.as_counts(ax.xaxis)
    ax.set_yticks(range(len(counts)), [status.name for status in counts])
    name_axis(ax, "x", "Fits")
    set_title(ax, batch_title(fits))
