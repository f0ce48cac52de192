"""Pictures of the PIT and of ranks."""

from typing import Any

import numpy as np
from scipy import stats

from scorefit.verification.calibration.pit import PIT, ProbabilityPlot, RankHistogram
from scorefit.verification.inputs.cases import effective_size
from scorefit.verification.inputs.options import check_whole
from scorefit.verification.plots.style import BLUE, GREY, PALE, axis, check_result

_MOST_POINTS = 2000


def plot_pit(result: PIT, ax: Any = None, *, bins: int = 10) -> Any:
    """The histogram of `pit`: flat if calibrated, a U if too narrow, a slope if biased."""
    check_result(result, PIT, "plot_pit")
    bins = check_whole("plot_pit", "bins", bins)
    kept = ~np.isnan(values := np.asarray(result.values))
    weights = np.ones(result.cases) if result.weights is None else np.asarray(result.weights)[kept]
    counts = np.histogram(values[kept], bins, (0.0, 1.0), weights=weights)[0]
    return plot_pit_counts(counts, effective_size(weights), ax)


def plot_pit_counts(counts: np.ndarray, cases: float | None, ax: Any) -> Any:
    """The same from the weight in each bin, which so many independent cases are worth, if any."""
    edges = np.linspace(0, 1, len(counts) + 1)
    ax = _histogram(axis(ax), edges, len(counts) * counts / counts.sum(), cases)
    ax.set(xlabel="PIT: forecast probability below the observation", ylabel="Density")
    return ax


def plot_rank_histogram(result: RankHistogram, ax: Any = None) -> Any:
    """The bars of `rank_histogram`: flat if calibrated, a U if too narrow, a slope if biased."""
    check_result(result, RankHistogram, "plot_rank_histogram")
    edges = np.arange(len(result.counts) + 1) + 0.5
    ax = _histogram(axis(ax), edges, result.counts / result.counts.sum(), result.effective)
    ax.set(xlabel="Rank of the observation among the members", ylabel="Share of cases")
    ax.locator_params(axis="x", integer=True)
    return ax


def _histogram(ax: Any, edges: np.ndarray, heights: np.ndarray, cases: float | None) -> Any:
    """Bars, and the range of each for calibrated forecasts of independent cases."""
    gaps = 0.5 if len(heights) <= 60 else 0.0
    ax.bar(edges[:-1], heights, np.diff(edges), align="edge", color=BLUE, ec="w", lw=gaps)
    ax.axhline(heights.mean(), color="black", linestyle="--", lw=1, label="Calibrated")
    high = 0.0
    if cases is not None:
        ends = stats.binom.ppf([0.025, 0.975], round(cases), 1 / len(heights))
        low, high = ends * heights.sum() / round(cases)
        ax.axhspan(low, high, color=PALE, alpha=0.6, lw=0, zorder=1.5, label="95% range")
    # The room on top keeps the legend off the bars.
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.2 * max(high, heights.max())))
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
    return ax


def plot_probability(result: ProbabilityPlot, ax: Any = None) -> Any:
    """The curves of `probability_plot`, one for each sub-series, and the widest of their bands.

    A curve below the diagonal means forecasts that are too low; one that is steep at both ends,
    forecasts that are too narrow.
    """
    check_result(result, ProbabilityPlot, "plot_probability")
    ax, band, ends = axis(ax), result.bands.max(), np.array([0.0, 1.0])
    label = f"{100 * (1 - result.alpha):g}% Kolmogorov band"
    ax.fill_between(ends, ends - band, ends + band, color=PALE, lw=0, label=label)
    ax.plot(ends, ends, color=GREY, linestyle="--", lw=1, label="Calibrated")
    count = len(result.values)
    name = "Forecast" if count == 1 else f"Forecast, {count} sub-series"
    for number, (values, levels) in enumerate(zip(result.values, result.levels, strict=True)):
        shown = np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).round().astype(int)
        ax.step(
            np.r_[0.0, values[shown], 1.0],
            np.r_[0.0, levels[shown], 1.0],
            where="post",
            color=BLUE,
            lw=1.5 if count == 1 else 0.8,
            clip_on=False,
            label=None if number else name,
        )
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="PIT: forecast probability below the observation")
    ax.set_ylabel("Share of cases at or below")
    ax.legend(loc="best", frameon=False, fontsize="small")
    return ax
