"""The columns of a formula's table, in forms that the formula reads as it read the originals."""

from typing import Any

import numpy as np
import pandas as pd

from fastfit._data import containers
from fastfit._formula.table import Table, as_factor, holds_labels, listed
from fastfit._saved import labels
from fastfit._saved.data import narrowest
from fastfit._saved.record import Entry, Record
from fastfit._solvers.rowless import no_rows
from fastfit._status import InputError


class SavedTable(Table):
    """A compact fit's has no rows."""

    def __init__(self, columns: dict[str, Any], n_rows: int, rows: bool) -> None:
        super().__init__(columns)
        self._length, self.rows = n_rows, rows

    def column(self, label: str, matrix: bool = False) -> Any:
        if not self.rows:
            raise no_rows("another model")
        if label not in self.columns:
            raise InputError(
                f"The saved fit has no column {label[:80]!r}. It kept only those of its terms: "
                f"[{listed(list(self.columns))}]. To keep others, name them in largest= when "
                "fitting."
            )
        return super().column(label, matrix)


def write_column(table: Table, name: str, as_levels: bool) -> Record:
    """`as_levels` says that some variable makes a factor of it, whatever it holds."""
    column = table.column(name)
    if not holds_labels(column, name):
        values, hidden = containers.to_numpy(column, name)
        # A level needs what these values lose: a time zone, a period or further digits.
        exact = isinstance(getattr(column, "dtype", None), np.dtype) and values.itemsize <= 8
        plain = exact or not as_levels
        if values.dtype.kind in "iu" or (values.dtype.kind in "fMm" and plain):
            values = values.astype(float) if values.itemsize > 8 else values
            return {"name": name, "values": values, "missing": hidden}
    codes, levels, declared = as_factor(column, name)
    written = {"codes": narrowest(codes, len(levels)), "levels": labels.write_list(levels)}
    return {"name": name, **written, "categorical": declared}


def read_column(entry: Entry, n: int) -> Any:
    if entry.get("values") is not None:
        values = entry["values"].any_array("iufMm", (n,))
        entry["values"].require(values.itemsize <= 8, "of at most 64 bits")
        hidden = entry.optional("missing", Entry.array, bool, (n,))
        return values if hidden is None else np.ma.array(values, mask=hidden)
    levels = labels.read_list(entry["levels"])
    codes = entry["codes"].indices((n,), -1, len(levels))
    objects = np.fromiter([*levels, None], object, len(levels) + 1)
    if entry["categorical"].flag():
        categories = pd.Index(objects[:-1], dtype=object, tupleize_cols=False)
        return pd.Categorical.from_codes(codes, categories)
    periods = levels and isinstance(levels[0], pd.Period)
    return pd.array(objects[codes]) if periods else objects[codes]
