"""The keywords of `summary`, in our spellings and in Genstat's."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from fastfit._data.keywords import check_flag
from fastfit._report.sections import SECTIONS
from fastfit._report.statistics import STATISTICS
from fastfit._results.message import KINDS
from fastfit._results.quantiles import check_level
from fastfit._status import InputError

Synonyms = dict[str, tuple[str, ...]]

_SHORTEST = 4  # letters of an abbreviation
_STATISTICS: Synonyms = {
    "%variance": ("percent_variance",),
    "%ss": ("percent_ss",),
    "adjustedr2": ("adj_r2",),
    "seobservations": ("sigma",),
    "%cv": ("percent_cv",),
    "%meandeviance": ("percent_mean_deviance",),
    "%deviance": ("percent_deviance",),
    "sic": ("bic",),
}
_KINDS: Synonyms = {
    "residuals": ("large_residual", "unequal_variance", "pattern"),
    "vertical": ("separation",),
    "all": KINDS,
}


class Choices(NamedTuple):
    """None stands for the default of the kind of fit."""

    sections: tuple[str, ...] | None
    statistics: tuple[str, ...] | None
    suppress: tuple[str, ...]
    level: float
    p_values: bool | None


def _bare(word: str) -> str:
    return "".join(word.lower().replace("_", " ").split())


def _read(given: Any, name: str, own: Iterable[str], synonyms: Synonyms) -> tuple[str, ...] | None:
    if given is None:
        return None
    words = given.split(",") if isinstance(given, str) else given
    spellings = {_bare(word): (word,) for word in own} | synonyms
    found: list[str] = []
    for word in words if isinstance(words, Iterable) else [words]:
        bare = _bare(word) if isinstance(word, str) else ""
        fitting = {
            meaning
            for spelling, meaning in spellings.items()
            if spelling == bare or (len(bare) >= _SHORTEST and spelling.startswith(bare))
        }
        if len(fitting) != 1:
            raise InputError(f"{name} has {word!r}. Choose from {', '.join(map(repr, own))}.")
        found += fitting.pop()
    return tuple(dict.fromkeys(found))


def read_choices(
    sections: Any, statistics: Any, suppress: Any, level: Any, p_values: Any
) -> Choices:
    return Choices(
        _read(sections, "sections", SECTIONS, {}),
        _read(statistics, "statistics", STATISTICS, _STATISTICS),
        _read(suppress, "suppress", KINDS, _KINDS) or (),
        check_level(level),
        None if p_values is None else check_flag(p_values, "p_values"),
    )
