"""A Parquet file, read by pyarrow. Its columns keep the types that they were saved with."""

from typing import Any

import numpy as np
import pandas as pd

from fastfit._optional import needs
from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.body import Arrays, Body
from fastfit._tables.log import Log, shown
from fastfit._tables.words import tidy


def _damaged(error: Exception) -> InputError:
    return InputError(f"The Parquet file is damaged or cut short: {shown(error)}.")


def _is_text(pa: Any, kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def read_parquet(data: bytes, log: Log) -> Body:
    with needs("pyarrow", "Reading Parquet"):
        import pyarrow as pa
        import pyarrow.compute as pc
        import pyarrow.parquet as pq
    log.line = "Row"
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about, schema = file.metadata, file.schema_arrow
        limits.check_columns(about.num_columns)
        names, kinds = schema.names, schema.types
        # As dictionaries, long texts that repeat can be measured before they are copied.
        texts = [field.name for field in schema if _is_text(pa, field.type)]
        file = pq.ParquetFile(pa.BufferReader(data), metadata=about, read_dictionary=texts)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise _damaged(error) from None
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    limits.check_unpacked(sum(group.total_byte_size for group in groups), len(data))
    limits.check_unpacked(8 * about.num_rows * 2)

    text_bytes = 0

    def convert(column: Any, kind: Any) -> Any:
        nonlocal text_bytes
        if len(column) != about.num_rows:
            raise ValueError("its rows are miscounted")
        column.validate(full=True)
        if _is_text(pa, kind) and pa.types.is_dictionary(column.type):
            for chunk in column.chunks:
                lengths = pc.binary_length(chunk.dictionary).take(chunk.indices)
                text_bytes += pc.sum(lengths).as_py() or 0
            limits.check_unpacked(text_bytes)
            column = column.cast(pa.large_string() if "string" in str(kind) else pa.large_binary())
        if pa.types.is_decimal(column.type):  # Arrow's own cast does not round correctly
            return np.array([np.nan if v is None else float(v) for v in column.to_pylist()])
        if column.null_count and pa.types.is_integer(kind):  # floats would round long ones
            gaps = column.is_null().to_numpy()
            return pd.arrays.IntegerArray(column.fill_null(0).to_numpy().copy(), gaps)
        nullable = {pa.bool_(): pd.BooleanDtype()} if column.null_count else {}
        values = column.to_pandas(date_as_object=False, types_mapper=nullable.get)
        return values.array.copy()  # Arrow lends its memory read-only

    def read(wanted: list[int], mark: str | None) -> Arrays:
        # Runs of one value take no room in the file, so its own sizes are not enough.
        limits.check_unpacked(8 * about.num_rows * len(wanted))
        for i in wanted:
            if pa.types.is_nested(kinds[i]):
                raise InputError(
                    f"Column {shown(names[i])} holds lists or records. Name the others with "
                    "columns=[...]."
                )
        try:
            if len(set(names)) < len(names):
                columns = file.read().select(wanted).columns
            else:
                table = file.read([names[i] for i in wanted])
                columns = [table.column(names[i]) for i in wanted]
            return {i: convert(c, kinds[i]) for i, c in zip(wanted, columns, strict=True)}
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            raise _damaged(error) from None

    return Body(list(map(tidy, names)), np.arange(1, about.num_rows + 1), read, typed=True)
