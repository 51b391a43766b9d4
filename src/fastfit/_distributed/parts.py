"""The rows of all the arguments cut at the same places, and reductions over those parts."""

import itertools
import math
import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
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
from fastfit._status import InputError

Parts = list[list[Any]]  # for each part, a delayed value for each leaf

_FAN_IN = 8


def chunk_bytes() -> int:
    """What Dask's configuration allows a chunk."""
    return int(parse_bytes(dask.config.get("array.chunk-size", "128MiB")))


def shared(value: Any) -> Any:
    """A value that many tasks take. It is one entry of the graph, and is sent to a worker once."""
    return dask.delayed([value], traverse=False)[0]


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


def _pieces(leaf: Leaf, lengths: tuple[int, ...] | None) -> list[Any]:
    value = leaf.value
    if is_dask_frame(value):
        return list(value.to_delayed())
    if lengths is not None:
        leaf = leaf._replace(value=with_sizes(value) if is_dask(value) else value)
        if (n := sum(row_chunks(leaf))) != sum(lengths):
            raise InputError(
                f"{leaf.name} has {n} rows, but the other arguments have {sum(lengths)}. Give one "
                "value for each row."
            )
        if not is_dask(value):
            ends = itertools.pairwise(itertools.accumulate(lengths, initial=0))
            return [shared(cut(leaf, slice(*rows))) for rows in ends]
    rows = leaf.value.ndim - leaf.core
    chunks: dict[int, Any] = {axis: -1 for axis in range(value.ndim) if axis != rows}
    if lengths is not None:
        chunks[rows] = lengths
    # Optimised apart, columns of one source would each read it.
    return list(leaf.value.rechunk(chunks).to_delayed(optimize_graph=False).ravel())


def split(leaves: list[Leaf]) -> tuple[Parts, tuple[Any, ...]]:
    """Also the length of each part, which is NaN if it was not counted."""
    along = [leaf.by_row and not is_constant(leaf) for leaf in leaves]
    lengths = _lengths(list(itertools.compress(leaves, along)))
    pieces = {j: _pieces(leaf, lengths) for j, leaf in enumerate(leaves) if along[j]}
    others = {
        j: dask.delayed(leaf.value) if is_dask(leaf.value) else shared(leaf.value)
        for j, leaf in enumerate(leaves)
        if not along[j]
    }
    parts = [
        [others[j] if j in others else pieces[j][part] for j in range(len(leaves))]
        for part in range(len(next(iter(pieces.values()))))
    ]
    return parts, lengths or (math.nan,) * len(parts)


def each(function: Callable[..., Any], context: Any, parts: Parts) -> list[Any]:
    """``function(context, values, n_parts)`` for each part, delayed."""
    task, context = dask.delayed(function), shared(context)
    return [task(context, values, len(parts)) for values in parts]


def as_array(tasks: list[Any], chunks: tuple[tuple[Any, ...], ...], dtype: type) -> Any:
    """A Dask array whose chunks are these delayed values, in order."""
    name = f"fastfit-{uuid.uuid4().hex}"
    places = itertools.product(*(range(len(lengths)) for lengths in chunks))
    layer = {(name, *place): task.key for place, task in zip(places, tasks, strict=True)}
    graph = HighLevelGraph.from_collections(name, layer, tasks)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def reduce(
    function: Callable[..., Any], merge: Callable[..., Any], context: Any, parts: Parts
) -> Any:
    """One pass over the rows. ``merge(context, results)`` joins neighbours, in a fixed tree."""
    results, task, context = each(function, context, parts), dask.delayed(merge), shared(context)
    while True:
        results = [task(context, results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
        if len(results) == 1:
            return results[0].compute()
