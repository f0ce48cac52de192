"""Models that turn an ensemble, or other predictors, into a calibrated forecast."""

from .bma import BMA
from .emos import EMOS
from .regression import Regression

__all__ = ["BMA", "EMOS", "Regression"]
