"""Pictures of scores against imperfect observations."""

from typing import Any

import numpy as np

from scorefit.verification.imperfect.power import ScorePower
from scorefit.verification.imperfect.score_distributions import ScoreDistributions
from scorefit.verification.plots.style import GREY, axis, check_result, line_style, plain, with_unit


def plot_score_distributions(
    result: ScoreDistributions, ax: Any = None, *, unit: str | None = None
) -> Any:
    """A histogram of each kind of score, up to the 99th percentile, with a mark at its mean."""
    check_result(result, ScoreDistributions, "plot_score_distributions")
    ax, pooled = axis(ax), np.concatenate(list(result.scores.values()))
    pooled = pooled[np.isfinite(pooled)]
    ends = np.quantile(pooled, [0, 0.99]) if pooled.size else (0, 1)
    bins = int(np.clip(np.sqrt(result.cases), 5, 60))
    edges = np.histogram_bin_edges(pooled, bins, range=(ends[0], ends[1]))
    for number, (name, scores) in enumerate(result.scores.items()):
        density, style = np.histogram(scores, edges)[0] / np.diff(edges), line_style(number)
        mean, sd = result.mean[name], np.sqrt(result.variance[name])
        label = f"{name.capitalize()}: mean {mean:.3g}, sd {sd:.3g}"
        ax.stairs(density / result.cases, edges, label=label, linewidth=1.5, **style)
        if np.isfinite(mean):
            ax.axvline(mean, ymax=0.5, linewidth=0.8, **style)
    ax.set_xlabel(with_unit("Score", unit))
    ax.set_ylabel("Density")
    ax.legend(fontsize="small")
    return ax


def plot_score_power(
    result: ScorePower, ax: Any = None, *, x: Any = None, label: str = "Forecast"
) -> Any:
    """The power with each kind of score, over a list of candidate forecasts.

    Args:
        result: The power of each candidate.
        ax: A matplotlib axis; by default the current one.
        x: What varies among the candidates, such as their means; by default their numbers.
        label: The name of `x`.
    """
    check_result(result, ScorePower, "plot_score_power")
    shape = np.atleast_1d(result.power["plain"]).shape
    x = np.arange(shape[0]) if x is None else np.atleast_1d(x)
    if x.ndim != 1 or x.shape != shape:
        raise ValueError(
            f"plot_score_power needs a list of candidates and an x for each, but has shapes "
            f"{shape} and {x.shape}"
        )
    ax = axis(ax)
    for number, (name, power) in enumerate(result.power.items()):
        ax.plot(x, power, marker=".", label=f"{name.capitalize()} score", **line_style(number))
    ax.axhline(result.alpha, color=GREY, linewidth=0.8, label=f"Size, {result.alpha:g}")
    ax.set(xlabel=plain(label), ylabel="Share of tests that reject", ylim=(0, 1.03))
    ax.legend(fontsize="small")
    return ax
