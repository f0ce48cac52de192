"""`Boosting` beside NGBoost, each with its defaults, on five splits of four public tables.

The tables are those of `experiments.studies.auto`. Each library gets a fresh process for each. A
time is that of a fit and a forecast. The target is a median that is five times shorter, at a CRPS
that is no worse, on three tables.
"""

import time
from typing import Any

import numpy as np

import scorefit as sf
from experiments.benchmarks.measure import fresh_process
from experiments.studies.auto import TABLES, uci_splits


def _ours(x: Any, y: Any, new: Any) -> tuple[Any, Any]:
    forecast = sf.fit(sf.models.Boosting(), x, y).predict(new)
    return np.asarray(forecast.loc), np.asarray(forecast.scale)


def _theirs(x: Any, y: Any, new: Any) -> tuple[Any, Any]:
    from ngboost import NGBRegressor

    fitted = NGBRegressor(verbose=False, random_state=0).fit(x.to_numpy(), y.to_numpy())
    found = fitted.pred_dist(new.to_numpy()).params
    return found["loc"], found["scale"]


def _measure(contender: Any, name: str) -> tuple[float, float, float]:
    """The mean test CRPS, the median time, and that of the first split, which imports too."""
    scores, times = [], []
    for x, y, new, observed in uci_splits(name, 5):
        start = time.perf_counter()
        found = contender(x, y, new)
        times.append(time.perf_counter() - start)
        scores.append(float(sf.crps(sf.Normal(*found), observed.to_numpy()).mean()))
    return float(np.mean(scores)), float(np.median(times)), times[0]


def run() -> bool:
    """Print the table, and return whether the target is met."""
    won = 0
    print(
        "| table | CRPS | NGBoost's | seconds | NGBoost's | times as fast | first fit | NGBoost's |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name in TABLES:
        found = []
        for contender in (_ours, _theirs):
            with fresh_process() as process:
                found.append(process.submit(_measure, contender, name).result())
        scores, times, firsts = zip(*found, strict=True)
        won += scores[0] <= scores[1] and 5 * times[0] <= times[1]
        print(
            f"| {name} | {scores[0]:.4g} | {scores[1]:.4g} | {times[0]:.2f} | {times[1]:.1f} "
            f"| {times[1] / times[0]:.1f} | {firsts[0]:.1f} | {firsts[1]:.1f} |",
            flush=True,
        )
    return won >= 3
