"""Find the starts that the caller did not give, a piece of the batch at a time."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.parameters import Floats, Values
from fastfit._data.problem import Problem
from fastfit._kernels import pool
from fastfit._kernels.schedule import Report, part_of, workers_for
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.ready import ReadyCurve
from fastfit._solvers.search import Given, Limits, search
from fastfit._starts.pieces import Lines, Piece, pieces
from fastfit._starts.sample import prepare
from fastfit._starts.trials import Trials, stack
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._solvers.curve_family import Family

_MOST_WORKERS = 4  # each holds a piece, and needs the GIL between its array operations
_LONG = 2048  # rows of a fit whose work space is about twice the usual
_BETWEEN_BOUNDS = (np.arange(24)[:, None] + 0.5) / 24
_LEAST_TRIES = 3  # when the caller's values have altered the candidates


def _clip(candidates: Values, given: Given) -> Values:
    """A value that could not be found becomes 1, and the fit itself says what is wrong."""
    return {
        name: np.clip(
            np.where(np.isnan(values), 1, values),
            given.lower.get(name, -np.inf),
            given.upper.get(name, np.inf),
        )
        for name, values in candidates.items()
    }


def _within(candidates: Values, given: Given) -> Values:
    """The candidates, and the first of them moved across the range of each bounded parameter."""
    candidates = stack(candidates)
    sets, first = [candidates], {name: values[:1] for name, values in candidates.items()}
    for name in candidates:
        if name in given.lower and name in given.upper:
            low, high = given.lower[name], given.upper[name]
            sets.append(first | {name: low + (high - low) * _BETWEEN_BOUNDS})
    return _clip(stack(*sets), given)


def _find(model: ReadyCurve, lines: Lines, errors: bool, given: Given, wanted: list[str]) -> Values:
    """Each is (1, fits). The starts in `given` are held."""
    recipe = model._recipe
    sample = prepare(lines, errors, recipe.logarithmic)
    candidates, tries = recipe.propose(sample), recipe.tries
    if recipe.form is not None:
        trials = Trials.on(recipe.form, sample)
        best = trials.choose(candidates, tries, recipe.margin).values
        if not any(given):
            return _clip(recipe.restore(best, sample), given)
        candidates = recipe.restore(stack(best, trials.look(candidates).values), sample)
        if recipe.twin is not None:
            candidates = stack(candidates, recipe.twin(candidates))
        tries = max(tries, _LEAST_TRIES)
    candidates = _within({name: candidates[name] for name in wanted}, given)
    return Trials(model.text, lines, errors, given).choose(candidates, tries).values


def _write_piece(
    model: ReadyCurve, given: Given, start: Floats, work: list[Piece], number: int
) -> None:
    problem, wanted = work[number].problem, model._unstarted(given.start)
    with np.errstate(all="ignore"):
        slots, lines = work[number].read()
        own, _, lower, upper = given.at(problem.shape, slots)
        # A start for a linear parameter says nothing that solving for it would not.
        held = {k: v for k, v in own.items() if k in given.fixed or k in model._recipe.searched}
        known = Given(held, frozenset(held), lower, upper)
        found = _find(model, lines, problem.errors, known, wanted)
    for name, values in (own | {name: found[name][0] for name in wanted}).items():
        start[slots, model.names.index(name)] = values


def search_ready(
    model: ReadyCurve,
    compiled: CurveModel,
    problem: Problem,
    given: Given,
    limits: Limits,
    trace: bool,
    threads: int | None,
    report: Report | None,
    family: "Family | None" = None,
) -> dict[str, NDArray[Any]]:
    """As `search`, from the starts that the model finds where none are given."""
    wanted = model._unstarted(given.start)
    work = pieces(problem if family is None else family.on_link_scale(problem)) if wanted else []
    started = given._replace(start=dict.fromkeys(wanted, 1.0) | given.start)
    if not work:
        return search(compiled, problem, started, limits, trace, threads, report, family=family)

    def write_start(start: Floats) -> None:
        start.fill(0)
        job = pool.Calls(partial(_write_piece, model, given, start, work), len(work))
        most = _MOST_WORKERS // (2 if max(piece.length for piece in work) > _LONG else 1)
        pool.run(job, min(workers_for(len(work), threads), most), part_of(report, 0, 0.5))

    rest = part_of(report, 0.5, 0.5)
    return search(compiled, problem, started, limits, trace, threads, rest, write_start, family)


def no_start(model: ReadyCurve) -> InputError:
    return InputError(
        f"No start was found at which {model.text} and its derivatives are finite. Check that the "
        "model is defined at every x, and within any bounds. If x is far from 0, as dates are, or "
        "in very large units, subtract its first value or rescale it."
    )
