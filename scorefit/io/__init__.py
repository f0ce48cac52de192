"""Read tables and hydrology files as they were saved, just as the commands do."""

from scorefit.io.hub import Hub, read_hub
from scorefit.io.hydrology.basin import Basin, list_basins, read_basin
from scorefit.io.hydrology.many import read_basins
from scorefit.io.tables.reading import read_table
from scorefit.io.tables.table import Table

__all__ = [
    "Basin",
    "Hub",
    "Table",
    "list_basins",
    "read_basin",
    "read_basins",
    "read_hub",
    "read_table",
]
