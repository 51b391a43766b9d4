"""The smooth terms of a fit, as a table and as a line of text."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._report.tables import Column, Table, counted, degrees, label
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._results.smooth import Smooth

_TEST = {"f": ("nonlinear F", ".4g"), "p_value": ("p value", ".3g")}


def describe(smooth: "Smooth") -> str:
    name = label(smooth.name)
    if np.ndim(smooth.df):
        return f"Smooth {name}: {counted(smooth.df.size, 'fit')}"
    setting = "smoothing" if smooth.span is None else "span"
    return f"Smooth {name}: {degrees(smooth.df)} df, {setting} {getattr(smooth, setting):.6g}"


def smooths_table(fit: Any) -> Table:
    smooths = list(fit.smooths.values())
    columns = [
        Column("term", "", [smooth.name for smooth in smooths], None),
        Column("df", "df", [smooth.df for smooth in smooths], ",d"),
    ]
    for key in ("smoothing", "span"):
        values = [getattr(smooth, key) for smooth in smooths]
        if any(value is not None for value in values):
            columns.append(Column(key, key, values))
    try:
        for key, (heading, spec) in _TEST.items():
            columns.append(Column(key, heading, [getattr(s, key) for s in smooths], spec))
    except InputError:  # without the rows there are no refits, and the report says so elsewhere
        pass
    return Table("smooths", "Smooth terms", columns)
