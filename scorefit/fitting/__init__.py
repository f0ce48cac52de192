"""Fit any model by any score, and save the result."""

from scorefit.fitting.fit import FitWarning, fit, fit_many
from scorefit.fitting.model import Model, Search
from scorefit.fitting.result import FitResult
from scorefit.fitting.storage import load, save
from scorefit.fitting.validation import cross_validate

__all__ = [
    "FitResult",
    "FitWarning",
    "Model",
    "Search",
    "cross_validate",
    "fit",
    "fit_many",
    "load",
    "save",
]
