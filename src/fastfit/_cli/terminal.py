"""Standard output and standard error, whatever their encodings."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from fastfit._solvers.progress import Callback

_BAR = 30  # characters


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    """One line on standard error. Text from a file cannot send the terminal a control code."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    if sys.stderr is not None:
        with suppress(OSError):
            print(_encodable(f"fastfit: {line}", sys.stderr), file=sys.stderr, flush=True)


def show(pieces: Iterable[str], for_reading: bool) -> None:
    """What a person reads follows the terminal's encoding. What a program reads is UTF-8."""
    out = sys.stdout
    if out is None:
        return
    exact = not for_reading and not out.isatty() and hasattr(out, "buffer")
    try:
        for piece in pieces:
            if exact:
                out.buffer.write(piece.encode("utf-8", "backslashreplace"))
            else:
                out.write(_encodable(piece, out))
        out.flush()
    except OSError as error:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), out.fileno())  # or Python's last flush would fail too
        error.filename = "standard output"
        raise


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Callback | None]:
    """A bar that is erased at the end. tqdm is optional, and slower to load than most fits."""
    if not wanted or sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    last = ""

    def draw(done: int, total: int) -> None:
        nonlocal last
        share = done / total if total else 1
        line = f"Fitting [{'#' * int(share * _BAR):{_BAR}}] {int(100 * share):3}%"
        if line != last:
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            last = line

    try:
        yield draw
    finally:
        if last:
            print(f"\r{' ' * len(last)}\r", end="", file=sys.stderr, flush=True)
