"""Lay a model's parameters out as one vector in a box, in which an optimiser can move freely.

An open end of a domain is sent to infinity by a logarithm. A closed end stays a bound, so that a
fit can land on it. Shares of a whole are normalised squares, which reach zero smoothly.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping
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


def path_name(path: Any) -> str:
    """A path within a pytree, as in "layers.0.weight"."""
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _declares(value: Any) -> bool:
    return _domains(value) is not None


def entries(
    model: Any, prefix: str = "", reported: bool = False
) -> Iterator[tuple[str, Any, Domain]]:
    """The name, value and domain of each parameter. A field may hold a pytree, and models in it.

    With `reported`, the fields that a held model keeps out of its `repr` are left out.
    """
    for name, domain in (_domains(model) or {}).items():
        if (
            reported
            and hasattr(model, "params")
            and prefix
            and not model.__dataclass_fields__[name].repr
        ):
            continue
        for path, leaf in jax.tree.leaves_with_path(
            _whole_as_real(getattr(model, name)), _declares
        ):
            full = prefix + name + (f".{path_name(path)}" if path else "")
            if _declares(leaf):
                yield from entries(leaf, f"{full}.", reported)
            elif _is_fitted(leaf):
                yield full, leaf, domain


def _whole_as_real(value: Any) -> Any:
    """A parameter given as 1 means 1.0. Integers within a network are settings."""
    whole = type(value) is int or (is_array(value) and jnp.issubdtype(value.dtype, jnp.integer))
    return value * 1.0 if whole else value


def with_leaves(model: Any, values: Iterator[Any]) -> Any:
    """The model with the next of `values` for each parameter, in the order of `entries`."""

    def moved(leaf: Any) -> Any:
        if _declares(leaf):
            return with_leaves(leaf, values)
        return next(values) if _is_fitted(leaf) else leaf

    fields = {name: _whole_as_real(getattr(model, name)) for name in _domains(model) or {}}
    return replace(
        model, **{k: jax.tree.map(moved, v, is_leaf=_declares) for k, v in fields.items()}
    )


def free_parameters(model: Any) -> dict[str, tuple[Any, Domain]]:
    """The value and domain of each field that a fit would move."""
    free = {name: (value, domain) for name, value, domain in entries(model)}
    if not free:
        raise ValueError(f"{type(model).__name__} has no parameter to vary")
    return free


def with_values(model: Any, values: Mapping[str, Any]) -> Any:
    """The model with new values for all its `free_parameters`."""
    return with_leaves(model, (values[name] for name in free_parameters(model)))


def coordinate_names(model: Any) -> list[str]:
    """The name of each coordinate's field, without the path to it."""
    return [name.rpartition(".")[2] for name, v, _ in entries(model) for _ in range(np.size(v))]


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


@jax.tree_util.register_dataclass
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
    lower, upper, scaled, share = np.repeat(np.reshape(rows, (-1, 4)), sizes, axis=0).T
    return Box(lower, upper, scaled > 0, share > 0)
