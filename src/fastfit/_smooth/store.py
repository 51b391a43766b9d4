"""The arrays of a batch of additive fits, laid end to end.

A *system* is a set of rows with their weights. Fits that differ only in y share one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._cached import cached_property

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Arrays = dict[str, NDArray[Any]]

KINDS = ("by_system", "by_row", "by_fit", "by_value")


def starts_of(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def ranges(firsts: Ints, sizes: Ints) -> Ints:
    """The positions in these ranges, one range after another."""
    if len(sizes) == 1:
        return np.arange(firsts[0], firsts[0] + sizes[0])
    starts = starts_of(sizes)
    return np.asarray(np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], sizes))


class Parts:
    """The division of an array's last axis into consecutive parts."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes, self.starts = sizes, starts_of(sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    def reduce(self, function: np.ufunc, values: NDArray[Any]) -> Any:
        """No part may be empty."""
        return function.reduceat(values, self.starts[:-1], axis=-1)

    def sum(self, values: NDArray[Any]) -> Any:
        return self.reduce(np.add, values)

    def spread(self, values: NDArray[Any]) -> Any:
        """A value for each part, in a form that broadcasts to one for each of its members."""
        return values if len(self) == 1 else np.repeat(values, self.sizes, axis=-1)

    def members(self, chosen: Ints) -> Ints:
        return ranges(self.starts[chosen], self.sizes[chosen])


class Sides(NamedTuple):
    """Right-hand sides in one flat array: each one's system, and where it starts."""

    system: Ints  # rising
    start: Ints

    @classmethod
    def of_columns(cls, rows: Parts, count: int) -> "Sides":
        """Those of an array with this many lines, each with all the rows."""
        start = rows.starts[:-1, None] + rows.starts[-1] * np.arange(count)
        return cls(np.repeat(np.arange(len(rows)), count), start.ravel())


@dataclass
class Store:
    """The last axis of each array counts systems, their rows, fits, or the fits' rows."""

    sizes: Ints  # of the systems
    system: Ints  # of each fit, rising
    by_system: Arrays = field(default_factory=dict)
    by_row: Arrays = field(default_factory=dict)
    by_fit: Arrays = field(default_factory=dict)
    by_value: Arrays = field(default_factory=dict)

    @cached_property
    def rows(self) -> Parts:
        return Parts(self.sizes)

    @cached_property
    def values(self) -> Parts:
        return Parts(self.sizes[self.system])

    @property
    def sides(self) -> Sides:
        return Sides(self.system, self.values.starts[:-1])

    @property
    def heads(self) -> Ints:
        """The first fit of each system."""
        return np.flatnonzero(np.diff(self.system, prepend=-1))

    def take(self, fits: Ints) -> "Store":
        """These fits, whose systems must rise."""
        if len(fits) == len(self.system) and (fits == np.arange(len(fits))).all():
            return Store(self.sizes, self.system, *(dict(getattr(self, kind)) for kind in KINDS))
        systems, system = np.unique(self.system[fits], return_inverse=True)
        chosen = systems, self.rows.members(systems), fits, self.values.members(fits)
        arrays = (
            {name: values.take(at, axis=-1) for name, values in getattr(self, kind).items()}
            for kind, at in zip(KINDS, chosen, strict=True)
        )
        return Store(self.sizes[systems], system, *arrays)

    @classmethod
    def join(cls, stores: Sequence["Store"]) -> "Store":
        if len(stores) < 2:
            return stores[0] if stores else cls(np.zeros(0, np.int64), np.zeros(0, np.int64))
        firsts = starts_of(np.array([len(store.sizes) for store in stores]))
        system = [store.system + first for store, first in zip(stores, firsts, strict=False)]
        # Each array is released as it is joined, so that the whole is never held twice.
        arrays = (
            {
                name: np.concatenate([getattr(store, kind).pop(name) for store in stores], axis=-1)
                for name in list(getattr(stores[0], kind))
            }
            for kind in KINDS
        )
        return cls(np.concatenate([s.sizes for s in stores]), np.concatenate(system), *arrays)


class Places(NamedTuple):
    """Where the values of some fits lie in an array of (batch positions, input rows)."""

    position: Ints  # of each fit
    system: Ints
    parts: Parts  # of `rows`, by system
    rows: Ints

    def _index(self, n_rows: int) -> Any:
        if len(self.parts) > 1:
            lines = np.repeat(self.position, self.parts.sizes[self.system])
            return lines, self.rows[self.parts.members(self.system)]
        return self.position if len(self.rows) == n_rows else np.ix_(self.position, self.rows)

    def read(self, array: NDArray[Any]) -> Any:
        return array[self._index(array.shape[1])].ravel()

    def write(self, array: NDArray[Any], values: NDArray[Any]) -> None:
        shape = (-1,) if len(self.parts) > 1 else (len(self.position), len(self.rows))
        array[self._index(array.shape[1])] = values.reshape(shape)

    def by_fit(self, values: NDArray[Any]) -> Any:
        """From a value for each system's row to one for each fit's."""
        if len(self.system) == len(self.parts):
            return values
        return values.take(self.parts.members(self.system), axis=-1)
