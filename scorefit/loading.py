"""Open a saved result of any kind."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scorefit.fitting.model import Model, as_model
from scorefit.fitting.saving import storage
from scorefit.io.formats import is_netcdf, is_zarr

__all__ = ["load"]


def load(path: str | os.PathLike, like: Model | Callable[..., Any] | None = None) -> Any:
    """Read any `Result` that its `save` method wrote. No code from the file is run.

    To load a model of your own, define or import its class first. A class that a script defined is
    also found once that script is imported.

    A JSON file still opens after an editor has saved it as UTF-16, or with a byte-order mark or
    CRLF.

    Args:
        path: The JSON file, or the netCDF file or Zarr store of a fit on a grid.
        like: Needed only for a model of your own that holds functions, which are not saved: a
            model built in the same way. The file supplies all its values.

    Raises:
        ValueError: With the file's name and the cause, if it is damaged or too large, its parts do
            not fit together, or a newer release wrote it.
    """
    if is_netcdf(Path(path)) or is_zarr(Path(path)):
        import scorefit.xarray

        return scorefit.xarray.load(path, like)
    return storage.load(path, None if like is None else as_model(like))
