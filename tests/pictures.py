"""Read a plot back from its artists."""

import itertools

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.text import Text


def marked(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def dots(ax):
    """The x and the y of each set of markers, but for the rings round the worst rows."""
    found = (c for c in ax.collections if isinstance(c, PathCollection) and not c.get_gid())
    return [np.asarray(c.get_offsets()).T for c in found]


def curves(ax, gid="fit"):
    return [line.get_xydata().T for line in marked(ax, gid)]


def band(ax, gid, x):
    """The lower and the upper edge at these of its x."""
    corners = marked(ax, gid)[0].get_paths()[0].vertices
    heights = [corners[corners[:, 0] == at, 1] for at in x]
    return [min(h) for h in heights], [max(h) for h in heights]


def names(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def drawn_texts(figure):
    """Each text that is really drawn, and its box."""
    found, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            found[text] = Text.get_window_extent(text, renderer)

    Text.draw = record
    try:
        FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = draw
    return found


def collisions(figure):
    """The texts that overlap each other, or run off the figure."""
    boxes = [(text.get_text(), box.padded(-0.5)) for text, box in drawn_texts(figure).items()]
    inside = figure.bbox.padded(1).contains
    found = [text for text, box in boxes if not (inside(*box.min) and inside(*box.max))]
    pairs = itertools.combinations(boxes, 2)
    return found + [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]
