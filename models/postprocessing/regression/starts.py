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
        links: The link of each parameter that is fitted, in the order of the parts.
        offset: The offset of the first parameter.
        regress: Gives the fit of the first parameter's columns to some values.
        y: The observations.
        weights: Their weights.
    """
    domains, first = declared_domains(family), next(iter(links))
    values: dict[str, Any] = {name: _neutral(name, domains[name]) for name in links}
    sizes: dict[str, Any] = dict.fromkeys(links, 1.0)
    scales, located = [n for n in links if role(n).kind == "scale"], role(first).kind == "location"
    standard = values | dict.fromkeys(scales, 1.0)
    if first == "log_loc":
        least = jnp.min(jnp.where(y > 0, y, jnp.inf))
        y = jnp.log(jnp.where(y > 0, y, jnp.where(least < jnp.inf, least / 2, 1.0)))
    mean, sd = moments(y, weights)
    level = weighted_mean(jnp.abs(y), weights)
    level = jnp.where(level > 0, level, 1.0)

    spread = level
    if located and (links[first].ends, links[first].power) == (0, 1):
        sizes[first] = moments(y - offset, weights).sd
        values[first] = offset + regress(y - offset)
    elif located:
        sizes[first], values[first] = level, level
    elif first == "prob":
        values[first] = 1 / (1 + level) if "size" in links else 0.5
    if located:
        spread = jnp.sqrt(weighted_mean((y - values[first]) ** 2, weights))
        spread = jnp.maximum(spread, 1e-3 * sizes[first])
    for name in links.keys() & {*scales, "rate"}:
        values[name] = sizes[name] = spread

    # Where the support depends on a parameter, every observation must start within it.
    if first == "loc":
        edge = run_inside(lambda: build(family, standard).support()[0])
        lowest = jnp.min(y - values[first]) - 0.1 * spread
        values[first] += jnp.where(edge == 0, lowest, 0.0)
    for name in (links.keys() - {first}) & {"loc", "upper"} | (links.keys() & {"lower"}):
        values[name] = y.max() + 0.1 * sd if name == "upper" else y.min() - 0.1 * sd
        sizes[name] = sd
    if first == "mode":
        values[first] = mean
    return values, sizes
