"""Tables on disk. Every command reads through `read_table`."""

from scorefit.io.basin import Basin, list_basins, read_basin
from scorefit.io.reading import read_table
from scorefit.io.table import Table

__all__ = ["Basin", "Table", "list_basins", "read_basin", "read_table"]
