"""BMA of temperature and precipitation in the Pacific Northwest, beside R's ensembleBMA.

Run `python -m experiments.studies.northwest_bma`. It exits with 1 if a figure is missed.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np

import scorefit as sf
from scorefit import datasets
from scorefit.models import BMA, PrecipitationBMA


def periods(name: str, last: str, first: str) -> list[tuple[Any, Any]]:
    """Members and observations up to `last`, for training, and from `first`, for testing."""
    table = datasets.load(name)
    x, y = table.loc[:, "observation":].to_numpy()[:, 1:], table.observation.to_numpy()
    return [(x[rows], y[rows]) for rows in (table.date <= last, table.date >= first)]


def mean_crps(forecast: Any, y: Any) -> float:
    """The mean CRPS."""
    return float(np.mean(np.asarray(sf.crps(forecast, y), float)))


def show(name: str, ours: float, theirs: float | None = None, met: bool = True) -> bool:
    """Print one figure, and pass on whether it is good enough."""
    other = "" if theirs is None else f"{theirs:.6f}"
    print(f"  {name:36}{ours:16.6f}{other:>16}{'' if met else '  MISS'}", flush=True)
    return met


def temperature() -> list[bool]:
    """Normal components with a common spread, and stations pooled."""
    train, (x, y) = periods("northwest_temperature", "2004-01-26", "2004-01-28")
    start = time.process_time()
    result = sf.fit(BMA(), *train, score=sf.log_score)
    seconds, likelihood = time.process_time() - start, -result.loss * result.cases
    print(f"{'Temperature':38}{'scorefit':>16}{'ensembleBMA':>16}")
    return [
        show("log-likelihood", likelihood, -44274.489, likelihood >= -44274.489),
        show("sd", result.params["sd"], 2.869339),
        show("seconds of the first fit", seconds, 31, seconds <= 3.1),
        show("test CRPS", mean_crps(result.predict(x), y), 1.794161),
        show("test CRPS of the raw ensemble", mean_crps(sf.Ensemble(x), y), 2.293903),
    ]


def precipitation() -> list[bool]:
    """Gamma components of cube roots, with a mass at zero."""
    train, (x, y) = periods("northwest_precipitation", "2003-01-03", "2003-01-05")
    start = time.process_time()
    result = sf.fit(PrecipitationBMA(), *train, score=sf.log_score)
    seconds = time.process_time() - start
    # ensembleBMA reports the density of the cube roots.
    wet = train[1][train[1] > 0]
    likelihood = -result.loss * result.cases + np.log(3 * np.cbrt(wet) ** 2).sum()
    raw = mean_crps(sf.Ensemble(x), y)
    ours = mean_crps(result.predict(x), y)
    print("Precipitation")
    return [
        show("log-likelihood of cube roots", likelihood, -2828.91, likelihood >= -2829.41),
        show("seconds of the likelihood fit", seconds, 62),
        show("test CRPS of the likelihood fit", ours, met=ours < raw and result.converged),
        show("test CRPS of the raw ensemble", raw),
    ]


def main() -> int:
    """Print our figures beside ensembleBMA's."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    return int(not all(temperature() + precipitation()))


if __name__ == "__main__":
    sys.exit(main())
