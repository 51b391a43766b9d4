"""What every kind of file gives once its table is found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.layout import Layout, Row
from fastfit._tables.log import Log
from fastfit._tables.options import Options

Arrays = dict[int, Any]


@dataclass
class Body:
    names: list[str]  # empty where a column has none
    lines: NDArray[np.int64]  # of the rows
    # The cells of some columns, as text. Given a decimal mark, plain numbers may come parsed.
    read: Callable[[list[int], str | None], Arrays]
    header_line: int | None = None
    delimiter: str = ""
    sample: list[Row] = field(default_factory=list)  # the first rows, if they are text
    typed: bool = False  # the columns have their types already


def header_names(layout: Layout, width: int, options: Options, log: Log) -> list[str]:
    """A name for each of `width` columns, or more if the header has more."""
    if layout.doubt:
        raise InputError(layout.doubt)
    names = [" ".join(cell.split()) for cell in layout.header.cells] if layout.header else []
    if layout.header and layout.header.hashed and not names[0].startswith("# of"):
        if len(names) > layout.width and names[0] == "#":
            del names[0]
        elif layout.header.comment or names[0][1:2].isalpha():
            names[0] = names[0].lstrip("# ") or "#"
    if layout.header is None and options.names is None and options.header is None:
        log.notes.append(
            "No names were found, so the columns are column1, column2 and so on. Name them with "
            f"names=[...], or give header=True if {log.line.lower()} {layout.first_line} does."
        )
    elif layout.header and layout.header.values and options.header is None:
        log.notes.append(
            f"{log.line} {layout.header.line} was taken for the names, though it has numbers. If "
            "it holds data, give header=False."
        )
    if layout.header and layout.rival:
        log.notes.append(
            f"{log.line} {layout.header.line} was taken for the names. If they are in the "
            f"{log.line.lower()} above it, give skip_rows=[{layout.header.line}]."
        )
    limits.check_columns(max(width, len(names)))
    return names + [""] * (width - len(names))


def log_top(layout: Layout, rows: list[Row], options: Options, last_line: int, log: Log) -> None:
    """Count the lines that the caller skipped, and those above the table."""
    if beyond := [line for line in options.skip_lines if line > last_line]:
        raise InputError(
            f"skip_rows= names {log.line.lower()} {min(beyond)}, but the last is {last_line}."
        )
    log.leave_out("skipped", sorted(options.skip_lines) or range(1, options.skip_first + 1))
    top = layout.header.line if layout.header else layout.first_line
    log.leave_out("title", [row.line for row in rows if row.line < top])
    log.leave_out("units", [layout.units.line] if layout.units else [])


def unwanted(lines: NDArray[np.int64], layout: Layout, rows: list[Row], options: Options) -> Any:
    """A mask of the lines that are accounted for already, and of rules under the names."""
    known = [*options.skip_lines, *([layout.units.line] if layout.units else [])]
    for row in rows:
        if row.line >= layout.first_line and row is not layout.units:
            if not row.rule:
                break
            known.append(row.line)
    return np.isin(lines, known) if known else np.zeros(len(lines), bool)


def label_columns(names: list[str], options: Options) -> set[int]:
    return {i for i, name in enumerate(options.names or names) if name in options.text}


def no_rows(names: list[str] | None = None) -> InputError:
    return InputError("The file has names but no rows of data." if names else "The file is empty.")
