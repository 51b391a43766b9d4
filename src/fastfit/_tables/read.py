"""`read_table`."""

import io
from typing import Any

import numpy as np
import pandas as pd

from fastfit._status import InputError
from fastfit._tables.lines import as_ranges


def read_table(
    source: Any,
    *,
    columns: Any = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: Any = None,
    names: Any = None,
    missing_values: Any = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
    text: Any = None,
    fill: bool = False,
) -> Any:
    """Read a table from a file."""
    if date_order or sheet or fill:
        raise InputError("date_order, sheet and fill are not supported.")
    try:
        if hasattr(source, "read"):
            data = source.read()
        else:
            with open(source, "rb") as file:
                data = file.read()
        frame = pd.read_csv(
            io.StringIO(data) if isinstance(data, str) else io.BytesIO(data),
            sep=delimiter or ",",
            decimal=decimal or ".",
            thousands=thousands,
            encoding=encoding,
            header=None if header is False else 0,
            skiprows=skip_rows,
            names=names,
            na_values=missing_values,
            dtype=dict.fromkeys(text or (), str),
            float_precision="round_trip",
        )
    except (OSError, ValueError) as error:
        raise InputError(f"The file cannot be read: {error}") from None
    every, lines = tuple(frame.columns), as_ranges(np.arange(len(frame)) + 2)
    if columns is not None:
        frame = frame[[n for n in every if (columns(n) if callable(columns) else n in columns)]]
    frame.attrs = {"notes": (), "names": every, "lines": lines, "left_out": {}, "missing": {}}
    return frame
