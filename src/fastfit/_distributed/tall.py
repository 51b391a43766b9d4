"""Fits whose rows stay in their chunks. Each pass of the kernels' tall fit is one tree reduction.

The client holds the solver. It sends the solver's state to the chunks, which run the pass on their
own rows, and takes the next step from the merged sums. So a fit goes as it would in memory.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastfit._data.problem import Problem
from fastfit._distributed.calls import Call, in_chunk
from fastfit._distributed.joining import Fields
from fastfit._distributed.parts import Parts, reduce
from fastfit._kernels import pool, schedule
from fastfit._kernels.dispatch import fitting
from fastfit._kernels.estimates import FIELDS, KEEP_ALL, KEEP_NOTHING, Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._losses.glm_options import Options
from fastfit._losses.likelihood import likelihood_rule
from fastfit._solvers.reweighted import fields_of, new_loss
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

Cargo = dict[int, Floats]  # a state or sums for each unfinished fit, by slot


class Model(NamedTuple):
    call: Call  # whose function gives a chunk's problem
    blank: Problem  # the whole problem, without its rows
    options: Options | None

    def problem(self, values: list[Any], n_parts: int) -> tuple[Problem, int]:
        """That of a chunk, and the threads for it."""
        keywords = self.call.keywords(values, n_parts)
        problem, blank = in_chunk(self.call.function, **keywords), self.blank
        if (problem.model.k, problem.x_names) != (blank.model.k, blank.x_names):
            raise InputError(
                f"A chunk has the columns {problem.x_names or problem.model.k}, but Dask describes "
                f"them as {blank.x_names or blank.model.k}. Correct the collection's meta."
            )
        return problem._replace(batch=blank.batch, model=blank.model), keywords["threads"]

    def loss(self) -> schedule.Loss | None:
        if (options := self.options) is None:
            return None
        theta = None if options.estimates_theta else 1.0 if options.theta is None else options.theta
        limits = options.tolerance, options.max_iterations
        return new_loss(self.blank, likelihood_rule(options.likelihood(self.blank)), limits, theta)


def _new_job(
    inputs: Inputs, estimates: Estimates, slots: list[int], n_rows: int, loss: schedule.Loss | None
) -> "fitting.Tall":
    job = fitting.Tall(inputs, estimates, np.array(slots, np.int64), n_rows)
    schedule.Extras(loss=loss).instruct(job)
    return job


def _aligned(values: Floats) -> Floats:
    """An array from another process may start at any byte of its message."""
    return values if values.flags.aligned else values.copy()


def _sums(
    model: Model, problem: Problem, states: Cargo, threads: int, others: list[Cargo] | None
) -> Cargo:
    """Those of the problem's rows, or else the total of others."""
    inputs = Inputs(problem)
    job = _new_job(inputs, Estimates(inputs, KEEP_NOTHING), [*states], problem.n_rows, model.loss())
    job.reserve(workers := schedule.workers_for(job.n_parts, threads))
    sums = {}
    for task, (slot, state) in enumerate(states.items()):
        job.start(task)
        job.import_state(_aligned(state))
        pool.run(job, workers)
        sums[slot] = job.total(None if others is None else [_aligned(own[slot]) for own in others])
    return sums


def _visit(context: tuple[Model, Cargo], values: list[Any], n_parts: int) -> Cargo:
    model, states = context
    problem, threads = model.problem(values, n_parts)
    return _sums(model, problem, states, threads, None)


def _merge(context: tuple[Model, Cargo], others: list[Cargo]) -> Cargo:
    model, states = context
    return _sums(model, model.blank, states, 1, others)


def solve_tall(model: Model, parts: Parts) -> Fields:
    """The fits of a batch share the passes."""
    inputs, loss = Inputs(model.blank), model.loss()
    estimates = Estimates(inputs, KEEP_ALL)
    slots = range(estimates["status"].size)
    jobs = {slot: _new_job(inputs, estimates, [slot], 0, loss) for slot in slots}
    for job in jobs.values():
        job.reserve(1)
        job.start(0)
    while jobs:
        states = {slot: job.export_state() for slot, job in jobs.items()}
        for slot, sums in reduce(_visit, _merge, (model, states), parts).items():
            jobs[slot].total([_aligned(sums)])
            if not jobs[slot].advance():
                del jobs[slot]
    if loss is None or model.options is None:
        fields = {name: estimates[name] for name in FIELDS}
    else:
        fields = fields_of(estimates, likelihood_rule(model.options.likelihood(model.blank)), loss)
    del fields["checksum"]
    return fields


def _on_problem(context: tuple[Model, Callable[..., Any]], values: list[Any], n_parts: int) -> Any:
    model, function = context
    with np.errstate(all="ignore"):
        return function(*model.problem(values, n_parts))


def _add(_: Any, terms: list[Any]) -> Any:
    return sum(terms[1:], terms[0])


def add_up(function: Callable[[Problem, int], Any], model: Model, parts: Parts) -> Any:
    """The sum over the chunks of a function of their problems and threads."""
    return reduce(_on_problem, _add, (model, function), parts)
