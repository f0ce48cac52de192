"""How often the 90% intervals of `flood_frequency` hold the true return level.

Run `python -m experiments.studies.flood_coverage`. All records are simulated.
"""

import argparse
import warnings
from typing import Any

import numpy as np
from scipy import stats

import scorefit as sf
from scorefit.verification import flood_frequency

YEARS, PERIODS = 60, np.array([2, 10, 100])
# The true law in SciPy, whose GEV has a shape of the other sign; the family; and `log`.
LAWS: dict[str, tuple[Any, Any, bool]] = {
    "`GEV(100, 30, 0.1)`": (stats.genextreme(-0.1, 100, 30), sf.GEV, False),
    "log flow is `PearsonIII(5, 0.5, 0.3)`": (stats.pearson3(0.3, 5, 0.5), sf.PearsonIII, True),
}


def main() -> None:
    """Print a table of the coverage, with the share of intervals that lie too low in brackets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=400)
    records = parser.parse_args().records
    warnings.simplefilter("ignore", sf.FitWarning)
    print("| true distribution | 2-year | 10-year | 100-year |\n|---|---|---|---|")
    for name, (law, family, log) in LAWS.items():
        flow = np.exp if log else np.asarray
        truth, low, high = flow(law.isf(1 / PERIODS)), [], []
        for seed, y in enumerate(flow(law.rvs((records, YEARS), random_state=0))):
            found = flood_frequency(
                y, family=family, log=log, periods=PERIODS, alpha=0.1, resamples=100, seed=seed
            )
            low.append(~(found.upper >= truth))
            high.append(~(found.lower <= truth))
        held, below = 1 - np.logical_or(low, high).mean(0), np.mean(low, 0)
        cells = [f"{a:.1%} ({b:.1%})" for a, b in zip(held, below, strict=True)]
        print(f"| {' | '.join([name, *cells])} |", flush=True)


if __name__ == "__main__":
    main()
