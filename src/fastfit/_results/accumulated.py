"""The analysis of variance or deviance of the sequence of models that led to a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastfit._data.keywords import check_choice, check_flag
from fastfit._formula.moves import History, Model
from fastfit._results import quantiles
from fastfit._results.anova import Anova, anova
from fastfit._results.batch import frozen
from fastfit._results.comparison import (
    Figures,
    change,
    figures,
    is_known,
    is_linear,
    is_nested,
    needs_refits,
    ratio,
    refit,
    stacked,
)
from fastfit._results.deviance import AnalysisOfDeviance, analyse
from fastfit._status import InputError

if TYPE_CHECKING:
    import pandas as pd

    from fastfit._results.formula import FormulaFit


@dataclass(frozen=True, eq=False, repr=False)
class Accumulated:
    """The accumulated analysis of variance or deviance. Made by `FormulaFit.anova`.

    It is also an `Anova` or an `AnalysisOfDeviance`, whose `terms` and ``term_*`` fields have an
    entry for each line: a term of the first model, or a later change such as ``"- x"``. A drop has
    negative df and sum of squares or deviance. Their other fields describe the present model.

    Attributes
    ----------
    denominator, denominator_df
        The dispersion that divides each line's mean square, and its df: infinite if it is known.

    Examples
    --------
    >>> import fastfit as ff
    >>> table = ff.fit("y ~ f", {"y": [1, 3, 5, 7], "f": list("aabb")}).drop("f").anova()
    >>> table.terms, table.term_df, table.denominator_df
    (('f', '- f'), array([ 1, -1]), 2.0)
    """

    __module__ = "fastfit"

    denominator: Any
    denominator_df: Any
    _labels: tuple[str, ...] = field(repr=False)
    _fit: "FormulaFit" = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each fit and line, the residual and the total among them."""
        from fastfit._report.changes import accumulated_frame

        return accumulated_frame(self)

    def __repr__(self) -> str:
        from fastfit._report.changes import accumulated_report

        return str(accumulated_report(self))


@dataclass(frozen=True, eq=False, repr=False)
class AccumulatedVariance(Accumulated, Anova):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class AccumulatedDeviance(Accumulated, AnalysisOfDeviance):
    pass


class Line(NamedTuple):
    name: str
    label: str
    fall: Any
    df: Any
    after: Figures
    testable: bool = True


def _first_lines(fit: "FormulaFit", model: Model, own_dispersions: bool) -> list[Line]:
    """A line for each term of the first model, without a refit where that is possible."""
    if not model:
        return []
    if needs_refits(fit, model) or (not is_linear(fit) and (own_dispersions or fit._layer.history)):
        models = [figures(fit, refit(fit, model[:j])) for j in range(len(model) + 1)]
        return [
            Line(term.name, f"+ {term.name}", *change(before, after), after)
            for term, before, after in zip(model, models, models[1:], strict=False)
        ]
    start: Any = refit(fit, model)
    design = start._layer.design
    if is_linear(fit):
        table = anova(start)
        spans = [
            slice(s.start - design.intercept, s.stop - design.intercept)
            for s in design.spans.values()
        ]
        falls = [table.term_ss[..., span].sum(axis=-1) for span in spans]
        dfs = [table.term_df[..., span].sum(axis=-1) for span in spans]
    else:
        found = analyse(start, [(term.name, span.stop) for term, span in design.spans.items()])
        falls, dfs = (list(np.moveaxis(v, -1, 0)) for v in (found.term_deviance, found.term_df))
    lines, after = [], figures(fit, start)
    for term, fall, df in reversed(list(zip(model, falls, dfs, strict=True))):
        lines.append(Line(term.name, f"+ {term.name}", fall, df, after))
        deviance, free = after.deviance + fall, after.df + df
        estimated = is_linear(fit) and not is_known(fit)
        after = Figures(deviance, free, deviance / free if estimated else after.dispersion)
    return lines[::-1]


def _pooled(lines: list[Line]) -> Line:
    """Additions with drops do not make nested models, and have no test."""
    name = " ".join([lines[0].name, *(line.label for line in lines[1:])])
    label = " ".join(line.label for line in lines)
    fall, df = sum(line.fall for line in lines), sum(line.df for line in lines)
    testable = all(line.testable and line.label[0] == label[0] for line in lines)
    return Line(name, label, fall, df, lines[-1].after, testable)


def _described(lines: list[Line], description: Any) -> list[Line]:
    texts = description
    if isinstance(description, str):
        texts = [*[None] * (len(lines) - 1), description]
    if (
        not isinstance(texts, list | tuple)
        or len(texts) != len(lines)
        or not all(isinstance(text, str | None) for text in texts)
    ):
        raise InputError(
            f"description is {description!r}, and the pooled table has {len(lines)} lines. Give "
            "text for the last line, or a list with text or None for each."
        )
    return [
        line if text is None else line._replace(name=text, label=text)
        for line, text in zip(lines, texts, strict=True)
        if text != ""
    ]


def _denominator(models: list[Figures], shape: tuple[int, ...], by_mean: bool) -> tuple[Any, Any]:
    deviance, df, dispersion = (stacked(values, shape) for values in zip(*models, strict=True))
    size = deviance / np.where(df > 0, df, np.nan) if by_mean else deviance
    # Of equals, the last: an earlier model may not have its own dispersion.
    best = -1 - np.where(np.isnan(size), np.inf, size)[..., ::-1].argmin(axis=-1, keepdims=True)
    dispersion, df = (np.take_along_axis(v, best, -1)[..., 0] for v in (dispersion, df))
    return dispersion, df


def accumulate(
    fit: "FormulaFit",
    pool: bool = False,
    denominator: str = "ss",
    description: str | Sequence[str | None] | None = None,
) -> Accumulated:
    fit._solution.require_squares("analysis of variance")
    by_mean = check_choice(denominator, "denominator", {"ss": "ss", "ms": "ms"}) == "ms"
    check_flag(pool, "pool")
    if description is not None and not pool:
        raise InputError("description names a pooled line. Pass pool=True as well.")
    model, calls = fit._layer.history or History(fit._layer.design.terms, ())
    with np.errstate(all="ignore"):
        groups = [_first_lines(fit, model, by_mean and not is_known(fit))]
        before = groups[0][-1].after if model else figures(fit, refit(fit, model))
        models = [before]
        for moves in calls:
            groups.append([])
            for move in moves:
                after, within = figures(fit, refit(fit, move.model)), is_nested(fit, model, move)
                fall, df = change(before, after, within)
                groups[-1].append(Line(move.label, move.label, fall, df, after, within))
                model, before = move.model, after
        lines = [line for g in groups if g for line in ([_pooled(g)] if pool else g)]
        models += [line.after for line in lines]
        dispersion, df_error = _denominator(models, fit.shape, by_mean)
    if is_known(fit):
        dispersion, df_error = np.asarray(fit.dispersion), np.full(fit.shape, np.inf)
    lines = lines if description is None else _described(lines, description)

    fall = stacked([line.fall for line in lines], fit.shape)
    df = stacked([line.df for line in lines], fit.shape, int)
    f = ratio(fall, df * np.array([line.testable for line in lines]), dispersion[..., None])
    found = {
        "term_ss" if is_linear(fit) else "term_deviance": fall,
        "term_df": df,
        "term_f": f,
        "term_p_value": quantiles.f_tail(f, abs(df), df_error[..., None]),
        "denominator": dispersion,
        "denominator_df": df_error,
    }
    glm: Any = fit
    whole = anova(fit) if is_linear(fit) else analyse(glm, [("", len(fit.names))])
    fields = vars(whole) | {name: frozen(values) for name, values in found.items()}
    fields["terms"] = tuple(line.name for line in lines)
    kind = AccumulatedVariance if is_linear(fit) else AccumulatedDeviance
    return kind(**fields, _labels=tuple(line.label for line in lines), _fit=fit)
