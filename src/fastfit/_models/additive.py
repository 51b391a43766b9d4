"""Solve a checked problem whose model has smooth terms."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from fastfit._data.problem import Problem
from fastfit._kernels.smooth_schedule import Runner
from fastfit._losses.criterion import TOLERANCE
from fastfit._losses.glm_options import MAX_ITERATIONS, Options
from fastfit._models.glm import solve_glm
from fastfit._models.linear import solve_linear
from fastfit._results.additive_solution import AdditiveGLM, AdditiveLinear, Settings
from fastfit._smooth.estimates import Fields, make_fields
from fastfit._smooth.options import Additive
from fastfit._smooth.rows import read_store
from fastfit._smooth.scoring import Task, score
from fastfit._smooth.store import Store
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.pieces import pieces
from fastfit._solvers.progress import Callback, reporting_fits
from fastfit._solvers.solution import Solution


class _Fitted(NamedTuple):
    fields: Fields
    store: Store


def _fit(task: Task, linear: Solution, report: Any) -> _Fitted:
    problem, run = linear.problem, Runner(linear.threads)
    refused, finished, done = np.zeros(math.prod(problem.shape), np.int64), list[Store](), 0
    width = 8 if task.direct else 16 + 2 * problem.model.p
    with np.errstate(all="ignore"):
        for piece in pieces(problem, None, width):
            store = read_store(task.model, linear, piece.problem, piece.slots, task.direct, run)
            finished += [] if store is None else score(task, store, run, refused)
            done += piece.slots.size
            if report is not None:
                report(done / len(refused))
        store = Store.join(finished)
        return _Fitted(make_fields(task, linear, store, refused), store)


def _trace(task: Task, linear: Solution, last: Fields) -> Any:
    """Sweeps leave no history, but a fit that is stopped early shows where they had been."""
    taken = last["iterations"]
    lines = np.full((*taken.shape, taken.max(initial=0), 2 + last["coef"].shape[-1]), np.nan)
    for step in range(1, lines.shape[-2] + 1):
        if task.history is None:
            early = _fit(task._replace(max_iterations=step), linear, None).fields
        else:
            with np.errstate(all="ignore"):
                store = Store.join(task.history.pop(step))
                early = make_fields(task, linear, store, np.zeros(taken.size, np.int64))
        parts = early["rss"][..., None], early.get("theta", early["rss"])[..., None], early["coef"]
        np.copyto(
            lines[..., step - 1, :], np.concatenate(parts, -1), where=step <= taken[..., None]
        )
    return lines


def solve_additive(
    problem: Problem,
    model: Additive,
    options: Options | None,
    settings: Settings,
    threads: int | None,
    progress: bool | Callback | None = None,
) -> Solution:
    """Raise if a single fit has bad data; the caller gives any warning."""
    linear: Solution
    if options is None:
        linear = solve_linear(problem, None, threads, None)
    else:
        start = options._replace(tolerance=TOLERANCE, max_iterations=MAX_ITERATIONS, trace=False)
        linear = solve_glm(problem, start, threads, None)
    if not model.specs:
        return linear
    problem = linear.problem
    likelihood = linear.likelihood if isinstance(linear, GLMSolution) else None
    names = None if problem.shape else linear.names
    task = Task(model, likelihood, problem.errors, *settings[:2], names)
    if settings.trace and not task.direct:
        task = task._replace(history=defaultdict(list))
    with reporting_fits(progress, problem) as report:
        fields, store = _fit(task, linear, report)
    if settings.trace:
        fields["trace"] = _trace(task, linear, fields)
    for values in fields.values():
        values.setflags(write=False)
    if isinstance(linear, GLMSolution):
        options = linear.options._replace(**settings._asdict())
        return AdditiveGLM(problem, fields, threads, options).with_smooths(model, store, settings)
    return AdditiveLinear(problem, fields, threads).with_smooths(model, store, settings)
