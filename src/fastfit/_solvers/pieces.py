"""A large batch as a series of small problems, to bound the memory of work on its rows."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._data.subset import select, select_positions
from fastfit._kernels.schedule import Report, part_of
from fastfit._solvers.solution import Floats, Slots

_PIECE_VALUES = 1 << 21
_MOST_ESTIMATES = 1 << 19  # of a batch whose solver may hold several copies of them
_ALL = slice(None)


class Piece(NamedTuple):
    """Some flat batch positions, or some groups at one of them."""

    problem: Problem
    slots: NDArray[np.intp]
    positions: slice = _ALL
    members: slice = _ALL
    rows: Any = _ALL


def pieces(problem: Problem, slots: Slots, width: int) -> Iterator[Piece]:
    """Given how many values the work holds for each row. A fit is never divided."""
    count, starts = math.prod(problem.batch), problem.starts
    slots = None if slots is None else slots.reshape(-1)
    each = problem.shape[len(problem.batch) :]

    def slots_at(positions: slice) -> NDArray[np.intp]:
        first, stop = positions.start * math.prod(each), positions.stop * math.prod(each)
        chosen = np.arange(first, stop) if slots is None else slots[first:stop]
        return chosen.reshape(positions.stop - positions.start, *each)

    step = _PIECE_VALUES // ((problem.n_rows + 1) * width)
    if step >= count or (count == 1 and starts is None):
        yield from (
            [Piece(problem, slots_at(slice(0, count)).reshape(problem.shape))] if count else []
        )
    elif step or starts is None:
        for first in range(0, count, step or 1):
            at = slice(first, min(first + (step or 1), count))
            yield Piece(select_positions(problem, np.arange(at.start, at.stop)), slots_at(at), at)
    else:
        cuts = np.flatnonzero(np.diff(starts[:-1] * width // _PIECE_VALUES, prepend=-1)).tolist()
        for line in range(count):
            whole, at = select_positions(problem, np.asarray(line)), slice(line, line + 1)
            own = slots_at(at)
            for first, stop in zip(cuts, [*cuts[1:], len(starts) - 1], strict=False):
                part, members = select(whole, np.arange(first, stop)), slice(first, stop)
                yield Piece(part.problem, own[:, members], at, members, part.rows)


def solve_in_pieces(
    problem: Problem,
    solve: Callable[[Problem, Slots, Report | None], dict[str, NDArray[Any]]],
    report: Report | None,
) -> dict[str, NDArray[Any]]:
    """The arrays that `solve` gives, each with the shape of the batch in front."""
    count, done = math.prod(problem.shape), 0
    if count == 1 or count * problem.model.p <= _MOST_ESTIMATES:
        return solve(problem, None, report)
    found: dict[str, NDArray[Any]] = {}
    for piece in pieces(problem, None, problem.model.p + problem.model.k):
        size, axes = piece.slots.size, len(piece.problem.shape)
        share = part_of(report, done / count, size / count)
        for name, part in solve(
            piece.problem, piece.slots.reshape(piece.problem.shape), share
        ).items():
            core = part.shape[axes:]
            if name not in found:
                found[name] = np.empty((*problem.shape, *core), part.dtype)
            found[name].reshape(count, *core)[done : done + size] = part.reshape(size, *core)
        done += size
    return found


def gather(
    problem: Problem,
    slots: Slots,
    width: int,
    shapes: dict[str, tuple[int, ...]],
    per_fit: Collection[str],
    compute: Callable[[Problem, NDArray[np.intp]], dict[str, Floats]],
) -> dict[str, Floats]:
    """Arrays of these shapes, piece by piece: (*shape, ...) if `per_fit`, else (..., *batch, n)."""
    count = math.prod(problem.batch)
    found: dict[str, Floats] = {}
    for piece in pieces(problem, slots, width):
        parts = compute(piece.problem, piece.slots)
        if piece.problem is problem:
            return {name: parts[name] for name in shapes}
        found = found or {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        for name, whole in found.items():
            if whole.size and name in per_fit:
                fits = whole.reshape(count, math.prod(problem.shape) // count, -1)
                part = fits[piece.positions, piece.members]
                part[...] = parts[name].reshape(part.shape)
            elif whole.size:
                part = whole.reshape(-1, count, problem.n_rows)[:, piece.positions]
                part[..., piece.rows] = parts[name].reshape(*part.shape[:2], -1)
    return found or {name: np.full(shape, np.nan) for name, shape in shapes.items()}
