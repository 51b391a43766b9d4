"""The first lines of a text file: their delimiter, and their cells."""

import csv
import re
from typing import NamedTuple

from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.body import no_rows
from fastfit._tables.layout import Layout, Row, find_layout
from fastfit._tables.options import Options, check_delimiter

_DELIMITERS = "\t;|, "  # the earlier wins a tie
ONE_COLUMN = "\0"  # which no text holds
_SEP = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_GAP = re.compile(r"\s{2,}|\t")
_NIST = re.compile(r"\s*Data:((?:\s+[A-Za-z]\w*)+)\s*")
_MARKUP = re.compile(r'\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*"|\[\s*\[)', re.IGNORECASE)


class Dialect(NamedTuple):
    delimiter: str
    rows: list[Row]  # those that are not empty
    layout: Layout


def split(lines: list[str], delimiter: str, first: int = 0) -> tuple[list[str], int]:
    """The record that starts at `lines[first]`, and how many lines it takes."""
    line = lines[first]
    if '"' not in line or line.startswith("# "):
        return re.findall(r"[^ \t]+", line) if delimiter == " " else line.split(delimiter), 1
    for strict in (True, False):
        # Leniently, an open quote would swallow the lines after it.
        text = (lines[i] for i in range(first, len(lines) if strict else first + 1))
        if delimiter == " ":
            text = (part.replace("\t", " ").strip() for part in text)
        reader = csv.reader(
            (part + "\n" for part in text),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=strict,
        )
        try:
            return next(reader), reader.line_num
        except csv.Error:
            continue
    return line.split(delimiter), 1


def _rows(lines: list[str], first_line: int, delimiter: str) -> list[Row]:
    rows, at = [], 0
    while at < len(lines):
        cells, taken = split(lines, delimiter, at)
        if len(cells) > limits.COLUMNS:
            cells = cells[: limits.COLUMNS + 1]  # enough to be refused, if this is the delimiter
        row = Row(first_line + at, cells, first_line + at + taken - 1)
        row.comment = lines[at].startswith("# ") and not lines[at].startswith("# of ")
        if delimiter == " " and row.words and len(cells) < 500 and '"' not in lines[at]:
            row.phrases = _GAP.split(lines[at].strip())
        rows += [row] if row.filled else []
        at += taken
    return rows


class _Merit(NamedTuple):
    named: int  # 2 if it finds as many names as columns, and 1 if nearly so
    share: float  # of the cells, those that are values
    even: int  # the rows that it splits alike


def _merit(dialect: Dialect) -> _Merit:
    _, rows, layout = dialect
    body = [row for row in rows if row.line >= layout.first_line and not row.comment]
    even = [row for row in body if len(row.cells) == layout.width > 1]
    named, header = 0, layout.header
    if header and len(header.cells) > 1 and not header.values:
        extent = max((max(row.filled) for row in even), default=-1)
        gap = len(header.cells) - (header.comment and header.first == "#") - layout.width
        if gap == 0 or (abs(gap) == 1 and max(header.filled) == extent):
            named = 2
        elif abs(gap) == 1 and dialect.delimiter != " ":
            named = 1
    values, filled = (sum(len(getattr(row, k)) for row in body) for k in ("values", "filled"))
    score = 10 * sum(bool(row.values) for row in even) + min(10, len(even))
    return _Merit(named, values / max(1, filled), score)


def _ranked(found: list[Dialect]) -> list[tuple[Dialect, _Merit]]:
    merits = [(dialect, _merit(dialect)) for dialect in found if dialect.layout.width > 1]
    most = max((merit.even for _, merit in merits), default=0)

    def rank(pair: tuple[Dialect, _Merit]) -> tuple[float, ...]:
        # Names and labels have spaces by chance, so spaces come last unless they leave no words.
        dialect, (named, share, even) = pair
        return named, bool(named) and (dialect.delimiter != " " or share == 1), share, even

    return sorted((pair for pair in merits if 2 * pair[1].even >= most), key=rank, reverse=True)


def _choose(lines: list[str], first_line: int, options: Options, given: str | None) -> Dialect:
    def attempt(delimiter: str) -> Dialect | None:
        rows = _rows(lines, first_line, delimiter)
        if not rows:
            return None
        return Dialect(delimiter, rows, find_layout(rows, options, delimiter == " ", "Line"))

    text = "\n".join(lines)
    marks = given or [d for d in _DELIMITERS if d in text or (d == " " and "\t" in text)]
    found = [dialect for mark in marks if (dialect := attempt(mark))]
    if not given:
        ranked = _ranked(found)
        found = [dialect for dialect, _ in ranked]
        # One name above 1,5 or 1 234 heads one column.
        unsure = not found or (found[0].delimiter in ", " and not ranked[0][1].named)
        if unsure and options.header is not False and len(options.names or "1") == 1:
            single = attempt(ONE_COLUMN)
            header = single and single.layout.header
            if single and not found:
                return single
            if single and header and found[0].delimiter not in header.first:
                below = [row for row in single.rows if row.line > header.line]
                if below and not any(row.words for row in below):
                    return single
    dialect = found[0] if found else attempt(ONE_COLUMN)
    if dialect is None:
        raise no_rows()
    return dialect


def line_offset(data: bytes, count: int, at: int = 0) -> int:
    """The offset that is so many lines after `at`."""
    for _ in range(count):
        if not (at := data.find(b"\n", at) + 1):
            return len(data)
    return at


def _head(data: bytes, start: int, count: int) -> list[str]:
    """So many lines that are not empty; fewer if they are long."""
    lines: list[str] = []
    at = start
    while count and at < len(data) and (at - start < 1 << 18 or len(lines) < 4):
        end = line_offset(data, 1, at)
        lines.append(data[at:end].decode().rstrip("\r\n"))
        count, at = count - bool(lines[-1].strip()), end
    return lines


def _from_nist(lines: list[str], first_line: int, options: Options) -> Dialect | None:
    """NIST's reference sets have tables of results above the line that starts their data."""
    for at in reversed(range(len(lines) - 1)):
        if match := _NIST.fullmatch(lines[at]):
            rows = _rows([match[1], *lines[at + 1 :]], first_line + at, " ")
            if len(rows) > 1 and rows[1].values == rows[0].filled:
                above = [Row(first_line + i, [line]) for i, line in enumerate(lines[:at])]
                return Dialect(" ", above + rows, find_layout(rows, options, True, "Line"))
    return None


def find_dialect(data: bytes, options: Options) -> Dialect:
    start, first_line = line_offset(data, options.skip_first), options.skip_first + 1
    if start == len(data) and options.skip_first:
        raise InputError(f"skip_rows={options.skip_first} leaves nothing of the file.")
    for count in (120, 5000):
        lines = _head(data, start, count)
        if _MARKUP.match("".join(lines[:3])[:200]):
            raise InputError("The file is HTML, XML or JSON. Save the table as CSV or Excel.")
        lines = ["" if i in options.skip_lines else s for i, s in enumerate(lines, first_line)]
        delimiter = options.delimiter
        if lines and (match := _SEP.fullmatch(lines[0])):
            delimiter, lines[0] = delimiter or check_delimiter(match[1]), ""
        nist = _from_nist(lines, first_line, options) if delimiter in (None, " ") else None
        dialect = nist or _choose(lines, first_line, options, delimiter)
        # Look further if the header text may not have ended.
        last = [row for row in dialect.rows[-10:] if len(row.cells) == dialect.layout.width]
        if len(lines) < count or sum(bool(row.values) for row in last) > 5:
            break
    return dialect
