"""The variables of a formula, each read from its words, and the terms that they make."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

from fastfit._formula.words import Word, literal, mistake, parted, quoted, split, written
from fastfit._status import InputError

# The functions that say how a variable is coded, and their arguments after the first.
CODED = {
    "C": ("contrasts", "reference"),
    "pol": ("order",),
    "reg": ("order", "contrasts"),
    "comparison": ("order", "contrasts"),
    "sspline": ("df", "smoothing"),
    "loess": ("df", "span", "degree", "normalize"),
}
SMOOTHS = ("sspline", "loess")
VARIATE = "variate"  # the function of a smooth's further variates
_SYNONYMS = {"factor": "C"} | {name.upper(): name for name in CODED}
_ELSEWHERE = {
    "offset": "Name it in the keyword offset=.",
    "poly": "Write pol(x, 2) for raw powers, or reg(x, 2) for orthogonal polynomials.",
    "s": "Write sspline(x, df=4) for a smoothing spline.",
    "lo": "Write loess(x, span=0.5) for a local regression.",
    "lowess": "Write loess(x, span=0.5) for a local regression.",
    "cbind": "Write y1 + y2 ~ x for several responses, or name binomial totals in trials=.",
}


@dataclass(frozen=True)
class Variable:
    """A column or a calculation, perhaps inside one of the `CODED` functions."""

    key: tuple[str, ...]  # its words, so that spacing does not matter
    name: str = field(compare=False)  # as a formula has it
    source: str = field(compare=False)  # the column or the calculation
    function: str | None = field(default=None, compare=False)
    options: dict[str, Any] = field(default_factory=dict, compare=False)
    others: tuple["Variable", ...] = field(default=(), compare=False)  # a smooth's further variates

    @property
    def label(self) -> str:
        """Its name in those of coefficients."""
        return self.name.strip("`") if len(self.key) == 1 else self.name


@dataclass(frozen=True)
class Term:
    """A product of variables. Their order sets that of its columns, but not its identity."""

    members: frozenset[Variable]
    variables: tuple[Variable, ...] = field(compare=False)

    @classmethod
    def of(cls, variables: Iterable[Variable]) -> "Term":
        variables = tuple(variables)
        return cls(frozenset(variables), variables)

    @property
    def name(self) -> str:
        return ":".join(variable.name for variable in self.variables)


class Terms(NamedTuple):
    """The right side of a formula."""

    terms: tuple[Term, ...]
    intercept: bool | None  # None if the text does not say
    beyond: tuple[Term, ...]  # what `factorial` took out of products and powers


def variables_of(terms: Iterable[Term]) -> tuple[Variable, ...]:
    own = (variable for term in terms for variable in term.variables)
    return tuple(dict.fromkeys(v for variable in own for v in (variable, *variable.others)))


def smooths_of(terms: Iterable[Term]) -> tuple[Variable, ...]:
    return tuple(variable for variable in variables_of(terms) if variable.function in SMOOTHS)


def _options(text: str, call: Word, function: str, arguments: list[list[Word]]) -> dict[str, Any]:
    known, options = CODED[function], dict[str, Any]()
    for place, words in enumerate(arguments):
        named = len(words) > 2 and words[1].text == "="
        value = literal(text, words[2:] if named else words)
        name = words[0].text if named else known[place] if place < len(known) else ""
        if not named and isinstance(value, list | tuple | dict) and "contrasts" in known:
            name = "contrasts"
        if name not in known or name in options:
            listed = " and ".join(filter(None, [", ".join(known[:-1]), known[-1]]))
            advice = f"After the variable, {call.text} takes {listed}."
            raise mistake(text, words[0].start, "an unexpected argument", advice)
        options[name] = value
    return options


def _smooth(text: str, words: list[Word], function: str, arguments: list[list[Word]]) -> Variable:
    """Its key has the checked options, so that their spelling does not matter."""
    from fastfit._smooth.options import read_options

    def is_variate(argument: list[Word]) -> bool:
        named = len(argument) > 2 and argument[1].text == "="
        return not named and any(word.kind == "name" for word in argument)

    name, variates = written(text, words), list(takewhile(is_variate, arguments))
    given = _options(text, words[0], function, arguments[len(variates) :])
    options = read_options(function, name, len(variates), given)
    key = (
        function,
        *(part for own in variates for part in (*_key(own), ",")),
        repr(tuple(options)),
    )
    first, *rest = (written(text, own) for own in variates)
    others = (Variable((*key, str(j)), name, source, VARIATE) for j, source in enumerate(rest))
    return Variable(key, name, first, function, options._asdict(), tuple(others))


def _key(words: list[Word]) -> tuple[str, ...]:
    return tuple(quoted(word.name) if word.kind == "name" else word.text for word in words)


def variable_from(text: str, words: list[Word]) -> Variable:
    first, key = words[0], _key(words)
    if len(words) == 1:
        return Variable(key, key[0], key[0])
    name, function = written(text, words), _SYNONYMS.get(first.text, first.text)
    if function in _ELSEWHERE:
        raise mistake(text, first.start, f"the function {function!r}", _ELSEWHERE[function])
    arguments = parted(words[2:-1], ",")
    if not all(arguments):
        raise mistake(text, first.start, f"{first.text!r} with an empty argument")
    if function not in CODED:
        return Variable(key, name, name)
    if function in SMOOTHS:
        return _smooth(text, words, function, arguments)
    options = _options(text, first, function, arguments[1:])
    return Variable((function, *key[1:]), name, written(text, arguments[0]), function, options)


def require_text(text: Any, name: str, example: str) -> list[Word]:
    if not isinstance(text, str) or not text.strip():
        given = repr(text) if isinstance(text, str) else f"a {type(text).__name__}"
        raise InputError(f"{name} must be text such as {example!r}, not {given}.")
    return split(text)
