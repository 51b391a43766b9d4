"""Numbers, dates, labels and missing values."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

from tests.tabular import cells, notes, read, refusal


def as_file(texts, delimiter="\t"):
    return f"i{delimiter}v\n" + "".join(f'{i}{delimiter}"{t}"\n' for i, t in enumerate(texts))


def column(texts, **options):
    return cells(read(as_file(texts), **options))["v"]


@pytest.mark.parametrize("spell", [{}, {".": ","}, {"e": "D"}, {"-": "\u2212"}])
def test_numbers_are_the_nearest_doubles(rng, spell):
    doubles = rng.standard_normal(300) * 10.0 ** rng.integers(-320, 300, 300)
    texts = [*map(repr, doubles.tolist()), "2.2250738585072011e-308", "4.9e-324", "0.1"]
    with localcontext(prec=800):
        for x in rng.standard_normal(100):  # on each side of a tie
            tie = (Decimal(x) + Decimal(np.nextafter(x, 9))) / 2
            texts += [f"{tie + Decimal(nudge):e}" for nudge in ("0", "1e-70", "-1e-70")]
    assert column([t.translate(str.maketrans(spell)) for t in texts]) == list(map(float, texts))


@pytest.mark.parametrize(
    ("texts", "truth"),
    [
        (["1,234.5", "12"], [1234.5, 12]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1\u202f234,5", "1 000"], [1234.5, 1000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["(1.5)", "2.5-", "+3"], [-1.5, -2.5, 3]),
        (["7%", "12.3 %"], [0.07, 0.123]),
        (["$1,200.50", "-$3"], [1200.5, -3]),
        (["0.1234D+02", "0.1234-100"], [12.34, 0.1234e-100]),
        (["inf", "-Infinity", "1"], [np.inf, -np.inf, 1]),
        (["9007199254740993", "", "1"], [9007199254740993, None, 1]),
        (["TRUE", "false", ""], [True, False, None]),
        (["1:30:00", "0:00:01.5"], [pd.Timedelta(minutes=90), pd.Timedelta(seconds=1.5)]),
        (["K", "none", "Na", "-", "n/a", "#N/A"], ["K", "none", "Na", "-", None, None]),
        (["EU", "NA"], ["EU", "NA"]),
        (["e\u0301", "\u00e9 "], ["\u00e9", "\u00e9"]),
    ],
)
def test_spellings(texts, truth):
    assert column(texts) == truth


def test_missing_values():
    words = ["", " ", "NA", "n/a", "NaN", "null", "None", "-", ".", "?", "#N/A", "#DIV/0!", "#NV"]
    table = read(as_file(["1", *words, "2"]))
    assert cells(table)["v"] == [1, *[None] * len(words), 2]
    assert f"{len(words)} in 'v'" in notes(table)
    assert column(["1", "-999.0", "lost"], missing_values=[-999, "lost"]) == [1, None, None]


@pytest.mark.parametrize(
    "text",
    [
        *("2025-03-14", "2025/03/14", "14/03/2025", "3/14/2025", "14.03.2025", "14-03-2025"),
        *("3/14/25", "14 Mar 2025", "14-Mar-25", "March 14th, 2025", "14. März 2025", "14MAR2025"),
        *("Fri, 14 Mar 2025", "2025年3月14日", "2025-03-14T00:00:00Z", "3/14/2025 12:00 AM"),
        *("2025-03-14 02:00+02:00", "2025-03-13 24:00", "2025-03-14 00:00:00.000"),
    ],
)
def test_dates(text):
    assert column([text, ""]) == [pd.Timestamp("2025-03-14"), None]


@pytest.mark.parametrize(
    ("texts", "option", "truth"),
    [
        (["5", "1,234"], {"decimal": ","}, [5, 1.234]),
        (["5", "1,234"], {"decimal": "."}, [5, 1234]),
        (["5", "1,234"], {"thousands": ","}, [5, 1234]),
        (["5", "1.234"], {"decimal": ","}, [5, 1234]),
        (["5", "1.234"], {"decimal": "."}, [5, 1.234]),
        (["", "03/04/2025"], {"date_order": "dmy"}, [None, pd.Timestamp("2025-04-03")]),
        (["", "03/04/2025"], {"date_order": "mdy"}, [None, pd.Timestamp("2025-03-04")]),
        (["1", "lost", "2"], {"missing_values": ["lost"]}, [1, None, 2]),
        (["1", "lost", "2"], {"text": ["v"]}, ["1", "lost", "2"]),
        (["1", "lost", "2"], {"skip_rows": [3]}, [1, 2]),
    ],
)
def test_an_ambiguous_cell_names_its_line_and_the_option(texts, option, truth):
    message = refusal(as_file(texts, ";"))
    assert message.startswith(f"Line 3: {texts[1]!r} in column 'v'")
    assert all(f"{name}={value!r}" in message for name, value in option.items())
    assert cells(read(as_file(texts, ";"), **option))["v"] == truth


@pytest.mark.parametrize(
    "texts",
    [
        *(["1.5", odd, "2"] for odd in ("2,5", "1_000", "0x10", "1e", "1e400", "True", "1.2.3")),
        ["$1", "€2", "$3"],
        ["5%", "0.5", "7%"],
        ["2025-02-01", "2025-02-30"],
        ["2025-02-01 10:00", "2025-02-01 24:30"],
        ["2025-02-01 10:00", "2025-02-01 10:00Z"],
        ["13/04/2025", "04/14/2025"],
    ],
)
def test_a_cell_unlike_its_column_is_refused(texts):
    assert refusal(as_file(texts)).startswith(f"Line 3: {texts[1]!r}")


@pytest.mark.parametrize(
    ("texts", "note"),
    [
        (["007", "012"], "keep its zeros"),
        (["20250314", "20250315"], "If it is a date"),
        (["1.234", "999"], "marks thousands"),
        (["1 kg", "2 kg"], "remove what surrounds"),
        (["Zurich", "ZURICH"], "different labels"),
        (["a", "Subtotal", "b"], "sums other rows"),
        (["a", "b", "c", "1"], "read as labels"),
    ],
)
def test_a_reading_that_could_surprise_is_noted(texts, note):
    assert note in notes(read(as_file(texts)))


def test_a_serial_date_is_noted():
    assert "counts days" in notes(read("date,y\n45660,1\n45661,2\n"))
