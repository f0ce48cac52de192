"""The distribution over basins of a figure such as the NSE."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.plots.style import PALE, line_style, plain


def plot_over_basins(values: Mapping[str, np.ndarray], ax: Any, label: str) -> Any:
    """The cdf over basins of a figure whose best value is 1, for each named forecast."""
    finite = {name: np.sort(each[np.isfinite(each)]) for name, each in values.items()}
    # An efficiency has no floor, and one basin at −50 would flatten all the others.
    low = max(min(each.min(initial=0) for each in finite.values()), -1) - 0.02
    for number, (name, each) in enumerate(finite.items()):
        shares = np.arange(len(each) + 1) / max(len(each), 1)
        edges = [low - 1, *np.maximum(each, low - 1), 1]
        ax.step(edges, [*shares, shares[-1]], where="post", label=plain(name), **line_style(number))
    ax.axhline(0.5, color=PALE, lw=1, zorder=0)
    ax.set(xlim=(low, 1), ylim=(0, 1.02), xlabel=label)
    return ax
