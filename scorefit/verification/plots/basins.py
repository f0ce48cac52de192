"""Pictures of a figure that each basin has, such as its NSE."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.basins.places import unbroken
from scorefit.verification.plots.style import GREY, PALE, line_style, plain


def plot_spread(values: Mapping[str, np.ndarray], ax: Any, label: str) -> Any:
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


def plot_map(
    values: np.ndarray, longitude: np.ndarray, latitude: np.ndarray, ax: Any, label: str
) -> Any:
    """Each basin as a dot, coloured from 0 to 1. Those below 0 are crosses."""
    longitude = unbroken(longitude)
    size = np.clip(12_000 / len(values), 8, 70)
    style = {"s": size, "edgecolors": GREY, "linewidths": 0.3, "vmin": 0, "vmax": 1}
    failed = values < 0
    dots = ax.scatter(longitude[~failed], latitude[~failed], c=values[~failed], **style)
    if failed.any():
        ax.scatter(longitude[failed], latitude[failed], size, "black", marker="x", label="below 0")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    middle = np.radians((latitude.min() + latitude.max()) / 2)
    ax.set_aspect(1 / max(np.cos(middle), 0.2), adjustable="datalim")
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    ax.grid(color=PALE, lw=0.5)
    ax.set_axisbelow(True)
    ax.figure.colorbar(dots, ax=ax, label=label)
    return ax
