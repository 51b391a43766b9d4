"""Rolling fits. Their data are the series, and their batch has a further axis for the windows."""

import math
from contextlib import suppress
from typing import Any, cast

import numpy as np

from fastfit._data.problem import Problem, make_model
from fastfit._data.subset import select_positions
from fastfit._models.rolling import read_lengths
from fastfit._results.batch import KEPT
from fastfit._results.rolling import RollingFit
from fastfit._saved import fields, labels
from fastfit._saved.data import narrowest, write_data
from fastfit._saved.linear import write_model
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Live, Record
from fastfit._solvers import windows
from fastfit._solvers.rolling_solution import RollingSolution
from fastfit._solvers.solution import Slots
from fastfit._status import NoRowsError

SOLUTIONS = (RollingSolution,)
_LONGEST = 10**30


def _without_series(solution: RollingSolution, slots: Slots) -> tuple[Part, Record]:
    """The chosen windows of each chosen series, and what tells those windows apart."""
    problem, (*batch, n) = solution.problem, solution.problem.batch
    after, names, group = solution.rows[2:]
    offset, index = problem.others.offset, problem.row_labels
    if offset is not None and offset.values.shape[-1] == 1:
        problem = problem._replace(
            others=problem.others._replace(offset=offset.apply(np.squeeze, -1))
        )
    row_axis = len(batch) - after if after else None
    series = problem._replace(batch=tuple(batch), row_axis=row_axis, row_labels=None)
    part, written = Part(solution, series, None, None, False), dict[str, Any]()
    if slots is not None:
        lines, ends = (np.unique(values) for values in np.divmod(slots, max(n, 1)))
        own = np.add.outer(lines * n, ends)
        selection = np.asarray(np.searchsorted(own.ravel(), slots))
        series = select_positions(series, lines)._replace(row_axis=None)
        part, n = Part(solution, series, own, selection, False), len(ends)
        index = None if index is None else index[ends]
        group = None if group is None else group[ends]
    if "place" in cast(fields.Fields, solution.fields):
        written["place"] = part.field("place")
    elif part.slots is not None:
        written["place"] = np.stack(solution.places(part.slots), axis=-1)
    written["count"] = int(n)
    if index is not None:
        written["row_labels"] = Live(index, labels.write_index)
    if names is not None:
        written |= {
            "groups": Live(names, labels.write_vector),
            "group": narrowest(group, len(names)),
        }
    return part, written


def write_result(fit: RollingFit, rows: bool) -> Record:
    solution, written = fit._solution, dict[str, object]()
    if rows and solution.series is not None:
        solution.at_rows(None, None, False, "a saved copy")  # raises if the data have changed
        part = Part(solution, solution.series, None, fit._slots, True)
    else:
        part, written["windows"] = _without_series(solution, fit._slots)
        with suppress(NoRowsError):
            ahead = RollingFit(solution, part.slots)._by_window("one_step_ahead")
            written["one_step_ahead"] = np.asarray(ahead)
    weighted = ["log_weight"] * (solution.problem.others.weights is not None)
    return {
        "has_rows": part.rows,
        "selection": part.selection,
        "model": write_model(solution),
        "data": write_data(part.problem),
        "options": {"window": fit.window, "min_obs": fit.min_obs},
        **written,
        **fields.write_fields(part, (*fields.ESTIMATES, *weighted)),
        **fields.write_low_parts(part),
        **fields.write_factor(part),
    }


def _read_windows(entry: Entry, solution: RollingSolution) -> None:
    given, shape = entry["windows"], solution.problem.batch
    solution.series = None
    kept = cast(fields.Fields, solution.fields)
    del kept["row_checksum"]
    if (ahead := entry.get("one_step_ahead")) is not None:
        kept[KEPT + "one_step_ahead"] = ahead.array(float, shape)
    if (place := given.get("place")) is not None:
        kept["place"] = place.indices((*shape, None), 0, 2**63)
        place.require(kept["place"].shape[-1], "an index of the call's batch")
    if given.get("groups") is not None:
        names = labels.read_vector(given["groups"])
        group = given["group"].indices(shape[-1:], -1, len(names)).astype(np.intp)
        solution.rows = solution.rows._replace(labels=names, group=group)


def read_result(entry: Entry, data: Problem, threads: int | None) -> RollingFit:
    rows, options = entry["has_rows"].flag(), entry["options"]
    plain = (
        data.matrix and data.others.trials is None and (rows or not (data.n_rows or data.groups))
    )
    entry["data"].require(plain, "those of a rolling fit")
    series = data._replace(model=make_model(data.model.k, None, entry["model"]["intercept"].flag()))
    if not rows:
        n = entry["windows"]["count"].whole()
        index = entry["windows"].optional("row_labels", labels.read_index, n)
        series = series._replace(n_rows=n, row_labels=index)
    window = options.optional("window", Entry.whole, 1, _LONGEST)
    lengths = read_lengths(window, options["min_obs"].whole(1, _LONGEST), series.model.p)

    shape = (*series.batch, series.n_rows)
    batch, count = series._replace(batch=shape, groups=None), math.prod(shape)
    weighted = ["log_weight"] * (series.others.weights is not None)
    found = (
        fields.read_fields(entry, batch, (*fields.ESTIMATES, *weighted))
        | fields.read_low_parts(entry, batch)
        | fields.read_factor(entry, batch)
    )
    flat = {name: v.reshape(count, *v.shape[len(shape) :]) for name, v in found.items()}
    flat["checksum"] = np.zeros(count, np.uint64)
    solution = RollingSolution.of(series, *lengths, flat, threads)
    if rows:
        again = solution.evaluate(windows.each_row(series), None, False)
        cast(fields.Fields, solution.fields)["row_checksum"] = again.checksums
    else:
        _read_windows(entry, solution)
    return RollingFit(solution, fields.read_selection(entry, shape))
