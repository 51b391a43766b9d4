"""Random tables through random dialects, and damaged files. FASTFIT_FUZZ multiplies the trials."""

import contextlib
import csv
import datetime
import gzip
import io
import os
import random

import numpy as np
import pytest

import fastfit as ff
from fastfit._kernels import cells as kernel
from tests.tabular import cells, members_of, parquet, read, workbook, zipped

SCALE = int(os.environ.get("FASTFIT_FUZZ", "1"))
NAMES = ["a,b", "t;s", "x", "y", "dose", "Temp (°C)", "plot id", "Größe", "x1", "N", "m", "rate %"]
LABELS = ["a", "B", "New York", "Plot 7", "Smith, J", 'say "hi"', "é", "u;v", "c|d", "two\nlines"]
GAPS = ["", "NA", "N/A", "#N/A", "#DIV/0!", "NaN", "null", "-", "."]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%b %d, %Y", "%Y/%m/%d 00:00"]
TITLES = [["Results"], ["Trial 7, north field"], ["Exported: 2025-01-31"], ["Operator:", "Kim"], []]


def column(rng, rows, mark, grouping, gaps, date_form):
    """Values, and their spellings."""
    kind = rng.choice(["int", "float", "short", "label", "date"])
    if kind == "label":
        values = rng.choices(rng.sample(LABELS, 3), k=rows)
        return values, values
    if kind == "date":
        start = datetime.datetime(2020, 1, 1)
        values = [start + datetime.timedelta(rng.randrange(2000)) for _ in range(rows)]
        return values, [f"{value:{date_form}}" for value in values]
    scale = 10 ** rng.randrange(7)
    if kind == "int":
        texts = [f"{rng.randint(-scale, 9 * scale):{grouping and '_'}}" for _ in range(rows)]
    elif kind == "short":
        form = f"{grouping and '_'}.{rng.choice([1, 2, 4])}f"
        texts = [f"{rng.gauss(0, scale):{form}}" for _ in range(rows)]
    else:
        texts = [repr(rng.gauss(0, 1) * 10.0 ** rng.randint(-30, 30)) for _ in range(rows)]
    values = list(map(float, texts))
    texts = [text.replace(".", mark).replace("_", grouping) for text in texts]
    for i in rng.sample(range(rows), rng.choice([0, 0, rows // 3])):
        values[i], texts[i] = None, rng.choice(gaps)
    return values, texts


def random_file(rng):
    """The bytes, the table in them, and the options that leave no doubt."""
    delimiter, mark = rng.choice([",", ",", ";", ";", "\t", "|", " "]), rng.choice("..,")
    grouping = rng.choice(["", "", "", "\u00a0", "'", ".,".replace(mark, "")])
    if grouping == "." and delimiter != ";":
        grouping = ""  # elsewhere 1.234 is a decimal, unless the file shows otherwise
    rows, form = rng.choice([1, 2, 3, 6, 6, 20, 150]), rng.choice(DATES)
    names = rng.sample(NAMES[2 * (delimiter == " ") :], rng.randint(2, 5))
    gaps = GAPS[delimiter == " " :]
    made = [column(rng, rows, mark, grouping, gaps, form) for _ in names]
    made[rng.randrange(len(made))] = list(range(rows)), list(map(str, range(rows)))
    grid = [names, *map(list, zip(*(texts for _, texts in made), strict=True))]
    if rng.random() < 0.2:
        grid.insert(rng.randint(1, len(grid)), rng.choice([[], [""] * len(names)]))
    if delimiter != " ":
        if rng.random() < 0.2:
            grid = [[f" {c} " if c else c for c in row] for row in grid]
        if rng.random() < 0.2:
            at = rng.randint(0, len(names))
            grid = [[*row[:at], "", *row[at:]] if row else row for row in grid]
    titles = rng.sample(TITLES, rng.choice([0, 0, 1, 3]))
    if delimiter != " " and rng.random() < 0.5:
        titles = [title + [""] * (len(grid[0]) - len(title)) for title in titles]
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(
        row if delimiter != " " or any(row) else [] for row in titles + grid
    )
    content = text.getvalue().removesuffix(rng.choice(["", "\n"]))
    content = content.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    data = content.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    options = {"decimal": mark, "date_order": "mdy" if form.startswith("%m") else "dmy"}
    return data, {name: values for name, (values, _) in zip(names, made, strict=True)}, options


def round_trip(seed):
    data, truth, options = random_file(random.Random(seed))
    try:
        table = read(data)
    except ff.InputError as error:
        assert "ambiguous" in str(error)
        table = read(data, **options)
    assert cells(table) == truth


@pytest.mark.parametrize("batch", range(4))
def test_a_table_is_read_back_or_is_ambiguous(batch):
    for seed in range(batch, 320 * SCALE, 4):
        round_trip(seed)


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(b'\0\n\r\t "#,;|.-e09')])])
        data[at : at + rng.choice([0, 1, 1, 9])] = piece * rng.choice([1, 1, 3])
    return bytes(data[: rng.choice([None, None, None, rng.randrange(len(data) + 1)])])


OPTIONS = [
    *({},) * 8,
    *({"header": True}, {"header": False}, {"fill": True}, {"fill": True, "header": False}),
    *({"skip_rows": 1}, {"skip_rows": [2]}, {"delimiter": "whitespace"}, {"delimiter": ","}),
    *({"decimal": ","}, {"thousands": ","}, {"names": ["a", "b"]}, {"missing_values": [0, "a"]}),
    {"columns": lambda name: len(name) < 3},
]


def damaged_text(seed):
    rng = random.Random(seed)
    data = mutated(rng, random_file(rng)[0][: rng.choice([12, 60, 600])])
    with contextlib.suppress(ff.InputError):
        read(data, **rng.choice(OPTIONS))


def test_damaged_text_is_read_or_refused():
    for seed in range(400 * SCALE):
        damaged_text(seed)


def one_wrong_byte(seed):
    rng = random.Random(seed)
    mark = rng.choice(",;\t ")
    rows = [[rng.choice("abc"), 10 + i, round(rng.gauss(0, 9), 2)] for i in range(8)]
    lines = [mark.join(map(str, row)) for row in [["g", "x", "y"], *rows]]
    victim = rng.randrange(1, len(lines))
    at = rng.randrange(len(lines[victim]))
    wrong = rng.choice(["", *'"#,;\t .-e0x\n'])
    lines[victim] = lines[victim][:at] + wrong + lines[victim][at + rng.randrange(2) :]
    del rows[victim - 1]
    with contextlib.suppress(ff.InputError):
        table = read("\n".join(lines))
        assert list(table) == ["g", "x", "y"]
        assert [row for row in table.to_numpy().tolist() if row in rows] == rows
        assert len(table) > len(rows) or "Left out" in " ".join(table.attrs["notes"])


def test_one_wrong_byte_never_changes_another_row():
    for seed in range(200 * SCALE):
        one_wrong_byte(seed)


@pytest.mark.parametrize("kind", ["gzip", "xlsx", "sheet", "parquet"])
def test_damaged_containers_are_read_or_refused(kind):
    rng = random.Random(kind)
    if kind == "parquet":
        data = parquet({"g": ["a", "b", None], "x": [1, 2, 3], "y": [0.5, None, 2]})
    elif kind == "gzip":
        data = gzip.compress(b"x,y\n1,2\n3,4\n")
    else:
        pytest.importorskip("python_calamine")
        data = workbook(S=[["d", "y"], [datetime.date(2025, 1, 2), 2.5], ["a", True], [3, 4]])
    for _ in range(80 * SCALE):
        if kind == "sheet":
            members, name = members_of(data), "xl/worksheets/sheet1.xml"
            damaged = zipped(members | {name: mutated(rng, members[name])})
        else:
            damaged = mutated(rng, data)
        with contextlib.suppress(ff.InputError):
            read(damaged)


def test_the_survey_agrees_with_the_csv_module():
    rng = random.Random(1)
    pool = ["", "", " ", "a", "1234567.5", "é,", 'q"', "two\nlines"]
    for _ in range(300 * SCALE):
        rows = [rng.choices(pool, k=rng.randint(1, 9)) for _ in range(rng.randint(1, 5))]
        text = io.StringIO()
        csv.writer(text, lineterminator=rng.choice(["\n", "\r\n"])).writerows(rows)
        data = text.getvalue().encode()
        most = kernel.count_lines(data)
        assert most == data.count(b"\n") + 1
        starts, lines = np.empty((2, most + 1), np.int64)
        widths, filled = np.empty((2, most + 1), np.intc)
        assert kernel.survey(data, 0, 1, ord(","), starts, lines, widths, filled) == (len(rows), 0)
        for row, width, last in zip(rows, widths, filled, strict=False):
            assert width == len(row)
            assert last == max((j for j, cell in enumerate(row, 1) if cell.strip()), default=0)
