"""The pictures of any result, and the page that holds them with its report."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from fastfit._results.batch import Batch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fastfit._report.render import Summary


class Drawing(Batch):
    __slots__ = ()

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: Any = None,
        x: str | None = None,
        level: float | None = None,
        bands: bool | str | Iterable[str] | None = None,
        terms: str | Iterable[str] | None = None,
        worst: int | None = None,
    ) -> "Figure":
        """Draw the result with Matplotlib. It needs no screen.

        Parameters
        ----------
        kind : str, optional
            By default, the picture that suits the result. Any result has "fit", the data with the
            model, and "estimates". One fit has "residuals", "normal", "half_normal",
            "scale_location", "leverage", "sequence", "lag" and "histogram"; four of them at once
            as "diagnostics" or "four", Dataplot's 4-plot; and perhaps "smooths" or "surface".
            A batch has "worst" and "status", and perhaps "maps" or "rolling".
        ax : matplotlib.axes.Axes, or a list or array of them, optional
            Where to draw. A plot of several panels takes axes for each, or divides the one.
        x : str, optional
            The variable along the axis, for the model or its residuals.
        level : float, default 0.95
            The coverage of bands and limits.
        bands : {"mean", "observation"}, a list of them, or False, optional
            The bands round the model. By default, both where they apply.
        terms : str or list of str, optional
            The coefficients, smooths or parameters to show.
        worst : int, optional
            How many rows to label, 3 by default; or how many fits "worst" shows, 6 by default.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with ``savefig``, or see it with ``show``.

        Raises
        ------
        InputError
            If the kind does not suit the result, or has no use for an option that was given.

        Examples
        --------
        >>> import fastfit as ff
        >>> figure = ff.line(range(6), [1, 3, 2, 5, 4, 6]).plot("residuals")
        >>> figure.axes[0].get_xlabel()
        'Fitted y'
        """
        from fastfit._plots.choices import read_options
        from fastfit._plots.kinds import draw

        options = read_options(x=x, level=level, bands=bands, terms=terms, worst=worst)
        figure = draw(self, kind, ax, options)
        from fastfit._plots.canvas import offer_to_pyplot

        offer_to_pyplot(figure)
        return figure

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        plots: bool | str | Iterable[str] = True,
        summary: "Summary | None" = None,
    ) -> str:
        """The report and its plots as one page, without scripts or outside resources.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to, in UTF-8.
        plots : bool, or kinds of `plot`, default True
            True gives those that suit the result. False needs no Matplotlib.
        summary : Summary, optional
            The tables and messages, if not those of ``summary()``. The plots take its level.

        Returns
        -------
        str

        Examples
        --------
        >>> import fastfit as ff
        >>> ff.line(range(6), [1, 3, 2, 5, 4, 6]).to_html(plots="fit").count("<img ")
        1
        """
        from fastfit._plots.page import page

        return page(self, summary, plots, path)
