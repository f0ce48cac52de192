"""A forecast of several variables, given by a finite set of members."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions.ensemble import Ensemble, shares_of, weight_violations, with_members_at
from scorefit.distributions.multivariate import Multivariate
from scorefit.numerics.domains import Domain, nonnegative, parameter


class MultivariateEnsemble(Multivariate):
    """The empirical distribution of `members`, of shape (..., member, variable).

    A member with any NaN is left out, and a case with no member at all is NaN. `weights`, of shape
    (..., member), need not sum to 1. If the members lie on another `axis`, the variables are the
    last of the remaining axes.

    Example:
        >>> MultivariateEnsemble([[0.0, 0.0], [3.0, 4.0], [9.0, float("nan")]]).mean().tolist()
        [1.5, 2.0]
    """

    members: Any = parameter(Domain(missing=True), axes=2)
    weights: Any = parameter(nonnegative, axes=1, default=None)
    axis: dataclasses.InitVar[int] = dataclasses.field(default=-2, kw_only=True)

    def __post_init__(self, axis: int) -> None:
        owner = "MultivariateEnsemble"
        self.members, self.weights = with_members_at(-2, owner, self.members, self.weights, axis)
        super().__post_init__()

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        yield from weight_violations("MultivariateEnsemble", self.members.shape[-2], self.weights)
        if self.members.shape[-1] == 0:
            raise ValueError("MultivariateEnsemble needs at least one variable")

    @property
    def event_shape(self) -> tuple[int, ...]:
        return self.members.shape[-1:]

    def _shares(self) -> tuple[Array, Array, Array]:
        absent = jnp.isnan(self.members)
        # Each variable of a missing member must be finite, but it has no share to count with.
        return jnp.where(absent, 0.0, self.members), *shares_of(~absent.any(-1), self.weights)

    def cdf(self, x: Any) -> Array:
        members, shares, empty = self._shares()
        value = jnp.sum(shares * jnp.all(members <= x[..., None, :], -1), -1)
        return jnp.where(empty, jnp.nan, jnp.where(value > 1, 1.0, value))

    def _centred(self) -> tuple[Array, Array, Array, Array]:
        """The mean, the members less the mean, and the rest of `_shares` with a variable axis."""
        members, shares, empty = self._shares()
        mean = jnp.sum(shares[..., None] * members, -2)
        return mean, members - mean[..., None, :], shares[..., None], empty[..., None]

    def mean(self) -> Array:
        mean, _, _, empty = self._centred()
        return jnp.where(empty, jnp.nan, mean)

    def variance(self) -> Array:
        _, centred, shares, empty = self._centred()
        return jnp.where(empty, jnp.nan, jnp.sum(shares * centred**2, -2))

    def _moments(self) -> tuple[Array, Array]:
        mean, centred, shares, empty = self._centred()
        covariance = jnp.einsum(
            "...mi,...mj->...ij", shares * centred, centred, precision="highest"
        )
        return jnp.where(empty, jnp.nan, mean), jnp.where(empty[..., None], jnp.nan, covariance)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        members, shares, empty = self._shares()
        numbers = jnp.where(shares > 0, jnp.arange(shares.shape[-1], dtype=float), jnp.nan)
        chosen = Ensemble(numbers, jnp.where(shares > 0, shares, 1.0))._draw(key, shape)
        index = jnp.nan_to_num(jax.lax.stop_gradient(chosen)).astype(int)
        pick = jnp.vectorize(lambda rows, row: rows[row], signature="(m,d),()->(d)")
        return jnp.where(empty[..., None], jnp.nan, pick(members, index))
