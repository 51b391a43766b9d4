"""The arrays that have an entry for each fit. The kernels' packed ones are taken apart here."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels.estimates import KEEP_ALL, KEEP_NOTHING, KEEP_ROOT, detail, details_size
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._solvers.solution import Floats, Slots
from fastfit._status import NoRowsError, Status, Stop

Fields = dict[str, NDArray[Any]]


class Field(NamedTuple):
    dtype: type = np.float64
    by_term: bool = False
    stop: float = math.inf  # a count is from 0 to below this
    inner: str | None = None  # the solution's name for it, if that differs


_FIELDS = {
    "coef": Field(by_term=True),
    "se": Field(by_term=True),
    "status": Field(np.int8, stop=len(Status)),
    "n_obs": Field(np.int64),
    "rank": Field(np.int32),
    "iterations": Field(np.int32),
    "stop": Field(np.int8, stop=len(Stop)),
    "n_improvements": Field(np.int64),
    "at_bound": Field(np.bool_, True),
    "lower": Field(by_term=True),
    "upper": Field(by_term=True),
    "diverging": Field(np.bool_, True),
    "parameters": Field(by_term=True, inner="model"),
    "error_scale": Field(inner="multiplier"),
    "n_on_edge": Field(inner="on_edge"),
}
ESTIMATES = ("coef", "se", "status", "n_obs", "rank", "rss", "sigma", "r2")

_FACTOR = {
    "correlation_root": "root",
    "unit_se": "unit_se",
    "r": "factor",
    "column_norms": "norm",
    "effects": "effects",
    "total": "total",
    "inverse": "inner",
    "shift": "shift",
    "unit": "unit",
}
_MOST_SHARED = 32  # coefficients. With more, a small file could ask for any amount of memory
_WANTED = "a compact fit"


def write_fields(part: Part, names: Iterable[str]) -> Record:
    return {name: part.field(_FIELDS.get(name, Field()).inner or name) for name in names}


def read_fields(entry: Entry, problem: Problem, names: Iterable[str]) -> Fields:
    fields = {}
    for name in names:
        dtype, by_term, stop, inner = _FIELDS.get(name, Field())
        if (
            name == "rank"
            and entry.get("smooths")
            and entry[name].any_array("if").dtype.kind == "f"
        ):
            dtype = np.float64  # it counts the smooths' degrees of freedom
        values = entry[name].array(dtype, (*problem.shape, *[problem.model.p] * by_term))
        if values.dtype.kind == "i" and values.size:
            entry[name].require(0 <= values.min() <= values.max() < stop, "within its range")
        fields[inner or name] = values
    if "rank" in fields:
        fitted = (fields["rank"] > 0) & ~np.isnan(fields["rss"])
        entry["n_obs"].require(not (fitted & (fields["n_obs"] == 0)).any(), "positive for a fit")
    return fields


def read_selection(entry: Entry, shape: tuple[int, ...]) -> Slots:
    slots = entry.optional("selection", Entry.indices, None, 0, math.prod(shape))
    return None if slots is None else np.asarray(slots, np.intp)


def write_trace(part: Part) -> Record:
    fields = part.solution.fields
    return {"trace": part.field("trace")} if isinstance(fields, dict) and "trace" in fields else {}


def read_trace(entry: Entry, problem: Problem, leading: int) -> Fields:
    """Lines of so many figures, and then the coefficients."""
    shape = (*problem.shape, None, leading + problem.model.p)
    return {} if entry.get("trace") is None else {"trace": entry["trace"].array(float, shape)}


def check_steps(entry: Entry, found: Fields) -> None:
    """For a trace that has a line for every iteration."""
    steps = entry["trace"].array(float).shape[-2]
    entry["trace"].require(steps >= found["iterations"].max(initial=0), "a line for each step")


def write_low_parts(part: Part) -> Record:
    """What a linear predictor needs beside `coef` to be evaluated without cancellation."""
    model, packed = part.solution.problem.model, part.field("model")
    if not model.powers:
        return {"coef_low": packed}
    high, low = np.split(packed[..., 2:], 2, axis=-1)
    return {"polynomial": dict(origin=packed[..., 0], scale=packed[..., 1], high=high, low=low)}


def read_low_parts(entry: Entry, problem: Problem) -> Fields:
    shape, p = problem.shape, problem.model.p
    if not problem.model.powers:
        return {"model": entry["coef_low"].array(float, (*shape, p))}
    polynomial = entry["polynomial"]
    parts = [polynomial[name].array(float, shape)[..., None] for name in ("origin", "scale")]
    parts += [polynomial[name].array(float, (*shape, p)) for name in ("high", "low")]
    return {"model": np.concatenate(parts, axis=-1)}


def _write_details(details: Floats, p: int) -> Record:
    """Fits on one design share most parts, which are then written once."""
    *shape, size = details.shape
    written = {}
    for name in list(_FACTOR)[: None if size > p * p else int(size > 0)]:
        values = np.asarray(detail(details, _FACTOR[name], p))
        if math.prod(shape) > 1 and p <= _MOST_SHARED:
            first, last = (values[(end,) * len(shape)] for end in (0, -1))
            if (last == first).all() and (values == first).all():
                values = np.asarray(first)
        written[name] = values
    return written


def _read_details(entry: Entry, problem: Problem) -> Floats:
    p, whole = problem.model.p, entry.get("r") is not None
    names = list(_FACTOR)[: None if whole else int(entry.get("correlation_root") is not None)]
    axes = {"root": (p, p), "factor": (p, p), "inner": (p, p), "total": (), "unit": ()}
    parts = {}
    for name in names:
        own = axes.get(_FACTOR[name], (p,))
        shared = entry[name].array(float).shape == own and p <= _MOST_SHARED
        parts[_FACTOR[name]] = entry[name].array(float, own if shared else (*problem.shape, *own))
    level = KEEP_ALL if whole else KEEP_ROOT if names else KEEP_NOTHING
    details = np.empty((*problem.shape, details_size(p, level)))
    for name, values in parts.items():
        detail(details, name, p)[...] = values
    return details


def _write_whole(solution: Any, part: Part) -> Record:
    try:
        return _write_details(solution.details(part.slots, _WANTED), solution.problem.model.p)
    except NoRowsError:  # it never had them
        return {}


def write_factor(part: Part, design: Any = None) -> Record:
    """With the rows, as much as the fit holds. Without them, all that they could tell.

    That includes the factor of any `design`: another solution on the same rows.
    """
    solution = part.solution
    held = _write_details(part.field("details"), solution.problem.model.p)
    if part.rows:
        return {"factor": held}
    # A root from the fitting pass stays, so that the covariances keep their last bits.
    written = {"factor": _write_whole(solution, part) | held}
    if design is not None:
        written["design_factor"] = _write_whole(design, part)
    return written


def read_factor(entry: Entry, problem: Problem) -> Fields:
    fields = {"details": _read_details(entry["factor"], problem)}
    if (design := entry.get("design_factor")) is not None:
        fields["design_details"] = _read_details(design, problem)
    return fields
