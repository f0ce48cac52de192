"""Read a table of millions of rows a column at a time, and each distinct cell only once."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from scorefit.io.formats import first_bytes
from scorefit.io.tables import parquet
from scorefit.io.tables.cells import TEXT, rows_of
from scorefit.io.tables.dates import date_column
from scorefit.io.tables.names import spelt
from scorefit.io.tables.reading import read_table, spelling_of
from scorefit.io.tables.table import Table
from scorefit.io.tables.unpacking import parsing, read_bytes

_OF_VALUES = ("decimal", "dates", "missing", "keep_codes")


@dataclasses.dataclass(frozen=True, eq=False)
class LongTable:
    """A table that gives the same values and messages as a `Table`.

    Attributes:
        header: The table without its rows.
        lines: The line of each row.
        distinct: From a column's name to its distinct cells, and each row's place among them.
    """

    header: Table
    lines: np.ndarray
    distinct: Callable[[str], tuple[np.ndarray, np.ndarray]]

    def read(self, name: str, how: Callable[[Table, str], np.ndarray]) -> np.ndarray:
        """A column, as a function such as `Table.numbers` reads it."""
        self.header.text(name)
        name = spelt(name, self.header.columns)
        cells, places = self.distinct(name)
        lines = np.zeros(len(cells), int)
        lines[places[::-1]] = self.lines[::-1]

        def column(cells: np.ndarray, lines: np.ndarray) -> Table:
            return dataclasses.replace(
                self.header, columns=(name,), cells=cells[:, None], lines=lines
            )

        try:
            return how(column(cells, lines), name)[places]
        except ValueError:
            # Once more with every row, since the message counts the cells at fault.
            return how(column(cells[places], self.lines), name)


def read_long(path: Path, **options: Any) -> LongTable:
    """Open a table, with the options of `read_table`. Parquet is never held as text."""
    if first_bytes(path) == b"PAR1" and (found := _from_parquet(str(path), options)):
        return found
    table = read_table(path, **options)
    return LongTable(rows_of(table, slice(0)), table.lines, functools.partial(_distinct, table))


def _distinct(table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    cells, seen = table.text(name), dict[str, int]()
    # A ditto mark stands for the cell above it, which it must not be parted from.
    if (dittos := cells == '"').any():
        cells = cells[np.maximum.accumulate(np.where(dittos, 0, np.arange(len(cells))))]
    places = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int32, len(cells))
    return np.array(list(seen), TEXT), places


def _from_parquet(source: str, options: dict[str, Any]) -> LongTable | None:
    """None if the table needs more than its columns as they are, such as a date put together."""
    content = read_bytes(source)
    if not parquet.is_parquet(content) or options.keys() - set(_OF_VALUES):
        return None
    with parsing(source, "Parquet"):
        file, stored = parquet.open_parquet(content, source)
    names, rows = tuple(map(str.strip, stored)), file.metadata.num_rows
    spelling = dataclasses.replace(spelling_of(**options), decimal=".")
    empty = np.empty((0, len(names)), TEXT)
    header = Table(source, names, empty, np.empty(0, int), _spelling=spelling)

    def distinct(name: str) -> tuple[np.ndarray, np.ndarray]:
        with parsing(source, "Parquet"):
            return parquet.distinct_cells(file, stored[names.index(name)])

    usable = rows > 0 and date_column(header) is not None
    return LongTable(header, np.arange(1, rows + 1), distinct) if usable else None
