"""From a file to a `Table`."""

import codecs
import csv
import io
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scorefit.io.table import TEXT, Table

# Python's strings take several times the room of NumPy's, so rows are packed as they come.
_ROWS_AT_ONCE = 10_000

_SAVE_AS = "save it as comma-separated CSV in UTF-8"
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x1f\x8b": "compressed with gzip",
    codecs.BOM_UTF16_LE: "UTF-16 text",
    codecs.BOM_UTF16_BE: "UTF-16 text",
}
_OTHER_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "vertical bars"}
_SUMMARY_LABELS = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a comma-separated UTF-8 file whose first row names the columns.

    Rows with nothing in them are left out. Cells stay text until a column is asked for as
    numbers, so that an id such as 007 keeps its zeros.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is not such a table. The message names the cause and the line.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "rain.csv")
        ...     _ = path.write_text("station,rain\\n007,1.5\\n008,\\n")
        ...     table = read_table(path)
        >>> table.text("station").tolist(), table.numbers("rain").tolist()
        (['007', '008'], [1.5, nan])
    """
    source = os.fspath(path)
    rows = _rows(_decode(Path(path).read_bytes(), source), source)
    header_line, header = next(rows, (0, None))
    if header is None:
        raise ValueError(f"{source} is empty")
    for separator, plural in _OTHER_SEPARATORS.items():
        if sum(name.count(separator) for name in header) >= len(header):
            raise ValueError(f"{source} is separated by {plural}; {_SAVE_AS}")

    cells, lines = [], []
    while block := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        for line, row in block:
            if len(row) != len(header):
                raise ValueError(
                    f"{source}, line {line}: {len(row)} cells, but the header (line {header_line}) "
                    f"has {len(header)}; the first row must name the columns, and every row must "
                    "have one cell for each"
                )
        cells.append(np.array([row for _, row in block], dtype=TEXT))
        lines.append(np.array([line for line, _ in block]))
    if not cells:
        raise ValueError(f"{source} has a header but no rows")
    columns = tuple(name.strip() for name in header)
    table = Table(source, columns, np.concatenate(cells), np.concatenate(lines))
    _refuse_totals(table)
    return table


def _refuse_totals(table: Table) -> None:
    """A spreadsheet's closing row of sums would otherwise pass for one more case."""
    for column, cell in zip(table.cells.T, table.cells[-1].tolist(), strict=True):
        if cell.strip(" :").casefold() in _SUMMARY_LABELS and (column == cell).sum() == 1:
            raise ValueError(
                f"{table.source}, line {table.lines[-1]}: the last row is a summary ({cell!r}), "
                "not a case; remove it"
            )


def _decode(content: bytes, source: str) -> str:
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise ValueError(f"{source} is {kind}; {_SAVE_AS}")
    if b"\0" in content:
        raise ValueError(f"{source} is not UTF-8 text; {_SAVE_AS}")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{source}, line {line}: not UTF-8 text; {_SAVE_AS}") from None


def _rows(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it starts."""
    reader = csv.reader(io.StringIO(text, newline=""), strict=True, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, line {line}: not valid CSV ({error}); {_SAVE_AS}") from None
