"""The spellings of a date, and the order of day, month and year in a column of them."""

import datetime
import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio januari",
    "february februar février févr febrero febbraio februari",
    "march märz mär mrz mars marzo maart",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet juil julio luglio",
    "august août agosto ago augustus",
    "september sept septembre septiembre settembre",
    "october oktober okt octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic dicembre",
)
_MONTHS = {
    name: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in [names[:3], *names.split()]
}
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_EASTERN = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]", re.ASCII)
_YEAR_MONTH = re.compile(r"((?:19|20)\d\d)[-/](0[1-9]|1[0-2])|(0?[1-9]|1[0-2])/((?:19|20)\d\d)")
_NAMED = re.compile(
    r"(?:(\d{4}|\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?)?([^\W\d]{3,10})\.?,?[-/ ]?"
    r"(?:(\d\d?)(?:st|nd|rd|th)?,?[-/ ])?(\d{4}|\d\d?)"
)
_CLOCK = re.compile(
    r",?(?:T| +)(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,9}))?)?(?: ?([AaPp])\.?[Mm]\.?)?"
    r" ?(Z|UTC|GMT|(?:UTC|GMT)?([+-])(\d\d)(?::?([0-5]\d))?)?$",
    re.ASCII,
)
_DURATION = re.compile(r"(-?)(\d{1,6}):([0-5]\d):([0-5]\d)(?:\.(\d{1,9}))?", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)
# A quick test that most labels fail: a date has a year, or two numbers.
_TWO_PARTS = re.compile(r"\d\D+\d|(?:19|20|1[5-8]|21)\d\d$")
_NINES = str.maketrans("012345678", "9" * 9)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_DAY = 86_400_000_000


class Date(NamedTuple):
    parts: tuple[str, str, str]
    orders: tuple[str, ...]  # what the parts may mean
    dotted: bool = False

    def day(self, order: str) -> int | None:
        """Since 1970. A date that has only one order takes no notice of the column's."""
        if len(self.orders) == 1:
            order = self.orders[0]
        elif order not in self.orders:
            return None
        year, month, day = (self.parts[order.index(part)] for part in "ymd")
        century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
        try:
            return datetime.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
        except ValueError:
            return None

    @property
    def short_year(self) -> bool:
        return max(map(len, self.parts)) < 4


class Moment(NamedTuple):
    date: Date
    microseconds: int  # from its midnight to the instant, in UTC if it has a zone
    zoned: bool


def _named_date(text: str) -> Date | None:
    match = _NAMED.fullmatch(_WEEKDAY.sub("", text.lower()))
    if not match or match[2] not in _MONTHS or (match[1] and match[3]):
        return None
    first, month, last = match[1] or match[3], str(_MONTHS[match[2]]), match[4]
    if not first:  # "Mar 25" might lack its day or its year
        return Date((last, month, "1"), ("ymd",)) if len(last) == 4 else None
    if len(first) == 4:
        return Date((first, month, last), ("ymd",))
    return Date((first, month, last), ("dmy",)) if len(last) > 1 else None


@lru_cache(maxsize=1024)
def _date(text: str) -> Date | None:
    if match := _NUMERIC.fullmatch(text):
        first, mark, middle, last = parts = match.groups()
        if len(first) == 4:
            return Date((first, middle, last), ("ymd",)) if len(last) < 4 else None
        if len(last) == 4:
            return Date((first, middle, last), ("dmy", "mdy"), mark == ".")
        if len(last) < 2 or (mark != "/" and len("".join(parts)) < 7):
            return None  # 1.2.10 is a version, and 1-2-10 a plot
        return Date((first, middle, last), ("dmy", "mdy", "ymd"), mark == ".")
    if match := _EASTERN.fullmatch(text):
        return Date((match[1], match[2], match[3]), ("ymd",))
    if match := _YEAR_MONTH.fullmatch(text):
        return Date((match[1] or match[4], match[2] or match[3], "1"), ("ymd",))
    return _named_date(text)


def _microseconds(hours: int, minutes: str, seconds: str, fraction: str) -> int:
    whole = (hours * 60 + int(minutes or 0)) * 60 + int(seconds or 0)
    return whole * 1_000_000 + int(fraction[:6].ljust(6, "0"))


def as_moment(cell: str) -> Moment | None:
    if not 6 <= len(cell) <= 70 or not _TWO_PARTS.search(cell):
        return None
    clock = _CLOCK.search(cell) if ":" in cell else None
    if not (date := _date(cell[: clock.start()] if clock else cell)):
        return None
    if not clock:
        return Moment(date, 0, False)
    hour, minutes, seconds, fraction, half, zone, sign, zone_hour, zone_minutes = clock.groups("")
    if int(hour) > (12 if half else 23 if int(minutes + seconds) else 24):
        return None
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    ahead = _microseconds(int(zone_hour), zone_minutes, "", "") * int(sign + "1") if sign else 0
    return Moment(date, _microseconds(hours, minutes, seconds, fraction) - ahead, bool(zone))


def as_duration(cell: str) -> int | None:
    """Hours, minutes and seconds, in microseconds. 12:30 could be either pair, so it is not one."""
    if not (match := _DURATION.fullmatch(cell)):
        return None
    sign, hours, minutes, seconds, fraction = match.groups("")
    return int(sign + "1") * _microseconds(int(hours), minutes, seconds, fraction)


def read_iso(cells: NDArray[Any]) -> NDArray[Any] | None:
    """The quick way for the usual spelling. None unless every cell that is filled has it."""
    try:
        if not _ISO.fullmatch(next(filter(None, cells), "")):
            return None
        texts = cells.tolist()
        shapes = "\0".join(texts).translate(_NINES).split("\0")
        if not all(map(_ISO.fullmatch, set(shapes) - {""})):
            return None
        return np.array(texts, "M8[us]")
    except (TypeError, ValueError):  # a sheet's number, or no such day
        return None


def likely_orders(dates: list[Date]) -> list[str]:
    """Of the orders that make every date valid, those that a writer might have meant."""
    open_dates = [date for date in dates if len(date.orders) > 1]
    orders = [o for o in ("dmy", "mdy", "ymd") if all(d.day(o) is not None for d in open_dates)]
    firsts, _, lasts = ({date.parts[i] for date in open_dates} for i in range(3))
    # 13/04/25 could be in 2013, but years vary less than days do.
    if len(orders) > 1 and "ymd" in orders and len(firsts) >= len(lasts):
        orders.remove("ymd")
    if orders == ["dmy", "mdy"] and all(date.dotted for date in open_dates):
        return ["dmy"]
    return orders


def instants(moments: list[Moment], days: dict[Date, Any]) -> NDArray[Any]:
    ticks = [days[moment.date] * _DAY + moment.microseconds for moment in moments]
    return np.array(ticks, np.int64).view("M8[us]")


def spelt_out(day: Any) -> str:
    date = datetime.date.fromordinal(day + _EPOCH)
    return f"{date.day} {_MONTH_NAMES[date.month - 1].split()[0].title()} {date.year}"
