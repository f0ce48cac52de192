"""Scores: `score(forecast, y, **options)` gives one loss a case, and lower is better."""

from scorefit.scores.crps import crps
from scorefit.scores.density import log_score
from scorefit.scores.point import squared_error

__all__ = ["crps", "log_score", "squared_error"]
