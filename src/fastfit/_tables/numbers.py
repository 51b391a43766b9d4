"""The spellings of a number. Each is rewritten for `float`, which rounds it correctly."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._tables.words import MISSING

_SIGNS = {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(33, 127)}
_ASCII = str.maketrans(_SIGNS | _FULL_WIDTH)
_MONEY = "$€£¥₹₽₩"
_NUMBER = re.compile(
    rf"(\(?)([+-]?)(?:([{_MONEY}]) ?([+-]?))?([.,]?\d(?:[\d.,' ]{{0,1100}}\d)?\.?)"
    rf"(?:[eEdD]([+-]?\d{{1,9}}))?(?: ?([%{_MONEY}]))?([)-]?)",
    re.ASCII,
)
# Fortran drops the letter to make room for a third digit.
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d{4,})([+-][1-3]\d\d)", re.ASCII)
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞|1\.#inf)", re.IGNORECASE)


class Number(NamedTuple):
    point: str | None  # its reading if the decimal mark is a point; None if it then has none
    comma: str | None
    unit: str = ""  # a currency, or the percent sign
    accountant: bool = False  # negative by its brackets or a minus at its end

    def reading(self, mark: str) -> str | None:
        return self.point if mark == "." else self.comma


@cache
def _grouped(mark: str, thousands: str | None) -> re.Pattern[str]:
    between = re.escape((thousands or ".,' ").replace(mark, "")) or "_"
    # Groups of three, or India's groups of two before the last.
    whole = rf"[1-9]\d{{0,2}}([{between}])\d{{3}}(?:\1\d{{3}})*"
    if mark == "." and "," in between:
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    return re.compile(rf"(?:{whole})(?:[{mark}]\d*)?")


def _digits(digits: str, mark: str, thousands: str | None) -> str | None:
    if digits.replace(mark, "", 1).isdigit():
        return digits.replace(mark, ".")
    if _grouped(mark, thousands).fullmatch(digits):
        for separator in ", '" if mark == "." else ". '":
            digits = digits.replace(separator, "")
        return digits.replace(mark, ".")
    return None


def as_number(cell: str, thousands: str | None = None) -> Number | None:
    if not cell.isascii():
        cell = cell.translate(_ASCII)
    if not (match := _NUMBER.fullmatch(cell)):
        if bare := _BARE_EXPONENT.fullmatch(cell):
            return Number(f"{bare[1]}e{bare[2]}", None)
        infinite = _INFINITY.fullmatch(cell)
        return Number(infinite[1] + "inf", infinite[1] + "inf") if infinite else None
    bracket, sign, before, late_sign, digits, exponent, after, end = match.groups("")
    if (bracket == "(") != (end == ")") or len(sign + late_sign + end) > 1 or (before and after):
        return None
    sign = "-" if end else sign + late_sign
    if exponent:
        thousands = "_"  # nobody groups the digits of a mantissa
    if after == "%":
        exponent = str(int(exponent or 0) - 2)
    tail = exponent and "e" + exponent
    point, comma = _digits(digits, ".", thousands), _digits(digits, ",", thousands)
    if not (point or comma):
        return None
    return Number(
        point and sign + point + tail, comma and sign + comma + tail, before + after, bool(end)
    )


def marks_shown(numbers: list[Number]) -> set[str]:
    """The decimal marks that some of these numbers cannot do without."""
    return {"." if n.point else "," for n in numbers if not (n.point and n.comma)}


def plain_numbers(cells: list[str], mark: str, missing: set[str]) -> NDArray[Any] | None:
    """The quick way for D exponents and odd spellings of missing. None if there is more to it."""
    plain = re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eEdD][+-]?\d+)?", re.ASCII).fullmatch
    texts = []
    for cell in map(str.strip, cells):
        if len(cell) < 100 and plain(cell):
            texts.append(cell)
        elif cell.lower() in MISSING or cell in missing:
            texts.append("nan")
        else:
            return None
    spelt = " ".join(texts).translate(str.maketrans(",dD", ".ee"))
    return np.array(list(map(float, spelt.split())))
