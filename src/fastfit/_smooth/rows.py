"""From a problem and its linear fit to a `Store`, and from a store's fits to a problem's rows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._kernels.smooth_schedule import Runner
from fastfit._smooth.options import Additive
from fastfit._smooth.smoother import combine
from fastfit._smooth.store import Floats, Ints, Parts, Places, Sides, Store
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.solution import Solution


def columns_of(problem: Problem) -> list[Floats]:
    """A formula's x, which has no batch."""
    columns: list[Floats] = []
    for part in problem.x:
        plain = part.hidden is None and part.values.dtype == float
        columns += list((part.values if plain else part.as_floats()).reshape(problem.n_rows, -1).T)
    return columns


def lines_of(values: Any, problem: Problem) -> NDArray[Any]:
    """An input as (batch positions, rows)."""
    values = values.as_floats() if isinstance(values, Operand) else values
    shape = (*problem.batch, problem.n_rows)
    return np.broadcast_to(values, shape).reshape(math.prod(problem.batch), problem.n_rows)


def n_groups(problem: Problem) -> int:
    return 1 if problem.groups is None else len(problem.groups.labels)


def find_places(problem: Problem, flat: Ints, system: Ints, chosen: NDArray[np.bool_]) -> Places:
    """Of the fits at these flat positions in the problem's shape, given each one's system.

    A system gets those rows of its first fit's group that are chosen at its batch position.
    """
    position, group = np.divmod(flat, n_groups(problem))
    heads = np.flatnonzero(np.diff(system, prepend=-1))
    chosen = lines_of(chosen, problem) if chosen.ndim == 1 else chosen
    if problem.groups is None:
        own = chosen[position[heads]]
        rows = np.flatnonzero(own) if len(heads) == 1 else np.nonzero(own)[1]
        return Places(position, system, Parts(np.count_nonzero(own, axis=1)), rows)
    whole = Parts(np.diff(problem.groups.starts)[group[heads]])
    rows = problem.groups.rows(group[heads])
    own = chosen[whole.spread(position[heads]), rows]
    sizes = np.diff(np.append(0, np.cumsum(own))[whole.starts])
    return Places(position, system, Parts(sizes), rows[own])


def design_rows(
    run: Runner, parts: Parts, columns: list[Floats], store: Store, shifted: bool = True
) -> Floats:
    """The design at some points of each system, in its orthonormal form."""
    transform, design = store.by_system["transform"], np.array(columns)
    if shifted:
        design -= parts.spread(store.by_system["shift"])
    out, p = np.zeros_like(design), len(design)
    coef = transform.transpose(2, 1, 0).reshape(-1, p)
    combine(run, parts, design, coef, out.ravel(), Sides.of_columns(parts, p))
    return out


def with_constant(problem: Problem, columns: list[Floats], rows: Ints) -> list[Floats]:
    _, p, intercept, *_ = problem.model
    return [np.ones(len(rows))] * intercept + [column[rows] for column in columns[: p - intercept]]


def _chosen(problem: Problem, columns: list[Floats]) -> NDArray[np.bool_]:
    """The rows that are in use if y and the offset are known."""
    chosen = np.ones(problem.n_rows, bool)
    for column in columns:
        chosen &= ~np.isnan(column)
    for switch in (problem.others.where, problem.others.weights, problem.others.trials):
        if switch is not None:
            chosen = chosen & (abs(switch.as_floats()) > 0)
    return chosen


def _systems(problem: Problem, flat: Ints, n_obs: Ints, chosen: Any, sharing: bool) -> Ints:
    """A key for each fit, the same in those that have the same rows and weights."""
    weights, count = problem.others.weights, n_groups(problem)
    if not sharing or chosen.ndim > 1 or (weights is not None and weights.values.ndim > 1):
        return flat
    groups = np.arange(count)
    most = find_places(problem, groups, groups, chosen).parts.sizes
    return np.where(n_obs == most[flat % count], flat % count, count + flat)


def read_store(
    model: Additive, linear: Solution, problem: Problem, slots: Ints, sharing: bool, run: Runner
) -> Store | None:
    """The fits of a piece of the linear fit's problem, less those that failed."""
    generalized = isinstance(linear, GLMSolution)
    flat = np.flatnonzero(~np.isnan(linear.field("rss", slots)))
    if not flat.size:
        return None
    columns = columns_of(problem)
    chosen = _chosen(problem, columns)
    keys = _systems(problem, flat, linear.field("n_obs", slots).ravel()[flat], chosen, sharing)
    order = np.argsort(keys, kind="stable")
    flat, system = flat[order], np.cumsum(np.diff(keys[order], prepend=-1) != 0) - 1
    values = lines_of(linear.evaluate(problem, slots, not generalized).values, problem)
    known = ~np.isnan(values)
    if generalized:
        known &= ~np.isnan(lines_of(problem.others.y, problem))
    places = find_places(problem, flat, system, known & lines_of(chosen, problem))

    store, slot = Store(places.parts.sizes, system), slots.ravel()[flat]
    heads, rows = slot[store.heads], places.rows
    store.by_fit["slot"], store.by_row["row"] = slot, rows
    store.by_row["x"] = np.array([columns[j][rows] for spec in model.specs for j in spec.variates])
    store.by_value["base" if generalized else "y"] = places.read(values)
    if generalized:
        store.by_fit["theta"] = linear.field("theta", slot)
        for name in ("y", "weights", "trials"):
            if (given := getattr(problem.others, name)) is not None:
                store.by_value[name] = places.read(lines_of(given, problem))
    elif (given := problem.others.weights) is None:
        store.by_row["weights"] = np.ones(len(rows))
    else:
        first = places._replace(position=places.position[store.heads], system=np.unique(system))
        weights = first.read(lines_of(given, problem))
        store.by_row["weights"] = weights**-2 if problem.errors else weights

    inner, shift = linear.parts(heads, "the smooths", "inner", "shift")
    store.by_system["transform"] = np.moveaxis(inner, 0, -1)
    store.by_system["shift"], store.by_system["rank"] = shift.T, linear.field("rank", heads)
    store.by_row["columns"] = design_rows(
        run, store.rows, with_constant(problem, columns, rows), store
    )
    return store
