"""Flood frequency (section 8.0.2).

The paper proposes to fit and compare distributions of annual maxima by proper scores, but has no
data. We take the Leaf River's greatest daily flow in each water year from 1953 to 1988, in mm/day.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit.verification import flood_frequency, plot_return_levels

# Each family, whether it describes the logarithm of the flow, and its twin in SciPy.
MODELS: dict[str, tuple[Any, bool, Any]] = {
    "GEV": (sf.GEV, False, stats.genextreme),
    "log-Pearson III": (sf.PearsonIII, True, stats.pearson3),
}


def run(record: Record) -> None:
    table = datasets.load("leaf_river_ensemble")
    water_year = pd.DatetimeIndex(table.date).to_period("Y-SEP").year
    peaks = table.observed.groupby(water_year.to_numpy()).max().loc[1953:]
    y, years = peaks.to_numpy(), peaks.index.to_numpy()

    rows, results, crps = [], {}, {}
    for name in ["GEV"] if record.quick else MODELS:
        family, log, peer = MODELS[name]
        z, offset = (np.log(y), np.log(y).sum()) if log else (y, 0.0)
        for by, score in [("likelihood", sf.log_score), ("CRPS", sf.crps)][: 2 - record.quick]:
            resamples = 200 if (name, by) == ("GEV", "CRPS") else 0
            result = results[name, by] = flood_frequency(
                y, years, family=family, log=log, score=score, resamples=resamples
            )
            law = family(*(result.fit.params[key] for key in ("loc", "scale", "shape")))
            crps[name, by] = float(np.mean(sf.crps(law, z)))
            levels = result.return_levels[np.isin(result.periods, [10, 100])]
            rows.append([name, by, -sf.log_score(law, z).sum() - offset, crps[name, by], *levels])
        best = -peer.nnlf(peer.fit(z, -0.1, loc=np.median(z), scale=z.std()), z) - offset
        ours = -results[name, "likelihood"].fit.loss * len(y)
        record.compare(f"{name}: log-likelihood, against SciPy's fit", ours, None, 1e-3, exact=best)

    record.table(
        ["", "fitted by", "log-likelihood", "CRPS", "10-year flood", "100-year flood"], rows
    )
    record.note("Log-Pearson III's CRPS is that of the logarithm of the flow, as in the paper.")
    record.claim("Every fit converged", all(each.fit.converged for each in results.values()))
    shown = results["GEV", "likelihood" if record.quick else "CRPS"]
    plot_return_levels(
        shown, record.figure("Return levels of the GEV fitted by the CRPS"), unit="mm/day"
    )
    if record.quick:
        return

    lowered = all(crps[name, "CRPS"] < crps[name, "likelihood"] for name in MODELS)
    record.claim("Each CRPS fit has a lower CRPS than its likelihood fit", lowered)
    drifting = flood_frequency(
        y, years, family=sf.PearsonIII, log=True, trend="loc", score=sf.log_score, resamples=0
    ).fit
    gain = (results["log-Pearson III", "likelihood"].fit.loss - drifting.loss) * len(y)
    record.note(
        f"""With a linear trend in log-Pearson III's mean, floods change by
        {np.expm1(drifting.params["loc_trend"]):+.1%} a year, and the log-likelihood rises by
        {gain:.2f}. A likelihood-ratio test of it has p = {stats.chi2.sf(2 * gain, 1):.2f}."""
    )
