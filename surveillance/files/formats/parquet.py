"""Parquet files."""

import pyarrow as pa
import pyarrow.parquet as pq

from osmc.schemas import limits
from osmc.surveillance.files.formats.cells import Row, typed_rows
from osmc.surveillance.files.source import Source


def parquet_rows(data: bytes, source: Source) -> list[Row]:
    """The column names as row 0, and then the records."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        # Parquet can pack billions of cells into a small file. As CSV each would take two bytes.
        cells = file.metadata.num_rows * file.metadata.num_columns
        if 2 * cells <= limits.FILE_BYTES:
            table = file.read()
            records = zip(*(column.to_pylist() for column in table.columns), strict=True)
            return typed_rows([table.column_names, *records], first=0)
    except (pa.ArrowException, OSError, OverflowError, ValueError) as error:
        raise source.error(f"The Parquet file cannot be read ({error}). Export it again.") from None
    raise source.error(
        f"The table has {cells:,} cells, and the limit is {limits.FILE_BYTES // 2:,}. "
        "Split it by stream."
    )
