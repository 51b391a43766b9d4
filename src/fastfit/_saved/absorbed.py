"""The means of an absorbed factor's levels."""

import math

import numpy as np

from fastfit._data.groups import Groups
from fastfit._data.problem import Problem
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._solvers.sweep import Sweep


def write_sweep(part: Part) -> Record:
    sweep, count = part.solution.sweep, len(part.solution.sweep.total)
    fits = np.arange(count) if part.slots is None else part.slots.ravel()
    owners, levels = np.divmod(sweep.keys, sweep.span)
    cells = Groups(fits, np.searchsorted(owners, np.arange(count + 1)), None).rows(fits)
    return {
        "n_levels": sweep.n_levels[fits].astype(np.int64),
        "total_weight": sweep.total[fits],
        "ss": sweep.between[fits],
        "x_mean": sweep.mean[fits],
        "aliased": sweep.aliased[fits],
        "level": levels[cells].astype(np.int64),
        "count": sweep.count[cells].astype(np.int64),
        "weight": sweep.weight[cells],
        "effect": sweep.effects[cells],
        "level_x_mean": sweep.centres[..., cells],
    }


def read_sweep(entry: Entry, problem: Problem, n_levels: int) -> Sweep:
    count, k = math.prod(problem.shape), problem.model.p - 1
    sweep = Sweep.__new__(Sweep)
    sweep.span = max(n_levels, 1)
    sweep.n_levels = entry["n_levels"].indices((count,), 0, n_levels + 1).astype(np.int64)
    sweep.total, sweep.between = (
        entry[key].array(float, (count,)) for key in ("total_weight", "ss")
    )
    sweep.mean = entry["x_mean"].array(float, (count, k))
    sweep.aliased = entry["aliased"].array(bool, (count, k))
    cells = (int(sweep.n_levels.sum()),)
    levels = entry["level"].indices(cells, 0, n_levels)
    sweep.keys = np.repeat(np.arange(count), sweep.n_levels) * sweep.span + levels
    entry["level"].require((np.diff(sweep.keys) > 0).all(), "in rising order within each fit")
    # The last cell stands for a row that is in none.
    sweep.count = np.append(entry["count"].array(np.int64, cells), 0)
    sweep.weight = np.append(entry["weight"].array(float, cells), np.nan)
    sweep.effects = np.append(entry["effect"].array(float, cells), np.nan)
    centres = entry["level_x_mean"].array(float, (k, 2, *cells))
    sweep.centres = np.append(centres, np.full((k, 2, 1), np.nan), axis=-1)
    return sweep
