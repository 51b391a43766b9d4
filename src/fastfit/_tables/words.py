"""Words that have a meaning in a table. The sets hold lower case."""

import re
import unicodedata

# In English, then as German, French, Spanish, Italian, Dutch, Portuguese and Russian sheets say it.
_ERRORS = (
    "#n/a #div/0! #value! #ref! #name? #num! #null! #spill! #calc! #error! #na "
    "#nv #wert! #bezug! #zahl! #valeur! #nom? #nombre! #n/d #¡div/0! #¡valor! #¡ref! #¡num! "
    "#¿nombre? #valore! #rif! #nome? #n/b #deel/0! #waarde! #getal! #valor! #núm! "
    "#н/д #дел/0! #знач! #число! "
    "err:502 err:503 err:504 -1.#ind 1.#ind 1.#qnan -1.#qnan -nan(ind)"
)
ERRORS = frozenset(_ERRORS.split())
# Missing in every column.
ABSENT = ERRORS | {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "(null)", "<na>", "nat", "\\n"}
# Missing among numbers and dates, but fair labels.
MISSING = ABSENT | {"none", "nil", "missing", "-", "--", "---", "\u2013", "\u2014", ".", "..", "?"}
# Among labels the case matters: Na is sodium, and Nat and Nan are people.
LOOKALIKES = frozenset({"Na", "Nat", "Nan", "Null", "NAT"})

TOTAL = re.compile(
    r"((grand|overall) )?(totals?|sum|mean|average|summe|gesamt|totale|totaal|somme|moyenne"
    r"|mittelwert|итого)\s?:?",
    re.IGNORECASE,
)
# These join a total or a mean below a table, but are fair labels without one.
STATISTIC = re.compile(
    r"(s\.?d\.?|sem?|st\.?d?\.? ?dev\.?|std|standard (deviation|error)|var(iance)?|median|avg"
    r"|min(imum)?|max(imum)?|range|count|n|%?cv|%?rsd)\s?:?",
    re.IGNORECASE,
)
REMARK = re.compile(r"(sources?|notes?|quelle|fuente|fonte)\s?:", re.IGNORECASE)
_UNIT = (
    r"([kMGdcmunpµμ]?(m|g|s|l|L|mol|M|V|A|W|J|N|Pa|Hz|K|Ω|bar|eV|Wh|cal)|°[CF]?|deg ?[CF]?|%|1"
    r"|secs?|min|h|hrs?|d|days?|years?|yr|t|ha|ft|in|lbs?|mph|rpm|ppm|ppb|psi|rad|dB|[$€£]|USD|EUR"
    r"|(?i:(kilo|centi|milli|micro|nano)?(met(er|re)|gram|second|lit(er|re)|volt|watt)s?|minutes"
    r"|hours|celsius|fahrenheit|kelvin|degrees|percent|inches|feet|pounds|dollars|euros))"
    r"(\^?-?[23²³])?"
)
UNITS = re.compile(rf"\(.*\)|\[.*\]|-|{_UNIT}([/ ·*]{_UNIT})*")

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_INVISIBLE_OR_SPACE = _INVISIBLE | dict.fromkeys(map(ord, "\u00a0\u202f\u2009"), " ")


def tidy(cell: str) -> str:
    """Texts that look alike become equal."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE_OR_SPACE))
    return cell.strip().replace("\r\n", "\n")
