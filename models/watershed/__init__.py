"""Conceptual watershed models, and the pieces from which to write one."""

from .hymod import Hymod
from .integrator import Fluxes, Pace, Step
from .model import Simulation, WatershedModel

__all__ = ["Fluxes", "Hymod", "Pace", "Simulation", "Step", "WatershedModel"]
