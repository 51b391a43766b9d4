"""Other models on a fit's rows, and the test of the change from one to another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastfit._formula.moves import Model, Move, nested
from fastfit._formula.terms import smooths_of
from fastfit._results import quantiles
from fastfit._results.batch import frozen
from fastfit._status import Status

if TYPE_CHECKING:
    import pandas as pd

    from fastfit._results.formula import FormulaFit


class Figures(NamedTuple):
    """Of one model, for each fit of the batch."""

    deviance: Any
    df: Any
    dispersion: Any


def is_linear(fit: "FormulaFit") -> bool:
    return fit._layer.method.options is None


def needs_refits(fit: "FormulaFit", terms: Model) -> bool:
    """Whether the models within these terms are more than subsets of one design's columns."""
    return getattr(fit._layer.method, "by_refits", False) or bool(smooths_of(terms))


def is_known(fit: "FormulaFit") -> bool:
    """Whether the dispersion is given, and not estimated."""
    return bool(fit._known_errors)


def has_likelihood(fit: "FormulaFit") -> bool:
    return is_linear(fit) or bool(fit._has_likelihood)


def refit(fit: "FormulaFit", model: Model) -> "FormulaFit | None":
    """None stands for the model with no constant and no term, which cannot be fitted."""
    design = fit._layer.design
    if model == design.terms:
        return fit
    return fit._refit(model) if model or design.intercept else None


def figures(fit: "FormulaFit", other: "FormulaFit | None") -> Figures:
    """Deviances can be compared only at one theta, so they are at that of `fit`."""
    solution = fit._solution
    if other is None:
        if is_linear(fit):
            deviance = solution.parts(fit._slots, "the comparison", "total")[0] ** 2
        else:
            deviance = fit.null_deviance
        return Figures(np.asarray(deviance), np.asarray(fit.n_obs), np.full(fit.shape, np.nan))
    deviance, options = other.deviance, fit._layer.method.options
    if other is not fit and options is not None and options.estimates_theta:
        view, theta = other._view(), fit._view().field("theta")
        glm: Any = other._solution
        p = len(other.names)
        deviance = view.per_fit(glm.deviance_of_first(view.problem, view.slots, p, "tests", theta))
    deviance = np.where(other.status == Status.NOT_CONVERGED, np.nan, deviance)
    return Figures(deviance, np.asarray(other.df_resid), np.asarray(other.dispersion))


def information(fit: "FormulaFit", other: "FormulaFit | None", name: str) -> Any:
    """The other model's "aic" or "bic", or NaN."""
    if other is None or not has_likelihood(fit):
        return np.full(fit.shape, np.nan)
    return np.where(other.status == Status.NOT_CONVERGED, np.nan, getattr(other, name))


def is_nested(fit: "FormulaFit", before: Model, move: Move) -> bool:
    study, design = fit._layer.study, fit._layer.design
    pair = (before, move.model) if move.adds else (move.model, before)
    return nested(*(study.design(model, design.intercept, False) for model in pair))


def change(before: Figures, after: Figures, within: bool = True) -> tuple[Any, Any]:
    """The fall in deviance and in residual df. If one model is `within` the other, they agree."""
    fall = before.deviance - after.deviance
    df = np.where(np.isnan(fall), 0, before.df - after.df)
    return np.where(within & (fall * df <= 0), 0.0, fall), df


def ratio(fall: Any, df: Any, dispersion: Any) -> Any:
    with np.errstate(all="ignore"):
        return np.where(df != 0, abs(fall / np.asarray(df)) / dispersion, np.nan)


def stacked(values: Sequence[Any], shape: tuple[int, ...], dtype: type = float) -> Any:
    """Shape (*shape, k), even if there are none. Degrees of freedom stay fractional if they are."""
    dtype = float if any(np.asarray(value).dtype.kind == "f" for value in values) else dtype
    return np.moveaxis(np.array(values, dtype).reshape(len(values), *shape), 0, -1)


@dataclass(frozen=True, eq=False)
class TermTests:
    """The effect of adding or dropping each of k terms, alone.

    Made by `FormulaFit.drop_tests` and `FormulaFit.try_terms`.

    Attributes
    ----------
    test
        "chi-squared" if the dispersion is known, else "F".
    terms, added
        The name of each term, and whether it is added or dropped.
    term_deviance, term_df
        Shape (..., k): the sum of squares or deviance that the term explains, and its df.
    term_f, term_p_value
        Shape (..., k): `term_deviance` over `term_df` and the larger model's dispersion, and its
        test. The chi-squared statistic is ``term_f * term_df``.
    deviance, df_resid, aic
        Shape (..., k): those of each changed model.

    Examples
    --------
    >>> import fastfit as ff
    >>> tests = ff.fit("y ~ f", {"y": [1, 3, 5, 7], "f": list("aabb")}).drop_tests()
    >>> tests.terms, tests.term_f.round(6), tests.deviance.round(6)
    (('f',), array([8.]), array([20.]))
    """

    __module__ = "fastfit"

    test: str
    terms: tuple[str, ...]
    added: tuple[bool, ...]
    term_deviance: Any
    term_df: Any
    term_f: Any
    term_p_value: Any
    deviance: Any
    df_resid: Any
    aic: Any
    _fit: "FormulaFit" = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each fit and term."""
        from fastfit._report.changes import tests_frame

        return tests_frame(self)

    def __repr__(self) -> str:
        from fastfit._report.changes import tests_report

        return str(tests_report(self))


def term_tests(fit: "FormulaFit", moves: Sequence[Move]) -> TermTests:
    now, lines = figures(fit, fit), []
    for move in moves:
        other = refit(fit, move.model)
        then, within = figures(fit, other), is_nested(fit, fit._layer.design.terms, move)
        smaller, larger = (now, then) if move.adds else (then, now)
        fall, df = change(smaller, larger, within)
        f = ratio(fall, df * within, larger.dispersion)
        p_value = quantiles.f_tail(f, df, np.inf if is_known(fit) else larger.df)
        lines.append((fall, df, f, p_value, then.deviance, then.df, information(fit, other, "aic")))
    kinds = float, int, float, float, float, int, float
    columns = (stacked([line[j] for line in lines], fit.shape, k) for j, k in enumerate(kinds))
    fall, df, f, p_value, deviance, df_resid, aic = map(frozen, columns)
    test = "chi-squared" if is_known(fit) else "F"
    names, added = tuple(m.term.name for m in moves), tuple(m.adds for m in moves)
    return TermTests(test, names, added, fall, df, f, p_value, deviance, df_resid, aic, fit)
