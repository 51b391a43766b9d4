"""A table of adjusted means as text."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._formula.table import level_name
from fastfit._report.tables import GAP, aligned, label, shown

if TYPE_CHECKING:
    from fastfit._results.means import MarginalMeans


def _key(value: Any) -> str:
    return label(value if isinstance(value, tuple) else level_name(value))


def describe(means: "MarginalMeans") -> str:
    frame = means.to_frame()
    rows, keys = [list(map(label, frame.columns[:-1]))], frame.shape[1] - 5
    for i in shown(len(frame), 40):
        if i is None:
            rows.append([GAP] * (keys + 4))
            continue
        *cells, estimable = list[Any](frame.iat[i, j] for j in range(keys + 5))
        figures = [f"{value:.6g}" if estimable else "*" for value in cells[keys:]]
        rows.append([_key(key) for key in cells[:keys]] + figures)
    held = ", ".join(
        f"{name} = {format(value, '.6g') if isinstance(value, float) else label(value)}"
        for name, value in means.at.items()
    )
    lines = ["Adjusted means" + f" at {held}" * bool(held)]
    lines += ["  " + line for line in aligned(rows, [False] * keys + [True] * 4)]
    return "\n".join(lines + ["* Not estimable."] * (not np.all(means.estimable)))
