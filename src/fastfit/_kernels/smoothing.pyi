import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.job import Job

_Ints = NDArray[np.int64]
_Floats = NDArray[np.float64]

LANES: int
LINE: int
GAINS: int
CELL_SIDE: int
MOST_SMOOTHS: int

class Term:
    def __init__(
        self,
        degree: int,
        starts: _Ints,
        order: _Ints,
        x: _Floats,
        w: _Floats,
        line: _Floats,
        gains: _Floats,
        point_starts: _Ints,
        points: _Floats,
    ) -> None: ...
    def set_vertices(
        self,
        starts: _Ints,
        vertex: _Floats,
        radius: _Floats,
        anchor: _Ints,
        coef: _Floats,
        node: _Ints,
        place: _Floats,
        nodes: _Floats,
    ) -> None: ...

class Tasks(Job):
    @property
    def scratch_size(self) -> int: ...
    def plan(self, tasks: _Ints, cuts: _Ints, scratch: _Floats) -> None: ...

class Penalties(Tasks):
    def __init__(
        self,
        term: Term,
        log_q: _Floats,
        trace: _Floats,
        most: _Floats,
        by_trace: bool,
        y: _Floats | None = None,
        known: _Floats | None = None,
    ) -> None: ...

class SplineVariances(Tasks):
    def __init__(self, term: Term, log_q: _Floats, out: _Floats) -> None: ...

class Radii(Tasks):
    def __init__(
        self, term: Term, x: _Floats, neighbours: _Floats, radius: _Floats, anchor: _Ints
    ) -> None: ...

class LocalFits(Tasks):
    def __init__(self, term: Term, out: _Floats) -> None: ...

class Values(Tasks):
    def __init__(
        self,
        term: Term,
        y: _Floats,
        start: _Ints,
        out: _Floats,
        out_start: _Ints,
        at_vertices: bool = False,
    ) -> None: ...

class Backfits(Tasks):
    def __init__(
        self,
        terms: list[Term],
        w: _Floats,
        y: _Floats,
        start: _Ints,
        parts: _Floats | None,
        lines: _Floats | None,
        sweeps: _Ints,
        adjoint: bool,
        tolerance: float,
        most_sweeps: float,
    ) -> None: ...
    @property
    def across_from(self) -> int: ...

class Products(Tasks):
    def __init__(
        self, columns: _Floats, w: _Floats, starts: _Ints, y: _Floats, start: _Ints, out: _Floats
    ) -> None: ...

class Combinations(Tasks):
    def __init__(
        self, columns: _Floats, starts: _Ints, coef: _Floats, y: _Floats, start: _Ints
    ) -> None: ...
