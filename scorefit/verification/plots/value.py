"""The expected-cost curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.comparison.value import ExpectedCost
from scorefit.verification.plots.style import GREY, axis, by_name, line_style, plain, with_unit


def plot_expected_cost(
    result: ExpectedCost | Mapping[Any, ExpectedCost],
    ax: Any = None,
    *,
    relative: bool = False,
    unit: str | None = None,
) -> Any:
    """Draw the cost against the cost-loss ratio, for one forecast or for several by name.

    Lower is better. The level line is the cost of acting on the first result's mean observation,
    and `relative` divides by it.
    """
    results = by_name(result, ExpectedCost, "plot_expected_cost")
    ax = axis(ax)
    for number, (name, curve) in enumerate(results.items()):
        order = np.argsort(curve.ratios)
        cost = curve.relative if relative else curve.cost
        marker = "o" if len(order) < 10 else None
        style = line_style(number)
        ax.plot(curve.ratios[order], cost[order], marker=marker, label=plain(name), **style)
    level = 1.0 if relative else next(iter(results.values())).climatology[0]
    ax.axhline(level, color=GREY, linewidth=1, label="mean observation")
    ax.set_xlim(0, 1)
    ax.set_ylim(bottom=0)
    ax.set_xlabel("Cost-loss ratio")
    ax.set_ylabel("Relative expected cost" if relative else with_unit("Expected cost", unit))
    ax.legend()
    return ax
