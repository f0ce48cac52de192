"""The fan chart, which for a river is a hydrograph."""

from typing import Any

import numpy as np

from scorefit.verification.calibration.fan import Fan
from scorefit.verification.plots.style import (
    BLUE,
    SKY,
    axis,
    check_result,
    legend_above,
    time_axis,
    with_unit,
)


def plot_fan(
    result: Fan, ax: Any = None, *, quantity: str = "value", unit: str | None = None
) -> Any:
    """Draw the forecast's intervals as bands, its median as a line, and observations as dots."""
    check_result(result, Fan, "plot_fan")
    ax = axis(ax)
    spread = bool(np.any(result.upper > result.lower))
    if spread:
        shades = np.linspace(0.3, 0.75, len(result.coverages))
        for share, low, high, shade in zip(
            result.coverages, result.lower, result.upper, shades, strict=True
        ):
            label = f"{100 * share:g}% interval"
            ax.fill_between(result.time, low, high, color=SKY, alpha=shade, lw=0, label=label)
    ax.plot(
        result.time, result.median, color=BLUE, lw=1.1, label="median" if spread else "forecast"
    )
    ax.plot(result.time, result.y, ".", color="black", markersize=4, label="observed")
    time_axis(ax, result.time)
    ax.set_ylabel(with_unit(quantity, unit))
    ax.margins(x=0.01)
    legend_above(ax)
    return ax
