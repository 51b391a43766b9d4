"""Finding the table in a text file."""

import bz2
import gzip
import io
import lzma
import re

import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from fastfit._tables import pieces
from fastfit._tables.lines import line_numbers
from tests.support import SLOPE, X6, Y6, reference_data
from tests.tabular import cells, notes, read, refusal, zipped

TABLE = {"x": [1, 3], "y": [2.5, 4.5]}
CLEAN = "x,y\n1,2.5\n3,4.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", " \t ", " , ", "\t\t")),
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)),
        zipped({"folder/t.csv": CLEAN}),
        CLEAN + "\x1a",
        "x;y\n1;2,5\n3;4,5\n",
        "x y\n1 2,5\n3 4,5\n",
        'x,y\n1,"2,5"\n3,"4,5"\n',
        "sep=:\nx:y\n1:2.5\n3:4.5\n",
        '"x","y"\n"1","2.5"\n"3","4.5"\n',
        " x , y \n 1 ,\u00a02.5\n3,4.5 \n",
        ",,,\n,x,,y\n,1,,2.5\n,,,\n,3,,4.5\n,,,\n",
        "x,y\n1,2.5,\n3,4.5,\n",
        "Report, final, v2\n\n" + CLEAN.replace(",", ";"),
        "Run,5\nDate,2025-01-01\n" + CLEAN,
        "Values,\n" + CLEAN,
        "A line of the preface\n" * 300 + CLEAN,
        "# made by hand\nx,y\n1,2.5\n# 2,9\n3,4.5\n",
        "# x y\n1 2.5\n3 4.5\n",
        *(f"x,y\n{units}\n1,2.5\n3,4.5\n" for units in ("s,m/s", "[a],(b)", "-,-", "sec,meters")),
        "| x | y |\n|---|---|\n| 1 | 2.5 |\n| 3 | 4.5 |\n",
        *(CLEAN + end for end in ("Total,7\n", "(2 rows)\n", "Source: NIST, 2020\n", "\nBy,Kim\n")),
        "Title\n x   y\n------\n 1  0.25D+01\n 3  45.0d-1\n",
    ],
    ids=lambda content: "",  # compressed bytes hold the time, and names must not vary
)
def test_one_table_saved_in_many_ways(content):
    assert cells(read(content)) == TABLE


@pytest.mark.parametrize(
    ("content", "truth"),
    [
        ("x\n1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("name\nNew York\nLos Angeles\n", {"name": ["New York", "Los Angeles"]}),
        ("a,b\nu,v\nw,z\n", {"a": ["u", "w"], "b": ["v", "z"]}),
        ("1,2\n3,4\n", {"column1": [1, 3], "column2": [2, 4]}),
        (",x\n0,1.5\n1,2.5\n", {"column1": [0, 1], "x": [1.5, 2.5]}),
        ('"x" "y"\n"a" 1 2\n"b" 3 4\n', {"column1": ["a", "b"], "x": [1, 3], "y": [2, 4]}),
        ("Time (s)   Air Flow\n1   2\n3   4\n", {"Time (s)": [1, 3], "Air Flow": [2, 4]}),
        (
            "g,plot id,y\nA,P 1,5\nB,P 2,6\n",
            {"g": ["A", "B"], "plot id": ["P 1", "P 2"], "y": [5, 6]},
        ),
        ("plot id\ty\nP 1\t5\nP 2\t6\n", {"plot id": ["P 1", "P 2"], "y": [5, 6]}),
        (
            "t\tg\ty\n2025-01-13 08:30:00\t\t1\n",
            {"t": [pd.Timestamp("2025-01-13 08:30")], "g": [None], "y": [1]},
        ),
        ("Operator:,Kim\nN,m\n1,2\n", {"N": [1], "m": [2]}),
        ("g,x,y\nu,,\n\nw,1,2\n", {"g": ["u", "w"], "x": [None, 1], "y": [None, 2]}),
        (b"g,y\n" + b"a" * 50 + b"\xe9,1\n", {"g": ["a" * 50 + "é"], "y": [1]}),
        ("g,y\nm,-\nB,1\n", {"g": ["m", "B"], "y": [None, 1]}),
        ("Run,5\nN,7\n\ng,y\na,2\nb,4\n", {"g": ["a", "b"], "y": [2, 4]}),
        ("g,y\na,1\nb,3\nMean,2\nSD,1.4\n", {"g": ["a", "b"], "y": [1, 3]}),
        ("g,y\nmin,1\nmax,3\nmean,2\n", {"g": ["min", "max", "mean"], "y": [1, 3, 2]}),
        ("g,y\nMean,1\nb,3\nMean,2\n", {"g": ["Mean", "b", "Mean"], "y": [1, 3, 2]}),
        ("g,y\na,1\nNew York City,\n", {"g": ["a", "New York City"], "y": [1, None]}),
        ('g,y\r\n"a\r\nb",1\r\n5" pipe,2\r\n', {"g": ["a\nb", '5" pipe'], "y": [1, 2]}),
        ("g,y\nab\0\0,1\nc\0\0\0,2\n", {"g": ["ab", "c"], "y": [1, 2]}),
    ],
)
def test_layouts(content, truth):
    assert cells(read(content)) == truth


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp1252", "Größe"), ("cp1252", "°C"), ("cp1250", "Łódź"), ("cp1251", "Температура")],
)
def test_code_pages_are_recognised_and_named(encoding, word):
    table = read(f"{word};y\n1;2\n".encode(encoding))
    assert list(table) == [word, "y"]
    assert encoding in notes(table)


@pytest.mark.parametrize(
    ("content", "line", "option", "settled", "truth"),
    [
        ("x,x\n1,2\n", 1, "names=", {"names": ["a", "b"]}, {"a": [1], "b": [2]}),
        ("x,y\n1,2\n3\n", 3, "fill=True", {"fill": True}, {"x": [1, 3], "y": [2, None]}),
        ("x,y\n1,2\n3,1,234\n", 3, "skip_rows=[3]", {"skip_rows": [3]}, {"x": [1], "y": [2]}),
        ('x,y\n"1,2\n3,4\n', 2, "skip_rows=[2]", {"skip_rows": [2]}, {"x": [3], "y": [4]}),
        ("g,2019\nA,1\n", 1, "header=True", {"header": True}, {"g": ["A"], "2019": [1]}),
        ("0,1,2\n.5,1,2\n", 1, "header=True", {"header": True}, {"0": [0.5], "1": [1], "2": [2]}),
        (
            "a,1\nb,2\n", 1, "header=False", {"header": False},
            {"column1": ["a", "b"], "column2": [1, 2]},
        ),
        (
            "g,y\na,lost\nb,2\nc,1\n", 2, "missing_values=['lost']", {"missing_values": "lost"},
            {"g": ["a", "b", "c"], "y": [None, 2, 1]},
        ),
        (
            "x,y\n<1,<1\n1,2\n2,3\n", 2, "missing_values=['<1']", {"missing_values": "<1"},
            {"x": [None, 1, 2], "y": [None, 2, 3]},
        ),
        (
            "温度,y\n1,2\n".encode("cp932"), 1, "encoding='cp932'", {"encoding": "cp932"},
            {"温度": [1], "y": [2]},
        ),
    ],
)  # fmt: skip
def test_a_doubt_names_its_line_and_the_option_that_settles_it(
    content, line, option, settled, truth
):
    message = refusal(content)
    assert re.match(rf"Line {line}\b", message)
    assert option in message
    assert cells(read(content, **settled)) == truth


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("x,y\n1,2\0\0\n3,4\n", "Line 2 has a NUL"),
        ('[{"x": 1}]', "JSON"),
        ("<html><table>", "HTML"),
        ("%PDF-1.4", "PDF"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "Extract"),
    ],
    ids=range(8),
)
def test_what_is_no_table(content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize(
    "options",
    [
        *({"delimiter": "ab"}, {"decimal": ";"}, {"decimal": ",", "thousands": ","}),
        *({"encoding": "none"}, {"header": 0}, {"skip_rows": -1}, {"skip_rows": [0]}),
        *({"skip_rows": [9]}, {"skip_rows": 9}, {"names": ["a"]}, {"missing_values": [None]}),
        *({"date_order": "dm"}, {"sheet": 0}, {"text": ["z"]}, {"columns": ["z"]}, {"fill": 1}),
    ],
)
def test_a_wrong_option_is_named(options):
    assert f"{next(iter(options))}=" in refusal(CLEAN, **options)


def test_rows_left_out_are_counted_and_the_rest_keep_their_lines():
    table = read('Title\ng,y\n-,kg\n"a\nb",1\n\n# note\nc,2\nd,9\nTotal,3\n', skip_rows=[9])
    assert line_numbers(table).tolist() == [4, 8]
    kinds = "title", "units", "empty", "comment", "skipped", "footer"
    assert table.attrs["left_out"] == dict.fromkeys(kinds, 1)
    assert notes(table).count("Left out") == 6


def test_only_the_columns_asked_for_are_checked():
    content = "x,z,z,y\n1,1,1,2.5\n3,oops,2,4.5\n"
    assert list(read(content, columns=["y", "x"])) == ["y", "x"]
    assert cells(read(content, columns=lambda name: name != "z")) == TABLE


def test_sources(tmp_path):
    path = tmp_path / "données (2).CSV"
    path.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(X6, Y6, strict=True)))
    for source in (path, str(path), io.StringIO(path.read_text())):
        assert ff.fit("y ~ x", ff.read_table(source)).coef[1] == pytest.approx(SLOPE)
    for source, cause in [(tmp_path, "directory"), (tmp_path / "no", "No such"), (b"x", "BytesIO")]:
        with pytest.raises(ff.InputError, match=cause):
            ff.read_table(source)


def test_pieces_of_different_kinds_make_one_column(monkeypatch):
    monkeypatch.setattr(pieces, "_BYTES", 1)
    monkeypatch.setattr(pieces, "_ROWS", 100)
    lines = ["a,b,c,d", *(f"{i},{i},{i},{i}" for i in range(400))]
    lines[150], lines[350] = '0.5, N/a ,"1,234.5",1D2', ""
    truth = np.repeat(np.arange(400.0)[:, None], 4, axis=1)
    truth[149] = 0.5, np.nan, 1234.5, 100
    np.testing.assert_array_equal(read("\n".join(lines)), np.delete(truth, 349, axis=0))
    lines[390] = "1,2,3,TRUE"
    assert "Line 391: 'TRUE' in column 'd'" in refusal("\n".join(lines))


def test_nist_files():
    paths = [*reference_data("strd").glob("*/*.dat"), *reference_data("dataplot").glob("*.DAT")]
    assert paths
    for path in paths:
        table, dataplot = ff.read_table(path), path.suffix == ".DAT"
        np.testing.assert_array_equal(table, np.loadtxt(path, skiprows=25 if dataplot else 60))
        assert table.columns[0] == ("Y" if dataplot else "y")
