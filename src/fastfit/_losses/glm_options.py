"""The arguments that choose a generalized linear model, checked."""

from typing import Any, NamedTuple

import numpy as np

from fastfit._data.keywords import as_number, check_choice
from fastfit._data.problem import Problem
from fastfit._losses.criterion import TOLERANCE, check_iterations, check_tolerance
from fastfit._losses.families import FAMILIES
from fastfit._losses.likelihood import Likelihood
from fastfit._losses.links import LINKS, find_link
from fastfit._status import InputError

MAX_ITERATIONS = 100
POISSON_THETA = 1e100  # the kernel's infinity
_FAMILIES = {name: name for name in FAMILIES} | {
    "gaussian": "normal",
    "bernoulli": "binomial",
    "inverse_gaussian": "inverse_normal",
}
_LINKS = {name: name for name in LINKS} | {"inverse": "reciprocal"}


class Options(NamedTuple):
    """Plain values, so that a result can be pickled. Only `theta` may be other than checked."""

    family: str
    link: str | float | None
    dispersion: float | str
    theta: Any  # None if it is estimated, or not the family's
    tolerance: float
    max_iterations: int
    trace: bool

    @property
    def estimates_theta(self) -> bool:
        return self.family == "negative_binomial" and self.theta is None

    def likelihood(self, problem: Problem) -> Likelihood:
        family, others = FAMILIES[self.family], problem.others
        link = family.link if self.link is None else find_link(self.link)
        given = others.offset is not None, others.trials is not None
        return Likelihood(family, link, self.dispersion, self.estimates_theta, *given)


def _check_link(link: Any, family: str, theta: Any) -> str | float | None:
    if link is None or np.isfinite(as_number(link)):
        return None if link is None else float(link)
    try:
        name = check_choice(link, "link", _LINKS)
    except InputError as error:
        raise InputError(f"{error} Or give a number, for a power link.") from None
    if name == "logratio" and family != "geometric" and (theta is None or np.any(theta == np.inf)):
        raise InputError(
            "The logratio link is made from theta. Use it with family='negative_binomial' and a "
            "finite theta=, or with family='geometric'; or choose link='log'."
        )
    if LINKS[name].probability and FAMILIES[family].counts and family != "binomial":
        raise InputError(
            f"The {name} link gives a mean below 1, which does not suit {family} counts. Choose "
            "link='log', or family='binomial'."
        )
    return name


def _check_dispersion(dispersion: Any, family: str, y_err: Any) -> float | str:
    if dispersion is None:
        return 1.0 if y_err is not None or FAMILIES[family].known_dispersion else "pearson"
    if y_err is not None:
        raise InputError("y_err fixes the dispersion at 1. Leave out dispersion, or use weights.")
    if 0 < as_number(dispersion) < np.inf:
        return float(dispersion)
    if isinstance(dispersion, str) and dispersion.lower() in ("pearson", "deviance"):
        return dispersion.lower()
    raise InputError(
        f"dispersion is {dispersion!r}. Give a positive number, 'pearson' or 'deviance'."
    )


def check_options(
    family: Any,
    link: Any = None,
    dispersion: Any = None,
    theta: Any = None,
    trials: Any = None,
    y_err: Any = None,
    tolerance: Any = TOLERANCE,
    max_iterations: Any = MAX_ITERATIONS,
    trace: Any = False,
) -> Options:
    """Of `trials` and `y_err`, it only matters whether they are None."""
    family = check_choice(family, "family", _FAMILIES)
    for name, value, owner in (
        ("trials", trials, "binomial"),
        ("theta", theta, "negative_binomial"),
    ):
        if value is not None and family != owner:
            raise InputError(
                f"{name} belongs to family={owner!r}, but the family is {family!r}. Choose that "
                f"family, or leave out {name}."
            )
    link = _check_link(link, family, theta)
    dispersion = _check_dispersion(dispersion, family, y_err)
    if family == "negative_binomial" and theta is None and dispersion != 1:
        raise InputError(
            "An estimated theta already accounts for the dispersion. Leave out dispersion, or "
            "give theta."
        )
    limits = check_tolerance(tolerance), check_iterations(max_iterations, least=1)
    theta = FAMILIES[family].theta or theta
    return Options(family, link, dispersion, theta, *limits, bool(trace))
