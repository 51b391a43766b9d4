"""A sheet of an Excel or OpenDocument workbook, read by calamine."""

import datetime
import io
from functools import cache
from typing import Any

import numpy as np

from fastfit._optional import needs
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
from fastfit._tables.extents import REFUSED, within_limits
from fastfit._tables.footer import drop_footer
from fastfit._tables.layout import Row, find_layout
from fastfit._tables.log import Log, listed, shown
from fastfit._tables.options import Options
from fastfit._tables.source import ZIP_ERRORS


def _has_table(grid: list[list[Any]]) -> bool:
    """Whether it is more than a cover or a page of notes."""
    rows = (Row(0, [str(as_cell(cell)) for cell in row[:200]]) for row in grid[:200])
    return sum(bool(row.values) and len(row.filled) > 1 for row in rows) > 1


def _fill_merged(grid: list[list[Any]], sheet: Any, log: Log) -> None:
    """A cell that is merged downwards shows its value in every row, but stores it once."""
    tops, room = [], len(grid) * len(grid[0])
    for (top, left), (bottom, right) in getattr(sheet, "merged_cell_ranges", None) or ():
        if left == right < len(grid[0]) and top < min(bottom, len(grid)) and room > 0:
            rows = grid[top + 1 : bottom + 1]
            for row in rows:
                row[left] = grid[top][left] if row[left] == "" else row[left]
            tops.append(top + 1)
            room -= len(rows)
    if tops:
        log.notes.append(f"Merged cells were repeated in each of their rows, from row {min(tops)}.")


def _choose(book: Any, choices: list[str], log: Log) -> tuple[str, list[list[Any]]]:
    """The first sheet with a table, or else the first with any cells."""
    found = None
    for name in choices:
        sheet = book.get_sheet_by_name(name)
        if sheet.end is not None:
            limits.check_grid(sheet.end[0] + 1, sheet.end[1] + 1)
            grid = sheet.to_python(skip_empty_area=False)
            if str(grid[0][0]).startswith(REFUSED):
                raise InputError(f"Sheet {shown(name)}: {grid[0][0].removeprefix(REFUSED)}")
            if table := _has_table(grid):
                found = None
            found = found or (name, grid, sheet)
            if table:
                break
    if not found:
        raise InputError("The sheet is empty.")
    _fill_merged(found[1], found[2], log)
    return found[:2]


def _sheet(data: bytes, wanted: str | int | None, log: Log) -> list[list[Any]]:
    with needs("python-calamine", "Reading a workbook"):
        import python_calamine as calamine
    try:
        if data.startswith(b"PK"):
            data = within_limits(data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if wanted is None:
            usable = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
            choices = [s.name for s in book.sheets_metadata if (s.visible, s.typ) == usable]
        elif wanted in names:
            choices = [str(wanted)]
        elif not isinstance(wanted, str) and wanted < len(names):
            choices = [names[wanted]]
        else:
            raise InputError(f"The workbook has no sheet {wanted!r:.60}, only {listed(names)}.")
        name, grid = _choose(book, choices, log)
    except InputError:
        raise
    except BaseException as error:
        # A panic in Rust arrives as a class that cannot be imported, and is no Exception.
        panic = type(error).__name__ == "PanicException"
        if not (panic or isinstance(error, (calamine.CalamineError, OverflowError, *ZIP_ERRORS))):
            raise
        raise InputError(
            f"The workbook cannot be read: {shown(error)}. It may be damaged or have a password."
        ) from None
    if wanted is None and (others := [other for other in names if other != name]):
        log.notes.append(
            f"Read sheet {shown(name)}. The workbook also has {listed(others)}: choose one as in "
            f"sheet={shown(others[0])}."
        )
    return grid


def as_cell(value: Any) -> str | float:
    """Numbers stay as they are. The rest is spelt as in a text file, and read by the same rules."""
    if isinstance(value, str | float):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int):
        return float(value) if abs(value) < 2**53 else str(value)
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(abs(value), datetime.timedelta(minutes=1))
        sign = "-" * (value.days < 0)
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    return str(value)


def read_workbook(data: bytes, options: Options, log: Log) -> Body:
    log.line = "Row"
    grid = _sheet(data, options.sheet, log)

    @cache
    def row_at(i: int) -> Row:
        cells = map(as_cell, grid[i])
        return Row(i + 1, [c if isinstance(c, str) else repr(c).removesuffix(".0") for c in cells])

    lines = np.arange(1, len(grid) + 1)
    empty = np.array([all(isinstance(c, str) and not c.strip() for c in row) for row in grid])
    skipped = (lines <= options.skip_first) | np.isin(lines, list(options.skip_lines))
    rows = [row_at(i) for i in np.flatnonzero(~empty & ~skipped)[:200].tolist()]
    if not (rows := [row for row in rows if row.filled]):
        raise no_rows()
    layout = find_layout(rows, options, False, "Row")
    names = header_names(layout, layout.width, options, log)
    log_top(layout, rows, options, len(grid), log)
    known = (lines < layout.first_line) | unwanted(lines, layout, rows, options)
    kept = np.flatnonzero(~known & ~empty)
    if not len(kept):
        raise no_rows(names)
    kept = drop_footer(kept, row_at, layout, label_columns(names, options), log)
    log.leave_out("empty", lines[kept[0] : kept[-1]][(empty & ~known)[kept[0] : kept[-1]]])
    table = [grid[i] for i in kept.tolist()]

    def read(wanted: list[int], mark: str | None) -> Arrays:
        return {j: np.array([as_cell(row[j]) for row in table], object) for j in wanted}

    return Body(names, lines[kept], read, layout.header.line if layout.header else None)
