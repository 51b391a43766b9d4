"""A sheet of an Excel or OpenDocument workbook, read by calamine."""

import datetime
import io
import re
import zipfile
from functools import cache
from typing import Any

import numpy as np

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
from fastfit._tables.layout import Row, drop_footer, find_layout
from fastfit._tables.log import Log, listed, shown
from fastfit._tables.options import Options
from fastfit._tables.source import ZIP_ERRORS

_FAR_CELL = re.compile(rb""" r=["']([A-Z]{2,7})\d+["'][^>/]*>""")
_FAR_ROW = re.compile(rb""" r=["'][A-Z]+(\d{5,12})["'][^>/]*>""")


def _check_extents(data: bytes) -> None:
    """calamine allocates the rectangle round a sheet's cells, and aborts if it cannot."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            rows, letters, tail = 0, {b"Z"}, b""
            # Reading to the end also proves the size that the archive declares.
            with archive.open(member) as file:
                while block := file.read(1 << 22):
                    if "sheets/" in member.filename:
                        text, tail = tail + block, block[-200:]
                        letters.update(_FAR_CELL.findall(text))
                        rows = max(rows, max(map(int, set(_FAR_ROW.findall(text))), default=0))
            last = max(letters, key=lambda name: (len(name), name))
            columns = sum((c - 64) * 26**power for power, c in enumerate(reversed(last)))
            limits.check_grid(rows, columns)


def _sheet(data: bytes, wanted: str | int | None, log: Log) -> list[list[Any]]:
    try:
        import python_calamine as calamine
    except ImportError:
        raise InputError(
            "Reading a workbook needs python-calamine: pip install python-calamine"
        ) from None
    try:
        if data.startswith(b"PK"):
            _check_extents(data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if wanted is None:
            visible = calamine.SheetVisibleEnum.Visible
            choices = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        elif wanted in names or (not isinstance(wanted, str) and wanted < len(names)):
            choices = [wanted if isinstance(wanted, str) else names[wanted]]
        else:
            raise InputError(f"The workbook has no sheet {wanted!r:.60}, only {listed(names)}.")
        for name in choices:
            sheet = book.get_sheet_by_name(name)
            if sheet.end is not None:
                limits.check_grid(sheet.end[0] + 1, sheet.end[1] + 1)
                if wanted is None and len(names) > 1:
                    others = [other for other in names if other != name]
                    log.notes.append(
                        f"Read sheet {shown(name)}. The workbook also has {listed(others)}: "
                        f"choose one as in sheet={shown(others[0])}."
                    )
                return sheet.to_python(skip_empty_area=False)
    except InputError:
        raise
    except BaseException as error:
        # A panic in Rust arrives as a class that cannot be imported, and is no Exception.
        panic = type(error).__name__ == "PanicException"
        if not (panic or isinstance(error, (calamine.CalamineError, *ZIP_ERRORS))):
            raise
        raise InputError(
            f"The workbook cannot be read: {shown(error)}. It may be damaged or have a password."
        ) from None
    raise InputError("The sheet is empty.")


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
