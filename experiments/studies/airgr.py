"""GR4J and CemaNeige beside airGR 1.7.6, on the Leaf River and the Durance.

Run `python -m experiments.studies.airgr`. It exits with 1 if airGR's parameters do not give airGR's
figure, or if a default fit does worse than airGR's calibration from any seed.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit import datasets
from scorefit.models import GR4J, CemaNeige


def figure(name: str, model: Any, table: pd.DataFrame) -> float:
    """A run's RMSE, NSE or KGE after a year of warm-up, worked out apart from the fit's loss."""
    scored = table.discharge.notna() & (np.arange(len(table)) >= 365)
    run = np.asarray(model.simulate(table).discharge, float)[scored]
    seen = table.discharge[scored].to_numpy()
    error = np.mean((run - seen) ** 2)
    ratios = np.array(
        [np.corrcoef(run, seen)[0, 1], run.std() / seen.std(), run.sum() / seen.sum()]
    )
    figures = {
        "RMSE": error**0.5,
        "NSE": 1 - error / seen.var(),
        "KGE": 1 - np.hypot.reduce(ratios - 1),
    }
    return float(figures[name])


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.studies.airgr", description=__doc__
    )
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    leaf = datasets.load("leaf_river_forcing")[:3365]
    durance = datasets.load("durance").query("date < '2006'")

    # airGR takes the snowfall from the whole file, not from the years that it is fitted to.
    snowy = CemaNeige(GR4J(854.06, 0.1304, 202.35, 1.3589), 0.3178, 2.0171, snowfall=444.014)
    # The last number is half a unit in the last digit of airGR's figure.
    cases = [
        (
            "Leaf River",
            leaf,
            GR4J(),
            GR4J(273.144, -0.77117, 60.3403, 3.51577),
            "RMSE",
            0.9383346,
            5e-8,
        ),
        ("Leaf River", leaf, GR4J(), None, "KGE", 0.916065, 5e-7),
        ("Durance", durance, GR4J(), None, "NSE", 0.2009, 5e-5),
        ("Durance, snow", durance, CemaNeige(GR4J()), snowy, "NSE", 0.85125, 5e-6),
        (
            "  its snowfall",
            durance,
            CemaNeige(GR4J(), snowfall=444.014),
            snowy,
            "NSE",
            0.85125,
            5e-6,
        ),
    ]
    print(f"{'':20}{'airGR':>10}{'its values':>12}{'our worst':>12}{'our best':>12}  first, last s")
    misses = 0
    for title, table, model, theirs, name, target, rounding in cases:
        score, sign = {"RMSE": (sf.squared_error, -1), "NSE": (sf.nse, 1), "KGE": (sf.kge, 1)}[name]
        y = table.discharge.where(np.arange(len(table)) >= 365)
        found, seconds = [], []
        for seed in range(options.seeds):
            began = time.perf_counter()
            result = sf.fit(model, table, y, score=score, seed=seed)
            seconds.append(time.perf_counter() - began)
            found.append(figure(name, result.model, table))
        worst, *_, best = sorted(found * 2, key=lambda value: sign * value)
        rerun = target if theirs is None else figure(name, theirs, table)
        met = sign * (worst - target) >= -rounding and abs(rerun - target) <= rounding
        misses += not met
        print(
            f"{title:15}{name:5}{target:10}{'' if theirs is None else f'{rerun:.7f}':>12}"
            f"{worst:12.7f}{best:12.7f}{seconds[0]:7.1f}{seconds[-1]:7.2f}{'' if met else ' MISS'}"
        )
        print("   ", ", ".join(f"{key} {value:.5g}" for key, value in result.params.items()))
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
