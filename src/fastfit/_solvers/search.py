"""Set up the search for a curve's parameters, and run it."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.parameters import Floats, Values, at_slots, per_fit
from fastfit._data.problem import Problem
from fastfit._kernels import curve_schedule
from fastfit._kernels.estimates import FIELDS, Estimates
from fastfit._kernels.inputs import Inputs
from fastfit._kernels.schedule import Report, part_of
from fastfit._solvers.callback import DIFFERENCE_ERROR, Callback, Caller, Rows
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.doubts import Findings
from fastfit._solvers.engine import level_to_keep
from fastfit._solvers.roles import Roles, assign_roles
from fastfit._status import InputError, Stop

if TYPE_CHECKING:
    from fastfit._solvers.curve_family import Family

_MOST_TRACE_VALUES = 1 << 27


class Given(NamedTuple):
    """By parameter. `start` includes the fixed ones."""

    start: Values
    fixed: frozenset[str]
    lower: Values
    upper: Values

    def at(self, shape: tuple[int, ...], slots: Any) -> "Given":
        """Those of some of the fits of a batch."""
        start, lower, upper = (
            at_slots(v, shape, slots) for v in (self.start, self.lower, self.upper)
        )
        return Given(start, self.fixed, lower, upper)


class Limits(NamedTuple):
    tolerance: float
    target_sigma: float  # or 0
    max_iterations: int


class _Supplier:
    """Gives the kernel the columns of a model that is called back."""

    def __init__(self, callback: Callback, problem: Problem, roles: Roles, bounds: Any) -> None:
        self._callback, self._problem, self._bounds = callback, problem, bounds
        self._wrt, self._places = roles.order[: roles.n_free].tolist(), np.argsort(roles.order)
        self.error: Exception | None = None

    def __call__(self, slot: int) -> Callable[[list[float]], Floats]:
        caller = Caller(self._callback, Rows.of(self._problem, slot).x)
        bounds = self._bounds and [bound[slot] for bound in self._bounds]

        def supply(trial: list[float]) -> Floats:
            columns = caller.columns(np.array(trial)[self._places], self._wrt, bounds)
            self.error = self.error or caller.error
            return columns

        return supply


def _room_for_trace(count: int, p: int, limits: Limits) -> Floats:
    shape = (count, limits.max_iterations + 1, p + 3)
    if math.prod(shape) > _MOST_TRACE_VALUES:
        raise InputError(
            f"trace=True for {count:,} fits of up to {limits.max_iterations:,} iterations could "
            "take more than 1 GB. Trace fewer fits, or lower max_iterations."
        )
    return np.zeros(shape)


def _with_roles(
    setup: curve_schedule.Setup, model: CurveModel, roles: Roles, wanted: NDArray[np.bool_]
) -> curve_schedule.Setup:
    wrt = tuple(roles.order[: roles.n_free].tolist())
    program = None if model.expression is None else model.expression.program(wrt)
    return setup._replace(program=program, wanted=wanted.view(np.uint8), **roles._asdict())


def _finish_trace(lines: Floats, estimates: Estimates) -> None:
    """Drop the lines that only confirm the one before, and give the last line the last step.

    The search takes that step without a look at where it leads.
    """
    before = lines[:, 0, 3:].copy()
    for line in lines.swapaxes(0, 1)[1:]:
        line[(abs(line[:, 3:] - before) <= 1e-14 * abs(before)).all(axis=1)] = 0
        np.copyto(before, line[:, 3:], where=line[:, :1] != 0)
    fits = np.flatnonzero(lines[..., 0].any(axis=1))
    last = lines.shape[1] - 1 - lines[fits, ::-1, 0].argmax(axis=1)
    lines[fits, last, 1] = estimates["sigma"].reshape(-1)[fits]
    lines[fits, last, 3:] = estimates["model"].reshape(len(lines), lines.shape[2] - 3)[fits]


def search(
    model: CurveModel,
    problem: Problem,
    given: Given,
    limits: Limits,
    trace: bool,
    threads: int | None,
    report: Report | None = None,
    write_start: Callable[[Floats], None] | None = None,
    family: "Family | None" = None,
) -> dict[str, NDArray[Any]]:
    """The fields of the result."""
    names, shape, expression = model.names, problem.shape, model.expression
    count, p = math.prod(shape), len(names)
    bounded = frozenset((*given.lower, *given.upper))
    started = frozenset(given.start)
    roles = strict = assign_roles(model, started, given.fixed, bounded)
    bounds = None
    if bounded:
        # Most bounds on linear parameters never bind, so the first search eliminates those too.
        loose = assign_roles(model, started, given.fixed, frozenset())
        roles = loose if loose.n_linear > strict.n_linear else strict
        lower = per_fit(given.lower, names, -np.inf, shape).reshape(count, p)
        bounds = lower, per_fit(given.upper, names, np.inf, shape).reshape(count, p)
    supplier = model.callback and _Supplier(model.callback, problem, roles, bounds)
    differences = model.callback is not None and model.callback.jacobian is None
    wrt = tuple(roles.order[: roles.n_free].tolist())
    setup = curve_schedule.Setup(
        None if expression is None else expression.program(wrt),
        *roles,
        limits,
        DIFFERENCE_ERROR**2 if differences else 0,
        per_fit(given.start, names, 0.0, shape).reshape(count, p),
        bounds,
        np.empty(count, np.int32),
        np.empty(count, np.int8),
        _room_for_trace(count, p, limits) if trace else None,
        likelihood=family and family.for_kernel(problem),
    )
    inputs = Inputs(problem)
    estimates = Estimates(inputs, level_to_keep(problem))
    if write_start is not None:
        # For one search, the starts can wait where the answers will go, and so take no room.
        room = estimates.writable("model") if roles is strict else np.empty((count, p))
        setup = setup._replace(start=room.reshape(count, p))
        write_start(setup.start)

    def run(setup: curve_schedule.Setup, first: float, share: float) -> None:
        rows, part = (problem.n_rows, problem.starts), part_of(report, first, share)
        curve_schedule.fit(inputs, estimates, setup, *rows, threads, part, supplier)

    def challenge(rival: curve_schedule.Setup, first: float) -> None:
        """Search some fits again, and keep only the answers that are better."""
        won, lines = np.zeros(count, np.uint8), _room_for_trace(count * trace, p, limits)
        run(rival._replace(won=won, trace=lines if trace else None), first, 0.03)
        if setup.trace is not None:
            setup.trace[won != 0] = lines[won != 0]

    hasty = setup.likelihood and setup.likelihood._replace(gives_up=roles is not strict)
    run(setup._replace(likelihood=hasty), 0, 0.9)
    found = Findings(setup, estimates)
    if roles is not strict:
        checked = [j for j, name in enumerate(names) if name in (bounded & started) - given.fixed]
        if (repeat := found.out_of_bounds(checked)).any():
            if setup.trace is not None:
                setup.trace[repeat] = 0
            run(_with_roles(setup, model, strict, repeat), 0.9, 0.04)
    if write_start is None and limits.max_iterations and strict.n_linear < strict.n_free:
        if expression is not None and strict.n_linear and len(started) == p:
            linear = strict.order[: strict.n_linear].tolist()
            doubtful = found.failed_or_flipped([j for j in linear if j in expression.amplitudes])
            if np.count_nonzero(doubtful):
                plain = assign_roles(model, started, given.fixed, started)
                challenge(_with_roles(setup, model, plain, doubtful), 0.94)
        searched = roles.order[roles.n_unstarted : roles.n_free].tolist()
        if np.count_nonzero(unmoved := found.unmoved(searched)):
            rival = _with_roles(setup, model, strict, unmoved)
            challenge(rival._replace(start=found.nudged(searched)), 0.97)
    if supplier and supplier.error and not (setup.stop != Stop.BAD_START).any():
        raise supplier.error

    fields: dict[str, NDArray[Any]] = {"iterations": setup.iterations.reshape(shape)}
    fields["stop"] = setup.stop.reshape(shape)
    if bounds is not None:
        theta = estimates["model"].reshape(count, p)
        free = [name not in given.fixed for name in names]
        at_bound = theta == bounds[0]
        at_bound |= theta == bounds[1]
        at_bound &= free
        fields["at_bound"] = at_bound.reshape(*shape, p)
        if supplier or (family and family.model.estimates_theta):  # for later evaluations
            fields["lower"], fields["upper"] = (side.reshape(*shape, p) for side in bounds)
    if setup.trace is not None:
        lines = setup.trace[:, : setup.iterations.max(initial=0) + 1].copy()
        if family is None:
            _finish_trace(lines, estimates)
        fields["trace"] = lines.reshape(*shape, *lines.shape[1:])
    for values in fields.values():
        values.setflags(write=False)
    fields |= {name: estimates[name] for name in FIELDS}
    if family is not None and setup.likelihood is not None:
        family.finish(fields, setup.likelihood, estimates.writable("se"))
    return fields
