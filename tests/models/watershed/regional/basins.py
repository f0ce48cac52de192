"""Simulated basins whose flow follows from their attributes, and one quick fit to them."""

import functools

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import scorefit as sf
from scorefit.models import Regional, RegionalTraining
from tests.models.watershed.tank import Tank

rng = np.random.default_rng(0)
IDS = [f"{number:03d}" for number in range(16)]
UNGAUGED = ["005", "010"]
ATTRIBUTES = pd.DataFrame(
    {
        "basin": IDS,
        "paved": np.linspace(0, 1, 16),
        "rock": ["chalk", "granite"] * 8,
        "noise": np.where(np.arange(16) % 5 == 1, np.nan, rng.normal(size=16)),
    }
)
SHARE = 0.2 + 0.6 * ATTRIBUTES.paved.to_numpy()
RATE = np.where(ATTRIBUTES.rock == "chalk", 0.05, 0.4)


def _record(number):
    days = 400 + 10 * number
    precip, kept = rng.gamma(0.5, 8, days), np.exp(-RATE[number])
    # The level of a linear store under steady daily inflow, and what has left it.
    level = lfilter([(1 - kept) / RATE[number]], [1, -kept], SHARE[number] * precip)
    flow = SHARE[number] * precip - np.diff(level, prepend=0)
    seen = flow * rng.lognormal(-0.005, 0.1, days)
    seen[:60] = seen[200:230] = np.nan
    dates = pd.date_range("2001-01-01", periods=days) + pd.Timedelta(days=3 * number)
    weather = {
        "precip": precip,
        "pet": rng.uniform(1, 3, days),
        "temperature": rng.normal(3, 7, days),
    }
    return pd.DataFrame(
        {"basin": IDS[number], "date": dates, **weather, "true": flow, "seen": seen}
    )


ROWS = pd.concat(map(_record, range(16)), ignore_index=True)
HIDDEN = ROWS.basin.isin(UNGAUGED).to_numpy()
FLOW = np.where(HIDDEN, np.nan, ROWS.seen)
X = {"forcing": ROWS, "attributes": ATTRIBUTES}
MODEL = Regional(Tank(), seeds=2, varying=(), fixed=["rain_multiplier"])
PLAN = RegionalTraining(steps=400, batch_size=16, window=100, warmup=60, patience=40)


@functools.cache
def fitted():
    return sf.fit(MODEL, X, FLOW, optimizer=PLAN)


def rows(**changes):
    return X | {"forcing": ROWS.assign(**changes)}


def attributes(**changes):
    return X | {"attributes": ATTRIBUTES.assign(**changes)}
