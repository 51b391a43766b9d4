"""The file's line number of each row, as text such as "2-10,12-500".

pandas copies a frame's attrs at every step, compares them, and writes them to Parquet as JSON. A
string costs nothing to copy and survives the rest.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_ranges(lines: NDArray[np.int64]) -> str:
    if not len(lines):
        return ""
    breaks = np.flatnonzero(np.diff(lines) != 1)
    firsts, lasts = lines[np.append(0, breaks + 1)].tolist(), lines[np.append(breaks, -1)].tolist()
    return ",".join(f"{a}-{b}" if a < b else f"{a}" for a, b in zip(firsts, lasts, strict=True))


def line_numbers(frame: Any) -> NDArray[np.int64]:
    """For a frame as `read_table` returned it: each row's line, or its row in the sheet, from 1."""
    parts = [part.split("-") for part in frame.attrs["lines"].split(",") if part]
    firsts = np.array([int(part[0]) for part in parts], np.int64)
    lengths = np.array([int(part[-1]) for part in parts], np.int64) - firsts + 1
    shifts = np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)
    return np.asarray(shifts + np.arange(len(shifts)))
