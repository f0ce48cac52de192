"""A simulated basin whose rain is measured badly, so that its gauge has much to tell."""

import numpy as np
import pandas as pd


def tank_flow(precip, share, rate, level=0.0):
    """The exact daily flow of `Tank`, and its last level."""
    flows = []
    for inflow in share * np.asarray(precip):
        after = inflow / rate + (level - inflow / rate) * np.exp(-rate)
        flows.append(level + inflow - after)
        level = after
    return np.array(flows), level


def river(days, seed=0):
    rng = np.random.default_rng(seed)
    precip = rng.exponential(10, days) * (rng.random(days) < 0.3)
    flow = tank_flow(precip * rng.lognormal(-0.125, 0.5, days), 0.6, 0.1)[0]
    dates = pd.date_range("2000-01-01", periods=days)
    season = np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    weather = {"precip": precip, "pet": 2 - season, "temperature": 6 - 12 * season}
    flow *= rng.lognormal(0, 0.02, days)
    return pd.DataFrame({"date": dates, **weather, "discharge": flow})
