"""A forecast of which of several classes will occur."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.numerics.domains import Domain, parameter, simplex
from scorefit.numerics.elementary import clip, finite_or, last_axis_first, safe_log
from scorefit.runtime.labels import labels_of
from scorefit.runtime.precision import float_info

# Wide enough for probabilities that were once float32.
_SUM_TOLERANCE = 1e-5


def check_classes(labels: Any) -> None:
    """Raise if the classes are labelled with their indices in another order."""
    found = [str(label) for label in labels]
    if found != (indices := list(map(str, range(len(found))))) and set(found) == set(indices):
        raise ValueError(
            f"the classes are labelled {', '.join(found)}, but y counts them by position; sort them"
        )


class Categorical(Distribution):
    """The classes 0, 1, ..., with the probabilities on the last axis of `probs`.

    The probabilities must sum to 1, and are neither rescaled nor clipped. Observations are class
    indices.

    Example:
        >>> import scorefit as sf
        >>> sf.log_score(Categorical([0.5, 0.5, 0.0]), [0, 2]).round(4).tolist()
        [0.6931, inf]
    """

    probs: Any = parameter(simplex, axes=1)

    _is_discrete = True

    def __post_init__(self) -> None:
        if labels_of(self.probs) and self.probs.ndim:
            table = hasattr(self.probs, "iloc")
            check_classes(self.probs.axes[-1] if table else self.probs[self.probs.dims[-1]].values)
        super().__post_init__()

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        total = self.probs.sum(-1)
        yield "probs must sum to 1 over the last axis", abs(total - 1) > _SUM_TOLERANCE, total

    @property
    def _classes(self) -> Domain:
        return Domain(0.0, self.probs.shape[-1] - 1.0, (True, True), integer=True)

    @property
    def _indices(self) -> np.ndarray:
        """The index of each class."""
        return np.arange(self.probs.shape[-1], dtype=float)

    def _share(self, chosen: Array) -> Array:
        return jnp.sum(jnp.where(chosen, self.probs, 0.0), -1)

    def _sides(self) -> tuple[Array, Array]:
        """The probability below and above each gap between classes."""
        above = jnp.cumsum(self.probs[..., :0:-1], -1)[..., ::-1]
        return jnp.cumsum(self.probs[..., :-1], -1), above

    def cdf(self, x: Any) -> Array:
        value = self._share(self._indices <= x[..., None])
        return jnp.where(value > 1, 1.0, value)

    def sf(self, x: Any) -> Array:
        value = self._share(self._indices > x[..., None])
        return jnp.where(value > 1, 1.0, value)

    def log_prob(self, x: Any) -> Array:
        return safe_log(self._share(self._indices == x[..., None]))

    def has_mass(self, x: Array) -> Array:
        return self._share(self._indices == x[..., None]) > 0

    def quantile(self, level: Any) -> Array:
        # Rounding in the running sum must not push a level such as 3/10 on to the next class.
        reached = self._sides()[0] * (1 + 16 * float_info().eps)
        return clip(jnp.sum(reached < level[..., None], -1, dtype=float), *self.support())

    def mean(self) -> Array:
        return jnp.sum(self.probs * self._indices, -1)

    def variance(self) -> Array:
        return jnp.sum(self.probs * (self._indices - self.mean()[..., None]) ** 2, -1)

    def support(self) -> tuple[Any, Any]:
        possible = self.probs > 0
        lower = jnp.min(jnp.where(possible, self._indices, self._indices[-1]), -1)
        return lower, jnp.max(jnp.where(possible, self._indices, 0.0), -1)

    def breaks(self) -> list[Any]:
        return list(self._indices)

    def _knots(self) -> list[Any]:
        return self.breaks()

    def _expect(
        self,
        function: Callable[[Array], Array],
        shape: tuple[int, ...] = (),
        points: Sequence[Any] = (),
    ) -> Array:
        shape = jnp.broadcast_shapes(shape, self.batch_shape)
        probs = last_axis_first(self.probs, shape)
        values = function(
            jnp.broadcast_to(self._indices.reshape(-1, *[1] * len(shape)), probs.shape)
        )
        return weighted_total(probs, values)

    def _power_integral(self, power: Any) -> Array:
        possible = self.probs > 0
        terms = jnp.where(possible, self.probs, 1.0) ** jnp.asarray(power)[..., None]
        return jnp.sum(jnp.where(possible, terms, 0.0), -1)

    def closed_crps(self, y: Array) -> Array:
        below, above = self._sides()
        inside = clip(y, 0.0, self._indices[-1])
        passed = clip(inside[..., None] - self._indices[:-1], 0.0, 1.0)
        return jnp.abs(y - inside) + jnp.sum(passed * below**2 + (1 - passed) * above**2, -1)

    def _dispersion(self) -> Array:
        below, above = self._sides()
        return jnp.sum(below * above, -1)


def weighted_total(weights: Array, values: Array) -> Array:
    """Σ weight · value over the first axis, where a weight of 0 cancels even an infinite value."""
    unbounded = jnp.where(jnp.isfinite(values) | (weights == 0), 0.0, values)
    return jnp.sum(weights * finite_or(values, 0.0) + unbounded, 0)
