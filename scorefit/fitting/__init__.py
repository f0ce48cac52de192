"""Fit any model by any score, and save the result."""

from scorefit.fitting.fit import FitWarning, fit, fit_many
from scorefit.fitting.local import LocalResult, fit_local
from scorefit.fitting.model import Model
from scorefit.fitting.result import FitResult
from scorefit.fitting.rolling import RollingResult, fit_rolling
from scorefit.fitting.storage import load
from scorefit.fitting.validation import CrossValidation, cross_validate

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
