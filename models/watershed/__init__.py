"""Conceptual watershed models, their calibration, and the pieces from which to write one."""

from .duration import DurationCurve, flow_duration_curve
from .ensemble_runs import EnsembleOfRuns
from .errors import Probabilistic
from .evaporation import oudin_pet
from .flow_losses import flow_duration_loss, on_transformed
from .glue import GlueResult, glue
from .gr4j import GR4J
from .hbv import HBV
from .hmodel import Hmodel
from .hymod import Hymod
from .integrator import Fluxes, Pace, Step
from .model import Simulation, WatershedModel
from .posterior import sample_posterior
from .posterior_result import PosteriorResult
from .recession import recession_cloud, recession_divergence
from .sacsma import SacSma
from .signature_loss import signature_loss
from .signatures import joint_signatures, signatures
from .snow import CemaNeige

__all__ = [
    "GR4J",
    "HBV",
    "CemaNeige",
    "DurationCurve",
    "EnsembleOfRuns",
    "Fluxes",
    "GlueResult",
    "Hmodel",
    "Hymod",
    "Pace",
    "PosteriorResult",
    "Probabilistic",
    "SacSma",
    "Simulation",
    "Step",
    "WatershedModel",
    "flow_duration_curve",
    "flow_duration_loss",
    "glue",
    "joint_signatures",
    "on_transformed",
    "oudin_pet",
    "recession_cloud",
    "recession_divergence",
    "sample_posterior",
    "signature_loss",
    "signatures",
]
