"""The estimates of one fit with their limits, and their spread over a batch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastfit._plots import marks
from fastfit._plots.canvas import Canvas
from fastfit._plots.choices import choose
from fastfit._plots.marks import BLUE, GREY
from fastfit._plots.titles import batch_title, member_name, members_heading
from fastfit._plots.words import name_axis, name_ticks, note, set_title
from fastfit._solvers.solution import Floats
from fastfit._status import InputError, Status

MOST_TERMS = 12  # that get a panel each by default
_MOST_LINES = 40  # of estimates that are shown one by one


def trusted(fits: Any, values: Any) -> Floats:
    """A value for each fit, or NaN where it is only that at which a search stopped."""
    return np.where(
        (np.asarray(fits.status) <= Status.ALIASED) & np.isfinite(values), values, np.nan
    )


def _limits(fit: Any, level: float | None) -> tuple[Any, str]:
    if hasattr(fit, "se"):
        level = level or 0.95
        return fit._limits(level, "pointwise"), f"{100 * level:.10g}% limits"
    if level is not None:
        raise InputError("A lattice has no standard errors, and so no limits. Leave level out.")
    return np.full((*fit.coef.shape, 2), np.nan), ""


def _dots(ax: Axes, values: Floats, limits: Floats) -> None:
    places = np.arange(len(values))
    ax.hlines(places, limits[:, 0], limits[:, 1], BLUE, linewidth=1.2)
    ax.plot(values, places, "o", color=BLUE, markersize=4)
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)


def _height(lines: int) -> float:
    return max(2.4, 1.1 + 0.22 * lines)


def _of_one(fit: Any, canvas: Canvas, terms: Sequence[str] | None, level: float | None) -> None:
    places, remark = choose(terms, fit.names, _MOST_LINES)
    limits, what = _limits(fit, level)
    (ax,) = canvas.panels(1, size=(6.4, _height(len(places))))
    _dots(ax, fit.coef[places], limits[places])
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    name_ticks(ax, "y", [fit.names[j] for j in places])
    name_axis(ax, "x", f"Estimate, with {what}" if what else "Estimate")
    set_title(ax, batch_title(fit, remark))


def _spread(ax: Axes, values: Floats) -> None:
    """A few wild values would leave all the rest in one bar, so they are counted instead."""
    values = values[~np.isnan(values)]
    if not values.size:
        return note(ax, "No estimates")
    low, median, high = np.quantile(values, [0.02, 0.5, 0.98])
    near = abs(values - median) <= (3 * (high - low) or np.inf)
    marks.bars(ax, values[near])
    ax.axvline(median, color=marks.RED, linewidth=1.2)
    name_axis(ax, "y", "Fits")
    far = np.count_nonzero(~near)
    set_title(ax, f"Median {median:.4g}" + f"; {far:,} off the scale" * bool(far))


def estimates(
    fit: Any, canvas: Canvas, terms: Sequence[str] | None = None, level: float | None = None
) -> None:
    if not fit.shape:
        return _of_one(fit, canvas, terms, level)
    places, remark = choose(terms, fit.names, MOST_TERMS)
    count, failed = math.prod(fit.shape), np.count_nonzero(fit.status > Status.ALIASED)
    columns = [trusted(fit, fit.coef[..., j]).ravel() for j in places]
    remarks = remark, f"{failed:,} failed and left out" * bool(failed)
    if count > _MOST_LINES:
        if level is not None:
            raise InputError(
                f"More than {_MOST_LINES} fits are shown as histograms, which have no limits. "
                "Leave level out, or index the batch."
            )
        axes = canvas.panels(len(places), batch_title(fit, *remarks))
        for ax, values in zip(axes, columns, strict=True):
            _spread(ax, values)
    else:
        limits, what = _limits(fit, level)
        names = [member_name(fit, j) for j in range(count)]
        size = 3.7 if len(places) > 1 else 6.4, _height(count)
        axes = canvas.panels(len(places), batch_title(fit, what, *remarks), size=size)
        for ax, j, values in zip(axes, places, columns, strict=True):
            sides = limits.reshape(count, -1, 2)[:, j]
            _dots(ax, values, np.where(np.isnan(values)[:, None], np.nan, sides))
            name_ticks(ax, "y", names)
            if canvas.own and not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                ax.tick_params(labelleft=False)
            else:
                name_axis(ax, "y", members_heading(fit))
    for ax, j in zip(axes, places, strict=True):
        name_axis(ax, "x", fit.names[j])
