"""A batch as a Dask array that has a result in place of each chunk."""

import itertools
import math
import uuid
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.sizeof import sizeof

from fastfit._data.containers import is_dask
from fastfit._distributed.calls import Call, Leaf
from fastfit._distributed.leaves import is_dask_array
from fastfit._distributed.parts import chunk_bytes
from fastfit._distributed.tasks import shared

Chunks = tuple[tuple[int, ...], ...]


class Solved:
    """A chunk's result. It refers to its rows, which a worker must count as its size."""

    def __init__(self, fit: Any, size: int) -> None:
        self.fit, self.size = fit, size

    def __sizeof__(self) -> int:
        return self.size


def only_item(value: Any) -> Any:
    """Dask gives the one chunk of an axis that the output lacks in a list."""
    while type(value) is list:
        (value,) = value
    return value


def _solve(context: tuple[Call, dict[int, Any], int], *chunks: Any) -> Solved:
    call, whole, n_tasks = context
    rest = map(only_item, chunks)
    values = [whole[j] if j in whole else next(rest) for j in range(len(whole) + len(chunks))]
    return solve(call, values, n_tasks)


def solve(call: Call, values: list[Any], n_tasks: int) -> Solved:
    fit = call.run(values, n_tasks)
    return Solved(fit, sum(map(sizeof, values)) + 4 * fit.coef.nbytes)


def _with_whole_cores(leaf: Leaf) -> Any:
    """Where a fit's values lie in several chunks, the batch is cut finer to make up for it."""
    array, n_axes = leaf.value, len(leaf.batch)
    if math.prod(array.numblocks[n_axes:]) == 1:
        return array
    limit = max(chunk_bytes(), math.prod(array.chunksize) * array.itemsize)
    size = math.prod((*array.chunksize[:n_axes], *array.shape[n_axes:])) * array.itemsize
    batch = array.chunks[:n_axes] if size <= limit else ("auto",) * n_axes
    return array.rechunk((*batch, *[-1] * leaf.core), block_size_limit=limit)


def _axes(leaf: Leaf, n_axes: int, tail: int) -> range:
    """Those of the result that are the leaf's. Groups add one that only values by fit have."""
    stop = n_axes - tail * leaf.by_row
    return range(stop - len(leaf.batch), stop)


def _common_chunks(leaves: list[Leaf], shape: tuple[int, ...], tail: int) -> Chunks:
    ends = [{0, length} for length in shape]
    for leaf in leaves:
        if is_dask_array(leaf.value) and leaf.batch:
            own = zip(_axes(leaf, len(shape), tail), _with_whole_cores(leaf).chunks, strict=False)
            for axis, chunks in own:
                if sum(chunks) == shape[axis] and axis < len(shape) - tail:
                    ends[axis].update(itertools.accumulate(chunks))
    return tuple(tuple(np.diff(sorted(found)).tolist()) or (0,) for found in ends)


def chunked(leaf: Leaf, chunks: Chunks, tail: int = 0) -> tuple[Any, range]:
    """The leaf as a Dask array that is cut as the batch is, and its axes there."""
    axes = _axes(leaf, len(chunks), tail)
    own = [1 if n == 1 else chunks[axis] for axis, n in zip(axes, leaf.batch, strict=True)]
    cuts = (*own, *[-1] * leaf.core)
    if is_dask(leaf.value):
        return leaf.value.rechunk(cuts), axes
    return da.from_array(leaf.value, cuts, name=False, asarray=False), axes


def over_chunks(
    function: Any, context: Any, arrays: list[tuple[Any, range]], chunks: Chunks
) -> Any:
    """An array of ``function(context, *chunks)``. Axes beyond those given are in one chunk."""
    out, spare = range(len(chunks)), itertools.count(len(chunks))
    pairs = [(a, (*axes, *itertools.islice(spare, a.ndim - len(axes)))) for a, axes in arrays]
    given = {axis for _, axes in arrays for axis in axes}
    return da.blockwise(
        function,
        tuple(out),
        shared(context),
        None,
        *itertools.chain.from_iterable(pairs),
        name=f"fastfit-{uuid.uuid4().hex}",
        new_axes={axis: chunks[axis] for axis in out if axis not in given},
        adjust_chunks=dict(enumerate(chunks)),
        align_arrays=False,
        meta=np.empty((0,) * len(chunks), object),
    )


def solve_blocks(call: Call, leaves: list[Leaf], shape: tuple[int, ...], tail: int) -> Any:
    """The last `tail` axes of this shape come from the rows, and are not cut."""
    chunks = _common_chunks(leaves, shape, tail)
    lazy = [bool(leaf.batch) or is_dask_array(leaf.value) for leaf in leaves]
    arrays = [chunked(leaf, chunks, tail) for leaf in itertools.compress(leaves, lazy)]
    whole = {j: leaf.value for j, leaf in enumerate(leaves) if not lazy[j]}
    (whole,) = dask.compute(whole) if any(map(is_dask, whole.values())) else (whole,)
    return over_chunks(_solve, (call, whole, math.prod(map(len, chunks))), arrays, chunks)
