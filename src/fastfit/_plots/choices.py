"""The options of `plot`, checked. It loads no Matplotlib."""

from collections.abc import Iterable, Sequence
from typing import Any

from fastfit._data.keywords import whole_number
from fastfit._results.intervals import Request
from fastfit._results.quantiles import check_level
from fastfit._status import InputError

MOST_PANELS = 36


def _names(value: Any, name: str) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if not all(isinstance(item, str) for item in names):
        raise InputError(f"{name} is {value!r}. Give a name, or a list of names.")
    return tuple(dict.fromkeys(names))


def read_options(**given: Any) -> dict[str, Any]:
    """Those that are not None, in the form that the drawing functions take."""
    options = {name: value for name, value in given.items() if value is not None}
    if "level" in options:
        options["level"] = check_level(options["level"])
    if "worst" in options:
        options["worst"] = whole_number(options["worst"], "worst")
        if not 0 <= options["worst"] <= MOST_PANELS:
            raise InputError(f"worst is {options['worst']}. Give a count up to {MOST_PANELS}.")
    if "terms" in options:
        options["terms"] = _names(options["terms"], "terms")
        if not 1 <= len(options["terms"]) <= MOST_PANELS:
            raise InputError(f"terms must hold from 1 to {MOST_PANELS} names.")
    if options.get("bands") is True:
        del options["bands"]
    elif "bands" in options:
        names = () if options["bands"] is False else _names(options["bands"], "bands")
        options["bands"] = tuple(dict.fromkeys(map(_band, names)))
    return options


def _band(name: str) -> str:
    try:
        return "observation" if Request.checked(name, 0.5, "pointwise").observation else "mean"
    except InputError:
        raise InputError(f"bands holds {name!r}. Give 'mean', 'observation' or False.") from None


def choose(terms: Sequence[str] | None, names: Sequence[str], most: int) -> tuple[list[int], str]:
    """The places of these terms, or of the first few; and a remark if some are left out."""
    if terms is None:
        remark = f"the first {most} of {len(names):,} terms" if len(names) > most else ""
        return list(range(min(len(names), most))), remark
    for term in terms:
        if term not in names:
            listed = ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)
            raise InputError(f"terms holds {term!r}. Choose from {listed}.")
    return [names.index(term) for term in terms], ""
