"""Scores of flow-duration curves (Figure 16).

The Cramér distance, the divergence of the CRPS, sets the flow-duration curve of each of 25,000
random runs of SacSma against that of 3,352 days of the Leaf River.
"""

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit.models import Hymod, SacSma, flow_duration_curve, glue

WARMUP = 365


def run(record: Record) -> None:
    model, days, runs = (Hymod(), 730, 64) if record.quick else (SacSma(), None, 25_000)
    table = datasets.load("leaf_river_forcing")[:days]
    y = table.discharge.where(table.index >= WARMUP).to_numpy()
    result = glue(model, table, y, runs=runs, sizes=[runs], log=False)
    flows, y = np.asarray(result.predict(table).members)[WARMUP:].T, y[WARMUP:]

    # Each record is one ensemble, whose members are its days. Blocks of runs save memory.
    blocks, observed = np.split(flows, range(500, runs, 500)), sf.Ensemble(y)
    distance = np.concatenate([sf.cramer_distance(sf.Ensemble(b), observed) for b in blocks])
    taxicab = np.concatenate([np.abs(np.sort(b) - np.sort(y)).mean(1) for b in blocks])
    closest = np.argsort(distance)
    best = closest[0]
    exact = stats.energy_distance(flows[best], y) ** 2 / 2
    record.compare("least distance, mm/day", distance[best], 1.7, 1e-6, exact=exact)
    spread = 2 * float(sf.entropy(sf.crps, observed))
    if not record.quick:
        record.compare("least distance by Eq 84 as printed", distance[best] + spread, 1.7, 0.05)
    record.note(
        f"""The first is checked against SciPy's `energy_distance`. A wrong sign in the paper's
        Eq 84 adds the mean difference between two observed flows to every distance, here
        {spread:.2f} mm/day. That is its minimum of "about 1.7", and changes no ranking."""
    )
    alike, unlike = (
        stats.spearmanr(distance, other).statistic for other in (taxicab, -result.log_likelihood)
    )
    record.claim(
        f"The distance ranks runs more as the taxicab distance does (Spearman's ρ = {alike:.2f}) "
        f"than as the likelihood does ({unlike:.2f})",
        alike > unlike,
    )
    if record.quick:
        return
    record.claim(
        f"The closest curve is not that of the likeliest run, but of number {best + 1:,}", best > 0
    )

    left, middle, right = record.figure("Flow-duration curves and their distances", columns=3)
    for flow in flows[closest[:50]]:
        curve = flow_duration_curve(flow)
        (line,) = left.semilogy(curve.exceedance, curve.flow, color="0.7", linewidth=0.5)
    line.set_label("50 closest runs")
    curve = flow_duration_curve(y)
    left.semilogy(curve.exceedance, curve.flow, color="black", label="observed")
    left.set(xlabel="Share of days at or above", ylabel="Flow (mm/day)", ylim=(0.01, None))
    left.legend()
    others = {"Taxicab distance (mm/day)": taxicab, "Log-likelihood": result.log_likelihood}
    for ax, (label, values) in zip((middle, right), others.items(), strict=True):
        ax.semilogy(values, distance, ".", color="0.6", markersize=3)
        ax.plot(values[best], distance[best], "^", color="black")
        ax.set(xlabel=label, ylabel="Cramér distance (mm/day)")
        ax.locator_params(axis="x", nbins=4)
