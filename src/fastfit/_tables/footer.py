"""The notes and totals below a table."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fastfit._tables.layout import Layout, Row
from fastfit._tables.log import Log, shown
from fastfit._tables.words import REMARK, STATISTIC, TOTAL

_SENTENCE = re.compile(r": |\w \w+ \w")


def _is_summary(row: Row) -> bool:
    return bool(TOTAL.fullmatch(row.first) or STATISTIC.fullmatch(row.first))


def _notes(rows: list[Row], layout: Layout, labels: set[int]) -> int:
    """How many of `rows`, which run upwards from the last, are remarks."""
    count = 0
    for n, (row, above) in enumerate(pairwise(rows), 1):
        lead = min(row.filled, default=0)
        wordy = lead in row.words and lead not in labels and layout.width > 1
        fits = len(row.cells) == layout.width
        remark = wordy and REMARK.match(row.first)
        data = row.values and (fits or lead not in layout.typed)
        if not (row.rule or remark or (wordy and not data)):
            break
        # Other words count only with an empty row, or a sure remark, above them.
        alone = len(row.filled) == 1 and lead in layout.typed and _SENTENCE.search(row.first)
        if row.rule or remark or not fits or alone or not row.follows(above):
            count = n
    return count


def _summaries(rows: list[Row], labels: set[int]) -> int:
    """How many of `rows` are totals and the like. A label that the others have too is none."""
    count = 0
    while count < len(rows) and (_is_summary(rows[count]) or rows[count].rule):
        count += 1
    found, rest = rows[:count], rows[count:]
    names = [row.first for row in found if not row.rule]
    if not rest or not any(map(TOTAL.fullmatch, names)) or len(set(names)) < len(names):
        return 0
    leads = {min(row.filled, default=0) for row in found}
    others = {row.cells[j] for row in rest for j in leads & row.filled}
    return 0 if leads & labels or others.intersection(names) else count


def drop_footer(
    kept: NDArray[np.intp],
    row_at: Callable[[int], Row],
    layout: Layout,
    labels: set[int],
    log: Log,
) -> NDArray[np.intp]:
    """`labels` are the columns to take at their word."""
    last = row_at(int(kept[-1]))
    if len(last.cells) == layout.width and last.values and not last.words:
        return kept
    rows = [row_at(i) for i in kept[:-100:-1].tolist()]
    notes = _notes(rows, layout, labels)
    totals = _summaries(rows[notes:], labels)
    if summaries := rows[notes : notes + totals][::-1]:
        why = f"as a summary of the others: {shown(summaries[0].first)}"
        log.leave_out("footer", [row.line for row in summaries], why)
    if remarks := rows[:notes][::-1]:
        why = f"below the table: {shown(remarks[0].first)}"
        log.leave_out("footer", [row.line for row in remarks], why)
    return kept[: len(kept) - notes - totals]
