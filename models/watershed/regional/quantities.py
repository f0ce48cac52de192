"""What a network gives for each basin, and how its outputs are kept within bounds."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import LogNormal, StudentT
from scorefit.fitting.problem.coordinates import entries
from scorefit.numerics.domains import Domain, interval, real

from ..model import WatershedModel
from ..runoff.snow import CemaNeige


class Quantity(NamedTuple):
    """A parameter with its domain, and the value that it has when the network gives zero."""

    domain: Domain
    start: Any

    def at(self, raw: Array) -> Array:
        """The value for any real output."""
        lower, upper, start = self.domain.lower, self.domain.upper, self.start
        if self.domain.simplex:
            return jax.nn.softmax(jnp.log(start) + raw)
        if math.isfinite(upper - lower):
            if self.domain.log:
                ends = interval(math.log(lower), math.log(upper))
                return jnp.exp(Quantity(ends, jnp.log(start)).at(raw)).clip(lower, upper)
            # A start on a bound would have no slope.
            share = jnp.clip((start - lower) / (upper - lower), 0.05, 0.95)
            return lower + (upper - lower) * jax.nn.sigmoid(raw + jnp.log(share / (1 - share)))
        for end, side in ((lower, 1), (upper, -1)):
            if math.isfinite(end):
                return end + side * jnp.where(start == end, 0.01, abs(start - end)) * jnp.exp(raw)
        return start + raw


def _factor(most: float) -> Quantity:
    return Quantity(interval(1 / most, most, log=True), 1.0)


def of_runoff(model: WatershedModel) -> tuple[dict[str, Quantity], dict[str, Quantity]]:
    """By path, the free parameters that are numbers, and the arrays that all basins share."""
    found = {path: Quantity(domain, value) for path, value, domain in entries(model)}
    fields = {*model._limits(), *(f"model.{k}" for k in behind_snow(model)._limits())}
    own = {k: q for k, q in found.items() if k in fields and np.ndim(q.start) == 0}
    return own, {path: quantity for path, quantity in found.items() if path not in own}


def behind_snow(model: WatershedModel) -> WatershedModel:
    """The runoff model itself, without any snow routine."""
    return model.model if isinstance(model, CemaNeige) else model


def short(path: str) -> str:
    """The name of a parameter that may be behind a snow routine."""
    return path.removeprefix("model.")


def of_component(model: WatershedModel) -> dict[str, Quantity]:
    """A component's parameters, and its corrections of the forcing."""
    found = {"rain_multiplier": _factor(2)}
    if "pet" in model.columns:
        found["pet_multiplier"] = _factor(3)
    if "temperature" in model.columns:
        found["temperature_offset"] = Quantity(interval(-8, 8), 0.0)
    if isinstance(model, CemaNeige) and model.snowfall is None:
        found["snowfall_multiplier"] = Quantity(interval(0.01, 3, log=True), 0.3)
    own = {short(path): quantity for path, quantity in of_runoff(model)[0].items()}
    if clash := own.keys() & {*found, *WHOLE_BASIN, *of_errors(StudentT), *of_errors(LogNormal)}:
        raise ValueError(f"Regional and its model both use the name {min(clash)!r}")
    return own | found | {"area_share": Quantity(real, 0.0)}


def steady(model: WatershedModel) -> set[str]:
    """The parameters of a component that cannot change from row to row."""
    found = of_component(model).items()
    unbounded = {name for name, q in found if math.isinf(q.domain.upper - q.domain.lower)}
    return {*unbounded, *behind_snow(model)._steady, "snowfall_multiplier"}


WHOLE_BASIN = {
    "routing_shape": Quantity(interval(1, 8, log=True), 2.0),
    "routing_days": Quantity(interval(0.05, 4, log=True), 0.3),
}
"""The shape and scale of the gamma distribution that is a basin's unit hydrograph."""


def of_errors(family: type) -> dict[str, Quantity]:
    """The parameters of the error model, which mean what they do in `Probabilistic`."""
    found = {
        "scale_floor": Quantity(interval(1e-4, 30, log=True), 0.05),
        "scale_slope": Quantity(interval(0.005, 5, log=True), 0.35),
    }
    if family is LogNormal:
        found["offset"] = Quantity(interval(1e-4, 1, log=True), 0.003)
    if family is StudentT:
        found["df"] = Quantity(interval(1.5, 100, log=True), 5.0)
    return found
