"""Models that turn an ensemble, or other predictors, into a calibrated forecast."""

from typing import TYPE_CHECKING

from scorefit.runtime.lazy import on_first_use

if TYPE_CHECKING:
    from .bma.model import BMA
    from .bma.precipitation import PrecipitationBMA
    from .emos.model import EMOS
    from .neural.model import NeuralRegression
    from .regression.model import Regression
    from .scenarios import ensemble_copula_coupling, schaake_shuffle
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            ".bma.model": "BMA",
            ".bma.precipitation": "PrecipitationBMA",
            ".emos.model": "EMOS",
            ".neural.model": "NeuralRegression",
            ".regression.model": "Regression",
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
