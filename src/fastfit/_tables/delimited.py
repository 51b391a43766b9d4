"""Delimited text. Its rows are checked here, and pandas reads the cells of those that pass."""

import io
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastfit._kernels import cells
from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.body import (
    Arrays,
    Body,
    header_names,
    label_columns,
    log_top,
    no_rows,
    unwanted,
)
from fastfit._tables.dialect import Dialect, find_dialect, line_offset, split
from fastfit._tables.layout import Row, drop_footer
from fastfit._tables.log import Log, shown
from fastfit._tables.options import Options
from fastfit._tables.words import ERRORS, MISSING

# From 3.1 on, pandas always rounds correctly, and warns if it is asked to.
_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT: dict[str, Any] = {} if _VERSION >= (3, 1) else {"float_precision": "round_trip"}
_MISSING = sorted({"NaN", "None", *MISSING, *(word.upper() for word in MISSING)})
_CHUNK_CELLS = 1 << 20


class _Records:
    """Every record from the first line of data on. `starts` and `lines` end with the file's end."""

    def __init__(self, data: bytes, first_line: int, delimiter: str) -> None:
        self.data, self.delimiter = data, delimiter
        most = cells.count_lines(data) + 1
        starts, lines = np.empty(most, np.int64), np.empty(most, np.int64)
        widths, filled = np.empty(most, np.intc), np.empty(most, np.intc)
        at = line_offset(data, first_line - 1)
        n, fault = cells.survey(data, at, first_line, ord(delimiter), starts, lines, widths, filled)
        if fault:
            raise InputError(
                f"Line {fault} opens a quote that is not closed at the end of a cell. Close it, "
                f'double any " inside a quoted cell, or give skip_rows=[{fault}].'
            )
        self.starts, self.lines, self.next_lines = starts[: n + 1], lines[:n], lines[1 : n + 1]
        self.widths, self.filled = widths[:n], filled[:n]

    def row(self, i: int) -> Row:
        text = self.data[self.starts[i] : self.starts[i + 1]].decode().replace("\r", "")
        lines = text.removesuffix("\n").split("\n")
        line = int(self.lines[i])
        return Row(line, split(lines, self.delimiter)[0], line + len(lines) - 1)

    def comments(self, width: int) -> NDArray[np.bool_]:
        """A # with no space after it starts a comment only if the line is unlike the rows."""
        found = self.widths < 0
        odd = np.flatnonzero((self.widths != width) & (self.filled > 0))
        for i in odd[np.frombuffer(self.data, np.uint8)[self.starts[odd]] == ord("#")].tolist():
            found[i] |= self.row(i).first.lower() not in ERRORS
        return np.asarray(found)

    def text(self, kept: NDArray[np.intp], width: int) -> bytes:
        """These records under a header of numbers, which tells pandas how wide they may be."""
        breaks = np.flatnonzero(np.diff(kept) != 1) if kept[-1] - kept[0] >= len(kept) else kept[:0]
        firsts, lasts = kept[np.append(0, breaks + 1)], kept[np.append(breaks, -1)]
        spans = zip(self.starts[firsts].tolist(), self.starts[lasts + 1].tolist(), strict=True)
        header, view = self.delimiter.join(map(str, range(width))) + "\n", memoryview(self.data)
        return b"".join([header.encode(), *(view[a:b] for a, b in spans)])


def _blank_lines(data: bytes, lines: frozenset[int]) -> bytes:
    """Empty them, so that not even their quotes count."""
    pieces, at, line = [], 0, 1
    for skipped in sorted(lines):
        start = line_offset(data, skipped - line, at)
        pieces += [data[at:start], b"\n" * (start < len(data))]
        at, line = line_offset(data, 1, start), skipped + 1
    return b"".join([*pieces, data[at:]]) if lines else data


def _has_row_names(records: _Records, kept: NDArray[np.intp], names: int) -> bool:
    """R's write.table starts each row with a quoted name, and gives that column no name."""
    first_bytes = np.frombuffer(records.data, np.uint8)[records.starts[kept]]
    return bool((records.filled[kept] == names + 1).all() and (first_bytes == ord('"')).all())


def _check_widths(
    records: _Records, kept: NDArray[np.intp], names: list[str], dialect: Dialect, options: Options
) -> None:
    header = dialect.layout.header
    least = max((i + 1 for i, name in enumerate(names) if name), default=dialect.layout.width)
    # A delimiter at the end of every line makes no room for a further cell.
    bad = records.filled[kept] > len(names)
    if not options.fill:
        bad |= records.widths[kept] < least
    if not bad.any():
        return
    i = kept[np.argmax(bad)]
    line, width = records.lines[i], int(records.widths[i])
    model = f"line {header.line} has {least} names" if header else f"the others have {least}"
    if bad.all() and header:
        advice = (
            f"Name the delimiter with delimiter=, or give skip_rows={header.last_line} and "
            "names=[...] to replace that line."
        )
    elif width < least:
        advice = (
            "Correct it, or give fill=True if the cells that it lacks are the last ones, or "
            f"skip_rows=[{line}] to leave it out."
        )
    else:
        advice = f"Quote any cell that holds the delimiter, or give skip_rows=[{line}]."
    where = {" ": "spaces", "\t": "tabs"}.get(records.delimiter, shown(records.delimiter))
    raise InputError(
        f"Line {line} has {width} cell{'s' * (width != 1)} when split at {where}, but {model}. "
        + advice
    )


def _read(
    text: bytes,
    dialect: Dialect,
    width: int,
    missing: list[str],
    wanted: list[int],
    mark: str | None,
) -> Arrays:
    sample = [row for row in dialect.rows if row.line >= dialect.layout.first_line][:20]
    hopeful = dialect.layout.typed if mark and mark != dialect.delimiter else set()
    hopeful = {i for i in hopeful if not any(_is_dated(row, i) for row in sample)}
    pieces: dict[int, list[Any]] = {i: [] for i in wanted}
    with pd.read_csv(
        io.BytesIO(text),
        sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
        engine="c",
        usecols=wanted,
        index_col=False,
        dtype={str(i): object for i in wanted if i not in hopeful},
        keep_default_na=False,
        na_values={str(i): missing for i in wanted if i in hopeful},
        decimal=mark if mark and hopeful else ".",
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        chunksize=max(1, _CHUNK_CELLS // width),
        **_EXACT,
    ) as chunks:
        for chunk in chunks:
            for name, column in chunk.items():
                pieces[int(str(name))].append(column.to_numpy())
    # What pandas made of a column that was not plain numbers is of no use: read it again as text.
    again = [i for i in wanted if i in hopeful and any(p.dtype.kind not in "if" for p in pieces[i])]
    arrays = {i: np.concatenate(pieces[i]) for i in set(wanted).difference(again)}
    return arrays | (_read(text, dialect, width, missing, again, None) if again else {})


def _is_dated(row: Row, i: int) -> bool:
    """A quick sign of a value that pandas will not take for a number."""
    cell = row.cells[i] if i in row.values else ""
    return "/" in cell or ":" in cell or " " in cell or cell.count("-") + cell.count(".") > 3


def read_delimited(data: bytes, options: Options, log: Log) -> Body:
    dialect = delimiter, rows, layout = find_dialect(data, options)
    names = header_names(layout, 0 if layout.header else layout.width, options, log)
    records = _Records(_blank_lines(data, options.skip_lines), layout.first_line, delimiter)
    last_line = int(records.next_lines[-1]) - 1 if len(records.lines) else layout.first_line - 1
    log_top(layout, rows, options, last_line, log)

    known = unwanted(records.lines, layout, rows, options)
    comment = records.comments(layout.width) & ~known
    empty = (records.filled == 0) & ~comment & ~known
    kept = np.flatnonzero(~(known | comment | empty))
    if not len(kept):
        raise no_rows(names)
    kept = drop_footer(kept, cache(records.row), layout, label_columns(names, options), log)
    log.leave_out("comment", records.lines[comment])
    log.leave_out("empty", records.lines[kept[0] : kept[-1]][empty[kept[0] : kept[-1]]])

    widest = int(records.filled[kept].max())
    if widest == len(names) + 1 and layout.header and _has_row_names(records, kept, len(names)):
        names = ["", *names]
        log.notes.append("The first cell of each row was taken for its name, as R writes it.")
    elif options.fill and not layout.header:
        names += [""] * (widest - len(names))
    _check_widths(records, kept, names, dialect, options)
    names = names[: max(widest, *(i + 1 for i, name in enumerate(names) if name), 1)]
    width = max(len(names), int(records.widths[kept].max()))
    limits.check_columns(width)
    if records.widths[kept].min() < width / 2:
        limits.check_grid(len(kept), width)

    lines = records.lines[kept]
    if len(long := lines[records.next_lines[kept] - lines > 1]):
        log.notes.append(
            f"A quoted cell runs over several lines in {len(long):,} of the rows, first at line "
            f"{long[0]}."
        )
    words = [word for word in options.missing_values if not any(map(str.isdigit, word))]
    read = partial(_read, records.text(kept, width), dialect, width, _MISSING + words)
    first, last = lines[0], lines[-1]
    sample = [row for row in rows if first <= row.line <= last and not row.comment]
    return Body(
        names, lines, read, layout.header.line if layout.header else None, delimiter, sample
    )
