"""Ready-made models for `scorefit.fit`, and what goes with them."""

from .postprocessing import (
    BMA,
    EMOS,
    NeuralRegression,
    PrecipitationBMA,
    Regression,
    ensemble_copula_coupling,
    schaake_shuffle,
)
from .watershed.duration import flow_duration_curve
from .watershed.ensemble_runs import EnsembleOfRuns
from .watershed.errors import Probabilistic
from .watershed.evaporation import oudin_pet
from .watershed.flow_losses import flow_duration_loss, on_transformed
from .watershed.glue import GlueResult, glue
from .watershed.gr4j import GR4J
from .watershed.hbv import HBV
from .watershed.hmodel import Hmodel
from .watershed.hymod import Hymod
from .watershed.posterior import sample_posterior
from .watershed.posterior_result import PosteriorResult
from .watershed.recession import recession_cloud, recession_divergence
from .watershed.sacsma import SacSma
from .watershed.signature_loss import signature_loss
from .watershed.signatures import joint_signatures, signatures
from .watershed.snow import CemaNeige

__all__ = [
    "BMA",
    "EMOS",
    "GR4J",
    "HBV",
    "CemaNeige",
    "EnsembleOfRuns",
    "GlueResult",
    "Hmodel",
    "Hymod",
    "NeuralRegression",
    "PosteriorResult",
    "PrecipitationBMA",
    "Probabilistic",
    "Regression",
    "SacSma",
    "ensemble_copula_coupling",
    "flow_duration_curve",
    "flow_duration_loss",
    "glue",
    "joint_signatures",
    "on_transformed",
    "oudin_pet",
    "recession_cloud",
    "recession_divergence",
    "sample_posterior",
    "schaake_shuffle",
    "signature_loss",
    "signatures",
]
