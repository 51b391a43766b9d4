"""A record, and the checked reading of its entries."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = dict[str, Any]
Shape = tuple[int | None, ...]  # None stands for any length


class Damaged(Exception):
    """A record is not as the format has it. The text completes "The file is damaged: ..."."""


@dataclass(frozen=True)
class Live:
    """A Python object that a compact fit keeps as it is. For a file, `encode` gives its entry."""

    value: Any
    encode: Callable[[Any], Any]


def settled(entry: Any) -> Any:
    """The same entry, with each `Live` one encoded."""
    if isinstance(entry, Live):
        return entry.encode(entry.value)
    if isinstance(entry, dict):
        return {key: settled(value) for key, value in entry.items()}
    return [settled(value) for value in entry] if isinstance(entry, list | tuple) else entry


class Entry:
    """A place in a record. Nothing leaves it unchecked, since a file may hold anything."""

    def __init__(self, value: Any, place: str = "") -> None:
        self.value, self.place = value, place

    def require(self, holds: Any, wanted: str) -> None:
        if not holds:
            raise Damaged(f"{self.place or 'the metadata'} should be {wanted}")

    def get(self, key: str) -> "Entry | None":
        """None if it is absent or null."""
        self.require(isinstance(self.value, dict), "an object")
        found = self.value.get(key)
        return None if found is None else Entry(found, f"{self.place}/{key}".lstrip("/"))

    def __getitem__(self, key: str) -> "Entry":
        if (found := self.get(key)) is None:
            raise Damaged(f"{self.place}/{key} is missing".lstrip("/"))
        return found

    def optional(self, key: str, read: Callable[..., Any], *arguments: Any) -> Any:
        found = self.get(key)
        return None if found is None else read(found, *arguments)

    def items(self) -> list["Entry"]:
        self.require(isinstance(self.value, list | tuple), "a list")
        return [Entry(value, f"{self.place}/{j}") for j, value in enumerate(self.value)]

    def text(self) -> str:
        self.require(isinstance(self.value, str), "text")
        return str(self.value)

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items())

    def choice(self, choices: Collection[str]) -> str:
        self.require(self.text() in choices, f"one of {', '.join(choices)}")
        return self.text()

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "true or false")
        return bool(self.value)

    def whole(self, least: int = 0, most: int = 2**53) -> int:
        within = type(self.value) is int and least <= self.value <= most
        self.require(within, f"a whole number from {least} to {most}")
        return int(self.value)

    def number(self) -> float:
        self.require(isinstance(self.value, int | float) and math.isfinite(self.value), "a number")
        return float(self.value)

    def any_array(self, kinds: str, shape: Shape | None = None) -> NDArray[Any]:
        """A read-only array whose dtype is of one of these kinds."""
        values = self.value
        self.require(isinstance(values, np.ndarray) and values.dtype.kind in kinds, "other values")
        if shape is not None:
            pairs = zip(shape, values.shape, strict=False)
            fits = values.ndim == len(shape) and all(n in (None, m) for n, m in pairs)
            self.require(fits, f"of shape {shape}, not {values.shape}".replace("None", "any"))
        found: NDArray[Any] = values.view()
        found.setflags(write=False)
        return found

    def array(self, dtype: Any, shape: Shape | None = None) -> NDArray[Any]:
        """A read-only array of this dtype, in the layout that the kernels take."""
        dtype = np.dtype(dtype)
        values = self.any_array(dtype.kind, shape)
        self.require(values.itemsize == dtype.itemsize, dtype.name)
        values = np.asarray(values, dtype, order="C")
        values.setflags(write=False)
        return values

    def indices(self, shape: Shape | None, least: int, stop: int) -> NDArray[Any]:
        """Signed integers of any width, from `least` to below `stop`."""
        values = self.any_array("i", shape)
        within = not values.size or least <= int(values.min()) <= int(values.max()) < stop
        self.require(within, f"from {least} to {stop - 1}")
        return self.array(values.dtype.newbyteorder("="))

    def by_fit(self, shape: tuple[int, ...]) -> Any:
        """A number, or one for each fit of a batch of this shape."""
        values = self.array(float)
        self.require(broadcasts(values.shape, shape), f"a number or of shape {shape}")
        return values if values.ndim else float(values)


def broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], to[::-1], strict=False)
    return len(shape) <= len(to) and all(n in (1, m) for n, m in pairs)
