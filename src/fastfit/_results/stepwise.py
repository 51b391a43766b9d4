"""The choice of terms one at a time, by variance ratios or an information criterion."""

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastfit._data.keywords import as_number, check_choice, whole_number
from fastfit._formula.candidates import Candidates
from fastfit._formula.moves import Model, Move, permitted
from fastfit._results import comparison
from fastfit._results.comparison import Figures
from fastfit._results.inference import NO_FREEDOM
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._results.formula import FormulaFit

_GAIN = 1e-7  # a smaller fall in a criterion may be rounding
_CRITERIA = {name: name for name in ("ratio", "aic", "bic")}

# A model's figures, and its information criterion apart from a constant.
Judge = Callable[[Model], tuple[Figures, float]]


class Rule(NamedTuple):
    criterion: str
    in_ratio: float
    out_ratio: float
    max_steps: int | None


def read_rule(criterion: Any, in_ratio: Any, out_ratio: Any, max_steps: Any) -> Rule:
    criterion = check_choice(criterion, "criterion", _CRITERIA)
    for name, value in {"in_ratio": in_ratio, "out_ratio": out_ratio}.items():
        if value is not None and criterion != "ratio":
            raise InputError(f"{name} has no part in criterion={criterion!r}. Leave out either.")
        if value is not None and not as_number(value, bools=True) >= 0:
            raise InputError(f"{name} is {value!r}. Give a variance ratio of 0 or more.")
    if max_steps is not None and (max_steps := whole_number(max_steps, "max_steps")) < 1:
        raise InputError(f"max_steps is {max_steps}. Give a positive number, or None for no limit.")
    enter, leave = (1.0 if v is None else as_number(v, bools=True) for v in (in_ratio, out_ratio))
    if leave > enter and max_steps is None:
        raise InputError(
            f"out_ratio ({leave:g}) is above in_ratio ({enter:g}), so a term could go in and out "
            "for ever. Raise in_ratio, or give max_steps."
        )
    return Rule(criterion, enter, leave, max_steps)


def _from_one_factor(fit: "FormulaFit", scope: Model, criterion: str) -> Judge:
    study, design = fit._layer.study, fit._layer.design
    terms = tuple(dict.fromkeys((*design.terms, *scope)))
    slot = 0 if fit._slots is None else int(fit._slots)
    candidates, known = Candidates(study, terms, design.intercept, slot), comparison.is_known(fit)
    n = candidates.n_rows
    penalty = math.log(n) if criterion == "bic" else 2

    def judge(model: Model) -> tuple[Figures, float]:
        rss, df = candidates.solve(candidates.design(model))
        misfit = rss if known else n * np.log(rss) if df else math.inf
        dispersion = 1.0 if known else rss / df if df else math.nan
        return Figures(rss, df, dispersion), misfit + penalty * (n - df)

    return judge


def _from_refits(fit: "FormulaFit", criterion: str) -> Judge:
    def judge(model: Model) -> tuple[Figures, float]:
        other = comparison.refit(fit, model)
        found = comparison.figures(fit, other)
        if np.isnan(found.deviance):
            raise InputError(
                f"The model {' + '.join(t.name for t in model) or '1'} does not converge, so step "
                "cannot judge it. Raise max_iterations, or offer fewer terms."
            )
        if criterion == "ratio" or np.isnan(found.dispersion):
            return found, math.inf
        return found, float(comparison.information(fit, other, criterion))

    return judge


def _by_ratio(
    fit: "FormulaFit", model: Model, moves: list[Move], judge: Judge, rule: Rule
) -> Move | None:
    now = judge(model)[0]

    def mean_square(move: Move) -> float:
        then = judge(move.model)[0]
        return float(then.deviance / then.df) if then.df else math.inf

    def variance_ratio(move: Move) -> float:
        then = judge(move.model)[0]
        smaller, larger = (now, then) if move.adds else (then, now)
        fall, df = comparison.change(smaller, larger)
        # A term that is wholly aliased explains nothing.
        return float(comparison.ratio(fall, df, larger.dispersion)) if fall else 0.0

    def testable(move: Move) -> bool:
        return comparison.is_nested(fit, model, move)

    weak = [move for move in moves if not move.adds and variance_ratio(move) < rule.out_ratio]
    if drop := next(filter(testable, sorted(weak, key=mean_square)), None):
        return drop
    new = [move for move in moves if move.adds and judge(move.model)[0].df < now.df]
    best = next(filter(testable, sorted(new, key=mean_square)), None)
    return best if best and variance_ratio(best) > rule.in_ratio else None


def _by_criterion(model: Model, moves: list[Move], judge: Judge) -> Move | None:
    now, score = judge(model)
    for move in reversed(moves):  # as in R, a wholly aliased term goes first
        then, other = judge(move.model)
        if not move.adds and then.df == now.df and other <= score + _GAIN:
            return move
    best = min(moves, key=lambda move: judge(move.model)[1], default=None)
    return best if best and judge(best.model)[1] < score - _GAIN else None


def search(fit: "FormulaFit", scope: Model, rule: Rule) -> tuple[Move, ...]:
    if fit.shape:
        raise InputError(
            "step chooses terms for one fit, but the fits of a batch share theirs. Step one, as "
            "in fit[0].step(...), or compare terms across the batch with try_terms."
        )
    if np.isnan(fit.rss):
        raise InputError(f"This fit is {fit.status.name}, so step cannot start from it.")
    if fit._saturated():
        raise InputError(f"step cannot judge terms, as {NO_FREEDOM}. Start from a smaller model.")
    if rule.criterion != "ratio" and not comparison.has_likelihood(fit):
        raise InputError(
            f"A quasi-likelihood fit has no {rule.criterion.upper()}. Use criterion='ratio'."
        )
    design = fit._layer.design
    linear = comparison.is_linear(fit) and not comparison.needs_refits(fit, design.terms + scope)
    judge = cache(
        _from_one_factor(fit, scope, rule.criterion)
        if linear
        else _from_refits(fit, rule.criterion)
    )
    model, seen = design.terms, {frozenset(design.terms)}
    path: list[Move] = []
    while len(path) != rule.max_steps:
        moves = [move for move in permitted(model, scope) if move.model or design.intercept]
        with np.errstate(all="ignore"):
            if rule.criterion == "ratio":
                move = _by_ratio(fit, model, moves, judge, rule)
            else:
                move = _by_criterion(model, moves, judge)
        # Terms of unequal df can lead round in a circle.
        if move is None or (rule.max_steps is None and frozenset(move.model) in seen):
            break
        path.append(move)
        model = move.model
        seen.add(frozenset(model))
    return tuple(path)
