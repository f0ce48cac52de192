"""Bayesian model averaging (Raftery et al. 2005)."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Distribution, Mixture, Normal
from scorefit.fitting.model import Search, StagedModel
from scorefit.numerics.arrays import replace
from scorefit.numerics.domains import parameter, positive, simplex

from .members import as_members, moments, weighted_mean


class BMA(StagedModel):
    """A mixture with one component centred on each member.

    `x` has shape (case, member). Each member is first corrected by least squares. A NaN member
    is left out of its case, and the other weights grow to fill its place.

    Args:
        family: The components' distribution.
        spread: `"common"` for one standard deviation, or `"member"` for one each.
    """

    family: type[Distribution] = eqx.field(default=Normal, static=True)
    spread: str = eqx.field(default="common", static=True)

    weights: Any = parameter(simplex, default=None, kw_only=True)
    sd: Any = parameter(positive, default=None, kw_only=True)
    intercept: Any = eqx.field(default=None, kw_only=True)
    slope: Any = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.family is not Normal:
            raise ValueError(f"BMA takes the family Normal, but got {self.family!r}")
        if self.spread not in ("common", "member"):
            raise ValueError(f"spread must be 'common' or 'member', but got {self.spread!r}")

    def bind(self, x: Any, y: Any) -> tuple[Self, Any]:
        return replace(self, weights=None), y

    def encode(self, x: Any) -> Any:
        members = as_members(x, "BMA")
        if self.weights is not None and members.shape[1] != len(self.weights):
            raise ValueError(
                f"this BMA was fitted to {len(self.weights)} members, but x has {members.shape[1]}"
            )
        return members

    def usable(self, features: Array) -> Array:
        return ~jnp.isnan(features).all(axis=1)

    def forecast(self, features: Array) -> Mixture:
        if self.weights is None:
            raise ValueError("this BMA has no weights yet; fit it first")
        absent = jnp.isnan(features)
        weights = jnp.where(absent, 0.0, self.weights)
        weights /= weights.sum(axis=1, keepdims=True)
        centres = self.intercept + self.slope * jnp.where(absent, 0.0, features)
        return Mixture(weights, Normal(centres, self.sd))

    def start(self, features: Array, y: Array, weights: Array) -> Self:
        each, y = jnp.where(jnp.isnan(features), 0.0, weights[:, None]), y[:, None]
        member, observed = moments(features, each), moments(y, each)
        slope = weighted_mean((features - member.mean) * (y - observed.mean), each) / member.sd**2
        intercept = observed.mean - slope * member.mean
        errors = weighted_mean((y - intercept - slope * features) ** 2, each)
        sd = jnp.sqrt(jnp.maximum(errors, (1e-3 * observed.sd) ** 2))
        sd = sd if self.spread == "member" else sd.min()
        equal = jnp.full(len(slope), 1 / len(slope))
        return replace(self, weights=equal, sd=sd, intercept=intercept, slope=slope)

    def params(self) -> dict[str, Any]:
        return {**super().params(), "intercept": self.intercept, "slope": self.slope}

    def search(self, score: Callable[..., Array]) -> Search:
        return Search() if self.spread == "common" else Search(starts=16, hops=48, scatter=1.5)
