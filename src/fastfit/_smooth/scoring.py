"""The outer loop of an additive fit: local scoring, and the choice of smoothness by GCV."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.smooth_schedule import Runner
from fastfit._losses.likelihood import Likelihood
from fastfit._smooth.backfitting import MOST_SWEEPS, Backfitting, Solved, smoother
from fastfit._smooth.loess import Loess
from fastfit._smooth.options import Additive
from fastfit._smooth.responses import Working
from fastfit._smooth.smoother import Smoother, power_of_two
from fastfit._smooth.spline import Spline
from fastfit._smooth.store import Floats, Ints, Store
from fastfit._status import InputError, Status

_MOST_HALVINGS = 30
_OPEN_TURNS = 8  # after these, GCV keeps to its present minimum, lest it swing between two
_ROUNDING = 1e-13
_SLACK = 1e-3  # of a deviance
_KEPT_BY_VALUE = ("residual", "parts")


class Task(NamedTuple):
    model: Additive
    likelihood: Likelihood | None
    errors: bool  # the weights are standard errors
    tolerance: float
    max_iterations: int
    names: tuple[str, ...] | None  # of the columns, if there is one fit and bad data should raise
    history: "defaultdict[int, list[Store]] | None" = None  # gets each turn's estimates

    @property
    def validates(self) -> bool:
        return any(spec.options.df == "gcv" for spec in self.model.specs)

    @property
    def direct(self) -> bool:
        """Whether one weighted fit is all. Fits may then share a system."""
        return self.likelihood is None and not self.validates

    @property
    def known_dispersion(self) -> float:
        """Of counts, or else 0. Sparse ones seem to have less, and GCV would then chase them."""
        model = self.likelihood
        if model is None or not model.family.counts or isinstance(model.dispersion, str):
            return 0.0
        return model.dispersion

    @property
    def inner_tolerance(self) -> float:
        return max(1e-3 * self.tolerance, 1e-14)


class Refusal(Exception):
    """The fits of some systems cannot be made."""

    def __init__(
        self, store: Store, systems: NDArray[np.bool_], status: Status, why: Callable[[], str]
    ) -> None:
        self.why = why  # only for a single fit
        self.slots, self.status = store.by_fit["slot"][systems[store.system]], status


def _check(store: Store, terms: list[Smoother]) -> None:
    for term in terms:
        if (lacking := term.lacking()).any():
            raise Refusal(store, lacking, Status.TOO_FEW_POINTS, term.complaint)


def _smoothers(task: Task, store: Store, run: Runner) -> list[Smoother]:
    terms = [smoother(task.model, j, store, run) for j in range(len(task.model.specs))]
    _check(store, terms)
    if isinstance(terms[0], Loess):
        terms[0].with_variances = task.model.plain and task.likelihood is None
    for j, term in enumerate(terms if "amount" in store.by_system else ()):
        term.amount, term.df = (store.by_system[name][j].copy() for name in ("amount", "df"))
    return terms


def _set_weights(store: Store, weights: Floats) -> None:
    unit = power_of_two(store.rows.reduce(np.maximum, weights))
    weights = weights / store.rows.spread(unit)
    mean = store.rows.sum(weights) / store.sizes
    store.by_row["w"] = np.maximum(weights / store.rows.spread(mean), 1e-100)
    store.by_system["mean_weight"] = mean * unit


def _normalise_columns(store: Store) -> None:
    """To a weighted mean square of 1. They are orthogonal already."""
    columns = store.by_row["columns"]
    size = np.sqrt(store.rows.sum(store.by_row["w"] * columns * columns) / store.sizes)
    factor = np.where(size > 0, 1 / size, 0)
    store.by_row["columns"] = columns * store.rows.spread(factor)
    store.by_system["transform"] = store.by_system["transform"] * factor


def _tune(task: Task, store: Store, terms: list[Smoother], y: Floats, turn: int) -> Floats:
    """Set each term's smoothness at the present weights, and return the residual df."""

    def free() -> Floats:
        taken = sum(np.nan_to_num(term.df - term.n_slopes) for term in terms)
        return np.asarray(store.sizes - store.by_system["rank"] - taken)

    for term in terms:
        term.weigh(store.by_row["w"])
        term.tune(store.by_system["mean_weight"])
    _check(store, terms)
    for j, term in enumerate(terms):
        if isinstance(term, Spline) and term.spec.options.df == "gcv":
            partial = y - store.by_value["change"] + store.by_value["parts"][j]
            unit = power_of_two(store.rows.reduce(np.maximum, abs(partial)))
            partial /= store.rows.spread(unit)
            known = task.known_dispersion / store.by_system["mean_weight"] / unit / unit
            left = free() + np.nan_to_num(term.df - 1)
            term.cross_validate(partial, left, known, turn > _OPEN_TURNS)
    for name in ("amount", "df"):
        store.by_system[name] = np.array([getattr(term, name) for term in terms])
    return free()


def _check_room(task: Task, store: Store, free: Floats, fitting: Backfitting) -> None:
    if (lacking := free < -1e-6).any():
        why = (
            f"The model takes {store.sizes[0] - free[0]:.4g} degrees of freedom, and there are "
            f"{store.sizes[0]:,} rows in use. Give the smooths fewer, or drop a term."
        )
        raise Refusal(store, lacking, Status.TOO_FEW_POINTS, lambda: why)
    if (absorbed := fitting.absorbed()).any():
        name = task.names[absorbed[0].argmax()] if task.names else ""
        why = f"The smooths can take the shape of {name} exactly, so it has no effect of its own."
        why += " Leave it out."
        raise Refusal(store, absorbed.max(axis=1), Status.BAD_VALUES, lambda: why)


def _length(store: Store, values: Floats, other: Floats | None = None) -> Floats:
    """A weighted sum of products for each fit, in the square of its own unit."""
    unit, w = store.values.spread(store.by_fit["unit"]), store.by_row["w"]
    product = np.square(values / unit) if other is None else (values / unit) * (other / unit)
    if len(store.sizes) == 1:
        product = (product.reshape(-1, len(w)) * w).ravel()
    else:
        product *= w if len(w) == len(product) else w[store.rows.members(store.system)]
    return np.asarray(store.values.sum(product))


def _advance(
    task: Task, store: Store, before: Working | None, y: Floats, step: Floats
) -> Working | None:
    """Take the step, damped if the last one overshot, and halved while the deviance is too high.

    It may exceed the working problem's quadratic by half the gain that the step is sure of. Then a
    penalised deviance falls, though the penalty is never calculated.
    """
    by_fit, by_value, fits = store.by_fit, store.by_value, store.values
    if "step" in by_value:
        turn = step - by_value["step"]
        share = -by_fit["share"] * _length(store, by_value["step"], turn) / _length(store, turn)
        share = np.where(share > 0, np.clip(share, 0.1, 1), 1)
    else:
        share = np.ones(len(fits))
    working, change = None, by_value["change"] + fits.spread(share) * step
    if before is not None:
        unit = store.by_system["mean_weight"] * by_fit["unit"] * by_fit["unit"]
        pull, size = (
            unit * _length(store, y - by_value["change"], step),
            unit * _length(store, step),
        )
        level = (1 + _SLACK) * before.deviance + 1e-9 * store.sizes
        for _ in range(_MOST_HALVINGS):
            working = Working(before.rows.model, task.errors, store, change)
            most = level + share * ((1 + share / 2) * size - 2 * pull)
            if not (bad := ~(working.deviance <= most)).any():
                break
            share = np.where(bad, share / 2, share)
            change = by_value["change"] + fits.spread(share) * step
    by_fit["share"], by_value["step"], by_value["change"] = share, step, change
    return working


def _settled(
    task: Task, store: Store, working: Working | None, y: Floats, step: Floats, size: Floats
) -> NDArray[np.bool_]:
    """Whether the step, of this squared length, is small beside the residuals."""
    by_value, scale = store.by_value, _length(store, store.by_value["residual"])
    floor = _ROUNDING**2 * (_length(store, by_value.get("base", y)) + _length(store, y))
    if working is not None:  # one row far on the wrong side swells Pearson's measure
        unit = store.by_fit["unit"]
        scale = np.fmin(scale, working.deviance / store.by_system["mean_weight"] / unit / unit)
    close = size <= task.tolerance**2 * scale + floor
    if working is not None and close.any():  # a row of no weight may be thrown to that side
        after = Working(working.rows.model, task.errors, store, by_value["change"] + step)
        close &= (
            after.deviance <= (1 + _SLACK + task.tolerance) * working.deviance + 1e-9 * store.sizes
        )
    return np.asarray(close)


def _finish(task: Task, store: Store, fitting: Backfitting, solved: Solved, y: Floats) -> None:
    by_system, by_fit = store.by_system, store.by_fit
    by_system["setting"] = np.array([t.setting(by_system["mean_weight"]) for t in fitting.terms])
    by_system["root"] = np.moveaxis(fitting.root(), 0, -1)
    by_fit["coef"], by_fit["lines"] = solved.coef.T, np.moveaxis(solved.lines, 1, -1)
    if task.likelihood is not None:
        last = Working(task.likelihood, task.errors, store, y - solved.residual)
        by_fit["deviance"], by_fit["pearson_chi2"] = last.deviance, last.pearson_chi2
        return
    whole = _length(store, y)
    by_fit["left"] = np.where(whole > 0, _length(store, solved.residual) / whole, 1)
    if task.model.plain and isinstance(term := fitting.terms[0], Loess):
        by_system["expected"] = store.sizes - 2 * (term.df + 1) + term.trace_of_square


def _turns(task: Task, store: Store, run: Runner) -> Iterator[Store]:
    """Iterate until some fits are done, give those, and go on with the rest."""
    terms, working = _smoothers(task, store, run), None
    store.by_fit["unit"] = np.ones(len(store.system))
    if not task.direct:
        store.by_value["change"] = np.zeros(store.values.starts[-1])
        store.by_value["parts"] = np.zeros((len(terms), store.values.starts[-1]))
    for turn in range(1, task.max_iterations + 1):
        by_fit, by_value, drift = store.by_fit, store.by_value, np.zeros(len(store.system))
        if task.likelihood is not None:
            working = working or Working(task.likelihood, task.errors, store, by_value["change"])
            if task.likelihood.estimates_theta:
                by_fit["theta"], drift = working.step_theta()
                working = Working(task.likelihood, task.errors, store, by_value["change"])
            y, weights = working.problem()
            _set_weights(store, weights)
        else:
            y = by_value["y"]
            _set_weights(store, store.by_row["weights"])
        if turn == 1:
            _normalise_columns(store)
            by_fit["unit"] = power_of_two(store.values.reduce(np.maximum, abs(y)))
        store.by_system["free"] = free = _tune(task, store, terms, y, turn)
        sweeps = task.max_iterations if task.direct else MOST_SWEEPS
        fitting = Backfitting(task.model, store, terms, task.inner_tolerance, sweeps)
        if turn == 1:
            _check_room(task, store, free, fitting)
        solved = fitting.solve(y.copy(), store.sides)
        by_value["residual"], by_value["parts"] = solved.residual, solved.parts
        met = solved.sweeps > 0
        by_fit["iterations"] = abs(solved.sweeps) if task.direct else np.full(len(met), turn)
        done = np.ones(len(met), bool)
        if not task.direct:
            step = y - solved.residual - by_value["change"]
            size = _length(store, step)
            met &= drift <= 10 * task.tolerance + 1e-9
            met &= _settled(task, store, working, y, step, size)
            done = met | ~np.isfinite(size) | (turn == task.max_iterations)
        if working is not None:
            by_fit["separated"] = working.separated()
            done |= by_fit["separated"]
        by_fit["converged"] = met
        if done.any() or task.history is not None:
            _finish(task, store, fitting, solved, y)
        if task.history is not None:
            state = Store(store.sizes, store.system, dict(store.by_system), by_fit=dict(by_fit))
            task.history[turn].append(state)
        if done.any():
            finished = store.take(np.flatnonzero(done))
            finished.by_value = {name: finished.by_value[name] for name in _KEPT_BY_VALUE}
            finished.by_row.pop("weights", None)
            for name in ("share", "unit"):
                finished.by_fit.pop(name, None)
            yield finished
        if done.all():
            return
        working = _advance(task, store, working, y, step)
        if done.any():
            store, working = store.take(np.flatnonzero(~done)), None
            terms = _smoothers(task, store, run)


def score(task: Task, store: Store, run: Runner, refused: Ints) -> list[Store]:
    """The fits, in the order in which they finish. The slots of the others get a status."""
    finished: list[Store] = []
    while len(store.system):
        try:
            finished.extend(_turns(task, store.take(np.arange(len(store.system))), run))
            break
        except Refusal as refusal:
            if task.names is not None:
                raise InputError(refusal.why()) from None
            refused[refusal.slots] = refusal.status
            gone = np.concatenate([refusal.slots, *(part.by_fit["slot"] for part in finished)])
            store = store.take(np.flatnonzero(~np.isin(store.by_fit["slot"], gone)))
    return finished
