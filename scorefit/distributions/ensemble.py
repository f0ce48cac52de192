"""A forecast given by a finite set of members."""

import dataclasses
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.numerics.domains import anything, nonnegative, parameter
from scorefit.numerics.elementary import finite_or, last_axis_first, safe_log
from scorefit.numerics.shared_members import repays_sorting, share_beside, sums_for_cases
from scorefit.numerics.spread import Sums
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.labels import labels_of
from scorefit.runtime.precision import as_stored_in


def weight_violations(owner: str, count: int, weights: Any) -> Iterator[tuple[str, Any, Any]]:
    """The rule for members' weights. Raise unless there are members, and a weight each or none."""
    if count == 0:
        raise ValueError(f"{owner} needs at least one member")
    if weights is None:
        return
    if np.shape(weights)[-1] != count:
        raise ValueError(
            f"{owner} has {count} members, so that must be the length of the last axis of its "
            f"weights, which have shape {np.shape(weights)}"
        )
    total = weights.sum(-1)
    yield "weights must have a positive sum", total <= 0, total


def with_members_at(place: int, owner: str, members: Any, weights: Any, axis: Any) -> Any:
    """The members with their `axis` moved to `place`, and the weights with theirs moved last."""
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise TypeError(f"{owner}'s axis must be a whole number, but got {axis!r}")
    if axis == place:
        return members, weights
    members = members if labels_of(members) else as_floats(members, f"{owner}'s members")
    count = members.ndim
    if not -count <= axis < count or count < -place:
        raise ValueError(f"{owner}'s members have shape {members.shape}, so axis cannot be {axis}")
    own = int(axis) % count
    if np.ndim(weights) > 1:
        # Weights have no axis of variables, which is the last of the others.
        if np.ndim(weights) != count + place + 1:
            raise ValueError(
                f"with axis={axis}, {owner}'s weights must have one axis, or {count + place + 1} "
                f"in the order of the members', but have shape {np.shape(weights)}"
            )
        weights = weights if labels_of(weights) else as_floats(weights, f"{owner}'s weights")
        weights = _moved(weights, min(own, weights.ndim - 1), weights.ndim - 1)
    return _moved(members, own, count + place), weights


def _moved(array: Any, source: int, target: int) -> Any:
    order = [axis for axis in range(array.ndim) if axis != source]
    order.insert(target, source)
    if hasattr(array, "dims"):
        return array.transpose(*(array.dims[axis] for axis in order))
    if hasattr(array, "iloc"):
        return array if source == target else array.T
    return array.transpose(order)


def fair_share(shares: Array) -> Array:
    """The variance of the members' mean over their own variance: 1 / (m − 1), if they are equal.

    It is NaN for fewer than two members.
    """
    few = jnp.sum(shares > 0, -1) < 2
    distinct = jnp.where(few, 1.0, jnp.sum(shares * (1 - shares), -1))
    return jnp.where(few, jnp.nan, jnp.sum(shares * shares, -1) / distinct)


def shares_of(present: Array, weights: Any) -> tuple[Array, Array]:
    """Each member's share of the weight of those present, and which cases have none."""
    weights = jnp.where(present, 1.0 if weights is None else weights, 0.0)
    total = weights.sum(-1, keepdims=True)
    return weights / jnp.where(total > 0, total, 1.0), total[..., 0] == 0


def crps_of_sums(sums: Sums, fairness: Any) -> Array:
    """E|X − y| − ½ E|X − X′| from the members' sums. `fairness` is as in `_estimated_crps`."""
    total, squares, error, pairs = sums
    undefined = total == 0
    total = jnp.where(undefined, 1.0, total)
    if fairness is not None:
        distinct = total * total - squares
        undefined |= (distinct <= 0) & (fairness > 0)
        pairs *= 1 + fairness * squares / jnp.where(distinct > 0, distinct, 1.0)
    value = jnp.where(jnp.isinf(error), jnp.inf, (error - pairs / total) / total)
    return jnp.where(undefined, jnp.nan, value)


class Ensemble(Distribution):
    """The empirical distribution of `members`, which lie on `axis`, by default the last.

    Mark a missing member with NaN: it is left out, and a case with no member at all is NaN. An
    infinite member makes the CRPS infinite, or NaN if its weight is 0. An ensemble has no density;
    for a log score, wrap it in `KernelDensity`.

    `weights` need not sum to 1. They are one list, or have the axes of `members`. Whatever `axis`
    was, the attributes `members` and `weights` have the members on their last axis.

    Example:
        >>> float(Ensemble([2.0, 6.0, float("nan")]).mean())
        4.0
    """

    members: Any = parameter(anything, axes=1)
    weights: Any = parameter(nonnegative, axes=1, default=None)
    axis: dataclasses.InitVar[int] = dataclasses.field(default=-1, kw_only=True)

    _is_discrete = True

    def __post_init__(self, axis: int) -> None:
        self.members, self.weights = with_members_at(
            -1, "Ensemble", self.members, self.weights, axis
        )
        super().__post_init__()

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        return weight_violations("Ensemble", self.members.shape[-1], self.weights)

    def _shares(self) -> tuple[Array, Array, Array]:
        """The members with 0 for NaN, their shares of the weight, and which cases have none."""
        present = ~jnp.isnan(self.members)
        return jnp.where(present, self.members, 0.0), *shares_of(present, self.weights)

    def _average(self, values: Array) -> Array:
        _, shares, empty = self._shares()
        return jnp.where(empty, jnp.nan, jnp.sum(shares * values, -1))

    def _beside(self, x: Array, above: bool) -> Array:
        x = as_stored_in(self.members, x)
        if repays_sorting(self.members, x, self.weights):
            return jnp.minimum(share_beside(self.members, x, self.weights, above), 1)
        counted = self.members > x[..., None] if above else self.members <= x[..., None]
        return jnp.minimum(self._average(counted), 1)

    def cdf(self, x: Any) -> Array:
        return self._beside(x, above=False)

    def sf(self, x: Any) -> Array:
        return self._beside(x, above=True)

    def log_prob(self, x: Any) -> Array:
        return safe_log(self._share_at(x))

    def has_mass(self, x: Array) -> Array:
        return self._share_at(x) > 0

    def _share_at(self, x: Array) -> Array:
        return self._average(self.members == as_stored_in(self.members, x)[..., None])

    def quantile(self, level: Any) -> Array:
        members, shares, empty = self._shares()
        members = jnp.where(shares > 0, members, jnp.inf)
        order = jnp.argsort(jax.lax.stop_gradient(members), axis=-1)
        members, shares = (jnp.take_along_axis(part, order, -1) for part in (members, shares))
        # Rounding in the running sum must not push a level such as 3/10 on to the next member.
        reached = jnp.cumsum(shares, -1) * (1 + 16 * jnp.finfo(shares.dtype).eps)
        search = jnp.vectorize(jnp.searchsorted, signature="(m),()->()")
        index = jnp.minimum(search(reached, level), jnp.sum(shares > 0, -1) - 1)
        picked = jnp.vectorize(jnp.take, signature="(m),()->()")(members, jnp.maximum(index, 0))
        return jnp.where(empty, jnp.nan, picked)

    def mean(self) -> Array:
        if is_point(self) and self.weights is None:
            return self.members[..., 0]
        return self._average(self._shares()[0])

    def variance(self) -> Array:
        return self._average((self._shares()[0] - finite_or(self.mean(), 0.0)[..., None]) ** 2)

    def support(self) -> tuple[Any, Any]:
        members, shares, empty = self._shares()
        lower = jnp.min(jnp.where(shares > 0, members, jnp.inf), -1)
        upper = jnp.max(jnp.where(shares > 0, members, -jnp.inf), -1)
        return jnp.where(empty, jnp.nan, lower), jnp.where(empty, jnp.nan, upper)

    def _expect(
        self,
        function: Callable[[Array], Array],
        shape: tuple[int, ...] = (),
        points: Sequence[Any] = (),
    ) -> Array:
        shape = jnp.broadcast_shapes(shape, self.batch_shape)
        members, shares, empty = self._shares()
        members, shares = last_axis_first(members, shape), last_axis_first(shares, shape)

        @jax.checkpoint
        def term(member: tuple[Array, Array]) -> Array:
            value = function(member[0][None])[0]
            return member[1] * jnp.where((member[1] > 0) | jnp.isfinite(value), value, 0.0)

        return jnp.where(empty, jnp.nan, jax.lax.map(term, (members, shares)).sum(0))

    def breaks(self) -> list[Any]:
        return list(jnp.moveaxis(self.members, -1, 0))

    def _knots(self) -> list[Any]:
        return self.breaks()

    def closed_crps(self, y: Array) -> Array:
        return self._estimated_crps(y, None)

    def _estimated_crps(self, y: Array, fairness: Any) -> Array:
        """E|X − y| − ½ E|X − X′|; `fairness` is the share of the unbiased estimate of the last."""
        return crps_of_sums(sums_for_cases(self.members, y, self.weights), fairness)


def is_point(forecast: Any) -> bool:
    """Whether a forecast is a single number for each case."""
    return isinstance(forecast, Ensemble) and np.shape(forecast.members)[-1] == 1
