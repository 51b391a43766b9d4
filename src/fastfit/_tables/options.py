"""The options of `read_table`, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from fastfit._status import InputError
from fastfit._tables.log import listed
from fastfit._tables.words import tidy

_DELIMITERS = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " ", "\\s+": " "}


@dataclass(frozen=True)
class Options:
    delimiter: str | None  # a space stands for any run of blanks
    decimal: str | None
    thousands: str | None
    encoding: str | None
    header: bool | None
    skip_first: int
    skip_lines: frozenset[int]
    names: list[str] | None
    missing_values: frozenset[str]
    date_order: str | None
    sheet: str | int | None
    text: list[str]
    fill: bool

    def refuse(self, kind: str, *names: str) -> None:
        """These options have no meaning for this kind of file."""
        given = vars(self) | {
            "skip_rows": self.skip_first or self.skip_lines or None,
            "fill": self.fill or None,
        }
        for name in names:
            if given[name] is not None:
                raise InputError(f"{name}= does not apply to {kind}. Leave it out.")


def as_names(value: Any, option: str) -> list[str]:
    items = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{option}= takes a list of column names, not {value!r:.60}.")
    return [tidy(item) for item in items]


def _is_count(value: Any, least: int) -> bool:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    return whole and least <= int(value) < 2**62


def _choice(value: Any, option: str, *choices: str) -> Any:
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"{option}= takes one of {listed(choices)}, not {value!r:.60}.")
    return value


def check_delimiter(value: Any) -> str:
    mark = _DELIMITERS.get(value, value) if isinstance(value, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(
            f"delimiter= takes one ASCII mark such as ';', or 'tab' or 'whitespace', not "
            f"{value!r:.60}."
        )
    return mark


def _skipped(value: Any) -> tuple[int, frozenset[int]]:
    if value is None or _is_count(value, 0):
        return int(value or 0), frozenset()
    lines: list[Any] = list(value) if isinstance(value, Iterable) else [None]
    if not all(_is_count(line, 1) for line in lines):
        raise InputError(
            "skip_rows= takes a number of lines at the top, or a list of line numbers counted "
            f"from 1, not {value!r:.60}."
        )
    return 0, frozenset(map(int, lines))


def _missing(value: Any) -> frozenset[str]:
    if value is None:
        return frozenset()
    single = isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable)
    items = [value] if single else list(value)
    if not all(isinstance(item, str | Real) for item in items):
        raise InputError(f"missing_values= takes a list of words or numbers, not {value!r:.60}.")
    return frozenset(tidy(str(item)) for item in items)


def check_options(**given: Any) -> Options:
    decimal = _choice(given["decimal"], "decimal", ".", ",")
    thousands = " " if given["thousands"] == "space" else given["thousands"]
    thousands = _choice(thousands, "thousands", ",", ".", " ", "'")
    if decimal and decimal == thousands:
        raise InputError(f"decimal= and thousands= are both {decimal!r}. They must differ.")
    if not isinstance(given["header"], bool | None):
        raise InputError(
            f"header= takes True or False, not {given['header']!r:.60}. To pass over lines above "
            "the names, give skip_rows=."
        )
    if not isinstance(given["fill"], bool):
        raise InputError(f"fill= takes True or False, not {given['fill']!r:.60}.")
    sheet, encoding = given["sheet"], given["encoding"]
    if not (isinstance(sheet, str | None) or _is_count(sheet, 0)):
        raise InputError(f"sheet= takes a name, or a position from 0, not {sheet!r:.60}.")
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding= takes a name such as 'utf-8' or 'cp1252', not {encoding!r:.60}."
            ) from None
    skip_first, skip_lines = _skipped(given["skip_rows"])
    return Options(
        delimiter=None if given["delimiter"] is None else check_delimiter(given["delimiter"]),
        decimal=decimal or {",": ".", ".": ","}.get(thousands),
        thousands=thousands,
        encoding=encoding,
        header=given["header"],
        skip_first=skip_first,
        skip_lines=skip_lines,
        names=None if given["names"] is None else as_names(given["names"], "names"),
        missing_values=_missing(given["missing_values"]),
        date_order=_choice(given["date_order"], "date_order", "dmy", "mdy", "ymd"),
        sheet=sheet,
        text=[] if given["text"] is None else as_names(given["text"], "text"),
        fill=given["fill"],
    )
