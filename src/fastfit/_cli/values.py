"""The values of flags: numbers, and lists such as ``a=1,b=2``."""

import math
import re
from argparse import ArgumentTypeError
from typing import Any

import numpy as np

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf)"
_NAME = r"[^\W\d]\w*"
_ASSIGNMENT = re.compile(rf"{_NAME}=(?:{_NUMBER}|None|:)(?:{_NUMBER}|None|[:,]|,{_NAME}=)*")
_NEXT_ENTRY = re.compile(rf"[,;\s]+(?={_NAME}\s*=)")
_SHORT = 200  # which bounds the backtracking of _ASSIGNMENT


def is_assignment(word: str) -> bool:
    """Whether a word can only be a value for a parameter, and not a model such as ``y=a*x``."""
    return len(word) < _SHORT and _ASSIGNMENT.fullmatch(re.sub(r"\d+", "0", word)) is not None


def is_number(text: str) -> bool:
    return re.fullmatch(_NUMBER, text.strip()) is not None


def number(text: str) -> float:
    if not is_number(text):
        advice = " The decimal mark here is a point." if re.fullmatch(r"-?\d+,\d+", text) else ""
        raise ArgumentTypeError(f"{text.strip()!r} is not a number.{advice}")
    return float(text)


def whole(text: str) -> int:
    if not (is_number(text) and float(text).is_integer()):
        raise ArgumentTypeError(f"{text!r} is not a whole number.")
    return int(float(text))


def word_or_number(text: str) -> str | float:
    return float(text) if is_number(text) else text


def window(text: str) -> int | str:
    if text != "expanding" and not is_number(text):
        raise ArgumentTypeError(f"{text!r} is neither a number of rows nor the word expanding.")
    return text if text == "expanding" else whole(text)


def numbers(text: str) -> float | tuple[float, ...]:
    found = tuple(map(number, text.split(",")))
    return found if len(found) > 1 else found[0]


def words(text: str) -> list[str]:
    """Joined by commas. One that holds a comma goes in double quotes, as in a CSV file."""
    import csv

    return [word.strip() for word in next(csv.reader([" ".join(text.splitlines())]), [])]


def lines(text: str) -> int | list[int]:
    """A count, or a list of line numbers."""
    if "[" in text or "," in text:
        return [whole(part) for part in text.strip("[], ").split(",")]
    return whole(text)


def _entries(text: str, example: str) -> list[tuple[str, str]]:
    pairs = [entry.partition("=") for entry in _NEXT_ENTRY.split(text.strip())]
    if not all(re.fullmatch(_NAME, name.strip()) and sign for name, sign, _ in pairs):
        raise ArgumentTypeError(f"{text!r} does not name its parameters. Write as in {example}.")
    return [(name.strip(), value.strip()) for name, _, value in pairs]


def starts(text: str) -> list[tuple[str, Any]]:
    """The word "grid" is kept as a name without a value."""
    if text == "grid":
        return [(text, None)]
    return [(name, number(value)) for name, value in _entries(text, "a=1,b=0.5")]


def fixed(text: str) -> list[tuple[str, Any]]:
    """A name alone is held at its start."""
    if re.fullmatch(rf"{_NAME}(,{_NAME})*", text):
        return [(name, None) for name in text.split(",")]
    return [(name, number(value)) for name, value in _entries(text, "a=0")]


def _range(text: str) -> tuple[float | None, ...]:
    sides = [side.strip() for side in re.split("[:,]", text.strip("()[]"))]
    if len(sides) != 2:
        raise ArgumentTypeError(f"{text!r} is not a pair of bounds. Write 0:1, 0: or :1.")
    return tuple(None if side in ("", "None") else number(side) for side in sides)


def bounds(text: str) -> list[tuple[str, Any]]:
    return [(name, _range(value)) for name, value in _entries(text, "a=0:1,b=0:")]


def _axis(text: str) -> Any:
    from fastfit._data.grid import MOST_VALUES

    if ":" not in text:
        return [number(value) for value in text.split(",")]
    parts = [number(part) for part in text.split(":")]
    if len(parts) != 3 or not (parts[2].is_integer() and 2 <= parts[2] <= MOST_VALUES):
        raise ArgumentTypeError(
            f"{text!r} is not FIRST:LAST:COUNT, with a count from 2 to {MOST_VALUES:,}. For steps "
            "of 0.1 from 0 to 1, write 0:1:11."
        )
    if not math.isfinite(parts[1] - parts[0]):
        raise ArgumentTypeError(f"{text!r} has no finite range. Give finite ends.")
    return np.linspace(parts[0], parts[1], int(parts[2]))


def grid(text: str) -> list[tuple[str, Any]]:
    return [(name, _axis(value)) for name, value in _entries(text, "a=0:10:11 or a=1,2,5")]


def texts(text: str) -> list[tuple[str, Any]]:
    """One name and its text, either of which may hold commas."""
    name, sign, value = (part.strip() for part in text.partition("="))
    if not (name and sign and value):
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE.")
    return [(name.strip("`"), value)]
