"""Read a table of ensemble members, and summarise it and its observations."""

import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from scorefit.fitting.inputs import is_text
from scorefit.numerics.spread import FEW_MEMBERS
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.labels import labels_of
from scorefit.runtime.xla_hints import computed_once


def _without_text(x: Any) -> Any:
    """A DataFrame without its columns of ids and dates, which cannot be members."""
    if not hasattr(x, "iloc") or x.ndim != 2 or all(kind.kind in "fiub" for kind in x.dtypes):
        return x
    return x.loc[:, [not is_text(values) for _, values in x.items()]]


def member_names(x: Any) -> tuple[str, ...] | None:
    """The labels of a table's columns, or of a DataArray's last axis, if they tell them apart."""
    axis = x.indexes.get(x.dims[-1]) if hasattr(x, "isel") and x.dims else None
    names = tuple(map(str, getattr(_without_text(x), "columns", () if axis is None else axis)))
    return names if names and len(set(names)) == len(names) else None


def by_name(members: Any, x: Any, fitted: tuple[str, ...] | None, owner: str) -> Any:
    """The members in the order of the fit. With other names, they go by position."""
    if fitted is None or (names := member_names(x)) is None or names == fitted:
        return members
    if set(fitted) <= set(names):
        return members[:, [names.index(name) for name in fitted]]
    if len(names) == len(fitted):
        warnings.warn(
            f"this {owner} was fitted to the members {', '.join(fitted)}, but x has "
            f"{', '.join(names)}; they are matched by position",
            stacklevel=1,
        )
    return members


def as_members(x: Any, owner: str) -> Any:
    """The members as an array of shape (case, member)."""
    if hasattr(x, "isel") and (labels := labels_of(x)):
        labels.of_parameter(owner, "members", 1)
    members = as_floats(
        getattr(x, "members", x) if hasattr(x, "batch_shape") else _without_text(x), "x"
    )
    if members.ndim != 2 or members.shape[1] == 0:
        raise ValueError(
            f"{owner} needs x of shape (case, member), but it has shape {members.shape}"
        )
    return members


def _row_sum(function: Any, members: Array) -> Any:
    """Σ function(member) for each case. XLA is slow to sum along a short last axis."""
    if members.shape[1] > FEW_MEMBERS:
        return function(members.T).sum(0)
    return sum(function(members[:, i]) for i in range(members.shape[1]))


def mean_and_sd(members: Array) -> tuple[Array, Array]:
    """Each case's mean and standard deviation (with n − 1), leaving out NaN members.

    The sd is exactly 0 where the members agree to rounding, and NaN with fewer than two.
    """
    count = _row_sum(lambda x: jnp.where(jnp.isnan(x), 0.0, 1.0), members)
    [count] = computed_once([count])
    mean = _row_sum(lambda x: jnp.where(jnp.isnan(x), 0.0, x), members) / count
    squares = _row_sum(lambda x: jnp.where(jnp.isnan(x), 0.0, x - mean) ** 2, members)
    [squares] = computed_once([squares])
    agree = squares <= count * (4 * jnp.finfo(mean.dtype).eps * mean) ** 2
    variance = jnp.where(agree | (count < 2), 1.0, squares) / jnp.maximum(count - 1, 1)
    sd = jnp.where(count < 2, jnp.nan, jnp.where(agree, 0.0, jnp.sqrt(variance)))
    return mean, computed_once([sd])[0]


def weighted_mean(values: Array, weights: Array) -> Array:
    """The mean over cases, on the first axis; 0 if no case has any weight."""
    total = weights.sum(0)
    return jnp.where(weights > 0, weights * values, 0.0).sum(0) / jnp.where(total > 0, total, 1.0)


class Moments(NamedTuple):
    """The weighted mean of a column, and its standard deviation or a stand-in if it is constant."""

    mean: Array
    sd: Array


def moments(values: Array, weights: Array) -> Moments:
    """What standardises a column, so that a fit does not depend on its units."""
    mean = weighted_mean(values, weights)
    sd = jnp.sqrt(weighted_mean((values - mean) ** 2, weights))
    varies = sd > 16 * jnp.finfo(sd.dtype).eps * jnp.abs(mean)
    return Moments(mean, jnp.where(varies, sd, jnp.where(mean == 0, 1.0, jnp.abs(mean))))


def mean_difference(members: Array) -> Array:
    """Gini's mean of |xᵢ − xⱼ| over all n² pairs of each case's members that are not NaN."""
    ordered = jnp.sort(members, axis=1)
    count = jnp.sum(~jnp.isnan(members), axis=1, keepdims=True)
    below = jnp.arange(1, members.shape[1])
    gaps = jnp.where(below < count, jnp.diff(ordered, axis=1), 0.0)
    return jnp.sum(2 * gaps * below * (count - below) / count**2, axis=1)
