"""Random sizes, and random ways to hold an array."""

import ctypes
import mmap
from functools import cache

import numpy as np

FLOATS = "f8", "f8", "f8", "f4", "f4", "f2", "g"
SIGNED = "i1", "i2", "i4", "i8"
UNSIGNED = "u1", "u2", "u4", "u8"
# Widths of vectors, tiles, pages and blocks, and the rows at which a model changes its method.
EDGES = sorted([*(2**e for e in range(15)), 6, 12, 24, 48, 96, 2000])


def pick(rng, *options):
    return options[rng.integers(len(options))]


def size_near(rng, edges, most):
    """Mostly one of the edges or a neighbour, and else any size."""
    edges = [edge for edge in edges if edge < most]
    if edges and rng.random() < 0.75:
        return pick(rng, *edges) + pick(rng, -1, 0, 1)
    return int((most + 1) ** rng.random())


@cache
def _protect():
    function = ctypes.CDLL(None).mprotect
    function.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    return function


def _guarded(size, at_end):
    """Bytes that touch an unreadable page, so that a stray read is a crash."""
    page = mmap.PAGESIZE
    whole = np.frombuffer(mmap.mmap(-1, size + -size % page + 2 * page), np.uint8)
    whole.fill(255)  # NaN, where it is read as a float
    for guard in (0, len(whole) - page):
        assert _protect()(whole.ctypes.data + guard, page, 0) == 0
    return whole[-page - size : -page] if at_end else whole[page : page + size]


def scattered(rng, values):
    """The values in any byte order, with any order, gaps and directions of the axes."""
    dtype = values.dtype.newbyteorder(pick(rng, "=", "=", "=", "S"))
    axes = np.arange(values.ndim)
    order = pick(rng, axes, axes, axes[::-1], rng.permutation(axes))
    strides, reach, first = [0] * values.ndim, dtype.itemsize, 0
    for axis in order[::-1]:
        step = reach + pick(rng, 0, 0, 0, 0, 0, 1, dtype.itemsize, 8)
        extent = step * max(values.shape[axis] - 1, 0)
        backward = rng.random() < 0.15
        strides[axis] = -step if backward else step
        first, reach = first + backward * extent, reach + extent
    skew = pick(rng, 0, 0, 0, 1, 3)
    memory = _guarded(reach + skew, rng.random() < 0.6)
    array = np.ndarray(values.shape, dtype, memory, first + skew, strides)
    array[...] = values
    return array


class Twins:
    """The same numbers as a caller might hold them, and as contiguous float64."""

    def __init__(self, odd, plain):
        self.odd, self.plain = odd, plain

    @classmethod
    def of(cls, rng, values, shape, gaps=0.0):
        """`values` broadcast to `shape`. They are rounded to a random dtype that can hold them."""
        kinds = [*FLOATS] if abs(values).max(initial=0) < 6e4 else ["f8"]
        if abs(values).max(initial=0) < 127:
            kinds += SIGNED + UNSIGNED * bool((values >= 0).all())
        values = values.astype("?" if values.dtype == bool else pick(rng, *kinds))
        plain = values if values.dtype == bool else values.astype(float)
        hidden = rng.random(values.shape) < gaps
        masked = hidden.any() and (values.dtype.kind != "f" or rng.random() < 0.3)
        if hidden.any():
            plain = np.where(hidden, np.nan, plain)
            values = values if masked else np.where(hidden, np.nan, values).astype(values.dtype)
        odd = np.broadcast_to(scattered(rng, values), shape)
        if masked:
            odd = np.ma.array(odd, mask=np.broadcast_to(scattered(rng, hidden), shape), copy=False)
        return cls(odd, np.array(np.broadcast_to(plain, shape), order="C"))

    def __repr__(self):
        odd = self.odd
        return f"{type(odd).__name__}({odd.dtype.str}, {odd.shape}, strides {odd.strides})"
