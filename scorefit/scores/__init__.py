"""Scores: `score(forecast, y, **options)` gives one loss a case, and lower is better."""

from scorefit.runtime.lazy import on_first_use
from scorefit.scores.crps import crps as crps  # Loaded later, its module would take the name.

__getattr__, __dir__, __all__ = on_first_use(__name__)
