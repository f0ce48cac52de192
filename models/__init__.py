"""Ready-made models for `scorefit.fit`."""

from .postprocessing import BMA, EMOS, Regression
from .watershed import Hymod

__all__ = ["BMA", "EMOS", "Hymod", "Regression"]
