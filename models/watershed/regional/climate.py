"""The statistics of a basin's forcing by which a network knows its climate."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..runoff.snow import frozen_share

# In mm/day: below the resolution of rain gauges, so that a record of zeros has a logarithm.
_TRACE = 0.01


def climate_of(forcing: Mapping[str, np.ndarray], timestep: float) -> dict[str, float]:
    """By name. They need no dates, since the seasons are told by PET, and so suit any latitude."""
    rows = max(1, round(1 / timestep))
    daily = {name: _means(np.asarray(series, float), rows) for name, series in forcing.items()}
    precip = daily["precip"]
    wet = precip.mean() + _TRACE
    found = {"log mean precip": np.log(wet), "share of dry days": np.mean(precip < 1)}
    found["log storm size"] = np.log(np.mean(precip**2) / wet + _TRACE)
    found["monthly variation of precip"] = _means(precip, 30).std() / wet
    if "pet" in daily:
        pet = daily["pet"]
        found["log aridity"] = np.log((pet.mean() + _TRACE) / wet)
        found["seasonality of precip"] = (
            np.mean(precip * (pet - pet.mean())) / wet / (pet.std() + _TRACE)
        )
    if "temperature" in daily:
        frozen = frozen_share(daily["temperature"])
        found["share of snow"] = np.mean(precip * frozen) / wet
    for name in daily.keys() - {"precip"}:
        found |= {f"mean {name}": daily[name].mean(), f"sd of {name}": daily[name].std()}
    return {name: float(found[name]) for name in sorted(found)}


def snowfall_of(climate: Mapping[str, Array]) -> Array:
    """The mean solid precipitation in mm a year, as CemaNeige defines it."""
    return 365.25 * jnp.exp(climate["log mean precip"]) * climate.get("share of snow", 0.0)


def _means(series: np.ndarray, rows: int) -> np.ndarray:
    """Over whole runs of this many rows."""
    rows = min(rows, len(series))
    return series[: len(series) // rows * rows].reshape(-1, rows).mean(1)
