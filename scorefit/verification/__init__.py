"""Verification."""

from scorefit.verification.baseline import climatology
from scorefit.verification.ranking import rank_forecasts
from scorefit.verification.report import write_report
from scorefit.verification.fan import fan
from scorefit.verification.benchmark import ExtremesBenchmark, extremes_benchmark
from scorefit.verification.extremes import ExtremesIndex, extremes_index
from scorefit.verification.flood_model import FloodModel
from scorefit.verification.floods import FloodFrequency, flood_frequency
from scorefit.verification.imperfect import (
    ScoreDistance,
    ScoreDistributions,
    log_score_laws,
    score_distributions,
    simulate_observations,
    wasserstein_distance,
)
from scorefit.verification.pareto import ParetoTail, pareto_tail
from scorefit.verification.permutation import PermutedScores, permuted_scores
from scorefit.verification.power import ScorePower, score_power

__all__ = [
    "ExtremesBenchmark",
    "ExtremesIndex",
    "FloodFrequency",
    "FloodModel",
    "ParetoTail",
    "PermutedScores",
    "ScoreDistance",
    "ScoreDistributions",
    "ScorePower",
    "extremes_benchmark",
    "extremes_index",
    "flood_frequency",
    "log_score_laws",
    "pareto_tail",
    "permuted_scores",
    "score_distributions",
    "score_power",
    "simulate_observations",
    "wasserstein_distance",
]
