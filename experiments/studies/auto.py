"""`Auto` with its defaults, told only the columns' roles and any bound, on nine public data sets.

Run `python -m experiments.studies.auto`, or name some data sets. The four tables of the UCI
repository are `benchmarks/uci/concrete.csv.gz` and so on in SCOREFIT_DATA, with predictors x1, x2,
..., the observation y, and `test_0` to `test_19`, which mark the test rows of the standard splits.
Each data set gets a fresh process, and its times include compiling. It exits with 1 on a miss.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from experiments.benchmarks.measure import fresh_process
from experiments.studies import benchmark_file
from scorefit import datasets
from scorefit.models import Auto

# The observations, the members' names as a pattern, other roles, the training and the test rows.
WEATHER: dict[str, tuple[str, str | None, dict[str, Any], str, str]] = {
    "frankfurt_rain": (
        *("obs", r"hres|ctr|p\d+", {"time": "date", "lead": "lead_days", "lower": 0}),
        *("date < '2015'", "date >= '2015'"),
    ),
    "axams_rain": ("robs", None, {"lower": 0}, "year <= 2008", "year >= 2009"),
    "innsbruck_temperature": (
        "temp",
        "tempfc",
        {"time": "date"},
        "date < '2011'",
        "date >= '2011'",
    ),
    "innsbruck_rain": (
        *("rain", "rainfc", {"time": "date", "lower": 0}),
        *("date <= '2004-11-30'", "date >= '2005'"),
    ),
    "northwest_temperature": (
        *("observation", "^[A-Z]+$", {"time": "date", "station": "station"}),
        *("date <= '2004-01-26'", "date >= '2004-01-28'"),
    ),
}
TABLES = ["concrete", "energy", "yacht", "kin8nm"]
# The most that the CRPS may be; for kin8nm, the log score.
TARGETS = dict(
    zip([*WEATHER, *TABLES], [0.797, 0.75, 1.25, 4.4, 1.58, 2.3, 0.252, 0.3, -1.15], strict=True)
)


def uci_splits(name: str, count: int = 20) -> Iterator[tuple[Any, ...]]:
    """Of each split, the training predictors and observations, and those of the test."""
    table = pd.read_csv(benchmark_file(f"uci/{name}.csv.gz"))
    x = table.filter(regex="^x")
    for test in (table[f"test_{split}"] == 1 for split in range(count)):
        yield x[~test], table.y[~test], x[test], table.y[test]


def _trial(model: Auto, x: Any, y: Any, new: Any, observed: Any) -> list[float]:
    """The test CRPS and log score, the share within the central 90%, and the seconds."""
    start = time.perf_counter()
    forecast = sf.fit(model, x, y).predict(new)
    seconds = time.perf_counter() - start
    crps, log = (np.asarray(score(forecast, observed), float) for score in (sf.crps, sf.log_score))
    # A dry day counts by the share of the chance of being dry that lies within the interval.
    top = np.asarray(forecast.cdf(observed), float)
    dry = (np.asarray(observed) == model.lower) & (top > 0)
    share = (top.clip(0.05, 0.95) - 0.05) / np.where(dry, top, 1)
    return [crps.mean(), log.mean(), np.where(dry, share, abs(top - 0.5) <= 0.45).mean(), seconds]


def run(name: str) -> np.ndarray:
    """A `_trial` of each split."""
    if name in TABLES:
        return np.array([_trial(Auto(), *split) for split in uci_splits(name)])
    warnings.filterwarnings("ignore", ".*-9999")  # It marks an unknown elevation.
    obs, pattern, roles, *periods = WEATHER[name]
    table = datasets.load(name)
    members = pattern and list(table.filter(regex=pattern))
    train, test = map(table.query, periods)
    model = Auto(members, **roles)
    return np.array(
        [_trial(model, train.drop(columns=obs), train[obs], test.drop(columns=obs), test[obs])]
    )


def main() -> int:
    """Print the table, and return 1 if a score or a time misses its target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(TARGETS)}; by default, all")
    options, met = parser.parse_args(), True
    if unknown := set(options.names) - set(TARGETS):
        parser.error(f"there is no data set {unknown.pop()}")
    print("| data | CRPS | log score | in the 90% interval | most seconds | median | target |")
    print("|---|--:|--:|--:|--:|--:|---|")
    for name in options.names or TARGETS:
        with fresh_process() as process:
            found = process.submit(run, name).result()
        (crps, log, inside, _), seconds = found.mean(0), found[:, 3]
        fine = (log if name == "kin8nm" else crps) <= TARGETS[name]
        fine &= seconds.max() < (30 if name in TABLES else 120)
        met &= fine
        print(
            f"| {name} | {crps:.4f} | {log:.3f} | {inside:.1%} | {seconds.max():.0f} "
            f"| {np.median(seconds):.0f} | {TARGETS[name]}, {'met' if fine else 'MISSED'} |",
            flush=True,
        )
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
