import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.estimates import Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.job import Job

PAGE_ROWS: int

class Roll(Job):
    def __init__(
        self,
        inputs: Inputs,
        members: NDArray[np.int64] | None,
        firsts: NDArray[np.int64],
        window: int,
        least: int,
        span: int,
        length: int,
        refinable: int,
        totals: NDArray[np.float64],
        wanted: NDArray[np.int64] | None,
        estimates: Estimates | None,
        doubts: NDArray[np.uint8],
        log_weights: NDArray[np.float64] | None,
    ) -> None: ...
    @property
    def worker_bytes(self) -> int: ...
    @property
    def missing(self) -> int | None: ...
    @property
    def early(self) -> int: ...
