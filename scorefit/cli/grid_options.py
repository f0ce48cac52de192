"""The options for netCDF and Zarr input."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class GridOptions:
    """How to work through labelled arrays. Each field is an option."""
