"""GLUE for three watershed models (Table 11, Figure 14).

Random parameter sets are ranked by likelihood, and the log score of a kernel density chooses how
many to keep. We score the 3,352 days of the Leaf River that follow a year of warm-up, and
make 1,000 runs of each model where it makes 25,000.
"""

from typing import Any

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit import verification as vf
from scorefit.models import Hmodel, Hymod, SacSma, glue

WARMUP = 365
COLUMNS = ("kept", "skew", "kurtosis", "Rl", "Cv", "C50", "C75", "C95", "W", "RMSE", "NSE", "KGE")
PAPER = {
    Hymod: (0.40, 1.485, 10.60, 0.105, 0.796, 0.385, 0.615, 0.855, 2.401, 1.590, 0.695, 0.679),
    Hmodel: (0.02, 0.003, 2.854, 0.558, 0.365, 0.214, 0.446, 0.778, 1.549, 1.555, 0.708, 0.611),
    SacSma: (0.40, 1.042, 6.016, 0.058, 0.739, 0.443, 0.674, 0.913, 2.386, 1.375, 0.772, 0.708),
}


def describe(members: np.ndarray, y: np.ndarray, runs: int) -> dict[str, Any]:
    """A row of Table 11, for members of shape (day, run)."""
    forecast, mean = sf.Ensemble(members), members.mean(1)
    intervals = [vf.interval_coverage(forecast, y, alpha=alpha) for alpha in (0.5, 0.25, 0.05)]
    values = (
        members.shape[1] / runs,
        stats.skew(members, axis=1).mean(),
        stats.kurtosis(members, axis=1, fisher=False).mean(),
        vf.reliability_index(forecast, y).value,
        vf.coefficient_of_variation(forecast).value,
        *(interval.coverage for interval in intervals),
        intervals[-1].width,
        *(float(metric(mean, y)) for metric in (sf.rmse, sf.nse, sf.kge)),
    )
    return dict(zip(COLUMNS, values, strict=True))


def run(record: Record) -> None:
    days, sizes = (730, [5, 64]) if record.quick else (None, [20, 100, 400, 1000])
    table = datasets.load("leaf_river_forcing")[:days]
    y, runs = table.discharge.where(table.index >= WARMUP).to_numpy(), sizes[-1]
    results, ours, rows = {}, {}, []
    for model in [Hymod] if record.quick else PAPER:
        name = model.__name__
        result = glue(
            model(), table, y, runs=runs, score=sf.log_score, sizes=sizes, power=0, log=False
        )
        members = np.asarray(result.predict(table).members)[WARMUP:]
        results[name], ours[name] = result, describe(members, y[WARMUP:], runs)
        rows += [[name, *ours[name].values()], ["(paper)", *PAPER[model]]]
    record.table(["", *COLUMNS], rows, ".3f")
    record.note(
        """*Kept* is the share of the runs in the best ensemble, Rl the reliability index (0 is
        best), Cv the coefficient of variation, C the coverage of central intervals, and W the width
        of the 95% one in mm/day. The last three judge the ensemble's mean."""
    )
    record.claim(
        "The 95% intervals of every model hold less than 95% of the flows",
        all(row["C95"] < 0.95 for row in ours.values()),
    )
    if record.quick:
        return
    # RMSE² / (1 − NSE) is the variance of the observations. Rounding moves its root by 0.003.
    implied = round(1.590 / (1 - 0.695) ** 0.5, 3)
    record.compare("sd of the flows, from Hymod's RMSE and NSE", np.nanstd(y), implied, 0.003)
    record.claim(
        "Of the four sizes tried, Hymod and SacSma keep the paper's 40% of the runs",
        ours["Hymod"]["kept"] == ours["SacSma"]["kept"] == 0.4,
    )
    record.claim(
        "SacSma has the best log score, as in the paper",
        min(results, key=lambda name: results[name].loss) == "SacSma",
    )
    record.note(
        """The paper speaks of 3,000 days, but its RMSE and NSE imply the spread of these 3,352.
        Hmodel's row is not reproduced: its best ensemble here holds all runs, and the paper's 2%.
        The log score of a kernel density is erratic, since one flow far outside a narrow ensemble
        can outweigh all other days."""
    )
    ax = record.figure("The log score against the size of the ensemble")
    for name, result in results.items():
        ax.semilogx(result.sizes, result.losses, marker="o", label=name)
    ax.set(xlabel="Runs kept", ylabel="Mean log score", yscale="log")
    ax.legend()
