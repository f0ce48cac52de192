"""Columns of text cells that know where each came from."""

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from scorefit.io.tables import numerals
from scorefit.io.tables.names import folded, matching, namesakes, spelt
from scorefit.runtime.messages import listed, option, quoted, warn
from scorefit.runtime.missing_codes import missing_codes

TEXT = np.dtypes.StringDType()
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NAN", "NULL", "null")


@dataclasses.dataclass(frozen=True)
class Spelling:
    """How a table writes its values: what the user said, and then what the file showed.

    Attributes:
        found_decimal: The file's decimal mark, or None if each column must show its own.
    """

    decimal: str | None = None
    dates: str | None = None
    missing: tuple[str, ...] = ()
    keep_codes: bool = False
    found_decimal: str | None = "."


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """Named columns of text. The methods find a column whatever the case of its name.

    Attributes:
        source: The file's name, for messages.
        columns: The names in the header.
        cells: The text of each cell, of shape (row, column).
        lines: The line of the file on which each row starts, counted from 1.
    """

    source: str
    columns: tuple[str, ...]
    cells: np.ndarray = dataclasses.field(repr=False)
    lines: np.ndarray = dataclasses.field(repr=False)
    _spelling: Spelling = dataclasses.field(default=Spelling(), repr=False, kw_only=True)
    # By the columns' names, from a row of units under the header.
    _units: Mapping[str, str] = dataclasses.field(default_factory=dict, repr=False, kw_only=True)

    def __len__(self) -> int:
        return len(self.cells)

    def text(self, name: str) -> np.ndarray:
        """A column as it was written."""
        if not (found := namesakes(name, self.columns)):
            raise ValueError(f"{self.source} has no column {name!r}; {self._hint(name)}")
        if len(found) > 1:
            cased = f" but for case: {listed(found)}" if name not in found else ""
            raise ValueError(f"{self.source} has {len(found)} columns named {name!r}{cased}")
        return self.cells[:, self.columns.index(found[0])]

    def missing(self, name: str) -> np.ndarray:
        """Where a column has an empty cell, `NA` or the like."""
        return self._stripped(name)[1]

    def labels(self, name: str) -> np.ndarray:
        """A column of ids or categories: text without surrounding spaces, or None if missing.

        A ditto mark stands for the label above it.
        """
        cells, missing = self._stripped(name)
        labels = cells.astype(object)
        labels[missing] = None
        return labels[np.maximum.accumulate(np.where(cells == '"', 0, np.arange(len(cells))))]

    def numbers(self, name: str) -> np.ndarray:
        """A column in float64, correctly rounded, with NaN for a missing value.

        Raises:
            ValueError: If a cell is no number, or is ambiguous. The message names its line.
        """
        cells, missing = self._stripped(name)
        cells[missing] = "0"
        mark = self._decimal_mark(name, cells)
        values = numerals.convert(cells, mark)
        reject(
            self,
            name,
            ~np.isfinite(values),
            f"is not a number like -1234{mark}5; name a mark for gaps with {option('missing')}, "
            f"or another decimal mark with {option('decimal')}",
        )
        codes = [numerals.parse(code, m) for code in self._spelling.missing for m in (".", mark)]
        values[missing | np.isin(values, codes)] = np.nan
        if self._spelling.keep_codes:
            return values
        sure, doubtful = missing_codes(values)
        settle = f"say that it is with {option('missing')}, or is not with {option('keep_codes')}"
        reject(self, name, doubtful, f"may be a code for a missing value; {settle}")
        for code in np.unique(values[sure]):
            warn(f"{self.source}: {code:g} is taken as a missing value; {settle}")
        values[sure] = np.nan
        return values

    def select(self, patterns: str, *, skip: str | Collection[str] = ()) -> list[str]:
        """The columns that a comma-separated list of names and shell-style patterns picks.

        Patterns pass over the columns in `skip` and those without a name. The order is that of
        the list, and within a pattern that of the table.
        """
        parts = [patterns] if namesakes(patterns, self.columns) else patterns.split(",")
        skip = [spelt(name, self.columns) for name in ([skip] if isinstance(skip, str) else skip)]
        chosen = []
        for part in filter(None, map(str.strip, parts)):
            if namesakes(part, self.columns) or not set(part) & set("*?["):
                self.text(part)
                chosen.append(spelt(part, self.columns))
                continue
            matches = matching(part, [name for name in self.columns if name and name not in skip])
            if not matches:
                apart = matching(part, skip)
                other = f" other than {', '.join(apart)}" if apart else ""
                raise ValueError(
                    f"no column of {self.source}{other} matches {part!r}; "
                    f"{self._long_hint(part) or self._listing()}"
                )
            chosen += matches
        if not chosen:
            raise ValueError(f"{patterns!r} names no column; {self._listing()}")
        return list(dict.fromkeys(chosen))

    def _stripped(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        cells = np.strings.strip(self.text(name))
        return cells, np.isin(cells, np.array(MISSING + self._spelling.missing, dtype=TEXT))

    def _decimal_mark(self, name: str, cells: np.ndarray) -> str:
        if self._spelling.decimal is not None:
            return self._spelling.decimal
        mark = self._spelling.found_decimal
        others = {".": ",", ",": ".", None: ".,"}[mark]
        rows = np.any([np.strings.find(cells, other) >= 0 for other in others], axis=0)
        marked = cells[rows].tolist()
        shown = numerals.marks_shown(marked[:: len(marked) // 10_000 + 1])
        if mark is None and shown:
            return "." if "." in shown else ","
        if mark not in shown:
            rows[rows] = [numerals.reads_both_ways(cell) for cell in marked]
            reject(
                self,
                name,
                rows,
                f"may have decimals or thousands; give the mark: {option('decimal')}",
            )
        return mark or "."

    def _hint(self, name: str) -> str:
        known = {folded(column): column for column in self.columns}
        close = difflib.get_close_matches(folded(name), known, n=1)
        guess = f"did you mean {known[close[0]]!r}?" if close else self._listing()
        return self._long_hint(name) or guess

    def _long_hint(self, name: str) -> str | None:
        stem, dot, _ = name.rpartition(".")
        if not (dot and namesakes(stem, self.columns)) or matching(f"{stem}.*", self.columns):
            return None
        return (
            f"if {stem!r} holds the members in long form, give {option('member_column')} and "
            f"{option('value_column')}; {self._listing()}"
        )

    def _listing(self) -> str:
        advice = f" (if that is not the header, give {option('header_line')})"
        return f"its columns are {listed(self.columns)}{advice}"


C = TypeVar("C", bound=Cells)


def rows_of(table: C, rows: np.ndarray | slice) -> C:
    """Some of a table's rows."""
    return dataclasses.replace(table, cells=table.cells[rows], lines=table.lines[rows])


def with_column(table: C, name: str, cells: ArrayLike) -> C:
    """The table with a column more, or with other cells in one that it has."""
    names, column = table.columns, np.asarray(cells, TEXT)
    if (name := spelt(name, names)) in names:
        table = dataclasses.replace(table, cells=table.cells.copy())
        table.cells[:, names.index(name)] = column
        return table
    wider = np.column_stack([table.cells, column])
    return dataclasses.replace(table, columns=(*names, name), cells=wider)


def holds_numbers(table: Cells, name: str) -> bool:
    """Whether most of a column's values are numbers, and none is an id such as 007."""
    cells, missing = table._stripped(name)
    cells = cells[~missing]
    padded = np.strings.startswith(cells, "0") & np.strings.isdigit(cells) & (cells != "0")
    sample = cells[:: len(cells) // 10_000 + 1].tolist()
    return not padded.any() and 2 * sum(map(numerals.is_number, sample)) >= len(sample)


def reject(table: Cells, name: str, wrong: np.ndarray, complaint: str) -> None:
    """Raise a `ValueError` that points at the first `wrong` cell of a column, if any."""
    rows = np.flatnonzero(wrong)
    if rows.size == 0:
        return
    cell = str(table.text(name)[rows[0]])
    shown = quoted(cell) if cell.strip() else "the empty cell"
    more = f" (the first of {rows.size} such cells)" if rows.size > 1 else ""
    raise ValueError(
        f"{table.source}, line {table.lines[rows[0]]}, column {name!r}: {shown} {complaint}{more}"
    )


def reject_repeats(table: Cells, name: str, keys: np.ndarray, complaint: str) -> None:
    """`reject` the rows that have the key of an earlier one."""
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    reject(table, name, repeated, complaint)
