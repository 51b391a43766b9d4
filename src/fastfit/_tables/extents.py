"""What a zipped workbook would take in memory, found before calamine is given it.

calamine allocates the whole rectangle round a sheet's cells, copies a shared text into each cell
that has it, and aborts the process if memory runs out. A tiny file can ask for any amount.
"""

import html
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator

from fastfit._status import InputError
from fastfit._tables import limits

REFUSED = "fastfit refused this sheet: "
_STAND_IN = (
    '<worksheet><sheetData><row r="1"><c r="A1" t="inlineStr"><is><t>{}</t></is></c></row>'
    "</sheetData></worksheet>"
)
_TAG = rb"<(?:\w+:)?"
# Cells that are only formatted close their own tag, and take no room.
_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,9})\d+["'][^<>/]*>""")
_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]+(\d{1,18})["'][^<>/]*>""")
_UNPLACED = re.compile(_TAG + rb"c(?=[\s>/])(?![^<>]*\sr\s*=)")
_ROW_TAG = re.compile(_TAG + rb"""row(?=[\s>/])(?:[^<>]*\sr\s*=\s*["'](\d{1,18}))?""")
_SHARED = re.compile(rb"""\st\s*=\s*["']s["'][^<>]*>\s*<[\w:]+>(\d{1,12})""")
_ITEM = re.compile(_TAG + rb"si[\s>/]")
_ODS_TAG = re.compile(rb"<table:(table-row|table-cell|covered-table-cell|table)([\s/][^<>]*)?>")
_REPEATS = re.compile(rb"""-repeated\s*=\s*["'](\d{1,18})""")


def _blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo, end: bytes) -> Iterator[bytes]:
    """Each is cut after `end`. Reading to the last also proves the size that is declared."""
    rest = b""
    with archive.open(member) as file:
        while block := file.read(1 << 22):
            whole, found, rest = (rest + block).rpartition(end)
            if len(rest) > 1 << 22:
                whole, found, rest = whole + found, rest, b""
            yield whole + found
    yield rest


def _check_sheet(blocks: Iterator[bytes], size: int, lengths: list[int]) -> None:
    rows = columns = row = text = 0
    long = max(lengths, default=0) > 200
    for block in blocks:
        for letters in set(_COLUMN.findall(block)):
            places = enumerate(reversed(letters.upper()))
            columns = max(columns, sum((c - 64) * 26**power for power, c in places))
        rows = max(rows, max(map(int, set(_ROW.findall(block))), default=0))
        if _UNPLACED.search(block):  # such a cell follows the one before it
            parts = _ROW_TAG.split(block)
            for number, cells in zip([b"%d" % row, *parts[1::2]], parts[::2], strict=True):
                row = int(number or row + 1)
                if count := len(_UNPLACED.findall(cells)):
                    rows, columns = max(rows, row), max(columns, count)
        if long:
            uses = Counter(map(int, _SHARED.findall(block)))
            text += sum(lengths[i] * n for i, n in uses.items() if i < len(lengths))
        limits.check_grid(rows, columns, size)
        limits.check_unpacked(text, size)


def _check_ods(blocks: Iterator[bytes], size: int) -> None:
    """Repeats are cheap to write, and every sheet ends with a great many empty ones."""
    row = column = rows = columns = text = 0
    height = 1
    for block in blocks:
        parts = _ODS_TAG.split(block)
        for kind, attributes, inside in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
            repeats = _REPEATS.search(attributes or b"")
            count = int(repeats[1]) if repeats else 1
            if kind == b"table":
                row = rows = columns = 0
            elif kind == b"table-row":
                row, column, height = row + count, 0, count
            else:
                column += count
                if attributes and b"value" in attributes:
                    rows, columns = row, max(columns, column)
                    text += height * count * len(inside)
                    limits.check_grid(rows, columns, size)
        limits.check_unpacked(text, size)


def _without(archive: zipfile.ZipFile, faults: dict[str, InputError]) -> bytes:
    """A copy in which each of these sheets is only a cell that holds its fault."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as out:
        for name in dict.fromkeys(archive.namelist()):
            text = _STAND_IN.format(REFUSED + html.escape(str(faults.get(name))))
            out.writestr(name, text if name in faults else archive.read(name))
    return copy.getvalue()


def within_limits(data: bytes) -> bytes:
    """The workbook, less any sheets that are too large. They matter only if they are read."""
    faults: dict[str, InputError] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        lengths: list[int] = []
        for member in members:
            if "sharedstrings" in member.filename.lower():
                for block in _blocks(archive, member, b"si>"):
                    lengths += map(len, _ITEM.split(block)[1:])
        for member in members:
            if member.filename == "content.xml":
                _check_ods(_blocks(archive, member, b"table-row>"), member.file_size)
            elif member.filename.lower().endswith(".xml") and "sharedS" not in member.filename:
                try:
                    _check_sheet(_blocks(archive, member, b"row>"), member.file_size, lengths)
                except InputError as fault:
                    if "worksheets/" not in member.filename:
                        raise
                    faults[member.filename] = fault
        return _without(archive, faults) if faults else data
