"""Fit any model by any score, and save the result."""

from scorefit.fitting.fit import FitWarning, fit, fit_many
from scorefit.fitting.model import Model
from scorefit.fitting.results.fit_result import FitResult
from scorefit.fitting.saving.storage import load
from scorefit.fitting.subsets.cross_validation import CrossValidation, cross_validate
from scorefit.fitting.subsets.local import LocalResult, fit_local
from scorefit.fitting.subsets.rolling import RollingResult, fit_rolling

__all__ = [
    "CrossValidation",
    "FitResult",
    "FitWarning",
    "LocalResult",
    "Model",
    "RollingResult",
    "cross_validate",
    "fit",
    "fit_local",
    "fit_many",
    "fit_rolling",
    "load",
]
