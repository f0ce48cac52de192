"""The group of options for netCDF and Zarr input."""

import dataclasses
from typing import Annotated, Any

from scorefit.cli.options import value


def _for_grid(metavar: str, explanation: str) -> Any:
    return value(metavar, f"For netCDF or Zarr: {explanation}")


@dataclasses.dataclass(frozen=True)
class GridOptions:
    """How to work through labelled arrays. Each field is an option."""

    scheduler: Annotated[
        str | None,
        _for_grid(
            "ADDRESS",
            "run on this Dask cluster, such as tcp://HOST:8786. By default, on this machine's "
            "threads.",
        ),
    ] = None
    chunks: Annotated[
        str | None,
        _for_grid(
            "SIZES",
            "the sizes of chunks, such as lat=50,lon=50. By default about 32 MiB, in line with "
            "the file's own.",
        ),
    ] = None
    member_dim: Annotated[
        str | None,
        _for_grid("NAME", "the members' dimension, if not number, member or realization."),
    ] = None
    case_dim: Annotated[
        str | None,
        _for_grid("NAME", "the cases' dimension, if not time, valid_time, date or case."),
    ] = None
