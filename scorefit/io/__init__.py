"""Tables on disk. Every command reads through `read_table`."""

from scorefit.io.reading import read_table
from scorefit.io.table import Table

__all__ = ["Table", "read_table"]
