"""A table of text cells that knows where each came from."""

import dataclasses
import difflib
import fnmatch
from collections.abc import Collection, Sequence

import numpy as np

TEXT = np.dtypes.StringDType()

_MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null")
_MISSING_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
_MOST_LISTED = 20


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` returns.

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

    def __len__(self) -> int:
        return len(self.cells)

    def text(self, name: str) -> np.ndarray:
        """A column as it was written."""
        if name not in self.columns:
            raise ValueError(f"{self.source} has no column {name!r}; {self._hint(name)}")
        if self.columns.count(name) > 1:
            raise ValueError(f"{self.source} has {self.columns.count(name)} columns named {name!r}")
        return self.cells[:, self.columns.index(name)]

    def missing(self, name: str) -> np.ndarray:
        """Where a column has an empty cell, `NA` or the like."""
        return np.isin(np.strings.strip(self.text(name)), np.array(_MISSING, dtype=TEXT))

    def labels(self, name: str) -> np.ndarray:
        """A column of ids or categories: text without surrounding spaces, or None if missing."""
        labels = np.strings.strip(self.text(name)).astype(object)
        labels[self.missing(name)] = None
        return labels

    def holds_numbers(self, name: str) -> bool:
        """Whether most of a column's values are numbers, and none is an id such as 007."""
        cells, counts = np.unique(self.labels(name)[~self.missing(name)], return_counts=True)
        if any(cell.isdigit() and cell != "0" and cell[0] == "0" for cell in cells):
            return False
        numeric = ~np.isnan(np.array([_number_or_nan(cell) for cell in cells]))
        return bool(2 * counts[numeric].sum() >= counts.sum())

    def numbers(self, name: str) -> np.ndarray:
        """A column in float64, correctly rounded, with NaN for an empty cell or `NA`."""
        cells = np.strings.strip(self.text(name))
        missing = self.missing(name)
        cells[missing] = "nan"
        try:
            with np.errstate(over="ignore", under="ignore"):
                values = cells.astype(np.float64)
        except ValueError:
            values = np.array([_number_or_nan(cell) for cell in cells.tolist()])
        # Python reads 1_000 as a number, but in a table it is an id.
        wrong = ~missing & (~np.isfinite(values) | (np.strings.find(cells, "_") >= 0))
        self.reject(
            name, wrong, "is not a number; write numbers like -1234.5, and leave gaps empty"
        )
        self.reject(
            name,
            _stray_codes(values),
            "looks like a code for a missing value; leave such cells empty or write NA",
        )
        return values

    def select(self, patterns: str, skip: Collection[str] = ()) -> list[str]:
        """The columns that a comma-separated list of names and shell-style patterns picks.

        Patterns pass over the columns in `skip` and those without a name. The order is that of
        the list, and within a pattern that of the table.
        """
        parts = [patterns] if patterns in self.columns else patterns.split(",")
        chosen = []
        for part in filter(None, map(str.strip, parts)):
            if part in self.columns or not set(part) & set("*?["):
                self.text(part)
                chosen.append(part)
                continue
            names = [name for name in self.columns if name and name not in skip]
            matches = [name for name in names if fnmatch.fnmatchcase(name, part)]
            if not matches:
                apart = [name for name in skip if fnmatch.fnmatchcase(name, part)]
                other = f" other than {', '.join(apart)}" if apart else ""
                cased = any(fnmatch.fnmatchcase(name.lower(), part.lower()) for name in names)
                hint = f"{'upper and lower case differ; ' * cased}{self._listing()}"
                raise ValueError(f"no column of {self.source}{other} matches {part!r}; {hint}")
            chosen += matches
        if not chosen:
            raise ValueError(f"{patterns!r} names no column; {self._listing()}")
        return list(dict.fromkeys(chosen))

    def reject(self, name: str, wrong: np.ndarray, complaint: str) -> None:
        """Raise a `ValueError` that points at the first `wrong` cell of a column, if any."""
        rows = np.flatnonzero(wrong)
        if rows.size == 0:
            return
        cell = str(self.text(name)[rows[0]])
        shown = repr(_shortened(cell)) if cell.strip() else "the empty cell"
        more = f" (the first of {rows.size} such cells)" if rows.size > 1 else ""
        raise ValueError(
            f"{self.source}, line {self.lines[rows[0]]}, column {name!r}: {shown} {complaint}{more}"
        )

    def _hint(self, name: str) -> str:
        folded = {column.casefold(): column for column in self.columns}
        close = difflib.get_close_matches(name.casefold(), folded, n=1)
        return f"did you mean {folded[close[0]]!r}?" if close else self._listing()

    def _listing(self) -> str:
        titled = self.columns.count("") * 2 >= len(self.columns)
        advice = "; the first row must name the columns, with no title above it" if titled else ""
        return f"its columns are {listed(self.columns)}{advice}"


def listed(names: Sequence[str]) -> str:
    """Names for a message, cut short if there are many."""
    shown = ", ".join(repr(_shortened(name)) for name in names[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"


def _shortened(text: str) -> str:
    return text if len(text) <= 40 else f"{text[:37]}..."


def _number_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _stray_codes(values: np.ndarray) -> np.ndarray:
    """Where a customary code for "missing" lies so far below the other values that it is one."""
    coded = np.isin(values, _MISSING_CODES)
    others = values[~coded & ~np.isnan(values)]
    return coded & (values / 1.5 < others.min(initial=0.0))
