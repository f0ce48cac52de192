"""Pictures of flood frequency."""

from typing import Any

import numpy as np

from scorefit.verification.extremes.floods import FloodFrequency
from scorefit.verification.plots.style import BLUE, GREY, axis, check_result, line_style, with_unit


def plot_return_levels(result: FloodFrequency, ax: Any = None, *, unit: str | None = None) -> Any:
    """Return levels and their intervals against the return period, with the observed maxima."""
    check_result(result, FloodFrequency, "plot_return_levels")
    if result.at.size != 1:
        raise ValueError(f"plot_return_levels shows one year, but at holds {result.at.size}")
    ax, order = axis(ax), np.argsort(result.periods)
    periods, trend = result.periods[order], result.fit.model.trend
    levels, lower, upper = (
        values.ravel()[order] for values in (result.return_levels, result.lower, result.upper)
    )
    year = f" for {result.at.item():g}" if trend else ""
    ax.plot(periods, levels, color=BLUE, marker="_", label=f"Fitted{year}")
    if result.resamples:
        label = f"{100 * (1 - result.alpha):g}% interval"
        ax.fill_between(periods, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=label)
    label = f"Observed, adjusted{year}" if trend else "Observed"
    points = result.empirical_periods, result.adjusted.ravel()
    ax.plot(*points, "o", color=GREY, markersize=3, label=label)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("Return period (years)")
    ax.set_ylabel(with_unit("Annual maximum", unit))
    ax.legend(fontsize="small", loc="upper left")
    return ax


def plot_flood_trend(
    result: FloodFrequency, ax: Any = None, *, periods: Any = None, unit: str | None = None
) -> Any:
    """The record, with the return levels of each year.

    `periods` picks among the result's; by default 2, 10 and 100 years, or all if it lacks those.
    """
    check_result(result, FloodFrequency, "plot_flood_trend")
    known = result.periods.tolist()
    if periods is None:
        periods = [2, 10, 100] if {2, 10, 100} <= set(known) else known
    if absent := set(np.ravel(periods).tolist()) - set(known):
        raise ValueError(f"the result has no period of {min(absent):g} years; it has {known}")
    ax, order = axis(ax), np.argsort(result.years)
    ax.plot(result.years, result.y, "o", color=GREY, markersize=3, label="Observed")
    for number, period in enumerate(np.ravel(periods)):
        levels = result.record_levels[order, known.index(period)]
        ax.plot(result.years[order], levels, label=f"{period:g}-year level", **line_style(number))
    ax.set_xlabel("Year")
    ax.set_ylabel(with_unit("Annual maximum", unit))
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.15 * (top - bottom))
    ax.legend(fontsize="small", loc="upper left", ncols=2)
    return ax
