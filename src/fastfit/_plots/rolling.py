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
from fastfit._plots.titles import members_heading
from fastfit._plots.words import name_axis, note, short, spelt
from fastfit._report.tables import counted
from fastfit._results import quantiles
from fastfit._solvers.solution import Floats

_MOST_TERMS = 6
_COLUMNS = 1000  # a longer series shows the extremes within each of so many stretches


def _path(ax: Axes, x: Floats, values: Floats, half: Floats, number: int, count: int) -> Any:
    lower, upper, at = values - half, values + half, x
    if len(x) > 4 * _COLUMNS:
        starts = np.linspace(0, len(x), _COLUMNS, endpoint=False).astype(int)
        lower, upper = np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)
        values = np.ravel([extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax)], "F")
        at = x[(starts + np.append(starts[1:], len(x))) // 2]
        x = np.repeat(at, 2)
    marks.band(ax, at, lower, upper, COLOURS[number], 0.22 / count**0.5).set_gid("mean")
    style: dict[str, Any] = {"color": COLOURS[number], "linestyle": DASHES[number], "gid": "fit"}
    return ax.plot(x, values, linewidth=1.2 if len(x) < 500 else 0.6, **style)[0]


def _sequences(fit: Any) -> tuple[list[tuple[str, Any, Any]], int]:
    """The name, flat places and rows of the first few series or groups; and how many there are."""
    problem, (*_, labels, group) = fit._solution.problem, fit._solution.rows
    slots, y_names = fit._all_slots().ravel(), problem.y_names or ()
    series, rows = np.divmod(slots, problem.batch[-1])
    size = 1 if labels is None else max(len(labels), 1)
    keys = series if labels is None else np.where(group[rows] < 0, -1, series * size + group[rows])
    present, found = np.flatnonzero(np.bincount(keys[keys >= 0])), []
    for key in present[: len(COLOURS)].tolist():
        at = np.flatnonzero(keys == key)
        at = at[np.argsort(rows[at], kind="stable")]
        *place, _ = map(int, fit._solution.places(slots[at[0]]))
        parts: list[Any] = [place] if place else []
        named = len(y_names) > 1 or problem.batch[:-1] == (1,)
        if named and len(place) == 1 and place[0] < len(y_names):
            parts = [y_names[place[0]]]
        parts += [] if labels is None else [labels[key % size]]
        found.append((spelt(tuple(parts)), at, rows[at]))
    return found, len(present)


def paths(
    fit: Any, canvas: Canvas, terms: Sequence[str] | None = None, level: float = 0.95
) -> None:
    places, remark = choose(terms, fit.names, _MOST_TERMS)
    (sequences, count), index = _sequences(fit), fit._solution.problem.row_labels
    # The index need only rise within each group.
    if index is not None and not all(index[r].is_monotonic_increasing for *_, r in sequences):
        index = None
    ends = fit._solution.places(fit._all_slots().ravel())[-1]
    along = [row_axis(None if index is None else index[r], ends[at]) for _, at, r in sequences]
    title = [
        "Expanding window" if fit.window is None else f"Window of {counted(fit.window, 'row')}",
        f"{100 * level:.10g}% limits",
        f"the first {len(sequences)} of {count:,} series" * (count > len(sequences)),
        remark,
    ]
    size = 7.5, 2.0 if len(places) > 1 else 3.5
    axes = canvas.panels(len(places), "; ".join(filter(None, title)), 1, size)
    width = quantiles.multiplier(level, "pointwise", fit._df_error(), 1, 1)
    entries = []
    for ax, j in zip(axes, places, strict=True):
        coef, half = fit.coef[..., j].ravel(), (fit.se[..., j] * width).ravel()
        if np.isnan(coef).all():
            note(ax, f"No window has an estimate of {short(fit.names[j])}.")
            continue
        entries = [
            (_path(ax, marks.place(x), coef[at], half[at], number, len(along)), name)
            for number, (x, (name, at, _)) in enumerate(zip(along, sequences, strict=True))
        ]
        marks.set_axis(ax, "x", along[0])
        name_axis(ax, "y", fit.names[j])
        shown = np.concatenate([line.get_ydata() for line, _ in entries])
        marks.keep_in_view(ax, shown)
        if canvas.own and ax is not axes[-1]:
            ax.set_xlabel("")
    if count > 1:
        canvas.legend(axes[0], entries, members_heading(fit))
