"""Past each limit a file is refused, in a process that has little memory to spare."""

import gzip
import os
import re
import sys

import numpy as np
import pytest

from fastfit import InputError
from tests.support import python
from tests.tabular import members_of, ods, ods_row, parquet, read, workbook, zipped

SHEET = "xl/worksheets/sheet1.xml"
# A cap on data, since threads and allocators reserve addresses that they never touch.
CAPPED = """
    import pathlib, re, resource
    import pyarrow.compute, pyarrow.parquet, python_calamine
    from fastfit import InputError, read_table

    status = pathlib.Path("/proc/self/status").read_text()
    cap = 1024 * int(re.search(r"VmData:\\s*(\\d+)", status)[1]) + (400 << 20)
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    for path in sorted(pathlib.Path({folder!r}).iterdir()):
        try:
            print(path.name, "was read", read_table(path).shape)
        except InputError as error:
            print(path.name, error)
"""


def sheet(rows, **more):
    members = members_of(workbook(S=[["x"], [1]]))
    members[SHEET] = re.sub(rb"(?=</sheetData>)", rows.encode(), members[SHEET])
    return zipped(members | more)


def hostile_files(pa):
    long = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["a" * (1 << 20)])
    nothing = pa.chunked_array([pa.nulls(1 << 20, pa.int8())] * 300)
    strings = {"xl/sharedStrings.xml": f"<sst><si><t>{'a' * 32_000}</t></si></sst>"}
    uses = "".join(f'<row r="{i}"><c r="A{i}" t="s"><v>0</v></c></row>' for i in range(3, 20_000))
    return {
        "columns.csv": "a," * 20_001 + "\n" + "1," * 20_001,
        "columns-late.csv": "x,y\n" + "1,2\n" * 200 + "1,2" + "," * 30_000,
        "columns.parquet": parquet({str(i): nothing[:0] for i in range(20_001)}),
        "line.csv": "x,y\n1," + "2" * (5 << 20),
        "line.gz": gzip.compress(b"2" * (1 << 20)) * 5000,
        "size.gz": gzip.compress(b"1,2\n" * (1 << 18)) * 5000,
        "size.xlsx": sheet("", padding=bytes(129 << 20)),
        "corner.xlsx": sheet('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
        "side.xlsx": sheet('<row r="3000"><c r="XFD3000"><v>1</v></c></row>'),
        "unplaced.xlsx": sheet('<row r="900000">' + "<c><v>1</v></c>" * 999 + "</row>"),
        "strings.xlsx": sheet(uses, **strings),
        "repeats.ods": ods(ods_row(1, rows=1_000_000, columns=90)),
        "strings.ods": ods(ods_row("a" * 30_000, rows=1_000_000)),
        "rows.parquet": parquet({"x": nothing}),
        "strings.parquet": parquet({"g": long}, store_schema=False),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="reads its size from /proc")
def test_refusals_under_a_memory_cap(tmp_path):
    pytest.importorskip("python_calamine")
    files = hostile_files(pytest.importorskip("pyarrow"))
    for name, content in files.items():
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    os.truncate(tmp_path / "line.csv", 8 << 30)  # a hole, which takes no room on the disk
    done = python(CAPPED.format(folder=str(tmp_path)), ARROW_DEFAULT_MEMORY_POOL="system")
    assert done.returncode == 0, done.stdout + done.stderr
    assert [line for line in done.stdout.splitlines() if "limit" not in line] == []
    assert len(done.stdout.splitlines()) == len(files)


def test_files_within_the_limits():
    names = ",".join(f"c{i}" for i in range(2000))
    assert read(names + "\n" + ",".join(["1"] * 2000)).shape == (1, 2000)
    assert len(read(f'x,g\n1,"{"a" * 300_000}"\n2,b\n')["g"][0]) == 300_000
    pytest.importorskip("python_calamine")
    assert read(sheet('<row r="1048576"><c r="XFD1048576" s="0"/></row>')).shape == (1, 1)


def test_a_stray_cell_spoils_only_its_own_sheet():
    pytest.importorskip("python_calamine")
    members = members_of(workbook(Data=[["x", "y"], [1, 2], [3, 4]], Notes=[["a"], [1]]))
    other, stray = SHEET.replace("1", "2"), b'<row r="3000"><c r="XFD3000"><v>1</v></c></row>'
    members[other] = re.sub(rb"(?=</sheetData>)", stray, members[other])
    assert read(zipped(members)).y.tolist() == [2, 4]
    with pytest.raises(InputError, match=r"Sheet 'Notes': The table spans 3,000 rows"):
        read(zipped(members), sheet="Notes")
