import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.estimates import Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.job import Job

EMPTY_SCALE: float
MOST_SINGLE_ROWS: int

class Update(Job):
    def __init__(
        self, inputs: Inputs, states: NDArray[np.float64], across: bool, cut: bool, dry: bool
    ) -> None: ...
    def finish(self) -> None: ...
    @property
    def missing(self) -> int | None: ...

class Merge(Job):
    def __init__(
        self, inputs: Inputs, states: NDArray[np.float64], others: NDArray[np.float64]
    ) -> None: ...

class Solve(Job):
    def __init__(
        self, inputs: Inputs, states: NDArray[np.float64], estimates: Estimates
    ) -> None: ...
