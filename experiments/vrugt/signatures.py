"""Signatures and recessions (Section 8.0.4, Figure 18).

Eight watershed models are set against 3,000 days of the Leaf River by Cramér distances: between
the distributions of four signatures over windows of a year, and between the clouds of points
(log Q, log −dQ/dt) of their recessions.
"""

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit.models import recession_cloud, recession_divergence, signatures

MODELS = ("abc", "gr4j", "hymod", "topmo", "awbm", "nam", "hbv", "sacsma")


def run(record: Record) -> None:
    rain = datasets.load("leaf_river_forcing")[["date", "precip"]]
    table = datasets.load("leaf_river_ensemble")[:3000].merge(rain, on="date")
    y, precip = table.observed.to_numpy(), table.precip.to_numpy()
    observed = signatures(y, precip)
    distances, corrected, recession, raw = {}, {}, {}, {}
    for name in ("gr4j", "sacsma") if record.quick else MODELS:
        flow = np.maximum(table[name].to_numpy(), 0)
        simulated = signatures(flow, precip)
        distances[name] = {
            k: float(sf.cramer_distance(simulated[k], observed[k])) for k in observed
        }
        # The paper corrects each model by least squares, which can give a negative flow.
        corrected[name] = np.maximum(np.polyval(np.polyfit(flow, y, 1), flow), 0)
        recession[name] = recession_divergence(corrected[name], y)
        raw[name] = recession_divergence(flow, y)
    order = sorted(recession, key=lambda name: recession[name])
    record.table(
        ["", *(key.replace("_", " ") for key in observed), "recession", "recession, corrected"],
        [[name, *distances[name].values(), raw[name], recession[name]] for name in order],
        ".4f",
    )

    totals = table[["sacsma", "observed", "precip"]].rolling(365).sum()[364::7]
    gap = stats.energy_distance(totals.sacsma / totals.precip, totals.observed / totals.precip)
    ours = distances["sacsma"]["runoff_ratio"]
    record.compare("runoff ratio of sacsma, against SciPy", ours, None, 1e-7, exact=gap**2 / 2)
    record.claim("The recessions of sacsma are the closest, as in the paper", order[0] == "sacsma")
    if record.quick:
        return
    record.note(
        f"""The paper has hbv second; here it is number {order.index("hbv") + 1}. The paper gives
        neither its distances, nor how it picks recessions, nor the box that it integrates over.
        The last column follows it in correcting each model by least squares, which changes the
        order. Negative flows are set to 0."""
    )

    axes = record.figure("Recessions: corrected models in blue, observed in grey", 4, 2)
    for ax, name in zip(axes.flat, order, strict=True):
        for flow, colour in ((y, "0.7"), (corrected[name], "#0072B2")):
            ax.plot(*recession_cloud(flow).members.T, ".", color=colour, markersize=1.5)
        ax.set(title=name, xlabel="log₁₀ Q", ylabel="log₁₀ −dQ/dt", xlim=(-2, 2), ylim=(-5, 1.5))
        ax.label_outer()
