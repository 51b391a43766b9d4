"""Results as tidy pandas tables."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastfit._data.keywords import check_one_of
from fastfit._report.text import headline
from fastfit._results.criterion import CriterionFit
from fastfit._solvers.view import View, axes_after_rows
from fastfit._status import Status

if TYPE_CHECKING:
    from fastfit._results.batch import Batch
    from fastfit._results.fit import Fit
    from fastfit._results.lattice import LatticeFit
    from fastfit._results.subsets import BestSubsets

KINDS = ("terms", "fits", "rows")
TERM_FIELDS = ("coef", "se", "t", "p_value")
FIT_FIELDS = ("n_obs", "rank", "df_resid", "rss", "sigma", "r2", "adj_r2")


def _positions(shape: tuple[int, ...], axes: int, fits: Any) -> dict[str, Any]:
    positions = np.unravel_index(fits, shape) if shape and len(fits) else [fits] * axes
    return {"fit" if axes == 1 else f"fit_{axis}": positions[axis] for axis in range(axes)}


def fit_columns(fit: "Batch", fits: Any) -> dict[str, Any]:
    """The columns that tell apart the fits at these flat positions."""
    shape, labels = fit.shape, fit.groups
    if not shape:
        return {} if labels is None else {"group": np.fromiter([labels], object, 1)[fits]}
    axes = len(shape)
    if labels is not None and len(set(labels.flat)) == shape[-1]:
        axes -= 1  # the labels identify the last axis
    columns = _positions(shape, axes, fits)
    if labels is not None:
        columns["group"] = np.broadcast_to(labels, shape).reshape(-1)[fits]
    return columns


def _rows_last(view: View, values: Any) -> Any:
    """A per-row result, flat, one line of rows after another."""
    after = axes_after_rows(view.problem, values.ndim - 1)
    return np.moveaxis(values, -1 - after, -1).reshape(-1)


def _row_identity(fit: "Batch", view: View, owners: Any, entries: Any) -> pd.DataFrame:
    """The columns that identify these entries of a flat per-row result."""
    line, row = np.divmod(entries, max(view.problem.n_rows, 1))
    owners = owners[entries]
    unlabelled = np.isnan(owners)
    if math.prod(fit.shape):
        width = fit.shape[-1] if fit.shape else 1
        columns = fit_columns(fit, np.where(unlabelled, line * width, owners).astype(np.intp))
    else:
        columns = _positions(fit.shape[:-1], len(fit.shape) - (fit.groups is not None), line)
    frame = pd.DataFrame(columns | {"row": np.asarray(view.row_names()[row])})
    if "group" in frame and unlabelled.any():
        frame["group"] = frame["group"].astype(object).mask(unlabelled, None)
    return frame


def rows_frame(fit: "Fit", more: tuple[str, ...] = ()) -> pd.DataFrame:
    from fastfit._results.influence import Influence

    names = fit._solution.influence
    view, influence = fit._view(), Influence(fit, names)
    y = view.problem.others.y
    assert y is not None
    view.evaluate(False, "the table of rows")  # y must be the one that was fitted
    columns = {"y": view.per_row(view.input_rows(y)), "fitted": fit.fitted}
    columns |= {"residuals": fit.residuals} | {name: getattr(influence, name) for name in names}
    if isinstance(fit, CriterionFit) and fit.weights is not None:
        columns["weights"] = fit.weights
    owners = view.lines(view.owners()).reshape(-1)
    columns |= {name: getattr(fit, name) for name in more}
    entries = np.arange(owners.size) if view.subset is None else np.flatnonzero(~np.isnan(owners))
    return _row_identity(fit, view, owners, entries).assign(
        **{name: _rows_last(view, values)[entries] for name, values in columns.items()}
    )


def list_rows(fit: "Batch", view: View, found: dict[str, tuple[Any, Any, Any]]) -> pd.DataFrame:
    """A line for each row and field, given each field's values, cut-offs and marks."""
    parts = []
    for number, (values, cutoffs, marks) in enumerate(found.values()):
        at = np.flatnonzero(_rows_last(view, marks))
        figures = (_rows_last(view, figure)[at] for figure in (values, cutoffs))
        parts.append((at, np.full(len(at), number), *figures))
    entries, numbers, values, cutoffs = map(np.concatenate, zip(*parts, strict=True))
    order = entries.argsort(kind="stable")
    frame = _row_identity(fit, view, view.lines(view.owners()).reshape(-1), entries[order])
    fields = np.array(list(found), object)[numbers[order]]
    return frame.assign(field=fields, value=values[order], cutoff=cutoffs[order])


def subsets_frame(subsets: "BestSubsets") -> pd.DataFrame:
    *shape, m = subsets.cp.shape
    columns = _positions(tuple(shape), len(shape), np.arange(subsets.cp.size) // m)
    fields = ("size", "cp", "rss", "terms")
    return pd.DataFrame(columns | {name: getattr(subsets, name).ravel() for name in fields})


def _with_fields(columns: dict[str, Any], fit: "Batch", fields: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(columns | {name: np.ravel(getattr(fit, name)) for name in fields})


def _terms(fit: "Batch", fields: tuple[str, ...]) -> pd.DataFrame:
    fits = np.arange(math.prod(fit.shape))
    columns = fit_columns(fit, np.repeat(fits, len(fit.names)))
    columns["term"] = np.tile(np.array(fit.names, object), len(fits))
    return _with_fields(columns, fit, fields)


def fits_frame(fit: "Batch", fields: tuple[str, ...]) -> pd.DataFrame:
    columns = fit_columns(fit, np.arange(math.prod(fit.shape)))
    columns["status"] = pd.Categorical.from_codes(
        np.ravel(fit.status).copy(), pd.Index([status.name for status in Status])
    )
    return _with_fields(columns, fit, fields)


def to_frame(fit: "Fit", kind: str) -> pd.DataFrame:
    if check_one_of(kind, "kind", KINDS) == "rows":
        return rows_frame(fit)
    if kind == "terms":
        return _terms(fit, TERM_FIELDS)
    return fits_frame(fit, (*FIT_FIELDS, *(headline(fit) if fit._solution.criterion else ())))


def lattice_frame(fit: "LatticeFit", kind: str) -> pd.DataFrame:
    if check_one_of(kind, "kind", ("terms", "fits", "trace")) == "terms":
        return _terms(fit, ("coef",))
    if kind == "fits":
        return fits_frame(fit, ("n_obs", "df_resid", "objective", "norm"))
    trace, p = fit.trace, len(fit.names)
    taken = trace.step > 0
    found = trace[taken]
    columns = fit_columns(fit, np.repeat(np.flatnonzero(taken) // max(taken.shape[-1], 1), p))
    columns |= {"step": np.repeat(found.step, p), "norm": np.repeat(found.norm, p)}
    columns["term"] = np.tile(np.array(fit.names, object), len(found))
    return pd.DataFrame(columns | {"coef": found.coef.ravel()})
