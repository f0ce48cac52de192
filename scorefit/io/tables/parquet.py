"""From a Parquet file to a table."""

from typing import Any

import numpy as np

from scorefit.io.messages import warn
from scorefit.io.tables.limits import check_bytes, check_shape
from scorefit.io.tables.table import TEXT, Table
from scorefit.io.tables.unpacking import parsing

SIGNATURE = b"PAR1"


def read_parquet(content: bytes, source: str) -> Table:
    """The table in a Parquet file. Its "lines" are the rows, counted from 1."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with parsing(source, "Parquet"):
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        rows = max(about.num_rows, sum(group.num_rows for group in groups))
        check_shape(source, rows, about.num_columns)
        check_bytes(source, sum(group.total_byte_size for group in groups))
        # pandas stores an index without a name as a column, which is no part of the data.
        fields = [f for f in file.schema_arrow if not f.name.startswith("__index_level_")]
        names = [field.name for field in fields if not pa.types.is_nested(field.type)]
        if nested := [field.name for field in fields if field.name not in names]:
            warn(f"{source}: column {nested[0]!r} holds lists or records, and is left out")
        blocks, size = [], 0
        for batch in file.iter_batches(4096, columns=names, use_threads=False):
            check_bytes(source, size := size + batch.nbytes)
            blocks.append(np.array([_texts(column) for column in batch.columns], TEXT).T)
            names = batch.schema.names
        if not names or not sum(map(len, blocks)):
            raise ValueError(f"{source} has no rows")
        cells = np.concatenate(blocks)
    return Table(source, tuple(map(str.strip, names)), cells, np.arange(1, len(cells) + 1))


def _texts(column: Any) -> list[str]:
    # Arrow writes the shortest text that gives a float back, so no digit is lost.
    return [cell or "" for cell in column.cast("large_string").to_pylist()]
