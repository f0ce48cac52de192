"""Fit any model by any score, and save the result."""

from scorefit.fitting.fit import FitWarning, fit, fit_many
from scorefit.fitting.model import Model, Search
from scorefit.fitting.result import FitResult
from scorefit.fitting.storage import load, save

__all__ = ["FitResult", "FitWarning", "Model", "Search", "fit", "fit_many", "load", "save"]
