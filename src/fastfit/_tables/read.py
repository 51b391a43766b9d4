"""`read_table`: bytes, then the table among them, then its columns."""

import os
from collections.abc import Callable, Iterable
from typing import IO, Any

import pandas as pd

from fastfit._status import InputError
from fastfit._tables.assemble import assemble
from fastfit._tables.decoding import as_utf8
from fastfit._tables.delimited import read_delimited
from fastfit._tables.log import Log
from fastfit._tables.options import check_options
from fastfit._tables.parquet import read_parquet
from fastfit._tables.source import fetch, kind_of
from fastfit._tables.workbook import read_workbook


def read_table(
    source: str | os.PathLike[str] | IO[bytes] | IO[str],
    *,
    columns: Iterable[str] | Callable[[str], bool] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int | Iterable[int] | None = None,
    names: Iterable[str] | None = None,
    missing_values: Iterable[str | float] | float | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
    text: Iterable[str] | None = None,
    fill: bool = False,
) -> pd.DataFrame:
    r"""Read a table from a text file, a workbook or Parquet, as it was saved.

    The format, encoding, delimiter, header and the spelling of numbers and dates are found from
    the contents. Where those leave a doubt, the error names the option that settles it.

    Parameters
    ----------
    source : path or open file
        CSV, TSV, columns between spaces, xlsx, xls, ods or Parquet. It may be compressed with
        gzip, bzip2, xz or zip. An open file need not be able to seek.
    columns : list of str, or function, optional
        The columns to read, or a function that is given each name and says whether to read it.
        The cells of other columns are not checked.
    delimiter : str, optional
        One character, ``"tab"`` or ``"whitespace"``.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'"}, optional
        The mark between groups of digits.
    encoding : str, optional
        Such as ``"cp1251"``.
    header : bool, optional
        Whether the table starts with a row of names.
    skip_rows : int or list of int, optional
        How many lines to pass over at the top, or the numbers of lines to leave out, from 1.
    names : list of str, optional
        A name for every column, in place of the file's.
    missing_values : list of str or float, optional
        What marks a missing value, besides the usual spellings.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The meaning of a date such as 03/04/25.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the first with a table.
    text : list of str, optional
        Columns to keep as labels, whatever they look like.
    fill : bool, default False
        Complete short rows with missing values, instead of refusing them.

    Returns
    -------
    pandas.DataFrame
        Numbers are the nearest doubles, or integers. ``attrs["notes"]`` has a sentence for each
        thing that was left out or decided.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or is beyond a limit on size.
    ImportError
        If a workbook needs python-calamine, or Parquet needs pyarrow.

    Examples
    --------
    >>> import io
    >>> import fastfit as ff
    >>> table = ff.read_table(io.StringIO("Trial 7\ndose;gain\n0,5;1.200,5\n1,5;#N/A\n"))
    >>> table
       dose    gain
    0   0.5  1200.5
    1   1.5     NaN
    >>> table.attrs["notes"][0]
    'Left out line 1 above the table.'
    """
    given: dict[str, Any] = locals()
    options, log = check_options(**given), Log()
    data, decoded = fetch(source)
    kind = kind_of(data)
    if kind == "parquet":
        spelling = "delimiter", "decimal", "thousands", "encoding", "date_order"
        options.refuse("Parquet", *spelling, "header", "skip_rows", "sheet", "fill")
        body = read_parquet(data, log)
    elif kind == "workbook":
        options.refuse("a workbook", "delimiter", "encoding", "fill")
        body = read_workbook(data, options, log)
    else:
        options.refuse("a text file", "sheet")
        if decoded and options.encoding:
            raise InputError("encoding= does not apply to a file that is open in text mode.")
        body = read_delimited(as_utf8(data, options.encoding, log), options, log)
    return assemble(body, columns, options, log)
