"""Results as short plain text: the repr, and the warning about statuses."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._report.tables import GAP, aligned, counted, degrees, label, shown
from fastfit._status import Status

if TYPE_CHECKING:
    from fastfit._results.batch import Batch
    from fastfit._results.inference import Inference

MOST_TERMS = 30
_MOST_FITS = 10
_MOST_COLUMNS = 6
_MOST_TEXT = 200


def _status_counts(status: Any, kinds: list[Status]) -> str:
    counts = {kind: np.count_nonzero(status == kind.value) for kind in kinds}
    return ", ".join(f"{count:,} {kind.name}" for kind, count in counts.items() if count)


def status_warning(fit: "Batch") -> str:
    if fit.shape:
        return (
            f"{np.count_nonzero(fit.status):,} of {counted(fit.status.size, 'fit')} not OK: "
            f"{_status_counts(fit.status, list(Status)[1:])}. See the result's status."
        )
    if fit.status != Status.ALIASED:
        why = f" ({fit.stop.name})" if hasattr(fit, "stop") else ""
        return f"1 fit is {fit.status.name}{why}: its estimates are only its last values."
    aliased = [label(name) for name in fit._aliased()]
    listed = ", ".join(GAP if j is None else aliased[j] for j in shown(len(aliased), 10))
    if hasattr(fit, "stop"):
        return (
            "1 fit is ALIASED. These parameters have no effect of their own where the search "
            f"ended, and are NaN: {listed}. If the model is not redundant, try another start."
        )
    return f"1 fit is ALIASED. These terms depend on earlier ones, and are NaN: {listed}."


def title(fit: "Batch") -> str:
    kind = type(fit).__name__
    if not fit.shape:
        group = "" if fit.groups is None else f" of group {label(fit.groups)}"
        return f"{kind}{group}: {counted(fit.n_obs, 'row')}, {fit.status.name}"
    shape = f" of shape {fit.shape}" if len(fit.shape) > 1 else ""
    return f"{kind}: {counted(math.prod(fit.shape), 'fit')}{shape}"


def model_line(fit: "Batch") -> list[str]:
    parts = [getattr(fit, name) for name in ("formula", "model") if hasattr(fit, name)]
    text = " ".join("; ".join(parts).split())
    return [label(text if len(text) <= _MOST_TEXT else text[:_MOST_TEXT] + GAP)] if text else []


def headline(fit: "Batch") -> tuple[str, ...]:
    """The figures that say most about how well a fit did."""
    criterion = fit._solution.criterion
    if criterion is None:
        return "sigma", "r2"
    return ("scale", "objective") if criterion.robust else ("objective",)


def _quality(fit: "Inference") -> str:
    first, *rest = headline(fit) if fit._solution.criterion else ("sigma", "r2", "adj_r2")
    others = "".join(f", {name} {getattr(fit, name):.6g}" for name in rest)
    return f"{first} {getattr(fit, first):.6g} on {degrees(fit.df_resid)} df{others}"


def describe_single(fit: "Inference", quality: str | None = None) -> list[str]:
    rows = [["", "coef", "se", "z" if quality and fit._known_errors else "t", "p_value"]]
    names = fit.names
    for j in shown(len(names), MOST_TERMS):
        rows.append(
            [GAP, "", "", "", ""]
            if j is None
            else [
                label(names[j]),
                f"{fit.coef[j]:.6g}",
                f"{fit.se[j]:.6g}",
                f"{fit.t[j]:.4g}",
                f"{fit.p_value[j]:.3g}",
            ]
        )
    return [
        title(fit),
        *model_line(fit),
        *aligned(rows),
        quality or _quality(fit),
        *(["No residual degrees of freedom, so no standard errors."] if fit._saturated() else []),
        *map(label, fit._remarks()),
    ]


def describe_batch(fit: "Batch", figures: tuple[str, ...]) -> list[str]:
    count, names = math.prod(fit.shape), fit.names
    if count == 0:
        return [title(fit)]
    terms = shown(len(names), _MOST_COLUMNS)
    labels = None if fit.groups is None else np.broadcast_to(fit.groups, fit.shape)
    header = [GAP if j is None else label(names[j]) for j in terms]
    rows = [["fit" if labels is None else "group", *header, *figures, "n_obs", "status"]]
    for flat in shown(count, _MOST_FITS):
        if flat is None:
            rows.append([GAP] + [""] * (len(rows[0]) - 1))
            continue
        at = np.unravel_index(flat, fit.shape)
        rows.append(
            [
                label(at if labels is None else (*at[:-1], labels[at])),
                *(GAP if j is None else f"{fit.coef[at][j]:.6g}" for j in terms),
                *(f"{getattr(fit, name)[at]:.4g}" for name in figures),
                str(fit.n_obs[at]),
                Status(fit.status[at]).name,
            ]
        )
    return [
        f"{title(fit)}, {_status_counts(fit.status, list(Status))}",
        *model_line(fit),
        *aligned(rows),
    ]


def describe(fit: "Inference") -> str:
    return "\n".join(describe_batch(fit, headline(fit)) if fit.shape else describe_single(fit))
