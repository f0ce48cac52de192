"""How predictors become the parameters of a family, for all post-processing models."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import GEV, Distribution, Gamma, LogNormal, StudentT
from scorefit.numerics.domains import Domain, declared_domains

from .extrapolation import LEVEL_LIMIT, SPREAD_LIMIT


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


class Anchor(NamedTuple):
    """The forecast that a network's outputs of zero stand for, in the units of y.

    Attributes:
        location: A least-squares line in the ensemble mean.
        error: The standard deviation of its errors.
        size: The mean of |y|.
    """

    location: Any
    error: Any
    size: Any


Anchored = Callable[[Array, Anchor], Array]


def _level_off(output: Array) -> Array:
    """So that inputs unlike any in training cannot overflow an exponential."""
    return 15 * jnp.tanh(output / 15)


def grow(output: Array) -> Array:
    """The exponential, within limits."""
    return jnp.exp(_level_off(output))


class Role(NamedTuple):
    """What a parameter does. Those that do the same go by the same few names in every family.

    Attributes:
        kind: `"location"`, `"level"`, `"scale"` or `"shape"`.
        anchored: Its link from a network's output, if that of its domain will not do.
        usual: A moderate value of a shape.
        reach: How far its predictor may move on outside the range of the training data.
    """

    kind: str = "shape"
    anchored: Anchored | None = None
    usual: float | None = None
    reach: float = SPREAD_LIMIT


_SCALE = Role("scale", lambda output, at: at.error * grow(output))
# In the order of a formula's parts. The links of df and log_scale keep a network from tails so
# heavy that one minibatch could ruin its training.
ROLES = {
    "loc": Role("location", lambda output, at: at.location + at.error * output, reach=math.inf),
    "log_loc": Role("location", lambda output, at: jnp.log(at.size) + output, reach=LEVEL_LIMIT),
    "mode": Role("location"),
    "rate": Role("level", lambda output, at: at.size * grow(output), reach=LEVEL_LIMIT),
    "prob": Role("level"),
    "scale": _SCALE,
    "log_scale": Role("scale", lambda output, _: 3 * jax.nn.sigmoid(output - 1.5)),
    **dict.fromkeys(("sd", "scale_left", "scale_right"), _SCALE),
    "df": Role(anchored=lambda output, _: 1 + 7 * grow(output), usual=8.0),
    "power": Role(usual=2.0),
    **dict.fromkeys(("mass", "lower_mass", "upper_mass"), Role(usual=0.1)),
}


def role(name: str) -> Role:
    """The role of a parameter of any family."""
    return ROLES.get(name, Role())


def _lognormal(mean: Array, sd: Array, *_: Any) -> LogNormal:
    variance = jnp.log1p((sd / mean) ** 2)
    return LogNormal(jnp.log(mean) - variance / 2, jnp.sqrt(variance))


_LOCATED: dict[type, Callable[..., Distribution]] = {
    LogNormal: _lognormal,
    Gamma: lambda mean, sd, _, shift: Gamma((mean / sd) ** 2, sd**2 / mean, 0 - shift),
    GEV: lambda mean, scale, xi, _: GEV(mean - scale * GEV(0.0, 1.0, xi)._center(), scale, xi),
    StudentT: lambda loc, scale, df, _: StudentT(df, loc, scale),
}


def located(family: Any, location: Any, width: Any, shape: Any = None, shift: Any = 0.0) -> Any:
    """A family from two predictors: its `loc` and `scale`, or its mean and its sd or scale."""
    if family in _LOCATED:
        return _LOCATED[family](location, width, shape, shift)
    return family(loc=location, scale=width)


def check_family(family: Any) -> None:
    """Raise unless it is a class of distributions."""
    if not (isinstance(family, type) and issubclass(family, Distribution)):
        raise TypeError(f"family must be a class such as scorefit.Normal, but got {family!r}")


def ordered_parameters(family: type) -> tuple[list[str], list[str]]:
    """Those that a family needs (location, scale, the rest), and those that have a default."""
    fields = [field for field in dataclasses.fields(family) if "domain" in field.metadata]
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    optional = [field.name for field in fields if field.name not in needed]
    needed.sort(key=lambda name: len(ROLES) if role(name).kind == "shape" else [*ROLES].index(name))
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


def links_of(family: Any, floor: float | None) -> dict[str, Anchored]:
    """A network's link for each parameter that has no default. `floor` is where it is censored."""
    check_family(family)

    def by_domain(name: str) -> Anchored:
        if math.isfinite(domains[name].lower):
            return lambda output, _: link_for(family, name, None).invert(_level_off(output))
        return lambda output, _: 0.9 * jnp.tanh(output / 4)

    domains, links = declared_domains(family), {}
    for field in dataclasses.fields(family):
        name, domain = field.name, domains.get(field.name)
        if field.default is not dataclasses.MISSING:
            continue
        if not domain or domain.integer or field.metadata["axes"] or name in ("lower", "upper"):
            raise TypeError(f"a network cannot predict the {name} of {family.__name__}")
        links[name] = role(name).anchored or by_domain(name)
    if floor is not None and "loc" in domains and "loc" not in links:
        # A family that begins at its loc has mass on the bound only if it begins below it.
        links["loc"] = lambda output, at: floor - at.size * grow(output - 1)
    return links


def is_logarithmic(parameter: str, link: Link) -> bool:
    """Whether the forecast grows exponentially with this parameter's predictor."""
    return parameter == "log_loc" or (link.ends, link.power) == (1, 0)


def _span(domain: Domain) -> tuple[float, float]:
    if not math.isfinite(domain.lower):
        return domain.upper, -1.0
    return domain.lower, domain.upper - domain.lower if math.isfinite(domain.upper) else 1.0
