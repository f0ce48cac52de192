"""Is a forecast calibrated, is it better than another, and where does it fail?

Each result is plain data, with the number of `cases` that were used and the number `skipped` for a
missing observation or forecast. Each `plot_` function draws a result on the matplotlib axis `ax`,
by default the current one, and returns that axis. `quantity` and `unit` go into its labels.
"""

from scorefit.verification.calibration.fan import Fan, fan
from scorefit.verification.calibration.independence import (
    ChristoffersenTest,
    KendallTest,
    LikelihoodRatio,
    christoffersen_test,
    kendall_test,
)
from scorefit.verification.calibration.pit import (
    PIT,
    ProbabilityPlot,
    RankHistogram,
    ReliabilityIndex,
    pit,
    probability_plot,
    rank_histogram,
    reliability_index,
)
from scorefit.verification.calibration.reliability import ReliabilityDiagram, reliability_diagram
from scorefit.verification.calibration.sharpness import (
    CoefficientOfVariation,
    IntervalCoverage,
    coefficient_of_variation,
    interval_coverage,
)
from scorefit.verification.comparison.baseline import climatology
from scorefit.verification.comparison.bootstrap import BootstrapInterval, block_bootstrap
from scorefit.verification.comparison.evidence import BayesFactors, bayes_factors
from scorefit.verification.comparison.ranking import Ranking, rank_forecasts, rank_scores
from scorefit.verification.comparison.skill import (
    DieboldMariano,
    Skill,
    diebold_mariano,
    skill_score,
)
from scorefit.verification.comparison.value import ExpectedCost, expected_cost
from scorefit.verification.decomposition.categorical import (
    CategoricalDecomposition,
    Decomposition,
    decompose_brier,
    decompose_score,
)
from scorefit.verification.decomposition.contingency import (
    ContingencyTable,
    EventTable,
    contingency_table,
    event_table,
)
from scorefit.verification.decomposition.hersbach import CRPSDecomposition, decompose_crps
from scorefit.verification.extremes.benchmark import ExtremesBenchmark, extremes_benchmark
from scorefit.verification.extremes.flood_model import FloodModel
from scorefit.verification.extremes.floods import FloodFrequency, flood_frequency
from scorefit.verification.extremes.index import ExtremesIndex, extremes_index
from scorefit.verification.extremes.pareto import ParetoTail, pareto_tail
from scorefit.verification.extremes.permutation import PermutedScores, permuted_scores
from scorefit.verification.imperfect.power import ScorePower, score_power
from scorefit.verification.imperfect.score_distributions import (
    ScoreDistance,
    ScoreDistributions,
    log_score_laws,
    score_distance,
    score_distributions,
    simulate_observations,
)
from scorefit.verification.plots.calibration import plot_pit, plot_probability, plot_rank_histogram
from scorefit.verification.plots.comparison import plot_bayes_factors, plot_decomposition
from scorefit.verification.plots.extremes import (
    plot_extremes_index,
    plot_pareto_tail,
    plot_permuted_scores,
)
from scorefit.verification.plots.fan import plot_fan
from scorefit.verification.plots.floods import plot_flood_trend, plot_return_levels
from scorefit.verification.plots.imperfect import plot_score_distributions, plot_score_power
from scorefit.verification.plots.ranking import plot_groups, plot_ranking
from scorefit.verification.plots.reliability import plot_reliability
from scorefit.verification.plots.value import plot_expected_cost
from scorefit.verification.report import write_report

__all__ = [
    "PIT",
    "BayesFactors",
    "BootstrapInterval",
    "CRPSDecomposition",
    "CategoricalDecomposition",
    "ChristoffersenTest",
    "CoefficientOfVariation",
    "ContingencyTable",
    "Decomposition",
    "DieboldMariano",
    "EventTable",
    "ExpectedCost",
    "ExtremesBenchmark",
    "ExtremesIndex",
    "Fan",
    "FloodFrequency",
    "FloodModel",
    "IntervalCoverage",
    "KendallTest",
    "LikelihoodRatio",
    "ParetoTail",
    "PermutedScores",
    "ProbabilityPlot",
    "RankHistogram",
    "Ranking",
    "ReliabilityDiagram",
    "ReliabilityIndex",
    "ScoreDistance",
    "ScoreDistributions",
    "ScorePower",
    "Skill",
    "bayes_factors",
    "block_bootstrap",
    "christoffersen_test",
    "climatology",
    "coefficient_of_variation",
    "contingency_table",
    "decompose_brier",
    "decompose_crps",
    "decompose_score",
    "diebold_mariano",
    "event_table",
    "expected_cost",
    "extremes_benchmark",
    "extremes_index",
    "fan",
    "flood_frequency",
    "interval_coverage",
    "kendall_test",
    "log_score_laws",
    "pareto_tail",
    "permuted_scores",
    "pit",
    "plot_bayes_factors",
    "plot_decomposition",
    "plot_expected_cost",
    "plot_extremes_index",
    "plot_fan",
    "plot_flood_trend",
    "plot_groups",
    "plot_pareto_tail",
    "plot_permuted_scores",
    "plot_pit",
    "plot_probability",
    "plot_rank_histogram",
    "plot_ranking",
    "plot_reliability",
    "plot_return_levels",
    "plot_score_distributions",
    "plot_score_power",
    "probability_plot",
    "rank_forecasts",
    "rank_histogram",
    "rank_scores",
    "reliability_diagram",
    "reliability_index",
    "score_distance",
    "score_distributions",
    "score_power",
    "simulate_observations",
    "skill_score",
    "write_report",
]
