"""What censoring and truncation share: a base and two bounds."""

import abc
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.base import Distribution
from scorefit.distributions.forecast import part
from scorefit.numerics.domains import extended_real, parameter
from scorefit.numerics.elementary import clip, finite_or, is_unbounded, log_add
from scorefit.numerics.lattice import Range
from scorefit.runtime.arrays import replace


class Bounded(Distribution):
    """A base distribution confined to [lower, upper]."""

    base: Distribution = part()
    lower: Any = parameter(extended_real, default=-jnp.inf)
    upper: Any = parameter(extended_real, default=jnp.inf)

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", as_distribution(self.base, "the base"))
        super().__post_init__()

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        yield "lower must be less than upper", self.lower >= self.upper, self.lower

    def support(self) -> tuple[Any, Any]:
        lower, upper = self.base.support()
        return (
            self.lower if is_unbounded(lower) else clip(lower, self.lower, self.upper),
            self.upper if is_unbounded(upper) else clip(upper, self.lower, self.upper),
        )

    @property
    def _is_discrete(self) -> bool:
        return self.base._is_discrete

    def tail_indices(self) -> tuple[Any, Any]:
        left, right = (
            index if is_unbounded(index) else jnp.where(jnp.isinf(bound), index, jnp.inf)
            for index, bound in zip(self.base.tail_indices(), (self.lower, self.upper), strict=True)
        )
        return left, right

    def breaks(self) -> list[Any]:
        inherited = [*self.base.breaks(), *self.base.support()]
        return [clip(x, self.lower, self.upper) for x in inherited if not is_unbounded(x)]

    def _lattice(self, lower: Any = -np.inf, upper: Any = np.inf) -> Range | None:
        return self.base._lattice(jnp.maximum(lower, self.lower), jnp.minimum(upper, self.upper))

    def closed_crps(self, y: Array) -> Array | None:
        if is_unbounded(self.lower) and is_unbounded(self.upper):
            return self.base.closed_crps(y)
        return self.base._from_tails(
            lambda base: replace(self, base=base)._crps_from_tails(y),
            jnp.isfinite(self.lower) & jnp.isfinite(self.upper),
            jnp.broadcast_shapes(self.batch_shape, y.shape),
        )

    @abc.abstractmethod
    def _crps_from_tails(self, y: Array) -> Array | None: ...

    def _at_points(self, method: Callable[..., Any], points: list[Any]) -> list[Any]:
        """`method(x, upper)` for each such pair among the points, and None for each None."""
        if not self.base._long_tail_formula:
            return [point and method(*point) for point in points]
        asked = [point for point in points if point]
        shapes = (jnp.shape(part) for point in asked for part in point)
        shape = jnp.broadcast_shapes(self.batch_shape, *shapes)
        columns = zip(*asked, strict=True)
        found = method(*(jnp.stack([jnp.broadcast_to(x, shape) for x in c]) for c in columns))
        rows = (jax.tree.map(operator.itemgetter(i), found) for i in range(len(asked)))
        return [point and next(rows) for point in points]

    def _outer_points(self, center: Array) -> list[Any]:
        """For each bound that may be finite, a finite point and the side of its tail."""
        return [
            None if is_unbounded(bound) else (finite_or(bound, center), bound > center)
            for bound in (self.lower, self.upper)
        ]

    def _confine(self, x: Array, inside: Array, below: float, above: float) -> Array:
        return jnp.where(x < self.lower, below, jnp.where(x >= self.upper, above, inside))

    def _log_at_least(self, x: Array) -> Array:
        """ln P(base ≥ x)."""
        beyond, atom = self.base.log_sf(x), self.base.has_mass(x)
        if atom is False:
            return beyond
        return log_add(beyond, jnp.where(atom, self.base.log_prob(x), -jnp.inf))
