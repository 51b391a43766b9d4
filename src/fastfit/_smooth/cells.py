"""The tree of cells in which a large local regression is interpolated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastfit._kernels.smooth_schedule import smoothing
from fastfit._smooth.store import Floats, Ints

MOST_DIRECT_ROWS = 2000
_SIDE = smoothing.CELL_SIDE
# The most width of a cell, over the radius of the neighbourhoods in it: for one variate, and more.
_WIDTHS = 0.125, 0.4

_T = -np.cos((np.arange(_SIDE) + 0.5) * np.pi / _SIDE)  # Chebyshev's points
NODES = np.stack([_T, 1 / (_T[:, None] - _T + np.eye(_SIDE)).prod(axis=1)])

_Cell = tuple[Floats, Floats, Ints]  # its rows, its points, and their places among all


class Vertices(NamedTuple):
    """See Points in smoother.pxd."""

    x: Floats
    node: Ints
    place: Floats

    @classmethod
    def direct(cls, x: Floats) -> "Vertices":
        return cls(x, np.arange(x.shape[1]), np.full(x.shape, np.nan))


def _halves(x: Floats, own: Floats, at: Ints, axis: int, cut: float) -> list[_Cell]:
    if own is x and axis == 0:  # the rows are sorted by it
        end = np.searchsorted(x[0], cut, "right")
        return [(half := x[:, part], half, at[part]) for part in (slice(end), slice(end, None))]
    below, cells = x[axis] <= cut, []
    own_below = below if own is x else own[axis] <= cut
    for chosen, own_chosen in ((below, own_below), (~below, ~own_below)):
        half = x.compress(chosen, axis=1)
        cells.append((half, half if own is x else own.compress(own_chosen, axis=1), at[own_chosen]))
    return cells


def find_vertices(rows: Floats, points: Floats, radii: Callable[[Floats], Floats]) -> Vertices:
    """Halve the box round the rows until each part is small beside its neighbourhoods.

    A box shrinks to its rows. One with no more rows than vertices is not worth interpolating, so
    the points in it, like those in no box, are fitted directly. The cells do not depend on the
    points.
    """
    d = len(rows)
    side, most_width = _SIDE, _WIDTHS[d > 1]
    grid = _T[np.indices([side] * d).reshape(d, -1)[::-1]]
    node, place = np.full(points.shape[1], -1), np.full(points.shape, np.nan)
    found: list[Floats] = []
    level = [(rows, points, np.arange(points.shape[1]))]
    while level := [cell for cell in level if cell[0].shape[1] > side**d and len(cell[2])]:
        boxes = [(x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)) for x, *_ in level]
        centres = np.hstack([low / 2 + high / 2 for low, high in boxes])
        following = []
        for j, radius in enumerate(radii(centres)):
            (x, own, at), (low, high), centre = level[j], boxes[j], centres[:, j : j + 1]
            axis = int((high - low).argmax())
            if high[axis] - low[axis] > most_width * radius:
                cut = min(centre[axis, 0], np.nextafter(high[axis, 0], -np.inf))
                following += _halves(x, own, at, axis, cut)
                continue
            if own is not x:
                inside = ((own >= low) & (own <= high)).all(axis=0)
                own, at = own[:, inside], at[inside]
            if len(at):
                node[at], half = len(found) * side**d, high / 2 - low / 2
                place[:, at] = (own - centre) / np.where(half, half, 1)
                found.append(centre + half * grid)
        level = following
    direct = np.flatnonzero(node < 0)
    direct = direct[np.argsort(points[0, direct], kind="stable")]  # the lanes then share their rows
    node[direct] = len(found) * side**d + np.arange(len(direct))
    return Vertices(np.hstack([*found, points[:, direct]]), node, place)
