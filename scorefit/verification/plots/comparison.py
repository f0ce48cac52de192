"""Pictures that set forecasts side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.comparison.evidence import BayesFactors
from scorefit.verification.decomposition.categorical import Decomposition
from scorefit.verification.plots.style import (
    COLOURS,
    GREY,
    axis,
    by_name,
    check_result,
    line_style,
    plain,
    time_axis,
    with_unit,
)

_HATCHES = ("", "//", "..", "xx", "\\\\")


def plot_decomposition(
    result: Decomposition | Mapping[Any, Decomposition], ax: Any = None, *, unit: str | None = None
) -> Any:
    """Draw the terms of a score as steps that add up to it, for one forecast or several by name."""
    results = by_name(result, Decomposition, "plot_decomposition")
    ax = axis(ax)
    width = 0.8 / len(results)
    for number, (name, terms) in enumerate(results.items()):
        heights = np.array([terms.uncertainty, -terms.resolution, terms.reliability, terms.score])
        places = np.arange(4) - 0.4 + (number + 0.5) * width
        bars = ax.bar(
            places,
            np.where(np.isfinite(heights), heights, 0.0),
            width,
            bottom=[0, terms.uncertainty, terms.potential, 0],
            color=COLOURS[number % len(COLOURS)],
            hatch=_HATCHES[number % len(_HATCHES)],
            edgecolor="black",
            linewidth=0.5,
            label=plain(name),
        )
        for bar in bars[1:3]:
            bar.sticky_edges.y.clear()
        for place in places[np.isinf(heights)]:
            ax.text(place, 0, "∞", ha="center", va="bottom")
    ax.set_xticks(range(4), ["uncertainty", "minus\nresolution", "plus\nreliability", "score"])
    ax.set_ylabel(with_unit("Mean score", unit))
    if isinstance(result, Mapping):
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def plot_bayes_factors(result: BayesFactors, ax: Any = None, *, reference: Any = None) -> Any:
    """Draw how the evidence for each forecast grows, against `reference` or else the best."""
    check_result(result, BayesFactors, "plot_bayes_factors")
    reference = result.names[0] if reference is None else reference
    if reference not in result.names:
        raise ValueError(
            f"plot_bayes_factors: the reference must be one of {result.names}, not {reference!r}"
        )
    ax = axis(ax)
    base = result.names.index(reference)
    # Text would get a tick for every label.
    times = result.times if result.times.dtype.kind in "iufM" else np.arange(len(result.times))
    with np.errstate(invalid="ignore"):
        evidence = result.prequential[:, [base]] - result.prequential
    ax.axhline(0, color=GREY, linewidth=1, label=plain(reference))
    for number, name in enumerate(result.names):
        if number != base:
            ax.plot(times, evidence[:, number], label=plain(name), **line_style(number))
    time_axis(ax, times)
    ax.set_xlabel("Time")
    ax.set_ylabel(plain(f"ln Bayes factor against {reference}"))
    ax.legend()
    return ax
