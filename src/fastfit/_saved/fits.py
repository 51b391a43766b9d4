"""From a result to its record, and back.

Each kind of model has a module of its name, with:

RESULT, SOLUTIONS
    The class of its results, and exactly those of its solutions.
write_model(solution), read_model(entry, data)
    The record's "model". Reading checks it against the data, and gives the kernels' `Model`.
write(part), read(entry, problem)
    The "options" and the estimates. Reading gives a solution without a checksum.

A kind whose result is not laid out in that way has instead write_result(fit, rows) and
read_result(entry, data, threads), which do all but the kind and the names.
"""

import math
from importlib import import_module
from typing import Any

import numpy as np

from fastfit._config import __version__
from fastfit._results.batch import Batch
from fastfit._saved import archive
from fastfit._saved.data import read_data, write_data
from fastfit._saved.fields import read_selection
from fastfit._saved.kept import read_kept, write_kept
from fastfit._saved.part import Part, choose
from fastfit._saved.record import Entry, Record, settled
from fastfit._solvers.pieces import pieces
from fastfit._solvers.rebased import Rebased
from fastfit._solvers.rowless import Rowless, has_rows, rowless
from fastfit._status import DataChangedError, InputError

KINDS = ("linear", "glm", "curve", "lattice", "glm_curve", "rolling")


def _module(name: str) -> Any:
    return import_module(f"fastfit._saved.{name}")


def _kind_of(solution: Any) -> str:
    """By its exact class, since a subclass has more to write."""
    own = solution.kind if isinstance(solution, Rowless) else type(solution)
    for name in KINDS:
        if own in _module(name).SOLUTIONS:
            return name
    for layer in ("formula", "smooths"):  # which add to a record of another kind
        if own in _module(layer).SOLUTIONS:
            return str(_module(layer).SOLUTIONS[own])
    raise InputError(f"A result that holds a {own.__name__} can be neither saved nor made compact.")


def write_fit(fit: Batch, rows: bool) -> tuple[Record, Part | None]:
    """With `rows`, any that it has."""
    inner: Any = fit._solution
    while isinstance(inner, Rebased):
        inner = inner.inner
    name = _kind_of(inner)
    kind, formula = _module(name), hasattr(fit, "_layer") and _module("formula")
    if hasattr(kind, "write_result"):
        return {"kind": name, "names": fit.names} | kind.write_result(fit, rows), None
    rows = rows and has_rows(inner)
    if formula:
        part = formula.choose_part(fit, inner, rows)
    else:
        part = choose(inner, inner.problem, fit._slots, rows)
    record = {"kind": name, "has_rows": rows, "names": fit.names, "selection": part.selection}
    record |= {"model": kind.write_model(inner), "data": write_data(part.problem)}
    record |= kind.write(part)
    if formula:
        record |= formula.write(fit, part, record)
    if not rows:
        result = getattr(inner, "result", kind.RESULT) if formula else kind.RESULT
        record["kept"] = write_kept(result, fit._solution, part.slots)
    return record, part


def _checksums(solution: Any) -> Any:
    """They are the kernels' own affair, so a file has none. Its archive has its own."""
    found = np.zeros(math.prod(solution.problem.shape), np.uint64)
    for problem, slots, *_ in pieces(solution.problem, None, 1):
        found[slots.ravel()] = solution.evaluate(problem, slots, False).checksums.ravel()
    return found.reshape(solution.problem.shape)


def finished(entry: Entry, solution: Any, threads: int | None) -> Any:
    solution.threads = threads
    if entry["has_rows"].flag():
        solution.fields["checksum"] = _checksums(solution)
    else:
        entry["data"].require(solution.problem.n_rows == 0, "without rows")
        solution.fields |= read_kept(entry["kept"], solution)
        solution = rowless(solution)
    for values in solution.fields.values():
        values.setflags(write=False)
    return solution


def read_fit(record: Record, threads: int | None = None) -> Any:
    entry = Entry(record)
    if (name := entry["kind"].text()) not in KINDS:
        raise archive.Unreadable(
            f"holds a kind of result, {name[:40]!r}, that fastfit {__version__} does not know. If "
            "a newer release wrote it, upgrade fastfit"
        )
    kind, data = _module(name), read_data(entry["data"])
    if hasattr(kind, "read_result"):
        fit = kind.read_result(entry, data, threads)
    elif entry.get("formula") is not None:
        fit = _module("formula").read(entry, kind, data, read_selection(entry, data.shape), threads)
    else:
        slots = read_selection(entry, data.shape)
        problem = data._replace(model=kind.read_model(entry["model"], data))
        fit = kind.RESULT(finished(entry, kind.read(entry, problem), threads), slots)
    count = fit._solution.problem.model.p
    entry["names"].require(len(entry["names"].texts()) == count, "one for each coefficient")
    return fit


def compact(fit: Batch) -> Any:
    return read_fit(write_fit(fit, False)[0], fit._solution.threads)


def save(fit: Batch, file: Any) -> None:
    """The record is read back first, so that no file is written that would load as another fit."""
    record, part = write_fit(fit, True)
    record = settled(record)
    again = read_fit(record, fit._solution.threads)
    if part and part.rows and (again._solution.fields["checksum"] != part.field("checksum")).any():
        raise DataChangedError(
            "The data have changed since the fit, so it cannot be saved with its rows. A fit "
            "refers to large arrays and does not copy them: save it or call compact() before "
            "changing them, pass a copy, or fit again."
        )
    for name, other in zip(fit.names, again.names, strict=True):
        if name != other:
            raise InputError(
                f"The level in {name!r} cannot be saved: it is of a class of your own, and would "
                f"come back as in {other!r}. Convert the labels to text or numbers, and fit again."
            )
    archive.write(record, file)
