"""Sizes beyond which a file is refused. docs/files.md states them."""

from fastfit._status import InputError

COLUMNS = 20_000
LINE_BYTES = 4 << 20
UNPACKED_BYTES = 4 << 30
# Tables seldom shrink 50-fold, so the ratio stops a bomb long before the size would.
RATIO = 250
ANY_RATIO_BYTES = 128 << 20
# A sheet is held whole, with its empty cells, and short rows are padded. Beyond this many cells,
# there must be a byte for each.
EMPTY_CELLS = 5_000_000
GRID_CELLS = 100_000_000


def check_columns(count: int) -> None:
    if count > COLUMNS:
        raise InputError(f"The table has {count:,} columns, and the limit is {COLUMNS:,}.")


def check_grid(rows: int, columns: int, size: int = GRID_CELLS) -> None:
    """`size` is the bytes that spell the cells out."""
    check_columns(columns)
    if rows * columns > (most := min(GRID_CELLS, max(EMPTY_CELLS, size))):
        raise InputError(
            f"The table spans {rows:,} rows and {columns:,} columns, past the limit of {most:,} "
            "cells, the empty ones included. Delete any stray cells, or save it as CSV."
        )


def check_unpacked(size: int, packed: int | None = None) -> None:
    most = UNPACKED_BYTES
    if packed is not None:
        most = min(most, max(ANY_RATIO_BYTES, RATIO * packed))
    if size > most:
        raise InputError(
            f"The file decompresses to more than its limit of {most >> 20:,} MiB. If it is "
            "meant to, save it as uncompressed text."
        )


def check_lines(data: bytes | bytearray, start: int = 0) -> int:
    """Look at the lines from `start` on. Returns where to go on once more data have come."""
    while len(data) - start > LINE_BYTES:
        stop = start + LINE_BYTES + 1
        end = data.rfind(b"\n", start, stop)
        end = data.rfind(b"\r", start, stop) if end < 0 else end
        if end < 0:
            line = (data.count(b"\n", 0, start) or data.count(b"\r", 0, start)) + 1
            raise InputError(f"Line {line} is longer than the limit of {LINE_BYTES >> 20} MiB.")
        start = end + 1
    return start
