"""Scores: `score(forecast, y, **options)` gives one loss a case, and lower is better."""

from scorefit.runtime.lazy import on_first_use

# If these were loaded later, their modules would take their names.
from scorefit.scores.crps import crps as crps
from scorefit.scores.multivariate_crps import multivariate_crps as multivariate_crps

__getattr__, __dir__, __all__ = on_first_use(__name__)
