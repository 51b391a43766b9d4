"""Where the table is among a file's rows: its names, its first row and its last.

The columns of numbers and dates tell the rows apart. Data have values in those columns, and a row
of names has words there. So the search starts at a sure row of data and goes up to the names.
Whatever lies between the two is data, and is refused later if it is not.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from typing import Any

from fastfit._tables.dates import as_duration, as_moment
from fastfit._tables.log import shown
from fastfit._tables.numbers import as_number
from fastfit._tables.options import Options
from fastfit._tables.words import ERRORS, MISSING, UNITS, tidy

_PLAIN = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")
_RULE = re.compile(r"[-=_+:|*~]{3,}")
_CENSORED = re.compile(r"[<>~≤≥≈]=? ?[-+.,]?\d")
_DIGIT = re.compile(r"\d|^[+-]?inf", re.IGNORECASE)


def is_value(cell: str) -> bool:
    if _PLAIN.fullmatch(cell):
        return True
    if not _DIGIT.search(cell):
        return False
    return bool(as_number(cell) or as_moment(cell)) or as_duration(cell) is not None


class Row:
    def __init__(self, line: int, cells: list[str], last_line: int | None = None) -> None:
        self.line, self.last_line = line, last_line or line
        self.cells = [tidy(cell) for cell in cells]
        self.filled = {i for i, cell in enumerate(self.cells) if cell}
        self.values = {i for i in self.filled if is_value(self.cells[i])}
        self.words = {i for i in self.filled - self.values if self.cells[i].lower() not in MISSING}
        self.first = self.cells[min(self.filled)] if self.filled else ""
        self.rule = all(_RULE.fullmatch(self.cells[i]) for i in self.filled)
        self.hashed = self.first.startswith("#") and self.first.lower() not in ERRORS
        self.comment = False
        self.phrases: list[str] = []  # between spaces: its cells, if one space divides nothing

    def follows(self, other: "Row") -> bool:
        return self.line == other.last_line + 1


@dataclass
class Layout:
    width: int
    header: Row | None = None
    first_line: int = 1  # where the data may start
    typed: set[int] = field(default_factory=set)  # the columns of numbers and dates
    units: Row | None = None
    rival: Row | None = None  # just above the names, and as fit to be them
    doubt: str = ""  # why the choice cannot be trusted, as a message


class _Search:
    def __init__(self, rows: list[Row], spaced: bool, noun: str) -> None:
        self.rows, self.spaced, self.noun = rows, spaced, noun
        plain = [row for row in rows if not row.rule and not row.comment] or rows
        valued = [row for row in plain if row.values] or plain
        votes: dict[int, float] = Counter()  # type: ignore[assignment]
        for row in valued:
            votes[len(row.cells)] += (len(row.values) ** 2 + 0.01) / len(row.filled)
        self.width = max(votes, key=votes.__getitem__)
        for i, row in enumerate(rows):
            if len(row.phrases) == self.width != len(row.cells) and not row.comment:
                aligned = Row(row.line, row.phrases)
                rows[i] = row if aligned.values or self.width == 1 else aligned
        self.body = [row for row in valued if len(row.cells) == self.width]
        late = self.body[len(self.body) // 3 :]
        values, words, filled = (
            Counter(i for row in late for i in getattr(row, kind))
            for kind in ("values", "words", "filled")
        )
        self.typed = {i for i in values if values[i] >= words[i]}
        self.used = {i for i in filled if 2 * filled[i] > len(late)} or set(filled)

    def layout(self, header: Row | None, first: Row | None = None, **more: Any) -> Layout:
        line = first.line if first else header.last_line + 1 if header else 1
        return Layout(self.width, header, line, self.typed, **more)

    def is_data(self, row: Row) -> bool:
        return bool(row.values & self.typed) and not row.words & self.typed

    def spans(self, row: Row) -> bool:
        """Whether it has enough cells to name the columns. An index often has no name."""
        if self.spaced:
            return len(row.cells) == self.width
        unnamed_index = self.used - row.filled == {0} and len(self.used) > 1
        return 2 * len(row.filled & self.used) > len(self.used) or unnamed_index

    def is_names(self, row: Row) -> bool:
        named = bool(row.words & self.typed) and not row.values & self.typed
        censored = named and all(_CENSORED.match(row.cells[j]) for j in row.words & self.typed)
        return named and self.spans(row) and not row.comment and not (censored and row.line > 1)

    def is_units(self, row: Row) -> bool:
        """A label and dashes are a row of data with nothing measured."""
        cells = [row.cells[i] for i in row.filled]
        told = row.words & self.typed or set(cells) == {"-"}
        short = all(len(cell) < 60 for cell in cells)
        return bool(told) and short and not row.values and all(map(UNITS.fullmatch, cells))

    def with_names(self, i: int) -> Layout:
        row, below = self.rows[i], self.rows[i + 1]
        above = self.rows[i - 1] if i and row.follows(self.rows[i - 1]) else None
        if below.rule:
            return self.layout(row)
        if above and self.is_names(above) and len(above.cells) == len(row.cells):
            if self.is_units(row) and not above.first.endswith(":"):
                return self.layout(above, units=row)
            words = {row.cells[j] for j in row.words & self.typed}
            titled = any(":" in cell for cell in above.cells) or above.filled < row.filled
            if len(words) == 1 and not titled and not (self.width == 1 and " " in above.first):
                j = min(row.words & self.typed)
                word, name = shown(row.cells[j]), shown(above.cells[j])
                doubt = (
                    f"{self.noun} {row.line}: {word} is either a column's name, or a word among "
                    f"the numbers of column {name}. Give skip_rows={row.line - 1} for the first; "
                    f"for the second, correct it or give missing_values=[{word}]."
                )
                return self.layout(row, doubt=doubt)
            if above.filled >= row.filled and not titled:
                return self.layout(row, rival=above)
        return self.layout(row, units=below if self.is_units(below) else None)

    def without_names(self, top: int, comment: Row | None) -> Layout:
        first = self.rows[top]
        if comment:
            return self.layout(comment)
        # A label that comes again shows the row to be data. A lone one may head the column.
        again = any(
            row.cells[j] == first.cells[j]
            for row in self.body
            for j in first.words
            if row is not first and j < self.width
        )
        if (first.words and not again) or (0 in self.used - first.filled) or self.counts(first):
            doubt = (
                f"{self.noun} {first.line} may hold data, or names that are numbers. Give "
                "header=False for data, or header=True for names."
            )
            return self.layout(None, first, doubt=doubt)
        return self.layout(None, first)

    def counts(self, row: Row) -> bool:
        """Whether it is 0, 1, 2 or 2020, 2021, 2022, above rows of measurements."""
        if len(row.cells) < 3 or not all(c.isdecimal() and len(c) < 5 for c in row.cells):
            return False
        steps = {int(b) - int(a) for a, b in pairwise(row.cells)}
        return steps == {1} and not any(all(map(str.isdecimal, r.cells)) for r in self.body[1:9])

    def after_settings(self) -> int:
        """Where the names are, if pairs such as "Run,5" and an empty line come first; or 0."""
        keys: set[str] = set()
        for i, row in enumerate(self.rows[:-1]):
            if i and not row.follows(self.rows[i - 1]) and self.is_names(row):
                return i if self.is_data(self.rows[i + 1]) else 0
            if row.filled - {0, 1} or 0 not in row.words or row.first in keys:
                break
            if not keys and self.is_names(row):
                break
            keys.add(row.first)
        return 0

    def run(self) -> Layout:
        rows = self.rows
        if i := self.after_settings():
            return self.with_names(i)
        data = [row for row in self.body if self.is_data(row)]
        if not data:
            return self.layout(next((r for r in rows if self.spans(r) and not r.comment), rows[0]))
        top = rows.index(next((row for row in data if self.used <= row.filled), data[0]))
        mixed = comment = misfit = None
        for i in reversed(range(top)):
            row, near = rows[i], rows[i + 1].follows(rows[i])
            if row.rule:
                if i and self.spans(rows[i - 1]) and not self.is_data(rows[i - 1]):
                    return self.layout(rows[i - 1])
                if i and not self.is_data(rows[i - 1]):
                    break
            elif row.comment:
                comment = comment or (row if i + 1 == top and self.names_all(row) else None)
            elif self.is_names(row):
                return self.with_names(i)
            elif self.is_data(row) and (self.spans(row) or not row.words):
                top, mixed = i, None
            elif self.spans(row) and (row.values or row.words & self.typed):
                mixed = row if near or not mixed else mixed
            elif not near and not self.has_names_above(i):
                break
            elif i + 1 == top and len(row.words) > 1 and len(row.cells) != self.width:
                misfit = row
        # Names that do not match the rows are for the check of the widths to report.
        header = mixed or misfit
        return self.layout(header) if header else self.without_names(top, comment)

    def has_names_above(self, i: int) -> bool:
        """Whether a sparse row is in the table, and not among its titles."""
        alike = takewhile(lambda row: len(row.cells) == self.width, self.rows[i::-1])
        return not self.spaced and any(map(self.is_names, alike))

    def names_all(self, row: Row) -> bool:
        """As in the header that numpy.savetxt writes."""
        extra = self.spaced and row.first == "#"
        return len(row.cells) - extra == self.width > 1 and not row.values & self.typed


def find_layout(rows: list[Row], options: Options, spaced: bool, noun: str) -> Layout:
    """`rows` are the first of the file that are not empty."""
    for row in rows:
        row.words -= {i for i in row.words if row.cells[i] in options.missing_values}
    search = _Search(rows, spaced, noun)
    found = search.run()
    if options.header is None:
        if options.names is not None and found.header is None:
            found.doubt = ""
        return found
    first = next(row for row in rows if row.line >= found.first_line or row is found.header)
    if options.header:
        # Rows as wide as the table, right above, are not titles once the caller has spoken.
        i = rows.index(first)
        while found.doubt and i and search.spans(rows[i - 1]) and rows[i].follows(rows[i - 1]):
            i -= 1
        return search.layout(rows[i], units=found.units)
    if first is found.header and (first.comment or not search.spans(first)):
        return search.layout(None, rows[min(rows.index(first) + 1, len(rows) - 1)])
    return search.layout(None, first)
