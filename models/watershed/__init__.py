"""Conceptual watershed models, their calibration, and the pieces from which to write one."""

from scorefit.fitting.posterior.result import PosteriorResult

from .diagnostics.duration import DurationCurve, flow_duration_curve
from .diagnostics.flow_losses import flow_duration_loss, on_transformed
from .diagnostics.recession import recession_cloud, recession_divergence
from .diagnostics.signature_loss import signature_loss
from .diagnostics.signatures import joint_signatures, signatures
from .evaporation import oudin_pet
from .model import Simulation, WatershedModel
from .runoff.gr4j import GR4J
from .runoff.hbv import HBV
from .runoff.hmodel import Hmodel
from .runoff.hymod import Hymod
from .runoff.sacsma import SacSma
from .runoff.snow import CemaNeige
from .stepping.integrator import Fluxes, Pace, Step
from .uncertainty.ensemble_runs import EnsembleOfRuns
from .uncertainty.errors import Probabilistic
from .uncertainty.glue import GlueResult, glue
from .uncertainty.posterior import sample_posterior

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
