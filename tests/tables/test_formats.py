"""Workbooks and Parquet."""

import datetime
import sys
from decimal import Decimal

import pandas as pd
import pytest

from tests.tabular import cells, notes, ods, ods_row, parquet, read, refusal, workbook

pytest.importorskip("python_calamine")
ROWS = [["x", "y"], [1, 2.5], [3, 4.5]]
TABLE = {"x": [1, 3], "y": [2.5, 4.5]}


def test_a_sheet_as_people_lay_it_out():
    day, noon = datetime.date(2025, 3, 4), datetime.datetime(2025, 3, 5, 12)
    rows = [
        ["Trial 7"],
        [],
        [None, " g ", "when", None, "y", "ok"],
        [None, "a", day, None, 1.234, True],
        [],
        [None, "b", noon, None, "#DIV/0!", False],
        [None, 7, "2025-03-06", None, " 2.5", None],
        [None, "Total", None, None, 3.734],
    ]
    table = read(workbook(S=rows))
    assert cells(table) == {
        "g": ["a", "b", "7"],
        "when": list(map(pd.Timestamp, [day, noon, "2025-03-06"])),
        "y": [1.234, None, 2.5],
        "ok": [True, False, None],
    }
    assert table.attrs["left_out"] == {"title": 1, "empty": 1, "footer": 1}


def test_stored_numbers_take_no_notice_of_the_decimal_mark():
    data = workbook(S=[["x", "y"], [1.234, "2,5"], [3, 1.234]])
    for options in ({}, {"decimal": ","}):
        assert cells(read(data, **options)) == {"x": [1.234, 3], "y": [2.5, 1.234]}
    assert cells(read(data, missing_values=[1.234], decimal=","))["x"] == [None, 3]


def test_the_first_sheet_with_a_table_is_read():
    data = workbook(Blank=[], Notes=[["Read me"], ["2025-01-01"]], Data=ROWS, More=[["z"], [9]])
    assert cells(read(data)) == TABLE
    assert "Read sheet 'Data'" in notes(read(data))
    assert cells(read(data, sheet="More")) == cells(read(data, sheet=3)) == {"z": [9]}
    assert "'Notes'" in refusal(data, sheet="Other")
    assert "empty" in refusal(data, sheet=0)


def test_a_merged_label_belongs_to_each_of_its_rows():
    if not hasattr(sys.modules["python_calamine"].CalamineSheet, "merged_cell_ranges"):
        pytest.skip("this python-calamine does not report merged cells")
    table = read(workbook("A2:A3", S=[["g", "y"], ["a", 1], [None, 2], [None, 3]]))
    assert cells(table)["g"] == ["a", "a", None]


def test_a_word_among_a_sheets_numbers():
    assert refusal(workbook(S=[*ROWS, [5, "lost"], [6, 1]])).startswith("Row 4: 'lost'")


def test_opendocument():
    padding = ods_row(None, rows=1_048_000, columns=1024)
    assert cells(read(ods("".join(ods_row(*row) for row in ROWS) + padding))) == TABLE


def test_parquet_keeps_its_types():
    columns = {
        "g": ["1,234", None, "NA"],
        "id": [2**53 + 1, None, 3],
        "y": [0.1, None, -999.0],
        "price": [Decimal("0.3"), None, Decimal("1234567.1")],
        "day": [datetime.date(2025, 3, 4), None, datetime.date(2025, 3, 5)],
        "ok": [True, None, False],
    }
    data = parquet(columns, row_group_size=2)
    days = [pd.Timestamp("2025-03-04"), None, pd.Timestamp("2025-03-05")]
    assert cells(read(data)) == columns | {"price": [0.3, None, 1234567.1], "day": days}
    table = read(data, columns=["y", "g"], missing_values=[-999, "NA"])
    assert cells(table) == {"y": [0.1, None, None], "g": ["1,234", None, None]}
    assert cells(read(data, text=["id"]))["id"] == [str(2**53 + 1), None, "3"]


def test_nested_parquet_columns_can_be_passed_over():
    data = parquet({"tags": [[1], [2, 3]], **TABLE})
    assert "columns=" in refusal(data)
    assert cells(read(data, columns=["x", "y"])) == TABLE


@pytest.mark.parametrize("options", [{}, {"missing_values": [-9]}])
def test_the_frame_can_be_changed(options):
    for data in (parquet(TABLE), workbook(S=ROWS), "x,y\n1,2.5\n3,4.5\n"):
        table = read(data, **options)
        table.loc[0, "x"] = table.loc[0, "y"] = 7
        assert cells(table) == {"x": [7, 3], "y": [7, 4.5]}
        assert list(map(str, table.dtypes)) == ["int64", "float64"]


def test_options_for_text_are_refused():
    assert "delimiter= does not apply" in refusal(workbook(S=ROWS), delimiter=";")
    assert "skip_rows= does not apply" in refusal(parquet(TABLE), skip_rows=1)


@pytest.mark.parametrize("module", ["python_calamine", "pyarrow"])
def test_a_missing_dependency_is_named(monkeypatch, module):
    data = parquet(TABLE) if module == "pyarrow" else workbook(S=ROWS)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.replace('_', '-')}"):
        read(data)
