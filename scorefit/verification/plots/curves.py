"""The ROC curve, the Murphy diagram, and spread against error."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.calibration.roc import ROC
from scorefit.verification.calibration.spread import SpreadError
from scorefit.verification.comparison.murphy import MurphyDiagram
from scorefit.verification.plots.style import (
    GREY,
    axis,
    by_name,
    line_style,
    marker,
    plain,
    with_unit,
)


def plot_roc(result: ROC | Mapping[Any, ROC], ax: Any = None) -> Any:
    """The curve of `roc_curve`, or several by name. Nearer the top left corner is better."""
    results, ax = by_name(result, ROC, "plot_roc"), axis(ax)
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.8, label="No skill")
    for number, (name, each) in enumerate(results.items()):
        label = f"{plain(name)} (area {each.area:.3f})"
        ax.plot(each.false_alarm_rates, each.hit_rates, label=label, **line_style(number))
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xlabel="False alarm rate", ylabel="Hit rate")
    ax.legend(loc="lower right", frameon=False, fontsize="small")
    return ax


def plot_murphy(
    result: MurphyDiagram | Mapping[Any, MurphyDiagram],
    ax: Any = None,
    *,
    quantity: str = "value",
    unit: str | None = None,
) -> Any:
    """The curve of `murphy_diagram`, or several by name. Lower is better."""
    results, ax = by_name(result, MurphyDiagram, "plot_murphy"), axis(ax)
    for number, (name, each) in enumerate(results.items()):
        ax.plot(each.thresholds, each.scores, label=plain(name), **line_style(number))
    ax.set(xlabel=with_unit(f"Threshold of {quantity}", unit), ylabel="Mean elementary score")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_spread_error(
    result: SpreadError | Mapping[Any, SpreadError], ax: Any = None, *, unit: str | None = None
) -> Any:
    """The bins of `spread_error`, or several by name. Above the diagonal is too narrow."""
    results, ax = by_name(result, SpreadError, "plot_spread_error"), axis(ax)
    values = np.concatenate([np.r_[each.spreads, each.errors] for each in results.values()])
    top = 1.05 * values.max(initial=0, where=np.isfinite(values)) or 1.0
    ax.plot([0, top], [0, top], color=GREY, lw=0.8, label="Calibrated")
    for number, (name, each) in enumerate(results.items()):
        style = line_style(number) | {"marker": marker(number)}
        ax.plot(each.spreads, each.errors, label=plain(name), **style)
    ax.set(xlim=(0, top), ylim=(0, top), xlabel=with_unit("Spread", unit))
    ax.set_ylabel(with_unit("Root mean squared error", unit))
    ax.legend(frameon=False, fontsize="small")
    return ax
