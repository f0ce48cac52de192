"""Open a basin's files in a hydrological format, or else a plain table."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from scorefit.cli.reading import read_plain

if TYPE_CHECKING:
    from scorefit.io import Table


@dataclasses.dataclass(frozen=True)
class BasinOptions:
    """Which basin to read, and how. Each field is an option."""


def open_table(path: Path) -> "Table":
    """The table that a command works on."""
    return read_plain(path)


def is_basin_input(path: Path) -> bool:
    """Whether a path holds basins in a hydrological format, rather than a table or a grid."""
    return False
