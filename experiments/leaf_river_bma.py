"""Vrugt's (2023) ten BMA models of the Leaf River, fitted by likelihood and by CRPS.

Run `python -m experiments.leaf_river_bma`. It exits with 1 if a likelihood is more than 0.5 short
of the best known, or if fitting by the CRPS does not lower the CRPS.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np

import scorefit as sf
from scorefit import datasets
from scorefit.models import BMA

# The paper's log-likelihood, the best known, and the paper's CRPS.
PUBLISHED = {
    ("Normal", "common"): (-2416, -2416.01, 0.265),
    ("Normal", "member"): (-604.8, -602.24, 0.238),
    ("LogNormal", "common"): (300.7, 301.40, 0.220),
    ("LogNormal", "member"): (318.0, 319.59, 0.220),
    ("GeneralizedNormal", "common"): (-550.1, -547.54, 0.236),
    ("GeneralizedNormal", "member"): (-534.5, -528.99, 0.236),
    ("Gamma", "common"): (-2966, -2965.19, 0.261),
    ("Gamma", "member"): (-847.8, -828.46, 0.237),
    ("Weibull", "common"): (215.2, 215.84, 0.221),
    ("Weibull", "member"): (223.8, 226.37, 0.220),
}


def timed_fit(*arguments: Any, **options: Any) -> tuple[Any, float]:
    """A fit, and the processor time that it took."""
    start = time.process_time()
    return sf.fit(*arguments, **options), time.process_time() - start


def main() -> int:
    """Print our figures beside the paper's, and count the misses."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", action="append", choices=sorted({f for f, _ in PUBLISHED}))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    table = datasets.load("leaf_river_ensemble")[:3000]
    x, y = table.iloc[:, 1:9].to_numpy(), table.observed.to_numpy()
    print(f"{'':26}{'log-likelihood':^34}{'CRPS of the likelihood fit':^28}{'CRPS fit':^18}")
    print(f"{'':26}{'paper':>8}{'best':>10}{'ours':>10}{'s':>6}{'paper':>14}{'ours':>14}", end="")
    print(f"{'ours':>12}{'s':>6}")
    misses = 0
    for (family, spread), (paper, best, paper_crps) in PUBLISHED.items():
        if options.family and family not in options.family:
            continue
        model = BMA(getattr(sf, family), spread)
        likely, first = timed_fit(model, x, y, score=sf.log_score, seed=options.seed)
        sharp, second = timed_fit(model, x, y, seed=options.seed)
        ours, crps = (
            -likely.loss * len(y),
            np.mean(np.asarray(sf.crps(likely.predict(x), y), float)),
        )
        met = ours >= best - 0.5 and sharp.loss < crps and likely.converged and sharp.converged
        misses += not met
        print(
            f"{family:18}{spread:8}{paper:8.1f}{best:10.2f}{ours:10.2f}{first:6.1f}"
            f"{paper_crps:14.3f}{crps:14.6f}{sharp.loss:12.7f}{second:6.1f}"
            + ("" if met else " MISS"),
            flush=True,
        )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
