"""Table 2: mean CRPS, in per cent of the ideal forecast's.

The paper's figures come from a simulation, as ours do, so ours are held to the exact values, within
four standard errors. These are 1 + (1 − λ)² / 7 and 2 − 3ν + 4ν² / (1 + ν) times the ideal
forecast's mean score of ⅔.
"""

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

PAPER = {
    "extremist 1.1": 100.48,
    "0.75-informed": 100.90,
    "0.5-informed": 103.58,
    "extremist 1.4": 106.68,
    "0.25-informed": 108.06,
    "climatological": 114.33,
    "extremist 1.8": 122.89,
}
EXACT = {
    "climatological": 8 / 7,
    **{f"{share}-informed": 1 + (1 - share) ** 2 / 7 for share in (0.75, 0.5, 0.25)},
    **{f"extremist {nu}": 2 - 3 * nu + 4 * nu**2 / (1 + nu) for nu in (1.1, 1.4, 1.8)},
}


def four_errors(values: np.ndarray) -> float:
    return float(f"{4 * stats.sem(values):.2g}")


def run(record: Record) -> None:
    simulated = vf.extremes_benchmark(50_000 if record.quick else 1_000_000)
    scores = {name: np.asarray(sf.crps(f, simulated.y)) for name, f in simulated.forecasts.items()}
    ideal = scores["ideal"]
    record.compare("ideal: mean CRPS", ideal.mean(), None, four_errors(ideal), exact=2 / 3)
    for name, printed in PAPER.items():
        ratio = scores[name].mean() / ideal.mean()
        # The standard error of a ratio of means, by the delta method.
        tolerance = four_errors(100 * (scores[name] - ratio * ideal) / ideal.mean())
        record.compare(name, 100 * ratio, printed, tolerance, exact=100 * EXACT[name])
    record.claim(
        f"Over {simulated.cases:,} cases the order is the paper's: extremist 1.8 has the ideal "
        "forecast's kind of tail, yet scores worse than climatology",
        sorted(scores, key=lambda name: scores[name].mean()) == ["ideal", *PAPER],
    )
