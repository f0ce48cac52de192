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


def unbroken(longitude: np.ndarray) -> np.ndarray:
    """From −180 to 180, or from 0 to 360 if that keeps places about the date line together."""
    around_greenwich, eastward = (longitude + 180) % 360 - 180, longitude % 360
    return eastward if np.ptp(eastward) < np.ptp(around_greenwich) - 1 else around_greenwich


def places_of(attributes: Any, ids: Any, key: str) -> np.ndarray | None:
    """The longitudes and latitudes of some ids, from a table that has them in the column `key`."""
    import pandas as pd

    table, ids = pd.DataFrame(attributes), pd.Index(ids)
    labels = pd.Index(table[key]) if key in table else table.index
    if not (labels.is_unique and ids.isin(labels).all()):
        raise ValueError(
            f"attributes must have one row for each {key}, with its id in the column {key!r} or "
            f"in the index; the ids are like {ids.tolist()[0]!r}"
        )
    found = [coordinate(table, names) for names in (LONGITUDES, LATITUDES)]
    usable = all(each is not None for each in found)
    return np.array(found)[:, labels.get_indexer(ids)] if usable else None
