"""Expected cost against the cost-loss ratio (Figure 4).

A user with cost-loss ratio ξ protects up to the forecast's quantile at 1 − ξ. Costs are relative
to δ, the cost of always acting on the mean flow. The table gives the area under each curve, which
is the mean CRPS over δ.
"""

import numpy as np

import scorefit as sf
from experiments.laio.forecasts import LEADS, forecasts
from experiments.record import Record
from scorefit import verification as vf

# The midpoints of equal steps, so that the mean of a curve is its area.
RATIOS = np.arange(0.005, 1, 0.01)
# By lead in hours, the paper's CRPS of the best, ensemble, probabilistic and median forecasts.
PAPER = {1: (10.1, 8.8, 7.7, 10.2), 6: (41.7, 25.8, 23.6, 31.1)}
PAPER_DELTA = 181.7


def run(record: Record) -> None:
    curves = {}
    for lead in LEADS[-1:] if record.quick else LEADS:
        found, y = forecasts(lead)
        curves[lead] = {k: vf.expected_cost(each, y, ratios=RATIOS) for k, each in found.items()}
    areas = {h: {k: c.relative.mean() for k, c in each.items()} for h, each in curves.items()}
    rows = [[f"Leaf River, {h} d", *area.values()] for h, area in areas.items()]
    rows += [[f"Tanaro (paper), {h} h", *np.divide(crps, PAPER_DELTA)] for h, crps in PAPER.items()]
    record.table(["", *found], rows, ".3f")

    for kind in ("ensemble", "probabilistic"):
        label, area = f"area in mm/day against the CRPS: {kind}, {lead} d", curves[lead][kind].cost
        record.compare(label, area.mean(), None, 1e-3, exact=float(sf.crps(found[kind], y).mean()))
    record.claim(
        "Every forecast costs less than acting on the mean flow, at every ratio",
        all(curve.relative.max() < 1 for each in curves.values() for curve in each.values()),
    )
    record.claim(
        "The probabilistic forecast has the least area at every lead, as in the paper",
        all(area["probabilistic"] == min(area.values()) for area in areas.values()),
    )
    record.note(
        """Two of the paper's findings do not carry over. The ensemble is level with its best
        member, and the probabilistic forecast is not the cheapest at every low ratio. The models
        know the rain, so the cost stops growing after three days."""
    )
    if record.quick:
        return
    axes = record.figure("Expected-cost curves", columns=len(curves))
    top = 1.05 * max(curve.relative.max() for each in curves.values() for curve in each.values())
    for ax, (lead, each) in zip(axes, curves.items(), strict=True):
        vf.plot_expected_cost(each, ax, relative=True).set(title=f"lead {lead}", ylim=(0, top))
        ax.get_legend().remove()
        ax.label_outer()
    axes[0].legend(handles=axes[0].lines[: len(found)], frameon=False)
