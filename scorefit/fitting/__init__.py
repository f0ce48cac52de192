"""Fit any model by any score, and save the result."""

from scorefit.fitting import solvers
from scorefit.fitting.fit import fit, fit_many
from scorefit.fitting.holders import advance
from scorefit.fitting.inputs import Inputs
from scorefit.fitting.model import FitWarning, Model
from scorefit.fitting.results.base import Result
from scorefit.fitting.results.fit_result import FitResult
from scorefit.fitting.subsets.cross_validation import CrossValidation, cross_validate
from scorefit.fitting.subsets.local import LocalResult, fit_local
from scorefit.fitting.subsets.rolling import RollingResult, fit_rolling
from scorefit.runtime.cache import enable_cache

__all__ = [
    "CrossValidation",
    "FitResult",
    "FitWarning",
    "Inputs",
    "LocalResult",
    "Model",
    "Result",
    "RollingResult",
    "advance",
    "cross_validate",
    "enable_cache",
    "fit",
    "fit_local",
    "fit_many",
    "fit_rolling",
    "solvers",
]
