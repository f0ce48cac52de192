"""Probability plots and tests of independence (Figure 5).

A correct forecast has PIT values that are uniform and independent. At a lead of h days the errors
overlap, so each of h interleaved sub-series is tested, and the table gives the worst. As in the
paper, one passes at the 5% level if Kolmogorov's √n D is below 1.358 and Kendall's standardised τ
is below 1.645.
"""

import numpy as np
from scipy import stats

from experiments.laio.forecasts import LEADS, forecasts
from experiments.record import Record
from scorefit import verification as vf

KINDS = ("ensemble", "probabilistic")
PAPER_TAU = {
    (1, "ensemble"): "1.38",
    (1, "probabilistic"): "-3.17",
    (6, "ensemble"): "3.11",
    (6, "probabilistic"): "0.90",
}


def counted_tau(z: np.ndarray) -> float:
    """The paper's Eq 15 and 16, by counting the discordant pairs."""
    n, first, second = len(z), z[:-1], z[1:]
    discordant = np.sum((first[:, None] < first) & (second[:, None] > second))
    return (1 - 4 * discordant / ((n - 1) * (n - 2))) * np.sqrt(9 * n * (n - 1) / (4 * n + 10))


def run(record: Record) -> None:
    leads = LEADS[-1:] if record.quick else LEADS
    plots, distance, tau, unsplit, rows = {}, {}, {}, {}, []
    for lead in leads:
        found, y = forecasts(lead)
        for kind in KINDS:
            key = lead, kind
            plots[key] = plot = vf.probability_plot(found[kind], y, lead=lead)
            distance[key] = max(plot.statistics * np.sqrt([len(z) for z in plot.values]))
            tau[key] = vf.kendall_test(found[kind], y, lead=lead).statistics.max()
            unsplit[key] = vf.kendall_test(found[kind], y).statistics[0]
            figures = distance[key], tau[key], unsplit[key], PAPER_TAU.get(key, "–")
            rows.append([f"{kind}, lead {lead}", *figures])
    record.table(["", "√n D", "τ", "τ, not split", "τ, Tanaro"], rows, ".2f")

    key, z = (lead, "probabilistic"), vf.pit(found["probabilistic"], y).values
    parts = [z[start::lead] for start in range(lead)]
    exact = max(stats.kstest(part, "uniform").statistic * len(part) ** 0.5 for part in parts)
    record.compare("√n D of the last row, against SciPy", distance[key], None, 1e-4, exact=exact)
    exact = max(map(counted_tau, parts))
    record.compare("τ of the last row, against a count", tau[key], None, 1e-4, exact=exact)
    record.claim(
        "Beyond a lead of one day, a series that is not split looks more dependent",
        all(unsplit[h, kind] > tau[h, kind] for h, kind in tau if h > 1),
    )
    if record.quick:
        return
    record.note(
        """The verdicts are not those of the Tanaro, where the ensemble was far too narrow and the
        probabilistic forecast passed both tests. Here both fail both at one day, and pass Kendall's
        at three and six. Only the ensemble at six days passes Kolmogorov's. Our ensemble is of
        different models, not of one model's parameters, and ten years expose small faults that the
        paper's two weeks could not."""
    )
    axes = record.figure("Probability plots, with bands at 5% / lead", len(leads), len(KINDS))
    for ax, ((lead, kind), plot) in zip(axes.T.flat, plots.items(), strict=True):
        vf.plot_probability(plot, ax).set(title=f"{kind}, lead {lead}", xlabel="PIT")
        ax.label_outer()
