"""Starting values for a regression, from the part that each parameter plays in its family."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.boundary import run_inside
from scorefit.numerics.domains import Domain, declared_domains

from ..links import Link, build, role
from ..members import moments, weighted_mean


def _neutral(name: str, domain: Domain) -> float:
    if (usual := role(name).usual) is not None and domain.contains(usual):
        return usual
    if math.isfinite(domain.lower):
        return (domain.lower + domain.upper) / 2 if domain.upper < math.inf else domain.lower + 1
    return domain.upper - 1 if domain.upper < math.inf else 0.0


def propose(
    family: type,
    links: dict[str, Link],
    offset: Array,
    regress: Callable[[Array], Array],
    y: Array,
    weights: Array,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """For each parameter, a value to aim at in each case, and the size of a moderate change.

    Args:
        family: The distribution.
        links: The link of each parameter that is fitted, with the leading one first.
        offset: The offset of the leading parameter.
        regress: Gives the fit of the leading parameter's columns to some values.
        y: The observations.
        weights: Their weights.
    """
    domains, lead = declared_domains(family), next(iter(links))
    values: dict[str, Any] = {name: _neutral(name, domains[name]) for name in links}
    sizes: dict[str, Any] = dict.fromkeys(links, 1.0)
    scales, located = [n for n in links if role(n).kind == "scale"], role(lead).kind == "location"
    standard = values | dict.fromkeys(scales, 1.0)
    if lead == "log_loc":
        least = jnp.min(jnp.where(y > 0, y, jnp.inf))
        y = jnp.log(jnp.where(y > 0, y, jnp.where(least < jnp.inf, least / 2, 1.0)))
    mean, sd = moments(y, weights)
    level = weighted_mean(jnp.abs(y), weights)
    level = jnp.where(level > 0, level, 1.0)

    spread = level
    if located and (links[lead].ends, links[lead].power) == (0, 1):
        sizes[lead] = moments(y - offset, weights).sd
        values[lead] = offset + regress(y - offset)
    elif located:
        sizes[lead], values[lead] = level, level
    elif lead == "prob":
        values[lead] = 1 / (1 + level) if "size" in links else 0.5
    if located:
        spread = jnp.sqrt(weighted_mean((y - values[lead]) ** 2, weights))
        spread = jnp.maximum(spread, 1e-3 * sizes[lead])
    for name in links.keys() & {*scales, "rate"}:
        values[name] = sizes[name] = spread

    # Where the support depends on a parameter, every observation must start within it.
    if lead == "loc":
        edge = run_inside(lambda: build(family, standard).support()[0])
        lowest = jnp.min(y - values[lead]) - 0.1 * spread
        values[lead] += jnp.where(edge == 0, lowest, 0.0)
    for name in (links.keys() - {lead}) & {"loc", "upper"} | (links.keys() & {"lower"}):
        values[name] = y.max() + 0.1 * sd if name == "upper" else y.min() - 0.1 * sd
        sizes[name] = sd
    if lead == "mode":
        values[lead] = mean
    return values, sizes
