"""Models that turn an ensemble, or other predictors, into a calibrated forecast."""

from typing import TYPE_CHECKING

from scorefit.numerics.lazy import on_first_use

if TYPE_CHECKING:
    from .bma import BMA
    from .bma_precipitation import PrecipitationBMA
    from .emos import EMOS
    from .neural import NeuralRegression
    from .regression import Regression
    from .scenarios import ensemble_copula_coupling, schaake_shuffle
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            ".bma": "BMA",
            ".bma_precipitation": "PrecipitationBMA",
            ".emos": "EMOS",
            ".neural": "NeuralRegression",
            ".regression": "Regression",
            ".scenarios": "ensemble_copula_coupling schaake_shuffle",
        },
    )

__all__ = [
    "BMA",
    "EMOS",
    "NeuralRegression",
    "PrecipitationBMA",
    "Regression",
    "ensemble_copula_coupling",
    "schaake_shuffle",
]
