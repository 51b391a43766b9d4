"""An input file as a table whose rows are labelled by their lines."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib import import_module
from threading import Thread
from typing import Any, NamedTuple

import pandas as pd

import fastfit as ff
from fastfit._cli.options import given
from fastfit._cli.wording import in_flags
from fastfit._tables.lines import line_numbers
from fastfit._tables.read import read_table

# How values are written holds for the file of --predict too. Where they are does not.
_SPELLING = ("delimiter", "decimal", "thousands", "encoding", "missing_values", "date_order")
_LAYOUT = ("header", "skip_rows", "names", "sheet", "fill", "text")
_LARGE_BYTES = 1 << 22


class Source(NamedTuple):
    name: str
    data: pd.DataFrame  # only the columns that were wanted
    columns: tuple[str, ...]  # all those of the file
    notes: tuple[str, ...]


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise ff.InputError("'-' reads a table from a pipe, but there is none. Name a file.")
    return getattr(sys.stdin, "buffer", sys.stdin)


@contextmanager
def _loading_scipy(path: str, needed: bool) -> Iterator[None]:
    """That takes as long as parsing a million rows. The lines of groups have no p values."""
    if not (needed and os.path.isfile(path)) or os.path.getsize(path) < _LARGE_BYTES:
        yield
        return
    thread = Thread(target=import_module, args=["scipy.special"])
    with warnings.catch_warnings():  # since threads that change the filters can garble them
        thread.start()
        try:
            yield
        finally:
            thread.join()


def read_source(
    path: str, options: Namespace, wanted: Collection[str], main: bool = True
) -> Source:
    name = "standard input" if path == "-" else path
    keywords = given(options, *_SPELLING, *_LAYOUT * main)
    file = _standard_input() if path == "-" else path
    try:
        with _loading_scipy(path, not options.by or options.format != "text"):
            data = read_table(file, columns=wanted.__contains__, **keywords)
    except ff.InputError as error:
        place = "" if name in str(error) else f"{name}: "
        raise ff.InputError(place + in_flags(str(error), keywords)) from None
    about, lines = data.attrs, line_numbers(data)
    data.attrs, data.index = {}, pd.Index(lines)
    # The report counts the rows that lack a value, by cause.
    notes = [note for note in about["notes"] if not (main and note.startswith("Missing values: "))]
    return Source(name, data, tuple(about["names"]), tuple(map(in_flags, notes)))
