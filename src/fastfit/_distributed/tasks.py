"""Layers of Dask's graph, written directly.

`dask.delayed` culls the graph of its arguments at each call, which for a task on each chunk would
take a time that grows with the square of their number.
"""

import itertools
import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

Key = Any


class _Constant:
    """A task that gives a value, which Dask then does not search for keys."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


class Tasks:
    def __init__(self, before: "Tasks | None" = None) -> None:
        self._token = uuid.uuid4().hex
        self._layer: dict[Key, Any] = {}
        self._sources = [] if before is None else [before.delayed(None)]

    def add(self, function: Callable[..., Any], *arguments: Any) -> Key:
        """Each argument is a key, a list of keys or a number."""
        name = getattr(function, "__name__", "value").strip("_")
        key = (f"fastfit-{name}-{self._token}", len(self._layer))
        self._layer[key] = (function, *arguments)
        return key

    def constant(self, value: Any) -> Key:
        """It is one entry of the graph, however many tasks take it."""
        return self.add(_Constant(value))

    def take(self, pieces: Any) -> list[Key]:
        """The keys of what a collection's ``to_delayed`` gave."""
        self._sources.append(pieces[0])
        return [piece.key for piece in pieces]

    def _graph(self, name: str, more: dict[Key, Any]) -> HighLevelGraph:
        return HighLevelGraph.from_collections(name, self._layer | more, self._sources)

    def delayed(self, key: Key) -> Any:
        name = f"fastfit-{self._token}"
        return Delayed(key or name, self._graph(name, {}), layer=name)

    def compute(self, keys: list[Key], **keywords: Any) -> list[Any]:
        graph = self._graph(name := f"fastfit-{self._token}", {})
        return list(dask.compute(*(Delayed(key, graph, layer=name) for key in keys), **keywords))

    def as_array(self, keys: list[Key], chunks: tuple[tuple[Any, ...], ...], dtype: type) -> Any:
        """A Dask array whose chunks are the values of these keys, in order."""
        name = f"fastfit-{uuid.uuid4().hex}"
        places = itertools.product(*(range(len(lengths)) for lengths in chunks))
        aliases = {(name, *place): key for place, key in zip(places, keys, strict=True)}
        meta: Any = np.empty((0,) * len(chunks), dtype)
        return da.Array(self._graph(name, aliases), name, chunks, meta=meta)


def shared(value: Any) -> Any:
    """A constant for `blockwise`."""
    tasks = Tasks()
    return tasks.delayed(tasks.constant(value))
