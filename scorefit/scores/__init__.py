"""Scores: `score(forecast, y, **options)` gives one loss a case, and lower is better."""

from scorefit.scores.categorical import brier_score, ranked_probability_score
from scorefit.scores.corrected import (
    corrected_crps,
    corrected_log_score,
    corrected_score,
    ferro_log_score,
)
from scorefit.scores.crps import crps
from scorefit.scores.dawid_sebastiani import dawid_sebastiani_score
from scorefit.scores.density import (
    linear_score,
    log_score,
    power_score,
    pseudospherical_score,
    quadratic_score,
    spherical_score,
)
from scorefit.scores.distances import cramer_distance, wasserstein_distance
from scorefit.scores.energy import energy_score
from scorefit.scores.entropies import bregman_divergence, score_from_entropy
from scorefit.scores.expected import (
    divergence,
    entropy,
    expected_score,
    jeffreys_divergence,
    kl_divergence,
)
from scorefit.scores.gaussian_kernel import gaussian_kernel_score
from scorefit.scores.likelihood import censored_likelihood_score, conditional_likelihood_score
from scorefit.scores.multivariate_crps import multivariate_cramer_distance, multivariate_crps
from scorefit.scores.observation import AdditiveGaussian, MultiplicativeGamma
from scorefit.scores.point import absolute_error, squared_error
from scorefit.scores.quantile import interval_score, quantile_score, weighted_interval_score
from scorefit.scores.quantile_weighted import quantile_weighted_crps
from scorefit.scores.series import kge, kge_loss, nse, nse_loss, rmse
from scorefit.scores.variogram import variogram_score
from scorefit.scores.weighted import outcome_weighted_crps, threshold_weighted_crps

__all__ = [
    "AdditiveGaussian",
    "MultiplicativeGamma",
    "absolute_error",
    "bregman_divergence",
    "brier_score",
    "censored_likelihood_score",
    "conditional_likelihood_score",
    "corrected_crps",
    "corrected_log_score",
    "corrected_score",
    "cramer_distance",
    "crps",
    "dawid_sebastiani_score",
    "divergence",
    "energy_score",
    "entropy",
    "expected_score",
    "ferro_log_score",
    "gaussian_kernel_score",
    "interval_score",
    "jeffreys_divergence",
    "kge",
    "kge_loss",
    "kl_divergence",
    "linear_score",
    "log_score",
    "multivariate_cramer_distance",
    "multivariate_crps",
    "nse",
    "nse_loss",
    "outcome_weighted_crps",
    "power_score",
    "pseudospherical_score",
    "quadratic_score",
    "quantile_score",
    "quantile_weighted_crps",
    "ranked_probability_score",
    "rmse",
    "score_from_entropy",
    "spherical_score",
    "squared_error",
    "threshold_weighted_crps",
    "variogram_score",
    "wasserstein_distance",
    "weighted_interval_score",
]
