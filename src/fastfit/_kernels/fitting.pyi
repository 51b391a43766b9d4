from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.estimates import Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.job import Job

LANES: int
ARITHMETIC_TOLERANCE: float
VALUE_TOLERANCE: float
ENTRIES: object

class Preset:
    def __init__(
        self,
        V: NDArray[np.float64],
        first_row: NDArray[np.float64],
        inverse_d: NDArray[np.float64],
        variance: NDArray[np.float64],
        condition: float,
    ) -> None: ...

class FitJob(Job):
    @property
    def n_tasks(self) -> int: ...
    @property
    def n_parts(self) -> int: ...
    @property
    def deferred(self) -> int: ...
    def measure(self, arrays: list[NDArray[np.float64] | None] | None) -> None: ...
    def reweigh(self, loss: Any) -> None: ...
    def recall(self, *fields: NDArray[np.float64]) -> None: ...

class Finished: ...

class Batch(FitJob):
    def __init__(
        self,
        inputs: Inputs,
        estimates: Estimates,
        listed: NDArray[np.int64] | None,
        longest: int,
        across: bool,
        resident: bool,
        preset: Preset | None = None,
    ) -> None: ...

class Tall(FitJob):
    def __init__(
        self,
        inputs: Inputs,
        estimates: Estimates,
        listed: NDArray[np.int64] | None,
        longest: int,
        preset: bool = False,
    ) -> None: ...
    def start(self, task: int) -> None: ...
    def finished_fit(self) -> Finished: ...
    def resume(self, finished: Finished) -> None: ...
    def advance(self) -> bool: ...
    @property
    def block_length(self) -> int: ...
    @property
    def scaling(self) -> tuple[list[float], list[int], int]: ...
    def export(self, first: int, out: NDArray[np.float64]) -> None: ...
    def adopt(self, preset: Preset) -> None: ...

def fit_at_once(inputs: Inputs, n: int) -> Estimates: ...
