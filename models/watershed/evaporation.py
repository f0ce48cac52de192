"""Potential evaporation from temperature alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.numerics.domains import Domain, interval
from scorefit.runtime.arrays import as_floats, broadcast_shape
from scorefit.runtime.labels import heeding_labels

from .forcing import CELSIUS

# In MJ/m² a day, and MJ/kg.
_SOLAR_CONSTANT = 0.0820 * 24 * 60
_LATENT_HEAT = 2.45


@heeding_labels
def oudin_pet(temperature: ArrayLike, latitude: ArrayLike, dates: ArrayLike) -> np.ndarray:
    """Potential evaporation in mm/day, by the formula of Oudin et al. (2005).

    It is Ra / 2.45 · max(temperature + 5, 0) / 100, where Ra is the day's radiation at the top of
    the atmosphere in MJ/m² (Allen et al. 1998, equations 21 to 25), and so zero in a polar night.
    airGR uses another formula for Ra, so its values differ slightly.
    The arguments broadcast, and a missing one gives NaN.

    Args:
        temperature: The day's mean air temperature, in °C.
        latitude: In degrees, negative in the south.
        dates: Dates, text such as `"2001-06-21"`, or days of the year from 1 to 366.

    Example:
        >>> oudin_pet([2.0, 18.0], 45.0, ["2001-01-15", "2001-07-15"]).round(2).tolist()
        [0.34, 3.81]
    """
    temperature = np.asarray(as_floats(temperature, "temperature"), float)
    latitude = np.asarray(as_floats(latitude, "latitude"), float)
    day = _day_of_year(dates)
    CELSIUS.check("temperature (°C)", temperature)
    interval(-90, 90).check("latitude (degrees)", latitude)
    shapes = {"temperature": temperature.shape, "latitude": latitude.shape, "dates": day.shape}
    broadcast_shape(shapes, "oudin_pet")

    season, latitude = 2 * np.pi * day / 365, np.radians(latitude)
    declination = 0.409 * np.sin(season - 1.39)
    # Beyond the polar circles there are days on which the sun never sets, or never rises.
    sunset = np.arccos(np.clip(-np.tan(latitude) * np.tan(declination), -1, 1))
    height = sunset * np.sin(latitude) * np.sin(declination)
    height += np.cos(latitude) * np.cos(declination) * np.sin(sunset)
    radiation = _SOLAR_CONSTANT / np.pi * (1 + 0.033 * np.cos(season)) * np.maximum(height, 0)
    return radiation / _LATENT_HEAT * np.maximum(temperature + 5, 0) / 100


def _day_of_year(dates: Any) -> np.ndarray:
    values = np.asarray(dates)
    if values.dtype.kind in "iuf":
        Domain(1, 367, closed=(True, False)).check("a day of the year", values)
        return values.astype(float)
    if values.size and hasattr(first := values.flat[0], "calendar"):
        stretch = 365 / 360 if first.calendar == "360_day" else 1.0
        return stretch * np.reshape([date.dayofyr for date in values.flat], values.shape)
    import pandas as pd

    index = pd.Index(dates if values.ndim == 1 else values.ravel())
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        read = pd.to_datetime(index, format="ISO8601", errors="coerce")
        if (wrong := read.isna() & index.notna()).any():
            row = int(wrong.argmax())
            raise ValueError(f"dates must be like 2001-06-21, but got {index[row]!r} at row {row}")
        index = read
    return np.where(index.isna(), np.nan, index.day_of_year).reshape(values.shape)
