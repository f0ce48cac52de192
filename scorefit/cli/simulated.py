"""Seeded simulated data for the demo."""

import numpy as np
import pandas as pd

MEMBERS = [f"m{number}" for number in range(1, 12)]


def rain_ensemble(rng: np.random.Generator, days: int) -> pd.DataFrame:
    """Rain in mm, and an ensemble that is too sure, too wet in winter, and blind to the wind."""
    signal, wind = rng.normal(2.0, 4.0, days), rng.normal(size=days)
    uncertainty = rng.lognormal(0.3, 0.4, days)
    rain = signal + 3 * np.maximum(wind, 0) + uncertainty * rng.logistic(size=days)
    centre = 3.0 + 2.5 * _season(days) + 1.2 * signal
    members = centre[:, None] + 0.7 * uncertainty[:, None] * rng.normal(size=(days, len(MEMBERS)))
    table = pd.DataFrame(np.maximum(members, 0), columns=MEMBERS)
    return table.assign(date=_dates(days), wind=wind, rain=np.maximum(rain, 0))


def region(rng: np.random.Generator, basins: int, days: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The daily rows and the attributes of basins with a bucket of soil and a linear river."""
    soil, slope = rng.uniform(30, 400, basins), rng.uniform(0.05, 0.5, basins)
    precip = (rng.random((days, basins)) < 0.4) * rng.gamma(0.7, 13.0, (days, basins))
    pet = 2.5 - 1.8 * _season(days)
    wetness, river, flow = np.full(basins, 0.5), np.zeros(basins), np.empty((days, basins))
    for day in range(days):
        runoff = precip[day] * wetness**2
        wetness = np.minimum(wetness + (precip[day] - runoff - pet[day] * wetness) / soil, 1)
        flow[day] = slope * (river + runoff)
        river += runoff - flow[day]
    names = [f"basin {number:02}" for number in range(basins)]
    rows = {
        "basin": np.tile(names, days),
        "date": _dates(days).repeat(basins),
        "precip": precip.ravel(),
        "temperature": (15 - 8 * _season(days)).repeat(basins),
        "pet": pet.repeat(basins),
        "discharge": (flow * rng.lognormal(0, 0.1, flow.shape)).ravel(),
    }
    return pd.DataFrame(rows), pd.DataFrame({"basin": names, "soil": soil, "slope": slope})


def _dates(days: int) -> pd.DatetimeIndex:
    return pd.date_range("2021-01-01", periods=days)


def _season(days: int) -> np.ndarray:
    """1 in midwinter, and −1 in midsummer."""
    return np.cos(2 * np.pi * np.arange(days) / 365)
