"""The parameters of a family in the order of a formula's parts, and their link functions."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.numerics.domains import Domain, declared_domains


class Link(NamedTuple):
    """A map from a parameter to its linear predictor.

    Attributes:
        apply: The map.
        invert: Its inverse.
        power: The power of the parameter's unit that the predictor has.
        ends: At how many ends the inverse is bounded: at none, at 0, or at 0 and 1.
    """

    apply: Callable[[Any], Array]
    invert: Callable[[Any], Array]
    power: float = 0.0
    ends: int = 0


LINKS = {
    "identity": Link(jnp.asarray, jnp.asarray, 1.0),
    "log": Link(jnp.log, jnp.exp, ends=1),
    "softplus": Link(lambda x: x + jnp.log(-jnp.expm1(-x)), jax.nn.softplus, 1.0, 1),
    "sqrt": Link(jnp.sqrt, jnp.square, 0.5, 1),
    "quadratic": Link(jnp.square, jnp.sqrt, 2.0, 1),
    "inverse": Link(jnp.reciprocal, jnp.reciprocal, -1.0),
    "logit": Link(lambda p: jnp.log(p) - jnp.log1p(-p), jax.nn.sigmoid, ends=2),
    "probit": Link(lambda p: jax.scipy.special.ndtri(p), lambda x: jax.scipy.special.ndtr(x), 0, 2),
    "cloglog": Link(lambda p: jnp.log(-jnp.log1p(-p)), lambda x: -jnp.expm1(-jnp.exp(x)), ends=2),
}

LOCATIONS = ("loc", "log_loc", "mode")
SCALES = ("scale", "log_scale", "sd", "scale_left", "scale_right")
_LEADING = (*LOCATIONS, "rate", "prob", *SCALES)


def ordered_parameters(family: type) -> tuple[list[str], list[str]]:
    """Those that a family needs (location, scale, the rest), and those that have a default."""
    fields = [field for field in dataclasses.fields(family) if "domain" in field.metadata]
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    optional = [field.name for field in fields if field.name not in needed]
    needed.sort(key=lambda name: _LEADING.index(name) if name in _LEADING else len(_LEADING))
    return needed, optional


def build(family: type, values: dict[str, Any]) -> Any:
    """The distribution. Arguments go by position, as they need not be named like the fields."""
    fields = [field for field in dataclasses.fields(family) if field.init]
    last = max(i for i, field in enumerate(fields) if field.name in values)
    if any(field.kw_only or "domain" not in field.metadata for field in fields[: last + 1]):
        return family(**values)
    return family(*(values.get(field.name, field.default) for field in fields[: last + 1]))


def link_for(family: type, parameter: str, name: str | None) -> Link:
    """The named link, or by default the one that suits the domain, stretched over the domain."""
    domain = declared_domains(family)[parameter]
    ends = 0 if domain.integer else math.isfinite(domain.lower) + math.isfinite(domain.upper)
    link = LINKS[name or ("identity", "log", "logit")[ends]]
    origin, width = _span(domain) if link.ends == ends > 0 else (0.0, 1.0)
    if (origin, width) == (0, 1):
        return link
    return link._replace(
        apply=lambda value: link.apply((value - origin) / width),
        invert=lambda predictor: origin + width * link.invert(predictor),
    )


def is_logarithmic(parameter: str, link: Link) -> bool:
    """Whether the forecast grows exponentially with this parameter's predictor."""
    return parameter == "log_loc" or (link.ends, link.power) == (1, 0)


def _span(domain: Domain) -> tuple[float, float]:
    if not math.isfinite(domain.lower):
        return domain.upper, -1.0
    return domain.lower, domain.upper - domain.lower if math.isfinite(domain.upper) else 1.0
