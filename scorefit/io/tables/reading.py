"""From a file to a `Table`."""

import dataclasses
import inspect
import os
from collections.abc import Iterable

from scorefit.io.tables import delimited, parquet, workbooks
from scorefit.io.tables.cells import Spelling
from scorefit.io.tables.dates import STYLES, with_date
from scorefit.io.tables.layout import assemble
from scorefit.io.tables.long_form import widen
from scorefit.io.tables.numerals import marks_shown
from scorefit.io.tables.table import Table
from scorefit.io.tables.unpacking import read_bytes
from scorefit.runtime.messages import option

_MARKS = {"point": ".", "comma": ","}


def read_table(
    path: str | os.PathLike[str],
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
    dates: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    keep_codes: bool = False,
    member_column: str | None = None,
    value_column: str | None = None,
    case_columns: str | Iterable[str] | None = None,
) -> Table:
    """Read CSV or one of its relatives, a workbook or a Parquet file, whatever its name.

    How it is written is found out, so the options are for a file that is ambiguous. Cells stay
    text until a column is asked for, so that an id such as 007 keeps its zeros.

    - Empty rows are left out. In a column of ids or categories, a ditto mark (`"`) stands for the
      label above it.
    - The rows are dated by a column `date`, `datetime`, `timestamp`, `datum` or `fecha`, or else
      by `year`, `month`, `day` and any `hour`, from which a column `date` is made. A column of
      dates without a name, as pandas and R write an index, becomes `date` too.
    - A workbook's cells are read by value. An error or a formula that was never calculated is a
      gap, and a number that is only displayed with leading zeros has none.
    - In Parquet, a period is the date on which it starts, and a duration is text such as `24h`.

    Args:
        path: The file, which may be packed with gzip, bzip2, xz or zip.
        separator: A character, or "comma", "semicolon", "tab", "bar" or "space".
        decimal: The decimal mark, "." or ",", or "point" or "comma".
        encoding: Such as "cp1251" or "shift_jis".
        header_line: The line that names the columns, counted from 1. By default, it is looked for
            in the first 100 rows.
        sheet: The name of a workbook's sheet; by default, the one visible sheet that is not empty.
        dates: "dmy", "mdy" or "ymd"; "excel" for day numbers; "numbers" for no dates at all.
        missing: More marks for a missing value, such as -999 or "Ice".
        keep_codes: Take −999 and its like as data, unless they are in `missing`.
        member_column: In long form, the column that says which member a row is.
        value_column: In long form, the members' values. They become columns `VALUE.MEMBER`.
        case_columns: In long form, the columns that tell cases apart; by default, all others.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is not a table. The message names the cause and the line.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "rain.csv")
        ...     _ = path.write_text("Station;Rain\\n007;1,5\\n008;\\n")
        ...     table = read_table(path)
        >>> table.text("station").tolist(), table.numbers("rain").tolist()
        (['007', '008'], [1.5, nan])
    """
    source = os.fspath(path)
    if separator is not None:
        separator = (delimited.SEPARATORS | {"\\t": "\t"}).get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n':
            names = ", ".join(delimited.SEPARATORS)
            raise ValueError(f"{option('separator')} takes one character or one of {names}")
    spelling = spelling_of(decimal, dates, missing, keep_codes)
    if (member_column is None) != (value_column is None) or (case_columns and not member_column):
        raise ValueError(f"long form needs {option('member_column')} and {option('value_column')}")

    content = read_bytes(source)
    if content.startswith(workbooks.SIGNATURES):
        rows = workbooks.read_rows(content, source, sheet, spelling.decimal or ".")
        table = assemble(rows, source, header_line)
    elif parquet.is_parquet(content):
        table = parquet.read_parquet(content, source)
        spelling = dataclasses.replace(spelling, decimal=".")
    else:
        rows, separator = delimited.read_rows(content, source, separator, encoding)
        table = assemble(rows, source, header_line)
        spelling = dataclasses.replace(spelling, found_decimal=_decimal_mark(table, separator))
    table = dataclasses.replace(table, _spelling=spelling)
    if member_column is not None and value_column is not None:
        if not (case_columns is None or isinstance(case_columns, str)):
            case_columns = ",".join(case_columns)
        table = widen(table, member_column, value_column, case_columns)
    return with_date(table)


def check_reading_options(caller: str, names: Iterable[str]) -> None:
    """Refuse an option that is meant for `read_table`, but is none of its own."""
    if unknown := sorted(set(names) - inspect.signature(read_table).parameters.keys()):
        raise TypeError(f"{caller} has no option {unknown[0]!r}")


def spelling_of(
    decimal: str | None = None,
    dates: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    keep_codes: bool = False,
) -> Spelling:
    """The options of `read_table` that say how values are written, checked."""
    decimal = _MARKS.get(decimal or "", decimal)
    if decimal not in (None, ".", ","):
        raise ValueError(f"{option('decimal')} takes '.' or ',', but got {decimal!r}")
    if dates not in (None, *STYLES):
        raise ValueError(f"{option('dates')} takes one of {', '.join(STYLES)}, but got {dates!r}")
    marks = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    return Spelling(decimal, dates, tuple(str(mark).strip() for mark in marks), keep_codes)


def _decimal_mark(table: Table, separator: str) -> str | None:
    """The mark that a sample of the cells agrees on, or None."""
    sample = table.cells[:: table.cells.size // 5000 + 1].ravel().tolist()
    shown = marks_shown(sample)
    if separator == "," and "." in shown:
        return "."
    if len(shown) == 1:
        return shown.pop()
    # Semicolons separate where the comma is the decimal mark, so 1.234 may well be thousands.
    return None if shown or separator == ";" else "."
