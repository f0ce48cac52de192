"""GLUE for three watershed models (Table 11, Figure 14).

For each model, 25,000 random parameter sets are ranked by likelihood, and the log score of a kernel
density chooses how many to keep. The table describes ensembles of the sizes that the paper keeps.
We score the 3,352 days of the Leaf River that follow a year of warm-up.
"""

import functools
from typing import Any

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit import verification as vf
from scorefit.models import Hmodel, Hymod, SacSma, glue

WARMUP = 365
SIZES = (50, 200, 500, 2000, 5000, 10_000, 25_000)
COLUMNS = ("runs", "skew", "kurtosis", "Rl", "Cv", "C50", "C75", "C95", "W", "RMSE", "NSE", "KGE")
PAPER = {
    Hymod: (10_000, 1.485, 10.60, 0.105, 0.796, 0.385, 0.615, 0.855, 2.401, 1.590, 0.695, 0.679),
    Hmodel: (500, 0.003, 2.854, 0.558, 0.365, 0.214, 0.446, 0.778, 1.549, 1.555, 0.708, 0.611),
    SacSma: (10_000, 1.042, 6.016, 0.058, 0.739, 0.443, 0.674, 0.913, 2.386, 1.375, 0.772, 0.708),
}


def describe(members: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """A row of Table 11, for members of shape (day, run)."""
    forecast, mean = sf.Ensemble(members), members.mean(1)
    intervals = [vf.interval_coverage(forecast, y, alpha=alpha) for alpha in (0.5, 0.25, 0.05)]
    values = (
        f"{members.shape[1]:,}",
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
    days, sizes = (730, (5, 64)) if record.quick else (None, SIZES)
    table = datasets.load("leaf_river_forcing")[:days]
    y = table.discharge.where(table.index >= WARMUP).to_numpy()
    results, ours, rows = {}, {}, []
    for model in [Hymod] if record.quick else PAPER:
        sample = functools.partial(
            glue, model(), table, y, runs=sizes[-1], score=sf.log_score, power=0, log=False
        )
        results[model], size = sample(sizes=sizes), min(PAPER[model][0], sizes[-1])
        kept = results[model] if results[model].size == size else sample(sizes=[size])
        ours[model] = describe(np.asarray(kept.predict(table).members)[WARMUP:], y[WARMUP:])
        rows += [[model.__name__, *ours[model].values()], ["(paper)", "", *PAPER[model][1:]]]
    record.table(["", *COLUMNS], rows, ".3f")
    record.note(
        """Rl is the reliability index (0 is best), Cv the coefficient of variation, C the coverage
        of central intervals, and W the width of the 95% one in mm/day. The last three judge the
        ensemble's mean."""
    )
    record.claim(
        "The 95% intervals of every model hold less than 95% of the flows, as in the paper",
        all(row["C95"] < 0.95 for row in ours.values()),
    )
    if record.quick:
        return
    best = min(results, key=lambda model: results[model].loss)
    record.claim("SacSma has the best log score, as in the paper", best is SacSma)
    for model, row in ours.items():
        paper = dict(zip(COLUMNS, PAPER[model], strict=True))
        for name in ("C95", "W", "RMSE"):
            label, tolerance = f"{model.__name__}, {name}", round(paper[name] / 10, 2)
            record.compare(label, row[name], paper[name], tolerance)
    # RMSE² / (1 − NSE) is the variance of the observations. Rounding moves its root by 0.003.
    implied = round(1.590 / (1 - 0.695) ** 0.5, 3)
    record.compare("sd of the flows, from Hymod's RMSE and NSE", np.nanstd(y), implied, 0.003)
    record.note(
        """The paper speaks of 3,000 days, but its RMSE and NSE imply the spread of these 3,352. Its
        sample and its solver are not ours, so the tolerance is a round tenth. Hymod agrees much
        more closely than that. The printed equations of the other two have
        [misprints](accuracy.md#where-we-differ-from-the-papers), so the paper's code
        may differ from our reading of them."""
    )
    chosen = ", ".join(f"{each.size:,} for {model.__name__}" for model, each in results.items())
    record.note(
        f"""Of {len(sizes)} sizes, our log score chooses {chosen}. It is erratic where the ensemble
        is narrow, since one flow far outside can outweigh all other days. The paper also finds
        Hmodel's curve erratic, and does not give its bandwidth."""
    )
    ax = record.figure("The log score against the size of the ensemble")
    for model, result in results.items():
        ax.loglog(result.sizes, result.losses, marker="o", label=model.__name__)
    ax.set(xlabel="Runs kept", ylabel="Mean log score")
    ax.legend()
