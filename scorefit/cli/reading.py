"""How every command opens a table, and the options that settle an ambiguous one."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scorefit.cli.option_groups import given
from scorefit.cli.options import value

if TYPE_CHECKING:
    from scorefit.io import Table


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read a table. Each field is an option, and an argument of `read_table`."""

    separator: Annotated[
        str | None, value("CHAR", "Between the table's cells: a character, tab or space.")
    ] = None
    decimal: Annotated[str | None, value("MARK", "The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, value("NAME", "The table's encoding, such as cp1251.")] = None
    header_line: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The line that names the columns.")
    ] = None
    sheet: Annotated[str | None, value("NAME", "The sheet of a workbook.")] = None
    dates: Annotated[
        str | None, value("STYLE", "How dates are written: dmy, mdy, ymd, excel or numbers.")
    ] = None
    missing: Annotated[
        list[str] | None, value("TEXT", "A mark for a missing value, such as -999. Repeatable.")
    ] = None
    keep_codes: Annotated[
        bool, typer.Option("--keep-codes", help="Take -999 and its like as data.")
    ] = False
    member_column: Annotated[
        str | None, value("COLUMN", "In long form, says which member a row is.")
    ] = None
    value_column: Annotated[
        str | None, value("COLUMN", "In long form, the values. Members are then COLUMN.*.")
    ] = None
    case_columns: Annotated[
        str | None, value("COLUMNS", "In long form, tell cases apart. By default, all others.")
    ] = None


def reading_arguments() -> dict[str, Any]:
    """Those of `read_table` that the options give."""
    return {name: item for name, item in vars(given(Reading)).items() if item is not None}


def read_plain(path: Path) -> "Table":
    """A table in no hydrological format, read as the options say."""
    from scorefit.io import read_table

    return read_table(path, **reading_arguments())
