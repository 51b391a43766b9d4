"""A column of cells becomes numbers, dates, booleans or labels.

Each distinct cell is looked at once. A column takes the type of most of its cells, and a cell of
another type is an error: left alone, one stray word would turn a variate into a factor.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastfit._status import InputError
from fastfit._tables import dates
from fastfit._tables.log import Log, shown
from fastfit._tables.numbers import Number, as_number, marks_shown
from fastfit._tables.options import Options
from fastfit._tables.words import ABSENT, LOOKALIKES, MISSING, tidy

_BOOLEANS = {"true": True, "false": False}
_DRESSED = re.compile(r"""=?["'][-+.,\d]+["']|[-+<>~]?[.,\d]{1,40} ?[^\d_]{1,8}""")
_SUBTOTAL = re.compile(r"^(sub-?|grand )?totals?:?$|. total$")
_CODE = re.compile(r"[A-Z]{2,5}")


class Column:
    """`cells` holds text, and from a sheet also floats."""

    def __init__(
        self, name: str, cells: NDArray[Any], lines: NDArray[np.int64], options: Options, log: Log
    ) -> None:
        self.name, self.lines, self.options, self.log = name, lines, options, log
        self.codes, found = pd.factorize(cells)
        distinct = found.tolist()
        self.stored = {i: v for i, v in enumerate(distinct) if not isinstance(v, str)}
        self.texts = [tidy(v) if isinstance(v, str) else number_text(v) for v in distinct]
        self.untouched = cells if self.texts == distinct else None
        given = options.missing_values
        self.present = [
            i for i, t in enumerate(self.texts) if t.lower() not in MISSING and t not in given
        ]
        self.cells = [self.texts[i] for i in self.present]
        self.numbers = None if name in options.text else self._numbers()

    def _at(self, k: int) -> str:
        """The start of a message about the k-th of `cells`."""
        line = self.lines[np.argmax(self.codes == self.present[k])]
        return f"{self.log.line} {line}: {shown(self.cells[k])} in column {shown(self.name)}"

    def _note(self, text: str) -> None:
        self.log.notes.append(f"Column {shown(self.name)}: {text}")

    def _are(self, parsed: Sequence[Any], kind: str) -> bool:
        """Whether the column is of this kind. `parsed` is None where a cell is not."""
        odd = [k for k, value in enumerate(parsed) if value is None]
        if not odd or len(odd) == len(parsed):
            return not odd
        counts = np.bincount(self.codes + 1)[1:][self.present]
        if 2 * len(odd) > len(parsed) and 2 * counts[odd].sum() > counts.sum():
            example = next(k for k, value in enumerate(parsed) if value is not None)
            self._note(f"read as labels, though some, such as {shown(self.cells[example])}, "
                       f"are {kind}s.")  # fmt: skip
            return False
        words = [self.cells[k] for k in odd[:3] if len(self.cells[k]) <= 40] or ["..."]
        line = self.lines[np.argmax(self.codes == self.present[odd[0]])]
        raise InputError(
            f"{self._at(odd[0])} is not a {kind}, as most of the column is. Correct it, or give "
            f"missing_values={words!r} to take it as missing, skip_rows=[{line}] to leave the "
            f"{self.log.line.lower()} out, or text=[{shown(self.name)}] to read labels."
        )

    def _numbers(self) -> list[Number] | None:
        thousands, stored = self.options.thousands, self.stored
        parsed: list[Any] = [
            Number(cell, cell) if i in stored else as_number(cell, thousands)
            for i, cell in zip(self.present, self.cells, strict=True)
        ]
        if parsed and all(n is None or n.accountant for n in parsed):
            return None  # (1), (2), (3) are labels
        return parsed if self._are(parsed, "number") else None

    def marks(self) -> set[str]:
        return marks_shown(self.numbers or [])

    def _spread(self, values: NDArray[Any], missing: Any) -> NDArray[Any]:
        """From a value for each of `cells` to one for each row."""
        table = np.full(len(self.texts) + 1, missing, values.dtype)
        table[self.present] = values
        return np.asarray(table[self.codes])

    def _gaps(self) -> NDArray[np.bool_]:
        return self._spread(np.zeros(len(self.present), bool), True)

    def _decimal_mark(self, numbers: list[Number], elsewhere: set[str], delimiter: str) -> str:
        if self.options.decimal:
            return self.options.decimal
        own = self.marks()
        if len(own) == 2:
            first, second = sorted(
                next(k for k, n in enumerate(numbers) if not n.reading(mark)) for mark in ".,"
            )
            raise InputError(
                f"{self._at(second)} has another decimal mark than {shown(self.cells[first])} "
                f"above it. Correct one, or give text=[{shown(self.name)}] to read labels."
            )
        if own:
            return own.pop()
        unclear = [k for k, n in enumerate(numbers) if n.point != n.comma]
        commas = [k for k in unclear if "," in self.cells[k]]
        if not unclear or (not commas and delimiter != ";" and elsewhere != {","}):
            return "."
        if len(elsewhere) == 1 and (commas or delimiter != ","):
            return next(iter(elsewhere))
        k = (commas or unclear)[0]
        raise InputError(
            f"{self._at(k)} is ambiguous: its mark may be for decimals or for thousands. Give "
            f"decimal=',' to read {numbers[k].comma}, or decimal='.' to read {numbers[k].point}."
            + (" So does thousands=','." if commas else "")
        )

    def _check_units(self, numbers: list[Number]) -> None:
        units = [number.unit for number in numbers]
        if not (unit := next(filter(None, units), "")):
            return
        first = units.index(unit)
        for k, other in enumerate(units):
            if other != unit and (other or unit == "%") and re.search("[1-9]", self.cells[k]):
                raise InputError(
                    f"{self._at(k)} is not in the unit of {shown(self.cells[first])}. Correct "
                    f"it, or give text=[{shown(self.name)}] to read labels."
                )

    def _as_numbers(self, numbers: list[Number], mark: str) -> Any:
        readings: list[Any] = [number.reading(mark) for number in numbers]
        if None in readings:
            raise InputError(
                f"{self._at(readings.index(None))} is not a number with decimal={mark!r}. "
                f"Correct it, or give decimal={'.,'.replace(mark, '')!r}."
            )
        self._check_units(numbers)
        values = np.array(list(map(float, readings)))
        for k in np.flatnonzero(np.isinf(values)).tolist():
            if "inf" not in readings[k]:
                raise InputError(
                    f"{self._at(k)} is beyond the range of float64. Correct it, or give "
                    f"text=[{shown(self.name)}] to read labels."
                )
        grouping = ", '" if mark == "." else ". '"
        for k, (number, cell) in enumerate(zip(numbers, self.cells, strict=True)):
            grouped = any(c in cell for c in grouping) and self.present[k] not in self.stored
            if number.unit or number.accountant or (grouped and not self.options.decimal):
                self._note(f"{shown(cell)} was read as {number_text(values[k])}, and so on.")
                break
        gaps = self._gaps()
        if not readings or not all(reading.lstrip("+-").isdigit() for reading in readings):
            return self._spread(values, np.nan)
        largest = np.abs(values).max()
        if largest >= 2**63:
            if len(set(values.tolist())) < len({r.lstrip("+0") for r in readings}):
                self._note(
                    "some whole numbers are too long to tell apart as float64. If they are "
                    f"labels, give text=[{shown(self.name)}]."
                )
        elif largest >= 2**53 or not gaps.any():
            whole = self._spread(np.array(list(map(int, readings)), np.int64), 0)
            return pd.arrays.IntegerArray(whole, gaps) if gaps.any() else whole
        return self._spread(values, np.nan)

    def _date_order(self, moments: list[dates.Moment], distinct: list[dates.Date]) -> str:
        if self.options.date_order or all(len(date.orders) == 1 for date in distinct):
            return self.options.date_order or "ymd"
        orders = dates.likely_orders(distinct)
        if not orders:  # the order that fails least, so that the fault is found
            return min(("dmy", "mdy"), key=lambda o: sum(d.day(o) is None for d in distinct))
        for k, moment in enumerate(moments if len(orders) > 1 else ()):
            days = [moment.date.day(order) for order in orders]
            if len(set(days)) > 1:
                choices = ", or ".join(
                    f"date_order={order!r} to read {dates.spelt_out(day)}"
                    for order, day in zip(orders, days, strict=True)
                )
                raise InputError(f"{self._at(k)} is an ambiguous date. Give {choices}.")
        return orders[0]

    def _as_dates(self, moments: list[dates.Moment]) -> NDArray[Any]:
        distinct = list(dict.fromkeys(moment.date for moment in moments))
        order = self._date_order(moments, distinct)
        days = {date: date.day(order) for date in distinct}
        told = False
        for k, (date, _, zoned) in enumerate(moments):
            if days[date] is None:
                raise InputError(
                    f"{self._at(k)} is not a valid date"
                    + (f" with date_order={order!r}" if len(date.orders) > 1 else "")
                    + f". Correct it, or give text=[{shown(self.name)}] to read labels."
                )
            if zoned != moments[0].zoned:
                raise InputError(
                    f"{self._at(k)} has {'a' if zoned else 'no'} time zone, unlike "
                    f"{shown(self.cells[0])}. Give every time a zone, or none."
                )
            chosen = len(date.orders) > 1 and not self.options.date_order
            if not told and (date.short_year or chosen):
                self._note(f"{shown(self.cells[k])} was read as {dates.spelt_out(days[date])}, "
                           "and so on.")  # fmt: skip
                told = True
        if moments[0].zoned:
            self._note("its times were converted to UTC.")
        return self._spread(dates.instants(moments, days), "NaT")

    def _note_odd_labels(self) -> None:
        """Each of these would change a fit without an error."""
        if all(map(_DRESSED.fullmatch, self.cells)):
            self._note(
                f"read as labels. If cells such as {shown(self.cells[0])} are numbers, remove "
                "what surrounds them."
            )
        seen: dict[str, str] = {}
        alike = total = None
        for k, cell in enumerate(self.cells):
            key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
            if seen.setdefault(key, cell) != cell and len(key) > 2 and not alike:
                alike = f"{shown(seen[key])} and {shown(cell)} were kept as different labels."
                self._note(alike)
            if "tot" in key and _SUBTOTAL.search(key) and not total:
                total = f"{self._at(k)} was kept as data. If it sums other rows, leave it out."
                self.log.notes.append(total)

    def _as_labels(self) -> Any:
        absent = {""} | self.options.missing_values
        if self.name not in self.options.text:
            absent |= {t for t in self.texts if t.lower() in ABSENT and t not in LOOKALIKES}
            if "NA" in absent - self.options.missing_values:
                if all(map(_CODE.fullmatch, self.cells)):
                    absent.remove("NA")
                    self._note("'NA' was kept as a code like the others. If it means a missing "
                               "value, give missing_values=['NA'].")  # fmt: skip
                else:
                    self._note("'NA' was taken as missing. If it is a label, give "
                               f"text=[{shown(self.name)}].")  # fmt: skip
            self._note_odd_labels()
        if self.untouched is not None and absent.isdisjoint(self.texts):
            return self.untouched
        labels = pd.Series([None if t in absent else t for t in self.texts] + [None, ""])
        table = labels.array if labels.dtype != object else labels.to_numpy()
        return table.take(np.where(self.codes < 0, len(self.texts), self.codes))

    def values(self, elsewhere: set[str], delimiter: str) -> Any:
        """`elsewhere` has the decimal marks that the rest of the file shows."""
        if self.numbers is not None:
            mark = self._decimal_mark(self.numbers, elsewhere, delimiter)
            return self._as_numbers(self.numbers, mark)
        if self.name in self.options.text:
            return self._as_labels()
        if all(cell.lower() in _BOOLEANS for cell in self.cells):
            truth = self._spread(np.array([_BOOLEANS[c.lower()] for c in self.cells]), False)
            gaps = self._gaps()
            return pd.arrays.BooleanArray(truth, gaps) if gaps.any() else truth
        if (times := dates.read_iso(np.array(self.cells, object))) is not None:
            return self._spread(times, "NaT")
        moments: list[Any] = list(map(dates.as_moment, self.cells))
        if self._are(moments, "date"):
            return self._as_dates(moments)
        durations = list(map(dates.as_duration, self.cells))
        if self._are(durations, "duration"):
            return self._spread(np.array(durations, "m8[us]"), "NaT")
        return self._as_labels()


def number_text(value: Any) -> str:
    """A sheet stores 3 as 3.0."""
    return repr(float(value)).removesuffix(".0")
