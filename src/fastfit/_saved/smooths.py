"""The smooth terms of an additive fit. Their rows define them, so even a compact fit has those."""

import math
from typing import Any

import numpy as np

from fastfit._formula.design import Design
from fastfit._kernels.smooth_schedule import smoothing
from fastfit._models.formula_additive import additive_of
from fastfit._models.formula_method import Method
from fastfit._results.additive_solution import AdditiveGLM, AdditiveLinear, Settings, Smoothed
from fastfit._saved import fields
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._smooth.options import Additive
from fastfit._smooth.store import Store
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.solution import Solution

SOLUTIONS = {AdditiveLinear: "linear", AdditiveGLM: "glm"}
_FIELDS = "iterations", "df_sigma"
_INTERPOLATES = 230.0
# The store's place for each array, and its axes. The last is the set, row, fit or fit's row.
_ARRAYS = {
    "amount": ("by_system", "amount", "mS"),
    "df": ("by_system", "df", "mS"),
    "setting": ("by_system", "setting", "mS"),
    "mean_weight": ("by_system", "mean_weight", "S"),
    "shift": ("by_system", "shift", "pS"),
    "transform": ("by_system", "transform", "ppS"),
    "root": ("by_system", "root", "ppS"),
    "x": ("by_row", "x", "DN"),
    "weight": ("by_row", "w", "N"),
    "columns": ("by_row", "columns", "pN"),
    "residual": ("by_value", "residual", "T"),
    "nonlinear": ("by_value", "parts", "mT"),
}


def _write_store(part: Part) -> Record:
    solution: Smoothed = part.solution
    fits = (
        solution._fit_of_slot if part.slots is None else solution._fit_of_slot[part.slots.ravel()]
    )
    places = np.flatnonzero(fits >= 0)
    if not places.size:
        return {}
    places = places[np.argsort(fits[places], kind="stable")]
    store = solution.store.take(fits[places])
    pairs = zip(solution.model.specs, store.by_fit["lines"], strict=True)
    return {
        "fit": places,
        "set": store.system,
        "size": store.sizes,
        "row": store.by_row["row"] if part.rows else None,
        "lines": [line[: 1 + len(spec.labels)] for spec, line in pairs],
    } | {name: getattr(store, kind)[key] for name, (kind, key, _) in _ARRAYS.items()}


def write_smooths(part: Part) -> Record:
    own = fields.write_fields(part, _FIELDS) | fields.write_trace(part)
    return own | {"smooths": _write_store(part)}


def _check_values(entry: Entry, store: Store, model: Additive) -> None:
    """What the kernels take for granted when they search for neighbours and knots."""
    x, w, rows = store.by_row["x"], store.by_row["w"], store.rows
    entry["x"].require(np.isfinite(x).all(), "finite")
    entry["weight"].require(((w > 0) & (w < np.inf)).all(), "positive")
    entry["df"].require((store.by_system["df"] > -1).all(), "numbers of degrees of freedom")
    for spec, at, amount in zip(
        model.specs, model.variates(), store.by_system["amount"], strict=True
    ):
        if spec.options.degree:
            valid = (amount >= 1) & (amount < np.inf) & (store.sizes > spec.local_size)
        else:
            spread = rows.reduce(np.minimum, x[at]) < rows.reduce(np.maximum, x[at])
            valid = (amount <= _INTERPOLATES) & spread
        entry["amount"].require(valid.all(), f"within the range of {spec.name}")


def _read_store(entry: Entry, solution: Solution, model: Additive, rows: bool) -> Store:
    if entry.get("fit") is None:
        return Store.join([])
    problem, m = solution.problem, len(model.specs)
    sizes = (
        entry["size"].indices((None,), 2, entry["weight"].array(float).size + 1).astype(np.int64)
    )
    system = entry["set"].indices((None,), 0, len(sizes)).astype(np.int64)
    in_order = (np.diff(system) >= 0).all() and len(np.unique(system)) == len(sizes) > 0
    entry["set"].require(in_order, "each set of rows in turn")
    store = Store(sizes, system)
    slots = entry["fit"].indices(system.shape, 0, math.prod(problem.shape)).astype(np.int64)
    entry["fit"].require(len(np.unique(slots)) == len(slots), "different fits")
    lengths = {"m": m, "p": problem.model.p, "D": sum(len(spec.labels) for spec in model.specs)}
    lengths |= {"S": len(sizes), "N": int(sizes.sum()), "T": int(sizes[system].sum())}
    for name, (kind, key, axes) in _ARRAYS.items():
        getattr(store, kind)[key] = entry[name].array(float, tuple(lengths[a] for a in axes)).copy()
    if rows:
        store.by_row["row"] = entry["row"].indices((lengths["N"],), 0, problem.n_rows).astype(int)
    lines = np.zeros((m, smoothing.LINE, len(slots)))
    for spec, given, line in zip(model.specs, entry["lines"].items(), lines, strict=True):
        line[: 1 + len(spec.labels)] = given.array(float, (1 + len(spec.labels), len(slots)))
    store.by_fit |= {"slot": slots, "lines": lines}
    _check_values(entry, store, model)
    return store


def with_smooths(entry: Entry, linear: Any, design: Design, method: Method) -> Solution:
    """From the solution that the record gives without them."""
    problem, model = linear.problem, additive_of(design)
    plain = linear.criterion is None and entry.get("absorbed") is None and design.basis is None
    few = len(model.specs) <= smoothing.MOST_SMOOTHS
    entry["smooths"].require(plain and few, "those of a model that can have them")
    found = linear.fields | fields.read_fields(entry, problem, _FIELDS)
    found |= fields.read_trace(entry, problem, 2)
    if "trace" in found:
        fields.check_steps(entry, found)
    solution: Smoothed = AdditiveLinear(problem, found)
    if isinstance(linear, GLMSolution):
        solution = AdditiveGLM(problem, found, None, linear.options)
    store = _read_store(entry["smooths"], solution, model, entry["has_rows"].flag())
    return solution.with_smooths(model, store, Settings(**dict(method.limits)))
