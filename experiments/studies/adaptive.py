"""`Adaptive(EMOS())` on held-out periods, beside a fixed EMOS and one on rolling windows.

Run `python -m experiments.studies.adaptive`. It exits with 1 if the target is missed.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

import scorefit as sf
from scorefit import datasets
from scorefit.models import EMOS, Adaptive

TARGET = 1.50
RAIN: dict[str, Any] = {"family": sf.Logistic, "lower": 0}
# The observations, the last training day, the first test day, the lead and window in days.
SETS = {
    "northwest_temperature": ("observation", "2004-01-26", "2004-01-28", 2, 30, {}),
    "innsbruck_temperature": ("temp", "2010-12-31", "2011-01-01", 2, 90, {}),
    "innsbruck_rain": ("rain", "2004-11-30", "2005-01-01", 8, 365, RAIN),
}


def compare(name: str) -> float:
    """Print the test CRPS of each method, and return that of `Adaptive`."""
    observed, last, first, lead, window, settings = SETS[name]
    table, model = datasets.load(name), EMOS(**settings)
    members, y = list(table.loc[:, observed:].columns[1:]), table[observed]
    train, test = table.date <= last, (table.date >= first).to_numpy()
    start = time.perf_counter()
    adaptive = Adaptive(model, members, observed=observed, time="date", lead=lead)
    result = sf.fit(adaptive, table[train])
    seconds = time.perf_counter() - start
    where = {"time": table.date, "station": table.get("station"), "window": window, "lead": lead}
    forecasts = {
        "fixed": sf.fit(model, table.loc[train, members], y[train]).predict(table[members]),
        "rolling": sf.fit_rolling(model, table[members], y, min_cases=10, **where).forecast,
        "adaptive": result.predict(table),
    }
    scores = np.array([sf.crps(forecast, y) for forecast in forecasts.values()], float)
    common = test & np.isfinite(scores).all(0)
    means = dict(zip(forecasts, scores[:, common].mean(1), strict=True))
    low, high = (np.asarray(forecasts["adaptive"].quantile(level)) for level in (0.05, 0.95))
    print(
        f"{name}: {common.sum():,} of {test.sum():,} cases; "
        + ", ".join(f"{method} {value:.4f}" for method, value in means.items())
        + f"; {((y >= low) & (y <= high))[test].mean():.1%} in the 90% interval"
        + f"; the fit took {seconds:.1f} s",
        flush=True,
    )
    return float(np.nanmean(scores[-1, test]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.FitWarning)
    found = {name: compare(name) for name in SETS}
    sys.exit(int(found["northwest_temperature"] > TARGET))
