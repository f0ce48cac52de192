"""Calibration by the CRPS beside least squares with an error model fitted afterwards.

Run `python -m experiments.studies.held_out_basins`. After a year of warm-up, each record is cut in
two, and each half is forecast from a fit to the other. It exits with 1 if a fit fails, or if the
joint fit has the higher CRPS on the data that it was fitted to.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit import datasets
from scorefit.io import read_basin
from scorefit.models import GR4J, CemaNeige, Probabilistic

GAUGES = {
    "01022500": "Narraguagus River",
    "01547700": "Marsh Creek",
    "02064000": "Falling River",
    "03015500": "Brokenstraw Creek",
}
WARM_UP = 366
BLOCK = 30


def halves(days: int) -> list[np.ndarray]:
    """Which days are in the first half after the warm-up, and which in the second."""
    rows, middle = np.arange(days), (WARM_UP + days) // 2
    return [(rows >= WARM_UP) & (rows < middle), rows >= middle]


def held_out(fits: list[Any], table: pd.DataFrame) -> np.ndarray:
    """By day: the CRPS, whether the 90% interval holds the flow, and the mean's squared error."""
    y, found = table.discharge.to_numpy(), np.full((3, len(table)), np.nan)
    for fit, test in zip(fits, reversed(halves(len(table))), strict=True):
        forecast = fit.predict(table)
        inside = (forecast.quantile(0.05) <= y) & (y <= forecast.quantile(0.95))
        daily = [sf.crps(forecast, y), inside, sf.squared_error(forecast, y)]
        found[:, test] = np.array(daily)[:, test]
    return found[:, ~np.isnan(found[0])]


def standard_error(differences: np.ndarray) -> float:
    """Of the mean, from the means of blocks of days, since successive days are related."""
    means = [block.mean() for block in np.array_split(differences, len(differences) // BLOCK)]
    return float(np.std(means, ddof=1) / len(means) ** 0.5)


def compare(model: Any, basins: dict[str, pd.DataFrame], family: Any) -> tuple[list[Any], int]:
    """The rows of the table for these basins, and the number of failures."""
    xs = [
        table.assign(discharge=table.discharge.where(train))
        for table in basins.values()
        for train in halves(len(table))
    ]
    ys = [x.discharge for x in xs]
    squares = sf.fit_many(model, xs, ys, score=sf.squared_error)
    rows, failures, statuses = [], 0, list(squares.status)
    for persistence in (False, True):
        lower = None if family is sf.LogNormal else 0
        options: dict[str, Any] = {"lower": lower, "persistence": persistence}
        together = sf.fit_many(Probabilistic(model, family, **options), xs, ys)
        joint, after = [], []
        for i, (x, y) in enumerate(zip(xs, ys, strict=True)):
            start = squares[i].model
            after.append(sf.fit(Probabilistic(start, family, freeze=True, **options), x, y))
            # The joint loss has several minima, so least squares supplies one more start.
            onward = sf.fit(Probabilistic(start, family, **options), x, y, starts=1)
            joint.append(min(together[i], onward, key=lambda fit: fit.loss))
        for i, (a, b) in enumerate(zip(joint, after, strict=True)):
            if not a.loss <= b.loss:
                failures += 1
                where = f"{list(basins)[i // 2]}, half {i % 2 + 1}, {persistence=}"
                print(f"{where}: joint CRPS {a.loss:.4f}, but LS {b.loss:.4f}", file=sys.stderr)
        statuses += [fit.status for fit in joint + after]
        for i, (name, table) in enumerate(basins.items()):
            old, new = (held_out(fits[2 * i : 2 * i + 2], table) for fits in (after, joint))
            variance = table.discharge.iloc[WARM_UP:].var(ddof=0)
            cells = [
                f"{name} | {old[0].mean():.3f} | {new[0].mean():.3f}",
                f"{(new[0] - old[0]).mean():+.3f} ± {standard_error(new[0] - old[0]):.3f}",
                *(f"{100 * part[1].mean():.0f}%" for part in (old, new)),
                *(f"{1 - part[2].mean() / variance:.2f}" for part in (old, new)),
            ]
            rows.append((persistence, f"| {' | '.join(cells)} |"))
    print(", ".join(basins), pd.Series(statuses).value_counts().to_dict(), file=sys.stderr)
    return rows, failures


def main() -> int:
    """Print a table without persistence, and one with it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=["Normal", "StudentT", "LogNormal"], default="Normal")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sf.FitWarning)
    camels = {
        name: read_basin(datasets.camels_us(), gauge).data.query("'2000' <= date < '2003'")
        for gauge, name in GAUGES.items()
    }
    leaf = {"Leaf River": datasets.load("leaf_river_forcing")}
    rows: list[Any] = []
    failures = 0
    for model, basins in ((CemaNeige(GR4J()), camels), (GR4J(), leaf)):
        found, failed = compare(model, basins, getattr(sf, options.family))
        rows, failures = rows + found, failures + failed
    for persistence in (False, True):
        print(
            "\nOne day ahead, with persistence\n" if persistence else "\nFrom the weather alone\n"
        )
        print("| basin | CRPS, LS | CRPS, joint | difference | coverage, LS | coverage, joint | "
              "NSE, LS | NSE, joint |\n" + "|---" * 8 + "|")  # fmt: skip
        print("\n".join(row for kind, row in rows if kind == persistence))
    print(f"\n{failures} failures; {time.process_time():.0f} s of processor time")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
