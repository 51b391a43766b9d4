"""Ways to write a table, and to look at what is read back."""

import io
import zipfile

import pandas as pd
import pytest

import fastfit as ff


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return ff.read_table(io.BytesIO(data), **options)


def cells(table):
    """By column, with None for what is missing."""
    return {name: [None if pd.isna(v) else v for v in column] for name, column in table.items()}


def notes(table):
    return " ".join(table.attrs["notes"])


def refusal(content, **options):
    with pytest.raises(ff.InputError) as caught:
        read(content, **options)
    return str(caught.value)


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def workbook(merge=None, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    return saved(book.save)


def zipped(members):
    def save(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(save)


def members_of(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def ods(rows):
    """From the XML of its rows."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def ods_row(*values, rows=1, columns=1):
    def cell(value):
        start = f'<table:table-cell table:number-columns-repeated="{columns}"'
        if value is None:
            return start + "/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"{start} office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    inside = "".join(map(cell, values))
    return f'<table:table-row table:number-rows-repeated="{rows}">{inside}</table:table-row>'


def parquet(columns, **options):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    return saved(lambda file: pq.write_table(pa.table(columns), file, **options))
