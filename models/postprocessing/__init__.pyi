from .bma.model import BMA as BMA
from .bma.precipitation import PrecipitationBMA as PrecipitationBMA
from .emos.model import EMOS as EMOS
from .neural.model import NeuralRegression as NeuralRegression
from .regression.model import Regression as Regression
from .scenarios import ensemble_copula_coupling as ensemble_copula_coupling
from .scenarios import schaake_shuffle as schaake_shuffle
