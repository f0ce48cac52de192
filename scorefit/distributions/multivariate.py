"""The base of all forecasts of several variables at once."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions.categorical import weighted_total
from scorefit.distributions.methods import Guarded
from scorefit.numerics.elementary import safe_sqrt

_MOST_VALUES = 2**22


class Multivariate(Guarded):
    """A forecast of a vector. The variables lie on the last axis of an observation."""

    event_ndim: ClassVar[int] = 1

    @abc.abstractmethod
    def cdf(self, x: Any) -> Array:
        """The probability that every variable is at most its entry of x."""

    @abc.abstractmethod
    def mean(self) -> Array:
        """The expected value of each variable."""

    @abc.abstractmethod
    def variance(self) -> Array:
        """The variance of each variable."""

    def std(self) -> Array:
        """The standard deviation of each variable."""
        return safe_sqrt(self.variance())

    @abc.abstractmethod
    def _moments(self) -> tuple[Array, Array]:
        """The mean vector and the covariance matrix, for use within a formula."""

    @abc.abstractmethod
    def _shares(self) -> tuple[Array, Array, Array]:
        """Points that stand for the forecast, their shares of it, and which cases have none.

        The points have the shape (..., point, variable), and are finite.
        """

    def _expect(
        self,
        function: Callable[[Array], Array],
        shape: tuple[int, ...] = (),
        points: Sequence[Any] = (),
    ) -> Array:
        """E[function(X)] over the points of `_shares`, for use within a formula.

        Args:
            function: Takes outcomes, with several on a new leading axis, and gives a number each.
            shape: The shape of the function's own cases, which broadcasts against the forecast's.
            points: Ignored: it guides the quadrature of a forecast of one number.
        """
        shape = jnp.broadcast_shapes(shape, self.batch_shape)
        outcomes, shares, empty = self._shares()
        count, variables = outcomes.shape[-2:]
        outcomes = jnp.moveaxis(jnp.broadcast_to(outcomes, (*shape, count, variables)), -2, 0)
        shares = jnp.moveaxis(jnp.broadcast_to(shares, (*shape, count)), -1, 0)
        # Many outcomes in one call let a score share its work on the forecast among them.
        room = max(1, _MOST_VALUES // max(1, math.prod(shape) * variables))
        size = next(size for size in range(min(room, count), 0, -1) if count % size == 0)
        groups = outcomes.reshape(count // size, size, *shape, variables)
        values = jax.lax.map(
            jax.checkpoint(lambda x: jnp.broadcast_to(function(x), x.shape[:-1])), groups
        )
        return jnp.where(empty, jnp.nan, weighted_total(shares, values.reshape(count, *shape)))
