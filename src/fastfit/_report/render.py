"""One set of tables as text, HTML, LaTeX, Markdown and JSON. Every cell is escaped."""

import html
import json
import math
import re
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

from fastfit._report.tables import Table, aligned, label

_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # At the start of a row, these would be read as arguments of the line break before it.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
_MARKDOWN = str.maketrans(
    {character: "\\" + character for character in "\\`*_[]|~$#!"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)


def _text(table: Table) -> str:
    rows = table.body if table.header is None else [table.header, *table.body]
    return "\n".join([table.title, *("  " + line for line in aligned(rows, table.numeric))])


def _html(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        parts = (
            f'<{tag} style="text-align: {"right" if right else "left"}">{html.escape(cell)}</{tag}>'
            for cell, right in zip(cells, table.numeric, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    head = [] if table.header is None else [f"<thead>{row('th', table.header)}</thead>"]
    caption = f'<caption style="text-align: left">{html.escape(table.title)}</caption>'
    body = (row("td", cells) for cells in table.body)
    return "\n".join(["<table>", caption, *head, "<tbody>", *body, "</tbody>", "</table>"])


def _latex(table: Table) -> str:
    def cell(text: str, number: bool) -> str:
        if number and (parts := re.fullmatch(r"(-?[\d.]+)(?:e([-+]\d+))?", text)):
            power = "" if parts[2] is None else rf" \times 10^{{{int(parts[2])}}}"
            return f"${parts[1]}{power}$"
        return text.translate(_LATEX)

    def row(cells: list[str]) -> str:
        return " & ".join(map(cell, cells, table.numeric)) + r" \\"

    sides = "".join("r" if right else "l" for right in table.numeric)
    return "\n".join(
        [
            rf"\medskip\noindent\begin{{tabular}}{{{sides}}}",
            rf"\multicolumn{{{len(sides)}}}{{l}}{{\emph{{{table.title.translate(_LATEX)}}}}} \\",
            r"\hline",
            *([] if table.header is None else [row(table.header), r"\hline"]),
            *map(row, table.body),
            r"\hline",
            r"\end{tabular}",
        ]
    )


def _markdown(table: Table) -> str:
    def row(cells: list[str]) -> str:
        return "| " + " | ".join(cell.translate(_MARKDOWN) for cell in cells) + " |"

    rule = "|" + "|".join("---:" if right else ":---" for right in table.numeric) + "|"
    header = row(table.header or ["Statistic", "Value"])
    title = f"**{table.title.translate(_MARKDOWN)}**"
    return "\n".join([title, "", header, rule, *map(row, table.body)])


def json_value(value: Any) -> Any:
    """As JSON has it, which has no NaN and no infinity."""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, dict):
        return {str(key): json_value(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | list | tuple):
        return [json_value(item) for item in value]
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


class Summary:
    """A report. Made by a fit's ``summary``. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
    messages : tuple of str
        The text of the fit's messages that it shows, and notes on why a figure is missing.
    """

    __module__ = "fastfit"

    def __init__(
        self,
        title: str,
        tables: Sequence[Table],
        messages: Sequence[str] = (),
        fields: dict[str, Any] | None = None,
    ) -> None:
        self.title, self.messages = label(title), tuple(map(label, messages))
        self._tables = tables
        self._fields = fields or {}  # what only the title shows, for JSON

    def to_text(self) -> str:
        """Plain text in aligned columns."""
        parts = [self.title, *map(_text, self._tables), "\n".join(self.messages)]
        return "\n\n".join(filter(None, parts))

    def to_html(self) -> str:
        """An HTML fragment, without scripts or outside resources."""
        title = f"<p><strong>{html.escape(self.title)}</strong></p>"
        messages = (f"<p>{html.escape(message)}</p>" for message in self.messages)
        return "\n".join(
            ['<div class="fastfit">', title, *map(_html, self._tables), *messages, "</div>"]
        )

    def to_latex(self) -> str:
        """A LaTeX fragment that needs no package."""
        title = rf"\noindent\textbf{{{self.title.translate(_LATEX)}}}"
        messages = (rf"\medskip\noindent {message.translate(_LATEX)}" for message in self.messages)
        return "\n\n".join([title, *map(_latex, self._tables), *messages])

    def to_markdown(self) -> str:
        """Markdown with pipe tables."""
        messages = (message.translate(_MARKDOWN) for message in self.messages)
        title = f"### {self.title.translate(_MARKDOWN)}"
        return "\n\n".join([title, *map(_markdown, self._tables), *messages])

    def to_dict(self) -> dict[str, Any]:
        """Plain Python values under the result's field names, with None for NaN and infinities."""
        content = {key: json_value(value) for key, value in self._fields.items()}
        for table in (table for table in self._tables if table.in_json):
            place = content if table.key is None else content.setdefault(table.key, {})
            place.update({column.key: json_value(column.values) for column in table.columns})
        return content | {"messages": list(self.messages)}

    def to_json(self) -> str:
        """`to_dict` as strict JSON, with every digit."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()
