"""The columns that were asked for, named, converted and put in a frame."""

import re
from collections import Counter
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from fastfit._status import InputError
from fastfit._tables.body import Arrays, Body
from fastfit._tables.columns import Column
from fastfit._tables.dates import read_iso
from fastfit._tables.lines import as_ranges
from fastfit._tables.log import Log, listed, shown
from fastfit._tables.numbers import as_number, marks_shown
from fastfit._tables.options import Options, as_names
from fastfit._tables.words import tidy

_PADDED = re.compile(r"0\d+")
_DATE_NAME = re.compile(r"dat(e|um)|time|day", re.IGNORECASE)
_SERIAL = re.compile(r"[34]\d{4}([.,]\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def _names(body: Body, options: Options) -> dict[int, str]:
    """By position. A column with neither a name nor a cell is not part of the table."""
    nameless = [i for i, name in enumerate(body.names) if not name]
    doubtful = [i for i in nameless if not any(i in row.filled for row in body.sample)]
    cells = body.read(doubtful, None) if doubtful and not body.typed else {}
    empty = {i for i in cells if all(isinstance(c, str) and not tidy(c) for c in cells[i])}
    places = [i for i in range(len(body.names)) if i not in empty]
    if options.names is not None:
        if len(options.names) == len(body.names):
            return dict(enumerate(options.names))
        if len(options.names) != len(places):
            raise InputError(
                f"names= has {len(options.names)} names, but the table has {len(places)} columns."
            )
        return dict(zip(places, options.names, strict=True))
    names, taken = {}, set(body.names)
    for count, i in enumerate(places, 1):
        names[i] = body.names[i] or f"column{count}"
        while not body.names[i] and names[i] in taken:
            names[i] += "_"
    return names


def _check_known(asked: list[str], names: list[str], option: str) -> None:
    known = set(names)
    for name in asked:
        if name not in known:
            near = get_close_matches(name[:80], names, 1)
            advice = f"Did you mean {shown(near[0])}?" if near else f"It has {listed(names)}."
            raise InputError(f"{option}= names {shown(name)}, which the table lacks. {advice}")


def _select(names: dict[int, str], columns: Any, body: Body, log: Log) -> list[int]:
    if columns is None:
        chosen = list(names)
    elif callable(columns):
        chosen = [i for i, name in names.items() if columns(name)]
    else:
        asked = list(dict.fromkeys(as_names(columns, "columns")))
        _check_known(asked, list(names.values()), "columns")
        places = {name: i for i, name in names.items()}
        chosen = [places[name] for name in asked]
    counts = Counter(names.values())
    for name in (names[i] for i in chosen if counts[names[i]] > 1):
        first, second, *_ = (n for n, other in enumerate(names.values(), 1) if other == name)
        where = f"{log.line} {body.header_line}: columns" if body.header_line else "Columns"
        raise InputError(
            f"{where} {first} and {second} are both named {shown(name)}. Rename one, or give "
            f"names=[...] with a different name for each of the {len(names)} columns."
        )
    return chosen


def _sample_marks(body: Body, names: dict[int, str], options: Options) -> set[str]:
    """The first rows' decimal marks. Unread columns count, so that `columns` sways nothing."""
    marks: set[str] = set()
    for i, name in names.items():
        if name not in options.text and not any(i in row.words for row in body.sample):
            cells = {row.cells[i] for row in body.sample if i in row.values}
            if not marks or any(mark not in marks and mark in "".join(cells) for mark in ".,"):
                found = (as_number(cell, options.thousands) for cell in cells if not cell.isdigit())
                marks |= marks_shown([number for number in found if number])
    return marks


def _is_final(array: Any, trusted: bool) -> bool:
    """Whether pandas' numbers stand. Huge ones may be whole numbers that it has rounded."""
    if array.dtype.kind != "f":
        return array.dtype.kind in "iM"
    huge = np.fmax.reduce(array) >= 2**53 or np.fmin.reduce(array) <= -(2**53)
    return trusted and not (huge and (np.isinf(array).any() or not (array % 1 > 0).any()))


def _convert(
    body: Body, names: dict[int, str], chosen: list[int], options: Options, log: Log
) -> Arrays:
    if body.typed:
        return body.read(chosen, None)
    marks = _sample_marks(body, names, options) if not options.decimal else {options.decimal}
    mark = "," if marks == {","} else "."
    trusted = marks == {mark} or (not marks and body.delimiter != ";")
    free = [i for i in chosen if names[i] not in options.text]
    arrays = body.read(free, mark) if free else {}
    dated = {i: read_iso(a) for i, a in arrays.items() if a.dtype.kind == "O"}
    if not options.missing_values:
        arrays |= {i: times for i, times in dated.items() if times is not None}
    columns: dict[int, Column] = {}
    for _ in range(2):
        rest = [i for i in chosen if i not in columns]
        rest = [i for i in rest if i not in arrays or not _is_final(arrays[i], trusted)]
        unread = [i for i in rest if i not in arrays or arrays[i].dtype.kind != "O"]
        arrays |= body.read(unread, None) if unread else {}
        for i in rest:
            columns[i] = Column(names[i], arrays.pop(i), body.lines, options, log)
            marks |= columns[i].marks()
        # A decimal comma further down casts doubt on points that were taken on trust.
        trusted = bool(options.decimal) or marks <= {mark}
    if "," in marks and not options.decimal:
        log.notes.append("Numbers were read with a decimal comma.")
    for i, array in arrays.items():
        if array.dtype.kind != "M":
            cells = [row.cells[i] for row in body.sample if i in row.values]
            _note_other_meanings(names[i], cells, bool(marks), log)
    return arrays | {i: column.values(marks, body.delimiter) for i, column in columns.items()}


def _note_other_meanings(name: str, cells: list[str], marked: bool, log: Log) -> None:
    """Numbers that may be something else. `marked` says that the decimal mark is known."""
    dotted = [cell for cell in cells if "." in cell]
    if dotted and not marked and any(cell.isdigit() and cell != "0" for cell in cells):
        log.notes.append(
            f"Column {shown(name)}: {shown(dotted[0])} was read with a decimal point. If the "
            "point marks thousands, give decimal=','."
        )
    elif cells and all(map(_COMPACT_DATE.fullmatch, cells)):
        log.notes.append(
            f"Column {shown(name)}: {shown(cells[0])} was read as a number. If it is a date, "
            "write it with hyphens."
        )
    elif cells and _DATE_NAME.search(name) and all(map(_SERIAL.fullmatch, cells)):
        log.notes.append(
            f"Column {shown(name)}: {shown(cells[0])} was read as a number. If it is a "
            "spreadsheet's date, it counts days from 30 December 1899."
        )
    elif padded := next(filter(_PADDED.fullmatch, cells), None):
        log.notes.append(
            f"Column {shown(name)}: {shown(padded)} was read as a number. To keep its zeros, give "
            f"text=[{shown(name)}]."
        )


def _without_codes(column: Any, options: Options, labels: bool) -> Any:
    """A missing value that is a number, such as -999, matches however it is written."""
    if labels:
        return column.mask(column.isin(options.missing_values))
    found = (as_number(word) for word in options.missing_values)
    readings = (n.reading(options.decimal or ".") or n.point or n.comma for n in found if n)
    codes = [float(reading) for reading in readings if reading]
    return column.mask(column.isin(codes)) if codes and column.dtype.kind in "iuf" else column


def assemble(body: Body, columns: Any, options: Options, log: Log) -> Any:
    names = _names(body, options)
    _check_known(options.text, list(names.values()), "text")
    chosen = _select(names, columns, body, log)
    arrays = _convert(body, names, chosen, options, log)
    named, missing = {}, {}
    for i in chosen:
        name, column = names[i], arrays[i]
        if body.typed and name in options.text:
            column = pd.Series(column).astype(str).mask(pd.isna(column)).array
        if options.missing_values:
            labels = body.typed and column.dtype.kind == "O"
            column = _without_codes(pd.Series(column), options, labels).array
        if count := int(np.count_nonzero(pd.isna(column))):
            missing[name] = count
        named[name] = column
    frame = pd.DataFrame(named, index=pd.RangeIndex(len(body.lines)), copy=False)
    if missing:
        counts = [f"{count:,} in {shown(name)}" for name, count in list(missing.items())[:12]]
        log.notes.append(f"Missing values: {', '.join(counts)}{', ...' * (len(missing) > 12)}.")
    frame.attrs = {
        "notes": tuple(log.notes),
        "names": tuple(names.values()),
        "lines": as_ranges(body.lines),
        "left_out": dict(log.left_out),
        "missing": missing,
    }
    return frame
