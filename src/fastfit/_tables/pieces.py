"""pandas reads the cells of checked records, a piece of the text at a time on each thread."""

import io
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastfit._kernels.limits import usable_cpus
from fastfit._tables.body import Arrays
from fastfit._tables.dialect import Dialect
from fastfit._tables.numbers import plain_numbers
from fastfit._tables.options import Options
from fastfit._tables.words import MISSING

# From 3.1 on, pandas always rounds correctly, without the GIL, and warns if it is asked to.
_MODERN = tuple(int(part) for part in pd.__version__.split(".")[:2]) >= (3, 1)
_EXACT: dict[str, Any] = {} if _MODERN else {"float_precision": "round_trip"}
# Where pyarrow is installed, pandas' own strings need no object for each cell.
_TEXT: Any = "str" if _MODERN else object
_MISSING = sorted({"NaN", "None", *MISSING, *(word.upper() for word in MISSING)})
# A piece stays in the cache, but has enough rows to pay for setting up each column.
_BYTES, _ROWS = 2 << 20, 1000


def as_index(kept: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """A slice, which copies nothing, if the rows have no gaps."""
    return slice(kept[0], kept[-1] + 1) if kept[-1] - kept[0] < len(kept) else kept


class Pieces:
    def __init__(
        self,
        data: bytes,
        starts: NDArray[np.int64],
        kept: NDArray[np.intp],
        dialect: Dialect,
        width: int,
        options: Options,
    ) -> None:
        self.data, self.starts, self.delimiter = memoryview(data), starts, dialect.delimiter
        # A header of numbers tells pandas how wide the rows may be.
        self.header = (self.delimiter.join(map(str, range(width))) + "\n").encode()
        step = max(_ROWS, len(kept) * _BYTES // len(data))
        self.pieces = [kept[at : at + step] for at in range(0, len(kept), step)]
        self.words = {w for w in options.missing_values if not any(map(str.isdigit, w))}
        sample = [row for row in dialect.rows if row.line >= dialect.layout.first_line][:20]
        dated = {i for row in sample for i in row.values if _is_dated(row.cells[i])}
        self.numeric = dialect.layout.typed - dated

    def _parse(
        self, rows: NDArray[np.intp], wanted: list[int], mark: str | None, numeric: Collection[int]
    ) -> Arrays:
        """Given a decimal mark, pandas chooses the types. Otherwise every cell is text."""
        breaks = np.flatnonzero(np.diff(rows) != 1)
        firsts, lasts = rows[np.append(0, breaks + 1)], rows[np.append(breaks, -1)]
        spans = zip(self.starts[firsts].tolist(), self.starts[lasts + 1].tolist(), strict=True)
        missing = [*_MISSING, *self.words]
        frame = pd.read_csv(
            io.BytesIO(b"".join([self.header, *(self.data[a:b] for a, b in spans)])),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            engine="c",
            usecols=wanted,
            index_col=False,
            dtype=None if mark and _MODERN else {str(i): _TEXT for i in wanted if i not in numeric},
            keep_default_na=False,
            na_values={str(i): missing for i in numeric},
            decimal=mark or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT,
        )
        return {int(str(name)): _values(column) for name, column in frame.items()}

    def _piece(self, wanted: list[int], mark: str | None, rows: NDArray[np.intp]) -> Arrays:
        numeric = self.numeric.intersection(wanted)
        if not mark or mark == self.delimiter:
            return self._parse(rows, wanted, None, ())
        arrays = self._parse(rows, wanted, mark, numeric)
        failed = [i for i in numeric if arrays[i].dtype.kind not in "if"]
        if _MODERN:  # its strings are faster when it is not asked for them
            failed += [i for i in wanted if i not in numeric and not _is_text(arrays[i])]
        for i, cells in self._parse(rows, failed, None, ()).items() if failed else ():
            numbers = plain_numbers(cells.tolist(), mark, self.words) if i in numeric else None
            arrays[i] = cells if numbers is None else numbers
        return arrays

    def read(self, wanted: list[int], mark: str | None) -> Arrays:
        threads = min(len(self.pieces), usable_cpus(), 8) if _MODERN else 1
        piece = partial(self._piece, wanted, mark)
        if threads == 1:
            parts = list(map(piece, self.pieces))
        else:
            with ThreadPoolExecutor(threads) as pool:
                parts = list(pool.map(piece, self.pieces))
        mixed = [i for i in wanted if len({part[i].dtype.kind == "O" for part in parts}) > 1]
        arrays = self.read(mixed, None) if mixed else {}
        for i in wanted:
            if i not in arrays:
                arrays[i] = _joined([part.pop(i) for part in parts])
        return arrays


def _is_text(array: Any) -> bool:
    return isinstance(array.dtype, pd.StringDtype)


def _values(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _joined(arrays: list[Any]) -> Any:
    if len(arrays) == 1:
        return arrays[0].copy()  # pandas lends its own read-only
    if isinstance(arrays[0], np.ndarray):
        return np.concatenate(arrays)
    return pd.concat(map(pd.Series, arrays), ignore_index=True).array


def _is_dated(cell: str) -> bool:
    """A quick sign of a value that pandas will not take for a number."""
    return "/" in cell or ":" in cell or " " in cell or cell.count("-") + cell.count(".") > 3
