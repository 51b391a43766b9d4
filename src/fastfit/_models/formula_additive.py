"""A design with smooth terms, as an additive model."""

from typing import TYPE_CHECKING

from fastfit._formula.design import Design
from fastfit._formula.study import Study
from fastfit._formula.terms import Term, smooths_of
from fastfit._kernels.smooth_schedule import smoothing
from fastfit._models.additive import solve_additive
from fastfit._results.additive_solution import Settings
from fastfit._smooth.options import Additive, Options, Spec
from fastfit._solvers.solution import Solution
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._models.formula_method import Method, Progress


def additive_of(design: Design) -> Additive:
    specs, first = [], design.p - design.intercept
    for smooth in smooths_of(design.terms):
        labels = tuple(variable.source.strip("`") for variable in (smooth, *smooth.others))
        variates = tuple(range(first, first := first + len(labels)))
        slopes = tuple(design.spans.get(Term.of([smooth]), ()))
        specs.append(Spec(smooth.name, labels, Options(**smooth.options), variates, slopes))
    alone = design.intercept and len(design.terms) == 1 and bool(specs[0].slopes)
    return Additive(tuple(specs), alone and specs[0].options.degree > 0)


def fit_additive(
    method: "Method", study: Study, terms: tuple[Term, ...], intercept: bool, progress: "Progress"
) -> tuple[Design, Solution]:
    smooths = smooths_of(terms)
    if method.criterion is not None:
        raise InputError(
            f"{smooths[0].name} is fitted by least squares or by a family's likelihood, so it does "
            f"not go with {method.criterion}. Leave that out, or use reg() for the curve."
        )
    if study.settings.absorb is not None:
        raise InputError(
            f"absorb does not go with {smooths[0].name}. Put the factor in the formula instead."
        )
    if len(smooths) > smoothing.MOST_SMOOTHS:
        raise InputError(
            f"The model has {len(smooths)} smooths, and the most is {smoothing.MOST_SMOOTHS}. "
            "Make some of them linear."
        )
    design, settings = study.design(terms, intercept, False), Settings(**dict(method.limits))
    problem, model = study.problem(design), additive_of(design)
    return design, solve_additive(
        problem, model, method.options, settings, method.threads, progress
    )
