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
from dask.task_spec import DataNode, List, Task, TaskRef

Key = tuple[Any, ...]


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        return List(*map(TaskRef, value))
    return TaskRef(value) if isinstance(value, tuple) else value


def _same(value: Any) -> Any:
    return value


class Tasks:
    def __init__(self, before: "Tasks | None" = None) -> None:
        self._token = uuid.uuid4().hex
        self._layer: dict[Key, Any] = {}
        self._sources = [] if before is None else [before.delayed(None)]

    def _new_key(self, name: str) -> Key:
        return f"fastfit-{name}-{self._token}", len(self._layer)

    def add(self, function: Callable[..., Any], *arguments: Any) -> Key:
        """Each argument is a key, a list of keys or a number."""
        key = self._new_key(function.__name__.strip("_"))
        self._layer[key] = Task(key, function, *map(_argument, arguments))
        return key

    def constant(self, value: Any) -> Key:
        """It is one entry of the graph, however many tasks take it."""
        key = self._new_key("value")
        self._layer[key] = DataNode(key, value)
        return key

    def take(self, pieces: Any) -> list[Key]:
        """The keys of what a collection's ``to_delayed`` gave."""
        self._sources.append(pieces[0])
        return [piece.key for piece in pieces]

    def _graph(self, name: str, more: dict[Key, Any]) -> HighLevelGraph:
        return HighLevelGraph.from_collections(name, self._layer | more, self._sources)

    def delayed(self, key: Key | None) -> Any:
        name = f"fastfit-{self._token}"
        return Delayed(key or name, self._graph(name, {}), layer=name)

    def compute(self, keys: list[Key], **keywords: Any) -> list[Any]:
        graph = self._graph(name := f"fastfit-{self._token}", {})
        return list(dask.compute(*(Delayed(key, graph, layer=name) for key in keys), **keywords))

    def as_array(self, keys: list[Key], chunks: tuple[tuple[Any, ...], ...], dtype: type) -> Any:
        """A Dask array whose chunks are the values of these keys, in order."""
        name = f"fastfit-{uuid.uuid4().hex}"
        places = itertools.product(*(range(len(lengths)) for lengths in chunks))
        aliases: dict[Key, Any] = {
            (name, *place): Task((name, *place), _same, TaskRef(key))
            for place, key in zip(places, keys, strict=True)
        }
        meta: Any = np.empty((0,) * len(chunks), dtype)
        return da.Array(self._graph(name, aliases), name, chunks, meta=meta)


def shared(value: Any) -> Any:
    """A constant for `blockwise`."""
    tasks = Tasks()
    return tasks.delayed(tasks.constant(value))
