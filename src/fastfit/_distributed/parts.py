"""The rows of all the arguments cut at the same places, and reductions over those parts."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
from dask.utils import parse_bytes

from fastfit._data.containers import is_dask
from fastfit._distributed.calls import Leaf
from fastfit._distributed.leaves import (
    counted_chunks,
    cut,
    is_constant,
    is_dask_frame,
    row_bytes,
    row_chunks,
    with_sizes,
)
from fastfit._distributed.tasks import Key, Tasks
from fastfit._status import InputError

_FAN_IN = 8


class Parts(NamedTuple):
    tasks: Tasks
    keys: list[list[Key]]  # for each part, that of each leaf
    lengths: tuple[Any, ...]  # NaN if they were not counted


def chunk_bytes() -> int:
    """What Dask's configuration allows a chunk."""
    return int(parse_bytes(dask.config.get("array.chunk-size", "128MiB")))


def _lengths(leaves: list[Leaf]) -> tuple[int, ...] | None:
    """Those of the parts, or None if all the leaves have partitions that need not be counted."""
    chunks = [row_chunks(leaf) for leaf in leaves]
    if all(math.isnan(sum(c)) and len(c) == len(chunks[0]) for c in chunks):
        return None
    frames = {leaf.name: counted_chunks(leaf) for leaf in leaves if is_dask_frame(leaf.value)}
    if len(set(frames.values())) > 1:
        raise InputError(
            f"The partitions of {' and '.join(frames)} hold different numbers of rows. Take them "
            "all from one Dask frame."
        )
    if frames:
        return next(iter(frames.values()))
    lazy = [leaf for leaf in leaves if is_dask(leaf.value)]
    lengths = counted_chunks(max(lazy, key=lambda leaf: row_bytes(leaf) * math.prod(leaf.batch)))
    # A part has all the columns and fits of its rows, which may have been many chunks.
    most = max(8 * math.prod(with_sizes(leaf.value).chunksize) for leaf in lazy)
    width = max(row_bytes(leaf) * math.prod(leaf.batch) for leaf in lazy)
    step = max(1, max(most, chunk_bytes()) // max(width, 1))
    return tuple(min(step, n - first) for n in lengths for first in range(0, n, step)) or (0,)


def _pieces(tasks: Tasks, leaf: Leaf, lengths: tuple[int, ...] | None) -> list[Key]:
    value = leaf.value
    if is_dask_frame(value):
        return tasks.take(value.to_delayed())
    if lengths is not None:
        leaf = leaf._replace(value=with_sizes(value) if is_dask(value) else value)
        if (n := sum(row_chunks(leaf))) != sum(lengths):
            raise InputError(
                f"{leaf.name} has {n} rows, but the other arguments have {sum(lengths)}. Give one "
                "value for each row."
            )
        if not is_dask(value):
            ends = itertools.pairwise(itertools.accumulate(lengths, initial=0))
            return [tasks.constant(cut(leaf, slice(*rows))) for rows in ends]
    rows = leaf.value.ndim - leaf.core
    chunks: dict[int, Any] = {axis: -1 for axis in range(value.ndim) if axis != rows}
    if lengths is not None:
        chunks[rows] = lengths
    # Optimised apart, columns of one source would each read it.
    return tasks.take(leaf.value.rechunk(chunks).to_delayed(optimize_graph=False).ravel())


def _whole(tasks: Tasks, value: Any) -> Key:
    if not is_dask(value):
        return tasks.constant(value)
    return tasks.take(value.rechunk(-1).to_delayed().ravel())[0]


def split(leaves: list[Leaf]) -> Parts:
    along, tasks = [leaf.by_row and not is_constant(leaf) for leaf in leaves], Tasks()
    lengths = _lengths(list(itertools.compress(leaves, along)))
    pieces = {j: _pieces(tasks, leaf, lengths) for j, leaf in enumerate(leaves) if along[j]}
    others = {j: _whole(tasks, leaf.value) for j, leaf in enumerate(leaves) if not along[j]}
    keys = [
        [others[j] if j in others else pieces[j][part] for j in range(len(leaves))]
        for part in range(len(next(iter(pieces.values()))))
    ]
    return Parts(tasks, keys, lengths or (math.nan,) * len(keys))


def each(function: Callable[..., Any], context: Any, parts: Parts) -> tuple[Tasks, list[Key]]:
    """``function(context, values, n_parts)`` for each part."""
    tasks = Tasks(parts.tasks)
    context = tasks.constant(context)
    return tasks, [tasks.add(function, context, keys, len(parts.keys)) for keys in parts.keys]


def reduce(
    function: Callable[..., Any], merge: Callable[..., Any], context: Any, parts: Parts
) -> Any:
    """One pass over the rows. ``merge(context, results)`` joins neighbours, in a fixed tree."""
    tasks, keys = each(function, context, parts)
    context = tasks.constant(context)
    while True:
        keys = [
            tasks.add(merge, context, keys[i : i + _FAN_IN]) for i in range(0, len(keys), _FAN_IN)
        ]
        if len(keys) == 1:
            return tasks.compute(keys)[0]
