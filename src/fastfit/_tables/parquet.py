"""A Parquet file, read by pyarrow. Its columns keep the types that they were saved with."""

from typing import Any

import numpy as np

from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.body import Arrays, Body
from fastfit._tables.log import Log, shown
from fastfit._tables.words import tidy


def _damaged(error: Exception) -> InputError:
    return InputError(f"The Parquet file is damaged or cut short: {shown(error)}.")


def read_parquet(data: bytes, log: Log) -> Body:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow: pip install pyarrow") from None
    log.line = "Row"
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about, names = file.metadata, file.schema_arrow.names
    except (pa.ArrowException, OSError, ValueError) as error:
        raise _damaged(error) from None
    limits.check_columns(about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    limits.check_unpacked(sum(group.total_byte_size for group in groups))
    limits.check_unpacked(8 * about.num_rows * 2)

    def convert(column: Any) -> Any:
        if pa.types.is_decimal(column.type):  # Arrow's own cast does not round correctly
            return np.array([np.nan if v is None else float(v) for v in column.to_pylist()])
        nullable = column.null_count and not pa.types.is_floating(column.type)
        values = column.to_pandas(date_as_object=False, integer_object_nulls=True)
        if nullable and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
            values = values.convert_dtypes()
        return values.array

    def read(wanted: list[int], mark: str | None) -> Arrays:
        # Runs of one value take no room in the file, so its own sizes are not enough.
        limits.check_unpacked(8 * about.num_rows * len(wanted))
        try:
            if len(set(names)) < len(names):
                columns = file.read().select(wanted).columns
            else:
                table = file.read([names[i] for i in wanted])
                columns = [table.column(names[i]) for i in wanted]
            return dict(zip(wanted, map(convert, columns), strict=True))
        except (pa.ArrowException, OSError, ValueError) as error:
            raise _damaged(error) from None

    return Body(list(map(tidy, names)), np.arange(1, about.num_rows + 1), read, typed=True)
