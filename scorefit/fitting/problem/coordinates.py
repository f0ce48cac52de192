"""Lay a model's parameters out as one vector in a box, in which an optimiser can move freely.

An open end of a domain is sent to infinity by a logarithm. A closed end stays a bound, so that a
fit can land on it. Shares of a whole are normalised squares, which reach zero smoothly.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.numerics.domains import Domain, declared_domains
from scorefit.runtime.arrays import is_array, replace


def _domains(value: Any) -> dict[str, Domain] | None:
    """The fields to fit, if the value is a model or another module that declares them."""
    if callable(getattr(value, "domains", None)):
        return value.domains()
    return None if isinstance(value, type) else declared_domains(value) or None


def _is_fitted(leaf: Any) -> bool:
    return isinstance(leaf, float) or (is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating))


def entries(model: Any, prefix: str = "") -> Iterator[tuple[str, Any, Domain]]:
    """The name, value and domain of each parameter. A field may hold a pytree, or a model."""
    for name, domain in (_domains(model) or {}).items():
        value = getattr(model, name)
        if _domains(value) is not None:
            yield from entries(value, f"{prefix}{name}.")
            continue
        for path, leaf in jax.tree.leaves_with_path(_whole_as_real(value)):
            if _is_fitted(leaf):
                inner = jax.tree_util.keystr(path, simple=True, separator=".")
                yield prefix + name + (f".{inner}" if path else ""), leaf, domain


def _whole_as_real(value: Any) -> Any:
    """A parameter given as 1 means 1.0. Integers within a network are settings."""
    whole = type(value) is int or (is_array(value) and jnp.issubdtype(value.dtype, jnp.integer))
    return value * 1.0 if whole else value


def with_leaves(model: Any, values: Iterator[Any]) -> Any:
    """The model with the next of `values` for each parameter, in the order of `entries`."""
    changes = {}
    for name in _domains(model) or {}:
        value = getattr(model, name)
        changes[name] = (
            with_leaves(value, values)
            if _domains(value) is not None
            else jax.tree.map(lambda x: next(values) if _is_fitted(x) else x, _whole_as_real(value))
        )
    return replace(model, **changes)


def named_parameters(model: Any) -> dict[str, Any]:
    """The values of the parameters that a fit moves, by name."""
    return {name: value for name, value, _ in entries(model)}


def _kind(domain: Domain) -> str:
    finite = (math.isfinite(domain.lower), math.isfinite(domain.upper))
    if domain.simplex:
        return "simplex"
    if all(finite):
        return "box" if any(domain.closed) else "logit"
    if any(finite) and not domain.closed[finite.index(True)]:
        return "log"
    return "plain"


def _to_coordinate(value: Array, domain: Domain) -> Array:
    lower, upper = domain.lower, domain.upper
    match _kind(domain):
        case "simplex":
            return jnp.sqrt(value / value.sum(-1, keepdims=True))
        case "box" if domain.log:
            return jnp.log(value / lower) / math.log(upper / lower)
        case "box":
            return (value - lower) / (upper - lower)
        case "logit":
            return jnp.log((value - lower) / (upper - value))
        case "log":
            return jnp.log(value - lower if math.isfinite(lower) else upper - value)
    return value


def _from_coordinate(theta: Array, domain: Domain) -> Array:
    lower, upper = domain.lower, domain.upper
    match _kind(domain):
        case "simplex":
            return theta**2 / jnp.sum(theta**2, -1, keepdims=True)
        case "box":
            rise = (
                lower * (upper / lower) ** theta if domain.log else lower + (upper - lower) * theta
            )
            # Rounding must neither leave the domain nor miss its ends, and slopes must survive.
            exact = jnp.where(theta >= 1, upper, jnp.clip(rise, lower, upper))
            return jax.lax.stop_gradient(exact) + (rise - jax.lax.stop_gradient(rise))
        case "logit":
            return lower + (upper - lower) * jax.nn.sigmoid(theta)
        case "log":
            return lower + jnp.exp(theta) if math.isfinite(lower) else upper - jnp.exp(theta)
    return theta


def pack(model: Any) -> Array:
    """A model's coordinates."""
    parts = [jnp.ravel(_to_coordinate(jnp.asarray(x), domain)) for _, x, domain in entries(model)]
    return jnp.concatenate([jnp.zeros(0), *parts])


def unpack(model: Any, theta: Array) -> Any:
    """The model moved to the given coordinates."""
    values, start = [], 0
    for _, value, domain in entries(model):
        part = theta[start : start + np.size(value)].reshape(np.shape(value))
        values.append(_from_coordinate(part, domain))
        start += np.size(value)
    return with_leaves(model, iter(values))


@dataclasses.dataclass(frozen=True)
class Box:
    """Facts about each coordinate.

    Attributes:
        lower: Its least value.
        upper: Its greatest value.
        scaled: Whether a step of about one is moderate, whatever the units of the data.
        share: Whether it is the root of a share of a whole.
    """

    lower: np.ndarray
    upper: np.ndarray
    scaled: np.ndarray
    share: np.ndarray


def box_of(model: Any) -> Box:
    """The box that holds a model's coordinates."""
    rows, sizes = [], []
    for name, value, domain in entries(model):
        if domain.integer:
            raise ValueError(f"{name} takes whole numbers only, so it cannot be fitted by gradient")
        kind, ends = _kind(domain), (-math.inf, math.inf)
        if kind == "box":
            ends = (0.0 if domain.closed[0] else 1e-9, 1.0 if domain.closed[1] else 1 - 1e-9)
        elif kind == "plain":
            ends = (domain.lower, domain.upper)
        rows.append((*ends, kind != "plain" or domain.scaled, kind == "simplex"))
        sizes.append(np.size(value))
    if not sum(sizes):
        raise ValueError(f"{type(model).__name__} has no parameter to fit")
    lower, upper, scaled, share = np.repeat(np.array(rows, float), sizes, axis=0).T
    return Box(lower, upper, scaled > 0, share > 0)
