"""Turn a network's outputs, which start at zero, into the parameters of any family."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Distribution
from scorefit.numerics.domains import declared_domains


class Anchor(NamedTuple):
    """The forecast that outputs of zero stand for, in the units of y.

    Attributes:
        location: A least-squares line in the ensemble mean.
        error: The standard deviation of its errors.
        size: The mean of |y|.
    """

    location: Any
    error: Any
    size: Any


def _grow(output: Array) -> Array:
    """exp, levelling off far out so that inputs unlike any in training cannot overflow it."""
    return jnp.exp(15 * jnp.tanh(output / 15))


Link = Callable[[Array, Anchor], Array]

# The parameters that carry the units of y go by the same few names in every family.
_WITH_UNITS: dict[str, Link] = {
    "loc": lambda output, anchor: anchor.location + anchor.error * output,
    "log_loc": lambda output, anchor: jnp.log(anchor.size) + output,
    "rate": lambda output, anchor: anchor.size * _grow(output),
    **dict.fromkeys(
        ("scale", "sd", "scale_left", "scale_right"),
        lambda output, anchor: anchor.error * _grow(output),
    ),
}

# Shapes that are kept from tails so heavy that one minibatch could ruin the training.
_TAME: dict[str, Link] = {
    "df": lambda output, _: 1 + 7 * _grow(output),
    "log_scale": lambda output, _: 3 * jax.nn.sigmoid(output - 1.5),
}


def _by_domain(lower: float, upper: float) -> Link:
    if math.isfinite(upper - lower):
        return lambda output, _: lower + (upper - lower) * (1 - 1 / (1 + _grow(output)))
    if math.isfinite(lower):
        return lambda output, _: lower + _grow(output)
    return lambda output, _: 0.9 * jnp.tanh(output / 4)


def links_of(family: Any, floor: float | None) -> dict[str, Link]:
    """A link for each parameter that has no default. `floor` is where the family is censored."""
    if not (isinstance(family, type) and issubclass(family, Distribution)):
        raise TypeError(f"family must be a class such as scorefit.Normal, but got {family!r}")
    domains, links = declared_domains(family), {}
    for field in dataclasses.fields(family):
        name, domain = field.name, domains.get(field.name)
        if field.default is not dataclasses.MISSING:
            continue
        if not domain or domain.integer or field.metadata["axes"] or name in ("lower", "upper"):
            raise TypeError(f"a network cannot predict the {name} of {family.__name__}")
        links[name] = (_WITH_UNITS | _TAME).get(name) or _by_domain(domain.lower, domain.upper)
    if floor is not None and "loc" in domains and "loc" not in links:
        # A family that begins at its loc has mass on the bound only if it begins below it.
        links["loc"] = lambda output, anchor: floor - anchor.size * _grow(output - 1)
    return links
