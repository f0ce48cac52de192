"""Ready-made models for `scorefit.fit`."""

from .postprocessing import (
    BMA,
    EMOS,
    NeuralRegression,
    PrecipitationBMA,
    Regression,
    ensemble_copula_coupling,
    schaake_shuffle,
)
from .watershed import Hymod

__all__ = [
    "BMA",
    "EMOS",
    "Hymod",
    "NeuralRegression",
    "PrecipitationBMA",
    "Regression",
    "ensemble_copula_coupling",
    "schaake_shuffle",
]
