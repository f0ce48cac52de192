"""Calibrate Hymod, Hmodel and SacSma to the Leaf River by least squares, from five seeds.

Run `python -m experiments.studies.leaf_river_calibration`. It exits with 1 if a fit does not
converge, or ends further above the best known RMSE than 0.5% (1% for SacSma).
"""

import argparse
import sys
import time
import warnings

import numpy as np

import scorefit as sf
from scorefit import datasets
from scorefit.models import Hmodel, Hymod, SacSma
from scorefit.models.watershed import WatershedModel

WARMUP = 65
MODELS: dict[str, type[WatershedModel]] = {"Hymod": Hymod, "Hmodel": Hmodel, "SacSma": SacSma}
# The least RMSE in mm/day that differential evolution and then least squares from 40 to 80 starts
# found with an adaptive solver, and the share by which a fit may exceed it.
BEST_KNOWN = {"Hymod": (0.91951, 0.005), "Hmodel": (1.27533, 0.005), "SacSma": (0.90446, 0.01)}


def read() -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The forcing, and the discharge with NaN for the days of warm-up."""
    table = datasets.load("leaf_river_forcing")
    forcing = {name: table[name].to_numpy(copy=True) for name in ("precip", "pet")}
    return forcing, table["discharge"].mask(table.index < WARMUP).to_numpy()


def drawn(model: type[WatershedModel], seed: int) -> WatershedModel:
    """The model at a random point of its box, so that a search owes nothing to the defaults."""
    rng = np.random.default_rng([seed, 1])
    values = {
        name: np.exp(rng.uniform(np.log(domain.lower), np.log(domain.upper)))
        if domain.log
        else rng.uniform(domain.lower, domain.upper)
        for name, domain in model().domains().items()
    }
    return model(**values)


def main() -> int:
    """Print our figures beside the best known, and count the misses."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", choices=list(MODELS))
    parser.add_argument("--seeds", type=int, default=5, help="how many seeds to try")
    parser.add_argument(
        "--random-start", action="store_true", help="also fit from random values, not the defaults"
    )
    options = parser.parse_args()
    forcing, y = read()
    warnings.filterwarnings("ignore", ".* ended on its", sf.FitWarning)

    misses = 0
    print("model   start    seed     RMSE  best known   excess  seconds  CPU seconds  status")
    for name in options.model or MODELS:
        best, allowed = BEST_KNOWN[name]
        for start in ("default", "random")[: 1 + options.random_start]:
            for seed in range(options.seeds):
                model = MODELS[name]() if start == "default" else drawn(MODELS[name], seed)
                wall, cpu = time.perf_counter(), time.process_time()
                result = sf.fit(model, forcing, y, score=sf.squared_error, seed=seed)
                wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
                excess = result.loss**0.5 / best - 1
                missed = not (result.converged and excess <= allowed)
                misses += missed
                print(
                    f"{name:<8}{start:<8}{seed:>5}{result.loss**0.5:>9.5f}{best:>12.5f}"
                    f"{excess:>9.2%}{wall:>9.2f}{cpu:>13.2f}  {result.status}"
                    + ("  MISSED" if missed else ""),
                    flush=True,
                )
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
