"""The arguments of a smooth term, checked."""

import itertools
import math
from typing import Any, NamedTuple

from fastfit._data.keywords import as_number
from fastfit._status import InputError

MOST_VARIATES = 4
_USUAL_DF, _USUAL_SPAN = 4.0, 0.75


class Options(NamedTuple):
    """Either `df` or `amount` is given."""

    degree: int  # of a local regression; 0 for a spline
    df: float | str | None  # a number, or "gcv"
    amount: float | None  # a spline's lambda, or a local regression's span
    normalize: bool = False


class Spec(NamedTuple):
    name: str
    labels: tuple[str, ...]  # of its variates
    options: Options
    variates: tuple[int, ...]  # their places among the columns of x
    slopes: tuple[int, ...]  # those of their coefficients, if the smooth is a term by itself

    @property
    def local_size(self) -> int:
        """The coefficients of each local fit."""
        return math.comb(len(self.labels) + self.options.degree, self.options.degree)


class Additive(NamedTuple):
    """The smooths of a model."""

    specs: tuple[Spec, ...]
    plain: bool  # it is one local regression and nothing else, and so keeps its own line

    @property
    def whole(self) -> bool:
        """Whether the degrees of freedom are whole numbers, whatever the data."""
        given = (spec.options.df for spec in self.specs)
        return all(isinstance(df, float) and df.is_integer() for df in given)

    def variates(self) -> list[slice]:
        """Where each smooth's are among all."""
        ends = list(itertools.accumulate((len(spec.labels) for spec in self.specs), initial=0))
        return [slice(first, stop) for first, stop in itertools.pairwise(ends)]


def _one_of(name: str, given: dict[str, Any], amount: str) -> None:
    if "df" in given and amount in given:
        raise InputError(f"In {name}, df and {amount} each set the smoothness. Give one of them.")


def _spline(name: str, count: int, given: dict[str, Any]) -> Options:
    if count > 1:
        raise InputError(
            f"{name} has {count} variates, but a spline takes one. Write a term for each, or use "
            "loess(). Degrees of freedom are a plain number, as in sspline(x, df=4)."
        )
    _one_of(name, given, "smoothing")
    if "smoothing" in given:
        if not 0 <= (smoothing := as_number(given["smoothing"])) < math.inf:
            raise InputError(f"In {name}, smoothing must be a number that is not negative.")
        return Options(0, None, smoothing)
    df = given.get("df", _USUAL_DF)
    if isinstance(df, str) and df.lower() == "gcv":
        return Options(0, "gcv", None)
    if not 1 <= as_number(df) < math.inf:
        raise InputError(f"In {name}, df must be 'gcv', or a number from 1, which gives a line.")
    return Options(0, float(df), None)


def _loess(name: str, count: int, given: dict[str, Any]) -> Options:
    if count > MOST_VARIATES:
        raise InputError(
            f"{name} has {count} variates, and the most is {MOST_VARIATES}. Divide them among "
            "several terms."
        )
    _one_of(name, given, "span")
    degree, normalize = given.get("degree", 1), given.get("normalize", True)
    if type(degree) is not int or degree not in (1, 2):
        raise InputError(f"In {name}, degree must be 1 for local lines, or 2 for quadratics.")
    if not isinstance(normalize, bool):
        raise InputError(f"In {name}, normalize must be True or False.")
    if "df" not in given:
        if not 0 < (span := as_number(given.get("span", _USUAL_SPAN))) < math.inf:
            raise InputError(f"In {name}, span must be a positive share of the rows, such as 0.5.")
        return Options(degree, None, span, normalize)
    least = math.comb(count + degree, degree) - 1
    if not least < (df := as_number(given["df"])) < math.inf:
        raise InputError(
            f"In {name}, df must be a number above {least}, which one polynomial through all the "
            "rows has. A share of the rows goes in span=, and df='gcv' is for sspline()."
        )
    return Options(degree, df, None, normalize)


def read_options(function: str, name: str, count: int, given: dict[str, Any]) -> Options:
    """Given the term's name, and how many variates it has."""
    if not count:
        raise InputError(f"{name} has no variate. Name it first, as in {function}(x, df=4).")
    return (_spline if function == "sspline" else _loess)(name, count, given)
