"""Plots of several results at once. Each result draws itself with its own ``plot``."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._plots import choices, kinds
from fastfit._results.drawing import Drawing
from fastfit._status import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["compare"]


def _read_fits(fits: Any) -> list[Any]:
    members = (
        list(fits.values() if isinstance(fits, Mapping) else fits) if np.iterable(fits) else []
    )
    single = all(isinstance(fit, Drawing) and not fit.shape for fit in members)
    if not (single and 1 <= len(members) <= choices.MOST_PANELS):
        raise InputError(
            f"fits must be a list or a dict of 1 to {choices.MOST_PANELS} single fits, as in "
            "[line(x, y, power=p) for p in (1, 1.5, 2)]."
        )
    return members


def compare(
    fits: Iterable[Any] | Mapping[Any, Any],
    kind: str = "fit",
    *,
    ax: Any = None,
    x: str | None = None,
    level: float | None = None,
    bands: bool | str | Iterable[str] | None = None,
    worst: int | None = None,
) -> "Figure":
    """Draw fits side by side on common scales, such as those of several powers.

    Parameters
    ----------
    fits : list or dict of single fits
        A dict's keys are the panels' titles. Otherwise each is named by its model or its power.
    kind : str, default "fit"
        "fit", or a plot of residuals that has one panel. With "fit", if all have the same y, each
        panel repeats the others' curves in grey.
    ax, x, level, bands, worst
        As for `LinearFit.plot`. There are no bands unless `bands` or `level` is given.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import fastfit as ff
    >>> fits = [ff.line(range(6), [0, 2, 4, 6, 8, 99], power=p) for p in (1, 1.5, 2)]
    >>> [ax.get_title() for ax in ff.plots.compare(fits).axes]
    ['power 1', 'power 1.5', 'power 2']
    """
    kinds.require_matplotlib()
    from fastfit._plots import canvas, members, titles

    results = _read_fits(fits)
    options = choices.read_options(x=x, level=level, bands=bands, worst=worst)
    (name,) = {kinds.resolve(fit, kind or "fit", options) for fit in results}
    chosen = kinds.KINDS[name]
    if name != "fit" and not chosen.is_panel:
        panels = ", ".join(repr(name) for name, kind in kinds.KINDS.items() if kind.is_panel)
        raise InputError(f"kind is {kind!r}, but compare takes 'fit' or one of {panels}.")
    if name == "fit" and bands is None and level is None:
        options["bands"] = ()
    names, title = titles.contrasting(results)
    named = list(zip(map(str, fits) if isinstance(fits, Mapping) else names, results, strict=True))
    place = canvas.Canvas(ax)
    with np.errstate(all="ignore"):
        panel = chosen.load() if chosen.is_panel else None
        members.side_by_side(named, panel, title, place, **options)
    canvas.offer_to_pyplot(place.figure)
    return place.figure
