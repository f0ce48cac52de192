"""The reliability diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.calibration.reliability import ReliabilityDiagram
from scorefit.verification.plots.style import GREY, axis, by_name, line_style, marker, plain

_MOST_POINTS = 1000


def plot_reliability(
    result: ReliabilityDiagram | Mapping[Any, ReliabilityDiagram], ax: Any = None
) -> Any:
    """The curve of `reliability_diagram`, or several from a mapping of name to result.

    Where a curve is below the diagonal, the event happened less often than forecast. Markers grow
    with the cases in their bin. The shading is where that curve would lie if calibrated.
    """
    results = by_name(result, ReliabilityDiagram, "plot_reliability")
    ax = axis(ax)
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.8, label="Calibrated")
    for number, (name, each) in enumerate(results.items()):
        style, shown = line_style(number), _corners(each)
        x, y, colour = each.probabilities[shown], each.frequencies[shown], style["color"]
        label = None if number else f"{100 * (1 - each.alpha):g}% range if calibrated"
        low, high = each.lower[shown], each.upper[shown]
        if len(x) > 1:
            ax.fill_between(x, low, high, color=colour, alpha=0.15, lw=0, label=label)
        else:
            ax.vlines(x, low, high, color=colour, alpha=0.15, lw=8, label=label)
        ax.plot(x, y, label=plain(name), **style)
        if not each.isotonic or len(x) == 1:
            areas = 12 + 200 * each.counts[shown] / each.counts.sum()
            ax.scatter(x, y, areas, color=colour, marker=marker(number), zorder=3, clip_on=False)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    ax.set(xlabel="Forecast probability", ylabel="Observed frequency")
    ax.legend(loc="best", frameon=False, fontsize="small")
    return ax


def _corners(result: ReliabilityDiagram) -> np.ndarray:
    """Both sides of every step of the curve, and enough other points to draw its range."""
    steps = np.flatnonzero(np.diff(result.frequencies))
    size = len(result.frequencies)
    spaced = np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(int)
    return np.unique(np.r_[steps, steps + 1, spaced])
