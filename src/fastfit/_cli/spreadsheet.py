"""A table as CSV in which no text is a live formula."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastfit._cli.values import is_number
from fastfit._formula.table import level_name

_BLOCK_ROWS = 1 << 14
# A spreadsheet that is set to another delimiter starts a cell after each ; or tab as well.
_LIVE = re.compile(r"(^|[,;\t\r\n])(?=[ \"]*[-=+@\uff0b\uff0d\uff1d\uff20])|^(?=[\t\r])")
_SPECIAL = re.compile(r'[,;"\t\r\n]')


def text_cell(text: str) -> str:
    """An apostrophe goes before whatever would be calculated."""
    if not is_number(text):
        text = _LIVE.sub(lambda match: f"{match[0]}'", text)
    return '"' + text.replace('"', '""') + '"' if _SPECIAL.search(text) else text


def label_text(label: Any) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return level_name(label)


def _cells(column: Any) -> list[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        cells = list(map(repr, column.tolist()))
        for at in np.flatnonzero(column.isna()):
            cells[at] = ""
        return cells
    codes, labels = pd.factorize(column)
    texts = np.array([*(text_cell(label_text(label)) for label in labels), ""], object)
    return list(texts[codes])


def to_csv(frame: pd.DataFrame, delimiter: str = ",") -> Iterator[str]:
    """Numbers have every digit, and a missing value is an empty field."""
    yield delimiter.join(text_cell(str(name)) for name in frame.columns) + "\n"
    for first in range(0, len(frame), _BLOCK_ROWS):
        columns = (_cells(column) for _, column in frame.iloc[first : first + _BLOCK_ROWS].items())
        yield "\n".join(map(delimiter.join, zip(*columns, strict=True))) + "\n"
