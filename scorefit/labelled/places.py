"""Where the points of a labelled array lie, and how much area they stand for."""

from typing import Any

import numpy as np
import xarray as xr

from scorefit.labelled.coordinates import with_roles


def coordinate(array: Any, role: str) -> xr.DataArray | None:
    """The coordinate that holds the latitudes, the leads or the like; a dimension comes first."""
    return next(iter(with_roles(array, role)), None)


def area_weights(array: xr.DataArray) -> xr.DataArray:
    """The area of a cell at each latitude of a grid with evenly spaced longitudes; 1 on average.

    Cells end halfway to their neighbours, or at the pole. Elsewhere on a regular grid, that is in
    proportion to the cosine of the latitude.
    """
    latitude = coordinate(array, "latitude")
    if latitude is not None and not latitude.ndim:
        return xr.DataArray(1.0)
    if latitude is None or latitude.name not in array.dims:
        raise ValueError(
            "weights by area need a dimension of latitudes; for stations or another kind of grid, "
            "give the area of each point as the weights"
        )
    degrees = latitude.values.astype(float)
    if not np.all(np.abs(degrees) <= 90.001):
        raise ValueError(f"{latitude.name!r} must hold degrees from -90 to 90")
    order, areas = np.argsort(degrees), np.ones(len(degrees))
    if len(degrees) > 1:
        centres = np.pad(degrees[order], 1, "reflect", reflect_type="odd")
        edges = np.clip((centres[1:] + centres[:-1]) / 2, -90, 90)
        areas[order] = np.diff(np.sin(np.radians(edges)))
    return xr.DataArray(areas / areas.mean(), {latitude.name: latitude.variable}, latitude.dims)
