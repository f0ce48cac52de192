"""Pictures."""

from scorefit.verification.plots.extremes import (
    plot_extremes_index,
    plot_pareto_tail,
    plot_permuted_scores,
)
from scorefit.verification.plots.floods import plot_flood_trend, plot_return_levels
from scorefit.verification.plots.imperfect import plot_score_distributions, plot_score_power

__all__ = [
    "plot_extremes_index",
    "plot_flood_trend",
    "plot_pareto_tail",
    "plot_permuted_scores",
    "plot_return_levels",
    "plot_score_distributions",
    "plot_score_power",
]
