"""Checks of a model's terms and columns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._results.fit import Fit
from fastfit._results.message import Message, listing
from fastfit._solvers.solution import Floats
from fastfit._status import Status

if TYPE_CHECKING:
    from fastfit._formula.design import Design
    from fastfit._formula.terms import Term
    from fastfit._results.formula import Layer

_MOST_INFLATION = 100


def _is_linear(fit: Fit) -> bool:
    """Whether its coefficients belong to columns, as a curve's do not."""
    return hasattr(type(fit), "vif")


def aliased_names(fit: Fit) -> list[Message]:
    """What can be said of aliasing without the columns."""
    names = fit._aliased()
    text = f"Aliased, since they depend on earlier terms: {listing(names)}."
    return [Message(text, "aliasing", terms=names)] if names else []


def _sum_of(names: list[str], multiples: Floats) -> str:
    parts = []
    for name, multiple in zip(names, multiples, strict=True):
        size = f"{abs(multiple):.6g}*".removeprefix("1*")
        parts.append(f"{'-' if multiple < 0 else '+'} {size}{name}")
    text = listing(parts, joint=" ")
    return "-" * text.startswith("-") + text[2:]


def _dependency(name: str, others: list[str], multiples: Floats, absorbed: bool) -> Message:
    if others:
        why = f"= {_sum_of(others, multiples)}" + ", apart from the absorbed factor" * absorbed
    elif absorbed:
        why = "adds nothing to the absorbed factor and the earlier terms"
    else:
        why = "is 0 in every row used"
    terms, values = [name, *others], [-1, *multiples]
    return Message(f"Aliased: {name} {why}.", "aliasing", terms=terms, values=values)


def aliasing(fit: Fit) -> list[Message]:
    """Each aliased column as a sum of earlier ones, from their triangular factor."""
    lost, names = np.isnan(fit.coef), fit.names
    if not lost.any() or not _is_linear(fit):
        return aliased_names(fit)
    factor, norm = fit._solution.parts(fit._slots, "the messages", "factor", "norm")
    kept = np.flatnonzero(~lost)
    square, columns = factor[np.ix_(kept, kept)], factor[np.ix_(kept, lost)]
    if not (np.isfinite(factor).all() and np.isfinite(norm).all() and square.diagonal().all()):
        return aliased_names(fit)
    inverse = np.linalg.inv(square)
    shares = inverse @ columns
    # A column takes part if the sum would miss by more than rounding without it.
    miss = abs(shares) / np.linalg.norm(inverse, axis=1)[:, None]
    spread = np.linalg.norm(columns[int(fit._solution.centred) :], axis=0)
    needed = miss > np.maximum(1e-14 * abs(shares).sum(axis=0), 1e-9 * spread)
    layer = getattr(fit, "_layer", None)
    absorbed = layer is not None and layer.study.settings.absorb is not None
    if absorbed:
        needed[0] = False  # the factor includes the constant
    found = []
    for j, share, marks in zip(np.flatnonzero(lost), shares.T, needed.T, strict=True):
        if norm[j] and not marks.any() and not absorbed:
            return aliased_names(fit)  # the columns are too nearly dependent to single any out
        multiples = share[marks] * norm[j] / norm[kept[marks]]
        found.append(_dependency(names[j], [names[k] for k in kept[marks]], multiples, absorbed))
    return found


def _collinear_by_nature(design: "Design") -> bool:
    from fastfit._formula.codings import Levels

    return any(variable.function == "pol" for variable in design.codings) or any(
        len({isinstance(design.codings[variable], Levels) for variable in term.members}) > 1
        for term in design.terms
    )


def inflation(fit: Any) -> list[Message]:
    model, layer = fit._solution.problem.model, getattr(fit, "_layer", None)
    if not _is_linear(fit) or fit.status not in (Status.OK, Status.ALIASED) or model.p < 3:
        return []
    if not model.intercept or model.powers or (layer and _collinear_by_nature(layer.design)):
        return []
    at = np.flatnonzero(fit.vif > _MOST_INFLATION)
    names, values = [fit.names[j] for j in at], fit.vif[at]
    listed = listing([f"{names[i]} ({values[i]:,.0f})" for i in np.argsort(-values, kind="stable")])
    text = f"Nearly aliased, with variances inflated over {_MOST_INFLATION} times: {listed}."
    return [Message(text, "inflation", terms=names, values=values)] if names else []


def _missing_margins(layer: "Layer", term: "Term") -> list[str]:
    """A factor's columns fill in for the margin without it, as in a/b. A variate's cannot."""
    design, absorb = layer.design, layer.study.settings.absorb
    present = [{variable.source for variable in other.members} for other in design.terms]
    present += [] if absorb is None else [{absorb.source}]
    margins = {v: [other for other in term.variables if other != v] for v in term.variables[::-1]}
    absent = [v for v, rest in margins.items() if {other.source for other in rest} not in present]
    if len(absent) < len(margins):
        absent = [variable for variable in absent if not design.is_factor(variable)]
    return [":".join(other.name for other in margins[variable]) for variable in absent]


def marginality(layer: "Layer") -> list[Message]:
    found, terms = [], layer.design.terms
    for place, term in enumerate(terms):
        if len(term.members) < 2:
            continue
        later = [other.name for other in terms[place + 1 :] if other.members < term.members]
        for how, names in (("without", _missing_margins(layer, term)), ("before", later)):
            if names:
                margins = f"its margin{'s' * (len(names) > 1)} {listing(names)}"
                text = f"Marginality: {term.name} is fitted {how} {margins}."
                found.append(Message(text, "marginality", terms=[term.name, *names]))
    return found


def factorial(layer: "Layer") -> list[Message]:
    names = [term.name for term in layer.beyond if term not in layer.design.terms]
    text = f"Left out by factorial={layer.study.settings.factorial}: {listing(names)}."
    return [Message(text, "factorial", terms=names)] if names else []


def circular(layer: "Layer") -> list[Message]:
    responses = {response.source for response in layer.study.responses}
    names = [t.name for t in layer.design.terms if any(v.source in responses for v in t.members)]
    text = f"A response is among the terms, so it explains itself. Drop {listing(names)}."
    return [Message(text, terms=names)] if names else []
