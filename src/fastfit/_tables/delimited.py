"""Delimited text. Its rows are checked here, and pandas reads the cells of those that pass."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels import cells
from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.body import (
    Body,
    header_names,
    label_columns,
    log_top,
    no_rows,
    unwanted,
)
from fastfit._tables.dialect import Dialect, find_dialect, line_offset, split
from fastfit._tables.footer import drop_footer
from fastfit._tables.layout import Row
from fastfit._tables.log import Log, shown
from fastfit._tables.options import Options
from fastfit._tables.pieces import Pieces, as_index
from fastfit._tables.words import ERRORS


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
    bad = records.filled[as_index(kept)] > len(names)
    if not options.fill:
        bad |= records.widths[as_index(kept)] < least
    if not bad.any():
        return
    i = kept[np.argmax(bad)]
    line, width = records.lines[i], int(records.widths[i])
    model = f"line {header.line} has {least} names" if header else f"the others have {least}"
    if bad.all() and header and width < least:
        advice = (
            "Give fill=True if the cells that the rows lack are the last ones, or "
            f"skip_rows={header.last_line} and names=[...] to replace that line."
        )
    elif bad.all() and header:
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

    rows_kept = as_index(kept)
    widest = int(records.filled[rows_kept].max())
    if widest == len(names) + 1 and layout.header and _has_row_names(records, kept, len(names)):
        names = ["", *names]
        log.notes.append("The first cell of each row was taken for its name, as R writes it.")
    elif options.fill and not layout.header:
        names += [""] * (widest - len(names))
    _check_widths(records, kept, names, dialect, options)
    names = names[: max(widest, *(i + 1 for i, name in enumerate(names) if name), 1)]
    width = max(len(names), int(records.widths[rows_kept].max()))
    limits.check_columns(width)
    if records.widths[rows_kept].min() < width / 2:
        limits.check_grid(len(kept), width, len(data))

    lines = records.lines[rows_kept]
    if len(long := lines[records.next_lines[rows_kept] - lines > 1]):
        log.notes.append(
            f"A quoted cell runs over several lines in {len(long):,} of the rows, first at line "
            f"{long[0]}."
        )
    read = Pieces(records.data, records.starts, kept, dialect, width, options).read
    first, last = lines[0], lines[-1]
    sample = [row for row in rows if first <= row.line <= last and not row.comment]
    return Body(
        names, lines, read, layout.header.line if layout.header else None, delimiter, sample
    )
