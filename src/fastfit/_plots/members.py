"""The data and the model of several fits: a batch's first or worst, or any side by side."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastfit._plots import marks, model, residuals
from fastfit._plots.canvas import Canvas
from fastfit._plots.kinds import FEW_FITS
from fastfit._plots.rows import Rows
from fastfit._plots.titles import batch_title, member_name, members_heading, misfit
from fastfit._plots.words import abridged, room, set_title
from fastfit._status import InputError, Status


def _member(fits: Any, flat: int) -> Any:
    return fits[np.unravel_index(flat, fits.shape)]


def _status(fit: Any) -> str:
    return "" if fit.ok else str(fit.status.name)


def _panels(
    canvas: Canvas, members: list[Rows], titles: list[tuple[str, str]], title: str, **options: Any
) -> list[Axes]:
    axes, drawn = canvas.panels(len(members), title), []
    short = abridged([name for name, _ in titles], room(axes[0]))
    for ax, rows, name, (_, remark) in zip(axes, members, short, titles, strict=True):
        drawn.append(model.draw(ax, rows, **options))
        set_title(ax, name, "; ".join(filter(None, [remark, drawn[-1].remark])))
    names = {tuple(name for _, name in d.entries) for d in drawn if d.heading}
    if len(names) > 1:  # the fits have different levels, so a colour means one thing in each
        for ax, own in zip(axes, drawn, strict=True):
            Canvas(ax).legend(ax, own.entries, own.heading)
    else:
        fullest = max(range(len(axes)), key=lambda j: len(drawn[j].entries))
        canvas.legend(axes[fullest], drawn[fullest].entries, drawn[fullest].heading)
    return axes


def _overlay(batch: Any, canvas: Canvas, members: list[Rows], options: dict[str, Any]) -> bool:
    """Draw the groups of one response on one pair of axes, if that is legible."""
    if batch.groups is None or len(batch.shape) > 1 or len(members) > len(marks.COLOURS):
        return False
    if not canvas.is_single or sum(rows.count for rows in members) > marks.MOST_POINTS:
        return False
    plans = [rows.count and model.plan(rows, options.get("x")) for rows in members]
    if not all(plan and not plan.split and plan.x.levels is None for plan in plans):
        return False
    (ax,), entries = canvas.panels(1), []
    names = abridged([member_name(batch, j) for j in range(len(members))], 28)
    for j, (rows, plan) in enumerate(zip(members, plans, strict=True)):
        assert isinstance(plan, model.Plan)
        drawn = model.draw_along(
            ax, model.Model(rows, plan, options.get("level"), options.get("bands"), True), j
        )
        name = " ".join(filter(None, [names[j], _status(rows.result)]))
        entries.append((drawn.entries[0][0], name))
    set_title(ax, batch_title(batch), drawn.remark)
    canvas.legend(ax, entries, members_heading(batch))
    return True


def fits(fit: Any, canvas: Canvas, **options: Any) -> None:
    if not fit.shape:
        return model.data_and_fit(fit, canvas, **options)
    count = math.prod(fit.shape)
    members = [Rows(_member(fit, j)) for j in range(min(count, FEW_FITS))]
    if not _overlay(fit, canvas, members, options):
        titles = [(member_name(fit, j), _status(rows.result)) for j, rows in enumerate(members)]
        title = batch_title(fit, f"the first {FEW_FITS}" * (count > FEW_FITS))
        _panels(canvas, members, titles, title, **options)


def worst(batch: Any, canvas: Canvas, worst: int = 6, **options: Any) -> None:
    """Searches that went astray come first, and fits without estimates last."""
    if not worst:
        raise InputError("worst is 0. Give the number of fits to show.")
    name, values = misfit(batch)
    values, status = np.ravel(values), np.ravel(batch.status)
    astray = status >= Status.NOT_CONVERGED
    measured = ~astray & ~np.isnan(values)
    chosen: list[int] = []
    for among in (astray, measured, ~astray & ~measured):
        at = np.flatnonzero(among)
        chosen += at[marks.largest(np.nan_to_num(values[at]), worst - len(chosen))].tolist()
    members, titles = [Rows(_member(batch, j)) for j in chosen], []
    for j, rows in zip(chosen, members, strict=True):
        figure = "" if np.isnan(values[j]) else f"{name} {values[j]:.3g}"
        titles.append(
            (member_name(batch, j), ", ".join(filter(None, [_status(rows.result), figure])))
        )
    _panels(canvas, members, titles, batch_title(batch, f"the worst {len(chosen)}"), **options)


def side_by_side(
    named: list[tuple[str, Any]],
    panel: Callable[..., None] | None,
    title: str,
    canvas: Canvas,
    **options: Any,
) -> None:
    """On common scales. Without a `panel`, each shows its data and model, and the others'."""
    members = [Rows(fit) for _, fit in named]
    titles = [(name, _status(fit)) for name, fit in named]
    if panel is None:
        axes = _panels(canvas, members, titles, title, **options)
    else:
        axes = canvas.panels(len(members), title)
        for ax, rows, lines in zip(axes, members, titles, strict=True):
            residuals.fill(ax, panel, rows, **options)
            set_title(ax, *lines)
    if len({(ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) for ax in axes}) > 1:
        return
    across, up = np.array([ax.get_xlim() for ax in axes]), np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
        if panel is None and len({rows.y.values.tobytes() for rows in members}) == 1:
            for other in (other for other in axes if other is not ax):
                model.echo(other, ax)
