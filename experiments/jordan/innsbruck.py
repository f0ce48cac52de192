"""Rain at Innsbruck (section 4.1, Figure 3).

Three regressions, censored at zero, are fitted by maximum likelihood to the square root of
three-day rain up to November 2004. They are scored from January 2005.
"""

from typing import Any

import numpy as np

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit.models import EMOS

# The paper's mean CRPS, and the coefficients a, b, c, d from crch 1.2-2, which it uses.
PAPER: dict[Any, tuple[float, list[float]]] = {
    sf.Logistic: (0.875, [-0.8226246, 0.8021532, 0.1415737, 0.1923506]),
    sf.Normal: (0.876, [-0.8049464, 0.7954903, 0.7041613, 0.1752062]),
    sf.StudentT: (0.875, [-0.8196177, 0.7997411, 0.6188820, 0.1838081]),
}


def run(record: Record) -> None:
    table = datasets.load("innsbruck_rain")
    x, y = np.sqrt(table.filter(like="rainfc").to_numpy()), np.sqrt(table.rain.to_numpy())
    train = (table.date <= "2004-11-30").to_numpy() & (x.std(axis=1) > 0)
    test = (table.date >= "2005-01-01").to_numpy() & (x.std(axis=1) > 0)
    raw = np.mean(sf.crps(sf.Ensemble(x[test]), y[test]))
    record.compare("CRPS, raw ensemble", raw, 1.321, 0.0005)

    results, gap = {}, 0.0
    for family in list(PAPER)[1:2] if record.quick else PAPER:
        printed, coefficients = PAPER[family]
        result = sf.fit(EMOS(family, lower=0), x[train], y[train], score=sf.log_score)
        crps = np.mean(sf.crps(result.predict(x[test]), y[test]))
        record.compare(f"CRPS, {family.__name__}", crps, printed, 0.0005)
        ours = np.array([result.params[name] for name in "abcd"])
        gap = max(gap, np.abs(ours - coefficients).max())
        results[family.__name__] = result
    record.claim(f"The coefficients are within 0.001 of crch's (at most {gap:.1e})", gap < 0.001)
    if record.quick:
        return

    days = np.flatnonzero(test)[np.argsort(x[test].mean(axis=1))[[300, 1500, 2900]]]
    axes, grid = record.figure("Forecasts for three periods", 3), np.linspace(0, 10, 201)
    for index, (name, result) in enumerate(results.items()):
        heights = np.exp(result.predict(x[days]).log_prob(grid[:, None]))
        for ax, height in zip(axes, heights.T, strict=True):
            ax.plot(grid[1:], height[1:], color=f"C{index}", label=name)
            ax.vlines(-0.12 * index, 0, height[0], color=f"C{index}", linewidth=3)
    for ax, day in zip(axes, days, strict=True):
        ax.plot(x[day], np.zeros_like(x[day]), "k|", label="members")
        ax.axvline(y[day], color="k", linestyle="--", label="observed")
        ax.set(title=str(table.date.iloc[day])[:10], xlabel="square root of rain in mm")
    axes[0].set_ylabel("density; bars: chance of no rain")
    axes[0].legend()
