"""Rolling fits as text and as tables."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._data.keywords import check_one_of
from fastfit._data.subset import take_positions
from fastfit._report import text
from fastfit._status import Status

if TYPE_CHECKING:
    import pandas as pd

    from fastfit._results.rolling import RollingFit


def describe(fit: "RollingFit") -> str:
    title, *rest = text.describe(fit).split("\n")
    kind = "Expanding window" if fit.window is None else f"Window of {fit.window:,} rows"
    where = "" if fit.shape else f" that ends at row {fit._solution.places(fit._slots)[-1]:,}"
    return "\n".join([title, f"{kind}{where}, min_obs {fit.min_obs:,}", *rest])


def _identity(fit: "RollingFit", slots: Any) -> dict[str, Any]:
    problem, (*series, rows) = fit._solution.problem, fit._solution.places(slots)
    columns = {"fit" if len(series) == 1 else f"fit_{axis}": at for axis, at in enumerate(series)}
    if fit._solution.rows.labels is not None:
        columns["group"] = type(fit)(fit._solution, slots).groups
    index = problem.row_labels
    columns["row"] = rows if index is None else index[slots % max(problem.batch[-1], 1)]
    return columns


def _last_rows(fit: "RollingFit", slots: Any) -> dict[str, Any]:
    figures = {name: fit._by_window(name) for name in ("fitted", "residuals", "one_step_ahead")}
    series = fit._solution.series
    if series is None or series.others.y is None:
        return figures
    fit._solution.at_rows(fit._slots, fit._slots, False, "the table of rows")  # y is unchanged
    y = series.others.y.apply(np.expand_dims, -1)
    y_values = take_positions(y, fit._solution.problem.batch, slots).as_floats()
    return {"y": np.broadcast_to(y_values.ravel(), len(slots))} | figures


def to_frame(fit: "RollingFit", kind: str) -> "pd.DataFrame":
    import pandas as pd

    from fastfit._report.frames import FIT_FIELDS, KINDS, TERM_FIELDS

    check_one_of(kind, "kind", KINDS)
    slots, p = fit._all_slots().ravel(), len(fit.names)
    columns = _identity(fit, slots)
    if kind == "terms":
        columns = {name: values.repeat(p) for name, values in columns.items()}
        columns["term"] = np.tile(np.array(fit.names, object), math.prod(fit.shape))
        figures = {name: getattr(fit, name) for name in TERM_FIELDS}
    elif kind == "fits":
        names = pd.Index([status.name for status in Status])
        columns["status"] = pd.Categorical.from_codes(np.ravel(fit.status).copy(), names)
        figures = {name: getattr(fit, name) for name in FIT_FIELDS}
    else:
        figures = _last_rows(fit, slots)
    return pd.DataFrame(columns | {name: np.ravel(values) for name, values in figures.items()})
