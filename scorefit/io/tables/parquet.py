"""From a Parquet file to a table."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from scorefit.io.tables.cells import TEXT
from scorefit.io.tables.limits import MOST_BYTES, check_bytes, check_shape
from scorefit.io.tables.table import Table
from scorefit.io.tables.unpacking import parsing
from scorefit.runtime.messages import warn

_SIGNATURE = b"PAR1"


def is_parquet(content: bytes) -> bool:
    """Whether a file is Parquet, and not text that happens to begin like it."""
    return content.startswith(_SIGNATURE) and b"\0" in content


def read_parquet(content: bytes, source: str) -> Table:
    """The table in a Parquet file. Its "lines" are the rows, counted from 1."""
    with parsing(source, "Parquet"):
        file, names = open_parquet(content, source)
        blocks, size = [], 0
        for batch in file.iter_batches(4096, columns=names, use_threads=False):
            check_bytes(source, size := size + batch.nbytes)
            columns = zip(batch.columns, batch.schema, strict=True)
            blocks.append(np.array([_texts(*column) for column in columns], TEXT).T)
            names = batch.schema.names
        if not names or not sum(map(len, blocks)):
            raise ValueError(f"{source} has no rows")
        cells = np.concatenate(blocks)
        for name, counted in _counting_indexes(file.schema_arrow, len(cells)):
            names, cells = [*names, name], np.column_stack([cells, counted.astype(TEXT)])
    # An index without a name comes first, as it does in CSV.
    if any(map(_is_index, names)):
        order = np.argsort([not _is_index(name) for name in names], kind="stable")
        names, cells = ["" if _is_index(names[i]) else names[i] for i in order], cells[:, order]
    return Table(source, tuple(map(str.strip, names)), cells, np.arange(1, len(cells) + 1))


def open_parquet(content: bytes, source: str) -> tuple[Any, list[str]]:
    """The file, if it is within the limits, and the columns that hold its data."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    rows = max(about.num_rows, sum(group.num_rows for group in groups))
    check_shape(source, rows, about.num_columns)
    check_bytes(source, sum(group.total_byte_size for group in groups))
    _check_unpacked(content, about, groups, source)
    schema = file.schema_arrow
    fields = [field for field in schema if not pa.types.is_nested(_stored(field.type))]
    if nested := [field.name for field in schema if field not in fields]:
        warn(f"{source}: column {nested[0]!r} holds lists or records, and is left out")
    # Rows that pandas has merely numbered are no part of the data.
    return file, [field.name for field in fields if not _is_numbering(field)]


def distinct_cells(file: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The distinct cells of a column as text, and the place of each row's cell among them."""
    import pyarrow as pa

    read = file.read([name], use_threads=False)
    column = read.column(0).combine_chunks()
    column = getattr(column, "storage", column)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    coded = column.dictionary_encode(null_encoding="encode")
    return np.array(_texts(coded.dictionary, read.schema[0]), TEXT), coded.indices.to_numpy()


def _is_index(name: str) -> bool:
    return name.startswith("__index_level_")


def _is_numbering(field: Any) -> bool:
    return _is_index(field.name) and "int" in str(field.type) and not _frequency(field)


def _stored(kind: Any) -> Any:
    return getattr(kind, "storage_type", kind)


def _counting_indexes(schema: Any, rows: int) -> Iterator[tuple[str, np.ndarray]]:
    """A named index that counts, such as one of years, is only described in the file."""
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index.get("kind") == "range" and index.get("name"):
            counted = range(index["start"], index["stop"], index["step"])
            if len(counted) == rows and str(index["name"]) not in schema.names:
                yield str(index["name"]), np.array(counted)


def _check_unpacked(content: bytes, about: Any, groups: list[Any], source: str) -> None:
    """Refuse text that is stored once and repeated past the limit, before it is spelt out."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    size = 0
    for place, column in enumerate(about.schema):
        if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
            check_bytes(source, size := size + column.length * about.num_rows)
        if column.physical_type != "BYTE_ARRAY" or column.max_repetition_level:
            continue
        chunks = [group.column(place) for group in groups]
        # No value is longer than its column's pages, so a small column needs no closer look.
        most = sum(chunk.total_uncompressed_size * chunk.num_values for chunk in chunks)
        if most < MOST_BYTES // about.num_columns:
            continue
        as_indices = not any("DELTA" in name for chunk in chunks for name in chunk.encodings)
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=[place] * as_indices)
        longest = max(chunk.total_uncompressed_size for chunk in chunks)
        rows = 2**20 if as_indices else max(16, 2**28 // longest)
        for batch in file.iter_batches(rows, columns=[column.path], use_threads=False):
            if pa.types.is_dictionary((values := batch.column(0)).type):
                size += (
                    pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
                )
            else:
                size += values.nbytes
            check_bytes(source, size)


def _frequency(field: Any) -> str | None:
    """That of a column of pandas' periods. Arrow knows their type only once pandas has used it."""
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])
    return getattr(field.type, "freq", None)


def _texts(column: Any, field: Any) -> list[str]:
    import pyarrow as pa

    column = getattr(column, "storage", column)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if frequency := _frequency(field):
        import pandas as pd

        ordinals = column.fill_null(np.iinfo(np.int64).min).to_numpy()
        starts = pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp()
        whole_days = (starts == starts.normalize())[starts.notna()].all()
        column = pa.array(starts).cast(pa.date32()) if whole_days else pa.array(starts)
    elif pa.types.is_duration(column.type):
        hours = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "h")
        return ["" if np.isnan(span) else f"{span:.15g}h" for span in hours.tolist()]
    elif pa.types.is_float16(column.type):
        column = pa.array(column.to_numpy(zero_copy_only=False).astype(str))
    elif "binary" in str(column.type):
        return [(cell or b"").decode(errors="backslashreplace") for cell in column.to_pylist()]
    # Arrow writes the shortest text that gives a float back, so no digit is lost.
    return [cell or "" for cell in column.cast("large_string").to_pylist()]
