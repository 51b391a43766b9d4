import numpy as np
from numpy.typing import NDArray

def count_lines(text: bytes) -> int: ...
def survey(
    text: bytes,
    at: int,
    line: int,
    delimiter: int,
    starts: NDArray[np.int64],
    lines: NDArray[np.int64],
    widths: NDArray[np.intc],
    filled: NDArray[np.intc],
) -> tuple[int, int]: ...
