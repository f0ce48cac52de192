"""Pictures of skill for extremes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.extremes.index import ExtremesIndex
from scorefit.verification.extremes.pareto import ParetoTail
from scorefit.verification.extremes.permutation import PermutedScores
from scorefit.verification.inputs.options import check_choice
from scorefit.verification.plots.style import (
    BLUE,
    GREY,
    axis,
    by_name,
    check_result,
    line_style,
    plain,
    with_unit,
)


def plot_permuted_scores(
    result: PermutedScores | Mapping[Any, PermutedScores],
    ax: Any = None,
    *,
    kind: str = "quantile",
    unit: str | None = None,
) -> Any:
    """Shuffled scores against the actual ones, with a band that holds 95% of the shuffles.

    The further a calibrated forecast is from the diagonal, the more it knows.

    Args:
        result: One result, or several by name.
        ax: A matplotlib axis; by default the current one.
        kind: `"quantile"` for a Q-Q plot, or `"probability"` for a P-P plot.
        unit: The unit of the score.
    """
    results = by_name(result, PermutedScores, "plot_permuted_scores")
    check_choice("plot_permuted_scores", "kind", kind, ("quantile", "probability"))
    ax, quantile = axis(ax), kind == "quantile"
    for number, (name, one) in enumerate(results.items()):
        x = one.quantiles if quantile else one.own_levels
        rows = one.permuted_quantiles if quantile else one.permuted_levels
        low, middle, high = np.quantile(rows, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
        style = line_style(number)
        ax.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
        ax.plot(x, middle, label=plain(name), **style)
    corner = ax.get_xlim()[0] if quantile else 0
    ax.axline((corner, corner), slope=1, color=GREY, linewidth=0.8, label="No information")
    if quantile:
        ax.set_xlabel(with_unit("Quantile of the scores", unit))
        ax.set_ylabel(with_unit("Quantile of the shuffled scores", unit))
    else:
        ax.set_xlabel("Share of the scores below a value")
        ax.set_ylabel("Share of the shuffled scores below it")
    ax.legend(fontsize="small")
    return ax


def plot_pareto_tail(result: ParetoTail, ax: Any = None, *, unit: str | None = None) -> Any:
    """The fitted shape against the threshold. Choose the lowest from which it stays level."""
    check_result(result, ParetoTail, "plot_pareto_tail")
    ax, order = axis(ax), np.argsort(result.thresholds)
    x, shape, reach = (
        result.thresholds[order],
        result.shape[order],
        1.96 * result.shape_error[order],
    )
    band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "95% interval"}
    ax.plot(x, shape, "o-", color=BLUE, markersize=3, label="Estimate")
    ax.fill_between(x, shape - reach, shape + reach, **band)
    ax.axhline(0, color=GREY, linewidth=0.8, label="Exponential tail")
    ax.set_xlabel(with_unit("Threshold", unit))
    ax.set_ylabel("Generalized Pareto shape")
    ax.legend(fontsize="small")
    return ax


def plot_extremes_index(
    result: ExtremesIndex | Mapping[Any, ExtremesIndex], ax: Any = None, *, unit: str | None = None
) -> Any:
    """The index against the threshold, for one result or several by name. Higher is better."""
    results = by_name(result, ExtremesIndex, "plot_extremes_index")
    ax = axis(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for number, (name, one) in enumerate(results.items()):
        order, style = np.argsort(one.thresholds), line_style(number)
        ax.plot(one.thresholds[order], one.index[order], marker=".", label=plain(name), **style)
    # The index has no lower bound, and one low value would flatten all the others.
    bottom = ax.get_ylim()[0]
    ax.set_ylim(max(bottom, -1.0) if ax.dataLim.y1 > 0 else bottom, 1.03)
    ax.set_xlabel(with_unit("Threshold", unit))
    ax.set_ylabel("Extremes index (climatology = 0)")
    ax.legend(fontsize="small")
    return ax
