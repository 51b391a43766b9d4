"""The tree of cells in which a large local regression is interpolated."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fastfit._smooth.store import Floats, Ints

MOST_DIRECT_ROWS = 2000
# By the number of variates: the vertices along a cell's side, and its most width over the radius
# of the neighbourhoods in it.
_SHAPES = {1: (4, 0.125), 2: (4, 0.5), 3: (4, 1.0), 4: (3, 1.0)}


class Vertices(NamedTuple):
    """See Points in smoother.pxd."""

    x: Floats
    node: Ints
    place: Floats

    @classmethod
    def direct(cls, x: Floats) -> "Vertices":
        return cls(x, np.arange(x.shape[1]), np.full(x.shape, np.nan))


@cache
def nodes(d: int) -> Floats:
    """Chebyshev's points along a side, and the factors of their Lagrange polynomials."""
    side = _SHAPES[d][0]
    t = -np.cos((np.arange(side) + 0.5) * np.pi / side)
    return np.stack([t, 1 / (t[:, None] - t + np.eye(side)).prod(axis=1)])


def find_vertices(rows: Floats, points: Floats, radii: Callable[[Floats], Floats]) -> Vertices:
    """Halve the box round the rows until each part is small beside its neighbourhoods.

    A box shrinks to its rows. One with no more rows than vertices is not worth interpolating, so
    the points in it, like those in no box, are fitted directly. The cells do not depend on the
    points.
    """
    d = len(rows)
    side, most_width = _SHAPES[d]
    grid = nodes(d)[0][np.indices([side] * d).reshape(d, -1)[::-1]]
    node, place = np.full(points.shape[1], -1), np.full(points.shape, np.nan)
    found: list[Floats] = []
    level = [(rows, points, np.arange(points.shape[1]))]
    while level := [cell for cell in level if cell[0].shape[1] > side**d and len(cell[2])]:
        boxes = [(x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)) for x, *_ in level]
        centres = np.hstack([low / 2 + high / 2 for low, high in boxes])
        following = []
        for j, radius in enumerate(radii(centres)):
            (x, own, at), (low, high), centre = level[j], boxes[j], centres[:, j : j + 1]
            axis = (high - low).argmax()
            if high[axis] - low[axis] > most_width * radius:
                cut = min(centre[axis], np.nextafter(high[axis], -np.inf))
                below = x[axis] <= cut
                own_below = below if own is x else own[axis] <= cut
                for chosen, own_chosen in ((below, own_below), (~below, ~own_below)):
                    half = x.compress(chosen, axis=1)
                    own_half = half if own is x else own.compress(own_chosen, axis=1)
                    following.append((half, own_half, at[own_chosen]))
                continue
            inside, half = ((own >= low) & (own <= high)).all(axis=0), high / 2 - low / 2
            if inside.any():
                node[at[inside]] = len(found) * side**d
                place[:, at[inside]] = (own[:, inside] - centre) / np.where(half, half, 1)
                found.append(centre + half * grid)
        level = following
    direct = np.flatnonzero(node < 0)
    node[direct] = len(found) * side**d + np.arange(len(direct))
    return Vertices(np.hstack([*found, points[:, direct]]), node, place)
