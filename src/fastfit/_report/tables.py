"""The content of a report, apart from any format."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

GAP = "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def degrees(df: float) -> str:
    """Degrees of freedom, which smooth terms can make fractional."""
    return f"{df:,.2f}".rstrip("0").removesuffix(".")


def label(value: object) -> str:
    """A name or label on one line, whatever it holds."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    text = str(value)
    return text if text.isprintable() else repr(text)[1:-1]


def shown(count: int, most: int) -> list[int | None]:
    """The positions to print, with None for a gap."""
    if count <= most:
        return list(range(count))
    return [*range(most // 2), None, *range(count - most // 2, count)]


def aligned(rows: list[list[str]], numeric: Sequence[bool] | None = None) -> list[str]:
    """Plain text in columns. By default, all but the first are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [j > 0 for j in range(len(widths))] if numeric is None else numeric
    return [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, sides, strict=True)
        ).rstrip()
        for row in rows
    ]


class Column(NamedTuple):
    """`key` names it in JSON. A value of None is a cell that does not apply."""

    key: str
    heading: str
    values: Any  # a sequence, or in a record one value
    spec: str | None = ".6g"  # None for text

    def cell(self, value: Any) -> str:
        if value is None:
            return ""
        if self.spec is None:
            return label(value)
        if isinstance(value, tuple):
            return " and ".join(map(self.cell, value))
        if self.spec == ",d" and isinstance(value, float) and not math.isnan(value):
            return degrees(value)
        return "NaN" if math.isnan(value) else format(value, self.spec)


class Table(NamedTuple):
    """A record shows each column as a line. In JSON, a table without a key joins the top level."""

    key: str | None
    title: str
    columns: list[Column]
    record: bool = False
    in_json: bool = True  # false if a field of the report has the same figures

    @property
    def numeric(self) -> list[bool]:
        return [False, True] if self.record else [c.spec is not None for c in self.columns]

    @property
    def header(self) -> list[str] | None:
        return None if self.record else [label(column.heading) for column in self.columns]

    @property
    def body(self) -> list[list[str]]:
        if self.record:
            return [[column.heading, column.cell(column.values)] for column in self.columns]
        cells = ([column.cell(value) for value in column.values] for column in self.columns)
        return [list(row) for row in zip(*cells, strict=True)]
