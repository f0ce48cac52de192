"""A call of each score, on a few simulated cases."""

import functools
import inspect
from typing import Any

import jax
import numpy as np

import scorefit as sf

rng = np.random.default_rng(0)
Y = rng.uniform(0.5, 2, 4)
NORMAL = sf.Normal(Y + 1, Y)
SEVERAL = sf.MultivariateEnsemble(rng.normal(size=(4, 20, 2))), rng.normal(size=(4, 2))
FIELDS = sf.Ensemble(SEVERAL[0].members, axis=1), SEVERAL[1]
NOISE = sf.AdditiveGaussian(0.0, 1.0, 1.0)

OPTIONS: dict[str, dict[str, Any]] = {
    "brier_score": {"threshold": 1.0},
    "censored_likelihood_score": {"lower": 1.0},
    "conditional_likelihood_score": {"lower": 1.0},
    "corrected_crps": {"truth": NOISE},
    "corrected_log_score": {"truth": NOISE},
    "corrected_score": {"score": sf.absolute_error, "truth": NOISE},
    "ferro_log_score": {"error_scale": 1.0},
    "expectile_score": {"level": 0.9},
    "fractions_score": {"threshold": 1.0, "window": 2, "softness": 0.1},
    "huber_score": {"delta": 1.0},
    "interval_score": {"alpha": 0.1},
    "mapped_score": {"through": jax.numpy.fft.rfft},
    "multivariate_crps": {"lower": -3.0, "upper": 3.0},
    "outcome_weighted_crps": {"lower": 1.0},
    "quantile_score": {"level": 0.9},
    "ranked_probability_score": {"thresholds": (1.0, 2.0)},
    "threshold_weighted_crps": {"lower": 1.0},
    "threshold_weighted_score": {"lower": 0.0},
}
SCORES = [
    name
    for name in sf.scores.__all__  # type: ignore[attr-defined]
    if "y" in inspect.signature(getattr(sf, name)).parameters and name[0].islower()
]


def call_of(name: str) -> tuple[Any, ...]:
    """The score with its options, a forecast and the observations."""
    several = ("energy_score", "variogram_score", "multivariate_crps", "threshold_weighted_score")
    fields = ("fractions_score", "mapped_score")
    data = SEVERAL if name in several else FIELDS if name in fields else (NORMAL, Y)
    return functools.partial(getattr(sf, name), **OPTIONS.get(name, {})), *data
