from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.estimates import Estimates
from fastfit._kernels.fitting import Preset

class Factored:
    rank: int
    def __init__(
        self, problem: tuple[Any, ...], preset: Preset | None, threads: int | None
    ) -> None: ...
    def estimate(self, y: NDArray[Any], level: int) -> Estimates | None: ...
    def solve(
        self, y: Any, out: Any, se: Any, rss: Any, status: Any
    ) -> NDArray[np.float64] | None: ...

def solve_small(
    x: Any,
    y: Any,
    degree: int | None,
    weights: Any,
    y_err: Any,
    where: Any,
    intercept: Any,
    offset: Any,
    by: Any,
    axis: Any,
    missing: Any,
    threads: Any,
    progress: Any,
) -> tuple[tuple[Any, ...], Estimates] | None: ...
