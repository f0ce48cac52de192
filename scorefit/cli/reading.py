"""How every command opens a table, and the options that settle an ambiguous one."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scorefit.io import Table


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read a table. Each field is an option."""


def read_plain(path: Path) -> "Table":
    """A table in no hydrological format, read as the options say."""
    from scorefit.io import read_table

    return read_table(path)
