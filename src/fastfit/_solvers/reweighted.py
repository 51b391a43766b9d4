"""Solve a checked problem by the reweighting loop."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels import schedule
from fastfit._kernels.dispatch import fitting
from fastfit._kernels.estimates import FIELDS, Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.long_fits import run_long_fits
from fastfit._losses.rules import LIKELIHOOD, Rule
from fastfit._status import InputError

MOST_COEFFICIENTS = 500
_USUAL_PASSES = 20


def check_width(problem: Problem) -> None:
    if (p := problem.model.p) > MOST_COEFFICIENTS:
        raise InputError(
            f"The model has {p:,} coefficients, and an iterative fit takes at most "
            f"{MOST_COEFFICIENTS}. Fit fewer columns."
        )


def new_loss(problem: Problem, rule: Rule, limits: tuple[float, int], theta: Any) -> schedule.Loss:
    shape, p = problem.shape, problem.model.p
    count = math.prod(shape)
    return schedule.Loss(
        rule.kind,
        rule.programs,
        rule.power,
        *limits,
        None if theta is None else np.broadcast_to(np.asarray(theta, float), shape).reshape(count),
        np.full((count, len(rule.extras)), np.nan),
        np.zeros(count, np.int32),
        np.zeros((count, p), np.uint8) if rule.kind == LIKELIHOOD else None,
        rule.edged,
    )


def fields_of(estimates: Estimates, rule: Rule, loss: schedule.Loss) -> dict[str, NDArray[Any]]:
    shape = estimates["status"].shape
    fields: dict[str, NDArray[Any]] = {"iterations": loss.iterations.reshape(shape)}
    fields |= {name: v.reshape(shape) for name, v in zip(rule.extras, loss.extras.T, strict=True)}
    if loss.diverging is not None:
        fields["diverging"] = loss.diverging.view(bool).reshape(estimates["coef"].shape)
    for values in fields.values():
        values.setflags(write=False)
    return fields | {name: estimates[name] for name in FIELDS}


def _finish(job: "fitting.Tall", task: int, workers: int, report: schedule.Report | None) -> None:
    job.start(task)
    schedule.finish_tall(job, workers, report, _USUAL_PASSES)


def _run_route(
    inputs: Inputs,
    estimates: Estimates,
    route: schedule.Route,
    extras: schedule.Extras,
    threads: int | None,
    report: schedule.Report | None,
) -> int:
    """Return the number of fits. Reports count them."""
    way, resident, longest, listed = route

    def new_tall() -> "fitting.Tall":
        job = fitting.Tall(inputs, estimates, listed, longest)
        extras.instruct(job)
        return job

    if way is schedule.Way.TALL:
        return run_long_fits(new_tall, _finish, (longest, inputs.p + 1), threads, report)
    job = fitting.Batch(inputs, estimates, listed, longest, way is schedule.Way.ACROSS, resident)
    extras.instruct(job)
    schedule.run_batch(job, threads, report)
    return job.n_tasks


def solve_reweighted(
    problem: Problem,
    rule: Rule,
    limits: tuple[float, int],
    level: int,
    threads: int | None,
    report: schedule.Report | None = None,
    theta: Any = 1.0,
    known: schedule.Known | None = None,
) -> dict[str, NDArray[Any]]:
    """The fields of the estimates, with `iterations`, the rule's extras and `diverging`.

    `limits` are the tolerance and the most iterations. `theta` broadcasts to the batch, and is
    None to estimate it. With `known` estimates, the loop starts from those.
    """
    check_width(problem)
    inputs = Inputs(problem)
    estimates, loss = Estimates(inputs, level), new_loss(problem, rule, limits, theta)
    ways = schedule.reweighted_limits(inputs)
    planned = schedule.routes(inputs, problem.n_rows, problem.starts, ways)
    extras, total, done = schedule.Extras(None, known, loss), len(loss.iterations), 0
    for route in planned:
        counter = schedule.part_of(report, done / total, 1 / total)
        done += _run_route(inputs, estimates, route, extras, threads, counter)
    return fields_of(estimates, rule, loss)
