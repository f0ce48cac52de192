"""Where basins lie, by the usual names of their attributes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

LATITUDES = ("latitude", "lat", "gauge_lat", "gauge_latitude", "lat_gage", "dec_lat_va")
LONGITUDES = (
    *("longitude", "lon", "long", "lng"),
    *("gauge_lon", "gauge_longitude", "lng_gage", "dec_long_va"),
)


def coordinate(attributes: Any, names: Sequence[str]) -> np.ndarray | None:
    """The first column of numbers in a DataFrame that has one of these names, in any case."""
    numeric = attributes.select_dtypes("number")
    places = {str(name).strip().casefold(): place for place, name in enumerate(numeric.columns)}
    place = next((places[name] for name in names if name in places), None)
    return None if place is None else numeric.iloc[:, place].to_numpy(float, na_value=np.nan)
