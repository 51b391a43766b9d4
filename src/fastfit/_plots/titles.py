"""What to call a model, and each fit of a batch."""

import math
from typing import Any

import numpy as np

from fastfit._plots.rows import response_name, response_names
from fastfit._plots.words import spelt
from fastfit._report.tables import counted
from fastfit._report.text import model_line
from fastfit._status import Status


def criterion_of(fit: Any) -> str:
    """What was minimised, or nothing for a likelihood."""
    if getattr(fit, "robust", None):
        return f"robust: {fit.robust}"
    return "" if getattr(fit, "power", None) is None else f"power {fit.power:g}"


def model_of(fit: Any) -> str:
    parts = model_line(fit)
    if (criterion := criterion_of(fit)) not in ("", "power 2"):
        parts.append(criterion)
    return "; ".join(parts)


def title_of(fit: Any) -> str:
    """Of one fit. A picture must not pass for that of a sound fit if it is not."""
    group = "" if fit.groups is None else f"group {spelt(fit.groups)}"
    status = "" if fit.status == Status.OK else fit.status.name
    return "; ".join(filter(None, [model_of(fit), group, status]))


def member_name(fits: Any, flat: int) -> str:
    """The response and the group of a fit of a batch, or else its index."""
    at = tuple(map(int, np.unravel_index(flat, fits.shape)))
    one, grouped = fits[at], fits.groups is not None
    index = at[:-1] if grouped and np.ndim(fits.groups) == 1 else at
    parts = [f"[{', '.join(map(str, index))}]"] if index else []
    if len(index) == 1 and len(response_names(fits)) > 1:
        parts = [response_name(one)]
    return ", ".join(parts + [spelt(one.groups)] * grouped)


def members_heading(fits: Any) -> str:
    """What the names of `member_name` are."""
    problem = fits._solution.problem
    return ", ".join(problem.by_names or ()) or problem.by_name or ""


def batch_title(fits: Any, *remarks: str) -> str:
    count = counted(math.prod(fits.shape), "fit") if fits.shape else ""
    return "; ".join(filter(None, [model_of(fits) if count else title_of(fits), count, *remarks]))


def misfit(fits: Any) -> tuple[str, Any]:
    """The figure that is largest for the worst fit, and its name."""
    if hasattr(fits, "norm"):
        return "norm", fits.norm
    if hasattr(fits, "pearson_chi2"):
        return "mean deviance", fits.deviance / np.where(fits.df_resid, fits.df_resid, np.nan)
    return ("scale", fits.scale) if getattr(fits, "robust", None) else ("sigma", fits.sigma)


def contrasting(fits: list[Any]) -> tuple[list[str], str]:
    """A name for each fit, from what sets it apart; and the model, if all have the same."""
    models = ["".join(model_line(fit)) for fit in fits]
    shared = models[0] if len(set(models)) == 1 else ""
    groups = ["" if fit.groups is None else spelt(fit.groups) for fit in fits]
    aspects = models, [criterion_of(fit) for fit in fits], groups
    differing = [aspect for aspect in aspects if len(set(aspect)) > 1]
    names = ["; ".join(filter(None, parts)) for parts in zip(*differing, strict=True)]
    if len(set(names)) < len(fits):
        names = [f"Fit {j}" for j in range(len(fits))]
    return names, shared
