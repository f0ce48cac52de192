"""Choose a model of temperature in the Pacific Northwest, then score it once on the test period.

Run `python -m experiments.studies.northwest_temperature`. The data are the University of Washington
ensemble, from the R package ensembleBMA.
"""

import argparse
import functools
import sys
from typing import Any

import numpy as np
import optax
import pandas as pd

import scorefit as sf
from scorefit import datasets
from scorefit.models import EMOS, NeuralRegression

MEMBERS = ["CMCG", "ETA", "GASP", "GFS", "JMA", "NGPS", "TCWB", "UKMO"]
PLACE = ["latitude", "longitude", "elevation"]
DEPARTURES = [f"{name} departure" for name in MEMBERS]
ENSEMBLE_BMA = 1.794161
TARGET = 1.60


def pooled(train: pd.DataFrame, new: pd.DataFrame) -> Any:
    """One EMOS for all stations."""
    return sf.fit(EMOS(), train[MEMBERS], train.observation).predict(new[MEMBERS])


def local(train: pd.DataFrame, new: pd.DataFrame) -> Any:
    """An EMOS for each station."""
    result = sf.fit_local(
        EMOS(), train[MEMBERS], train.observation, station=train.station, min_cases=12
    )
    return result.predict(new[MEMBERS], new.station)


def network(
    train: pd.DataFrame,
    new: pd.DataFrame,
    predictors: list[str] = PLACE + DEPARTURES,
    hidden: tuple[int, ...] = (32,),
    recent: bool = False,
    steps: int | None = None,
) -> Any:
    """One network for all stations.

    With `recent`, a case's weight halves with each week of its age. With `steps`, all cases are
    trained on for that long, with a falling learning rate, in place of early stopping.
    """
    options: dict[str, Any] = {}
    if recent:
        dates = train.date
        options["weights"] = 0.5 ** ((dates.max() - dates).dt.days / 7)
    if steps:
        options |= {"optimizer": _adam(steps), "batch_size": 256, "max_steps": steps}
    model = NeuralRegression(members=MEMBERS, predictors=predictors, hidden=hidden)
    return sf.fit(model, train, train.observation, **options).predict(new)


@functools.cache
def _adam(steps: int) -> Any:
    return optax.adamw(optax.cosine_decay_schedule(5e-3, steps), weight_decay=0.05)


CANDIDATES: dict[str, Any] = {
    "EMOS, pooled": pooled,
    "EMOS, local": local,
    "network, no predictors": functools.partial(network, predictors=[]),
    "network, place only": functools.partial(network, predictors=PLACE),
    "network, 1500 steps": functools.partial(network, steps=1500),
} | {
    f"{name}{', recent' * recent}{f', {steps} steps' if steps else ''}": functools.partial(
        network, hidden=hidden, recent=recent, steps=steps
    )
    for name, hidden in (("network", (32,)), ("no hidden layer", ()))
    for recent in (False, True)
    for steps in (None, 500)
}


def mean_crps(forecast: Any, table: pd.DataFrame) -> float:
    """NaN if any case has no forecast."""
    return float(np.mean(np.asarray(sf.crps(forecast, table.observation), float)))


def main() -> int:
    """Print the figures, and return 1 if the chosen model misses the target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--select-only", action="store_true", help="leave the test period alone")
    select_only = parser.parse_args().select_only
    table = datasets.load("northwest_temperature").replace({"elevation": {-9999: np.nan}})
    table[DEPARTURES] = table[MEMBERS].sub(table[MEMBERS].mean(axis=1), axis=0).to_numpy()

    # The forecasts are for two days ahead, so a day is left out before each later period.
    train, test = table[table.date <= "2004-01-26"], table[table.date >= "2004-01-28"]
    early, late = train[train.date <= "2004-01-18"], train[train.date >= "2004-01-20"]
    print(f"Validation CRPS, fitted to {len(early):,} cases and scored on {len(late):,}")
    scores = {}
    for name, candidate in CANDIDATES.items():
        scores[name] = mean_crps(candidate(early, late), late)
        print(f"  {name:40}{scores[name]:.4f}", flush=True)
    best = min(scores, key=scores.__getitem__)
    print(f"Chosen: {best}")
    if select_only:
        return 0
    score = mean_crps(CANDIDATES[best](train, test), test)
    raw = mean_crps(sf.Ensemble(test[MEMBERS]), test)
    print(f"Test CRPS, fitted to {len(train):,} cases and scored on {len(test):,}: {score:.4f}")
    print(f"  raw ensemble {raw:.4f}, ensembleBMA {ENSEMBLE_BMA:.4f}, target {TARGET:.2f}")
    return int(not score < TARGET)


if __name__ == "__main__":
    sys.exit(main())
