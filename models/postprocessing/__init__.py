"""Models that turn an ensemble, or other predictors, into a calibrated forecast."""

from .bma import BMA
from .bma_precipitation import PrecipitationBMA
from .emos import EMOS
from .neural import NeuralRegression
from .regression import Regression
from .scenarios import ensemble_copula_coupling, schaake_shuffle

__all__ = [
    "BMA",
    "EMOS",
    "NeuralRegression",
    "PrecipitationBMA",
    "Regression",
    "ensemble_copula_coupling",
    "schaake_shuffle",
]
