"""The base of models that are defined row by row, and not by differential equations."""

import abc

from .model import Simulation, WatershedModel
from .stepping.integrator import Fluxes, Levels, Step, Weather


class Recursion(WatershedModel):
    """A model that takes a whole record through each of its parts in turn.

    Only what depends on a store's own past then stays in a sequential loop.
    """

    @abc.abstractmethod
    def _sweep(self, forcing: Weather, state: Levels, keep_stores: bool) -> Simulation:
        """Run through all rows of a checked forcing."""

    def fluxes(self, step: Step, weather: Weather) -> Fluxes:
        raise TypeError(f"{type(self).__name__} takes no sub-steps; run it with simulate")

    def _hops_behind_snow(self) -> int:
        # With few parameters to make up for them, the steps in `inertia` decide among the minima.
        return 40 if len(self.domains()) <= 4 else 0
