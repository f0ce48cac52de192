"""Size and power of the Diebold-Mariano test, and coverage of the block bootstrap.

Run `python -m experiments.studies.comparison_tests`. All scores are simulated.
"""

import argparse

import numpy as np
from scipy import signal

from scorefit.verification import block_bootstrap, diebold_mariano

# Times, stations, the autocorrelation of errors, and the lead.
SETTINGS = {
    "independent, 30 times": (30, 1, 0.0, 1),
    "independent, 365 times": (365, 1, 0.0, 1),
    "errors AR(1) 0.8, 365 times": (365, 1, 0.8, 1),
    "errors AR(1) 0.95, 365 times": (365, 1, 0.95, 1),
    "errors overlap, lead 5, 365 times": (365, 1, 0.0, 5),
    "20 correlated stations, 100 times": (100, 20, 0.0, 1),
}
WORSE = 1.3


def absolute_errors(
    random: np.random.Generator, times: int, stations: int, rho: float, lead: int
) -> np.ndarray:
    """Two forecasts' absolute errors, of shape (2, time, station), from standard normal errors."""
    noise = random.normal(size=(2, times + 200, stations))
    noise = (noise + random.normal(size=(2, times + 200, 1))) / np.sqrt(2)
    overlap = np.full(lead, np.sqrt((1 - rho**2) / lead))
    return np.abs(signal.lfilter(overlap, [1, -rho], noise, axis=1)[:, 200:])


def rates(setting: tuple[int, int, float, int], runs: int, seed: int = 0) -> dict[str, float]:
    """How often the 5% tests reject, and the 95% intervals hold the true value."""
    random, lead, mean = np.random.default_rng(seed), setting[-1], np.sqrt(2 / np.pi)
    truths = {"mean": mean, "difference": (1 - WORSE) * mean, "skill": 1 - 1 / WORSE}
    outcomes = []
    for run in range(runs):
        a, b = absolute_errors(random, *setting)
        outcome = {
            "size": diebold_mariano(a, b, lead=lead).p_value < 0.05,
            "classic": diebold_mariano(a, b, lead=lead, method="classic").p_value < 0.05,
            "power": diebold_mariano(a, WORSE * b, lead=lead).p_value < 0.05,
        }
        for kind in ("mean", "difference", "skill"):
            other = None if kind == "mean" else WORSE * b
            found = block_bootstrap(a, other, statistic=kind, lead=lead, seed=run)
            outcome[kind] = found.lower <= truths[kind] <= found.upper
        outcomes.append(outcome)
    return {name: float(np.mean([each[name] for each in outcomes])) for name in outcomes[0]}


def main() -> None:
    """Print the rates of each setting, in per cent."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    for name, setting in SETTINGS.items():
        found = rates(setting, runs)
        print(f"{name:35}", *(f"{key} {100 * rate:5.1f} " for key, rate in found.items()))


if __name__ == "__main__":
    main()
