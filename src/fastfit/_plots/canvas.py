"""Where a plot is drawn: on a figure of its own, or on the caller's axes."""

import io
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.registry import backend_registry
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fastfit._plots.words import add_legend, literal, wrapped
from fastfit._status import InputError

_ALONE = 6.4, 4.4  # inches
_PANEL = 3.7, 3.0
_GAPS: dict[str, Any] = {"h_pad": 0.07, "w_pad": 0.07}


class Picture(Figure):
    """A figure that needs no pyplot, and so no screen, and is freed like any other object."""

    def _repr_png_(self) -> bytes:
        out = io.BytesIO()
        self.savefig(out, format="png")
        return out.getvalue()

    def _join_pyplot(self) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda *_, **__: self)  # type: ignore[arg-type]

    def show(self, warn: bool = True) -> None:
        """Show it in a window, or in a notebook."""
        from matplotlib import pyplot

        self._join_pyplot()
        pyplot.show()


def offer_to_pyplot(figure: Figure) -> None:
    """If it has windows, for `pyplot.show` to find. A notebook would show the figure twice."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is None or not isinstance(figure, Picture):
        return
    framework = backend_registry.resolve_backend(pyplot.get_backend())[1]  # type: ignore[no-untyped-call]
    if framework in backend_registry.list_gui_frameworks():  # type: ignore[no-untyped-call]
        figure._join_pyplot()


def _split(ax: Axes, count: int, shape: tuple[int, int]) -> list[Axes]:
    """Share the place of these axes, which become the first panel."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None:
        left, bottom, right, top = ax.get_position().extents
        place = figure.add_gridspec(left=left, bottom=bottom, right=right, top=top)[0]
    managed = figure.figure.get_layout_engine() is not None
    gaps: dict[str, Any] = {} if managed else {"wspace": 0.6, "hspace": 0.7}
    grid = place.subgridspec(*shape, **gaps)
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[i]) for i in range(1, count))]


class Canvas:
    def __init__(self, ax: Any = None) -> None:
        self._given: list[Axes] = [] if ax is None else list(np.ravel(np.array(ax, object)))
        if ax is not None and {isinstance(a, Axes) for a in self._given} != {True}:
            raise InputError(
                f"ax must be Matplotlib axes, or a list or array of them, not {type(ax).__name__}. "
                "Make them with pyplot.subplots(), or leave ax out."
            )
        self.own, self.is_single = ax is None, len(self._given) <= 1
        self.figure: Figure = (
            Picture(layout=ConstrainedLayoutEngine(**_GAPS))
            if self.own
            else self._given[0].figure.figure
        )

    def panels(
        self, count: int, title: str = "", columns: int = 0, size: tuple[float, float] | None = None
    ) -> list[Axes]:
        """The title is for a figure of our own, and the size that of each panel there."""
        columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
        shape = math.ceil(count / columns), columns
        if len(self._given) >= count:
            return self._given[:count]
        if len(self._given) == 1:
            return _split(self._given[0], count, shape)
        if self._given:
            raise InputError(
                f"This plot has {count} panels, but ax holds {len(self._given)} axes. Pass "
                f"{count}, or one to be divided."
            )
        width, height = size or (_ALONE if count == 1 else _PANEL)
        self.figure.set_size_inches(width * columns, height * shape[0] + 0.3 * bool(title))
        if title:
            text = wrapped(title, int(10 * width * columns))
            self.figure.suptitle(text, **literal(text))
        grid = self.figure.add_gridspec(*shape)
        axes = [self.figure.add_subplot(grid[i]) for i in range(count)]
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
            ax.ticklabel_format(scilimits=(-3, 5))
            if count > 1:
                ax.locator_params(nbins=5)
        return axes

    def legend(self, ax: Axes, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
        """Below a figure of our own, where it can hide nothing."""
        if entries and self.own:
            widths = sorted((min(len(name), 32) + 7 for _, name in entries), reverse=True)
            columns = int(sum(np.cumsum(widths) <= 13 * self.figure.get_figwidth()))
            columns = math.ceil(len(entries) / math.ceil(len(entries) / max(columns, 1)))
            add_legend(self.figure, entries, title, loc="outside lower center", ncols=columns)
        elif entries:
            add_legend(ax, entries, title, loc="best")
