"""Finite mixtures."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.base import Distribution
from scorefit.distributions.forecast import part
from scorefit.numerics.domains import parameter, simplex
from scorefit.numerics.elementary import finite_or, is_unbounded, log_sum
from scorefit.numerics.lattice import Range, hull

# With more components than this, all pairs at once would take too much memory.
_FEW_COMPONENTS = 16


class Mixture(Distribution):
    """A draw from one of the `components`, chosen with chances in proportion to `weights`.

    `components` is one distribution with the components on its last axis, or a list of any
    distributions. `weights` has one value for each on its last axis.

    Example:
        >>> from scorefit import Normal
        >>> float(Mixture([0.25, 0.75], Normal([0.0, 4.0], 1.0)).mean())
        3.0
    """

    weights: Any = parameter(simplex, axes=1)
    components: Any = part(axes=1)

    def __post_init__(self) -> None:
        if isinstance(self.components, list | tuple):
            parts: Any = [as_distribution(item, "each component") for item in self.components]
        else:
            parts = as_distribution(self.components, "the components")
        object.__setattr__(self, "components", parts)
        super().__post_init__()

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        shape = (len(self.components),) if self._listed else self.components.batch_shape
        if shape[-1:] != self.weights.shape[-1:]:
            found = f"{shape[0]} components" if self._listed else f"components of shape {shape}"
            raise ValueError(
                "Mixture needs one weight for each component, on the last axis, but got weights "
                f"of shape {self.weights.shape} and {found}"
            )
        total = self.weights.sum(-1)
        yield "weights must have a positive sum", total <= 0, total

    @property
    def _listed(self) -> bool:
        return isinstance(self.components, list | tuple)

    @property
    def _parts(self) -> list[Distribution]:
        return list(self.components) if self._listed else [self.components]

    def _chances(self) -> Array:
        return self.weights / self.weights.sum(-1, keepdims=True)

    def _each(self, function: Callable[..., Any], *points: Array) -> Any:
        """`function(component, *points)` with the components on the last axis, or None."""
        if not self._listed:
            value = function(self.components, *(x[..., None] for x in points))
            if value is None:
                return None
            shape = jnp.broadcast_shapes(jnp.shape(value), self.weights.shape[-1:])
            return jnp.broadcast_to(value, shape)
        values = [function(component, *points) for component in self.components]
        if any(value is None for value in values):
            return None
        return jnp.stack(jnp.broadcast_arrays(*values), -1)

    def _average(self, values: Array) -> Array:
        shares = self._chances()
        return jnp.sum(shares * jnp.where((shares == 0) & ~jnp.isfinite(values), 0.0, values), -1)

    def cdf(self, x: Any) -> Array:
        return self._average(self._each(lambda part, x: part.cdf(x), x))

    def sf(self, x: Any) -> Array:
        return self._average(self._each(lambda part, x: part.sf(x), x))

    def log_cdf(self, x: Any) -> Array:
        return log_sum(self._each(lambda part, x: part.log_cdf(x), x), self._chances())

    def log_sf(self, x: Any) -> Array:
        return log_sum(self._each(lambda part, x: part.log_sf(x), x), self._chances())

    def _atoms(self, x: Array) -> Any:
        if all(part.has_mass(x if self._listed else x[..., None]) is False for part in self._parts):
            return False
        return self._each(lambda part, x: part.has_mass(x), x) & (self.weights > 0)

    def has_mass(self, x: Array) -> Any:
        atoms = self._atoms(x)
        return False if atoms is False else atoms.any(-1)

    def log_prob(self, x: Any) -> Array:
        terms, atoms = self._each(lambda part, x: part.log_prob(x), x), self._atoms(x)
        if atoms is not False:
            # Beside a point mass, a density counts for nothing.
            terms = jnp.where(atoms.any(-1, keepdims=True) & ~atoms, -jnp.inf, terms)
        return log_sum(terms, self._chances())

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        count = self.weights.shape[-1]
        choice_key, *keys = jax.random.split(key, 1 + (count if self._listed else 1))
        chosen = jax.random.categorical(choice_key, jnp.log(self.weights), shape=shape)
        if self._listed:
            pairs = zip(self.components, keys, strict=True)
            draws = jnp.stack([part._draw(key, shape) for part, key in pairs], -1)
        else:
            draws = self.components._draw(keys[0], (*shape, count))
        return jnp.take_along_axis(draws, chosen[..., None], -1)[..., 0]

    def mean(self) -> Array:
        return self._average(self._each(lambda part: part.mean()))

    def variance(self) -> Array:
        # A component without a finite mean has an infinite variance, which must not turn to NaN.
        means = finite_or(self._each(lambda part: part.mean()), 0.0)
        offsets = means - self._average(means)[..., None]
        return self._average(self._each(lambda part: part.variance()) + offsets**2)

    def support(self) -> tuple[Any, Any]:
        def end(side: int, extreme: Callable[..., Array], outermost: float) -> Any:
            if any(is_unbounded(part.support()[side]) for part in self._parts):
                return outermost
            ends = self._each(lambda part: part.support()[side])
            return extreme(jnp.where(self.weights > 0, ends, -outermost), -1)

        return end(0, jnp.min, -np.inf), end(1, jnp.max, np.inf)

    @property
    def _is_discrete(self) -> bool:
        return all(part._is_discrete for part in self._parts)

    def tail_indices(self) -> tuple[Any, Any]:
        def heaviest(side: int) -> Any:
            if all(is_unbounded(part.tail_indices()[side]) for part in self._parts):
                return np.inf
            indices = self._each(lambda part: part.tail_indices()[side])
            return jnp.min(jnp.where(self.weights > 0, indices, jnp.inf), -1)

        return heaviest(0), heaviest(1)

    def _gather(self, points: Callable[[Distribution], list[Any]]) -> list[Any]:
        """The given points of every component, and the ends of its support."""
        found = []
        for component in self._parts:
            for point in [*points(component), *component.support()]:
                if is_unbounded(point):
                    continue
                shared = self._listed or jnp.shape(point)[-1:] in ((), (1,))
                shared_point = point if self._listed or jnp.ndim(point) == 0 else point[..., 0]
                found += [shared_point] if shared else list(jnp.moveaxis(point, -1, 0))
        return found

    def breaks(self) -> list[Any]:
        return self._gather(lambda part: part.breaks())

    def _lattice(self, lower: Any = -np.inf, upper: Any = np.inf) -> Range | None:
        if self._listed:
            return hull([part._lattice(lower, upper) for part in self.components])
        ends = self.components._lattice(jnp.expand_dims(lower, -1), jnp.expand_dims(upper, -1))
        return ends and (ends[0].min(-1), ends[1].max(-1))

    def _knots(self) -> list[Any]:
        return self._gather(lambda part: part._knots())

    def closed_crps(self, y: Array) -> Array | None:
        own = self._each(lambda part, y: part.closed_crps(y), y)
        if self.weights.shape[-1] == 1:  # Its dispersion counts for nothing, but may be infinite.
            return None if own is None else self._average(own)
        dispersions, pairs = self._each(lambda part: part._dispersion()), self._pair_sum()
        if own is None or dispersions is None or pairs is None:
            return None
        return self._average(own + (1 - self._chances()) * dispersions) - pairs

    def _dispersion(self) -> Array | None:
        dispersions, pairs = self._each(lambda part: part._dispersion()), self._pair_sum()
        if dispersions is None or pairs is None:
            return None
        return self._average(self._chances() * dispersions) + pairs

    def _pair_sum(self) -> Array | None:
        """Σ wᵢ wⱼ E|Xᵢ − Xⱼ| over i < j."""
        shares, count = self._chances(), self.weights.shape[-1]
        if self._listed:
            total = jnp.zeros(())
            for i, j in zip(*np.triu_indices(count, 1), strict=True):
                distance = self.components[i]._mean_distance(self.components[j])
                if distance is None:
                    return None
                total += shares[..., i] * shares[..., j] * distance
            return total

        def between(first: Any, second: Any) -> Any:
            pick = functools.partial(_pick, self.components)
            distance = pick(first)._mean_distance(pick(second))
            if distance is None:
                return None
            return jnp.sum(shares[..., first] * shares[..., second] * distance, -1)

        index = np.arange(count)
        if count <= _FEW_COMPONENTS:
            return between(*np.triu_indices(count, 1))
        if between(index, index) is None:
            return None

        @jax.checkpoint
        def add_shift(total: Array, shift: Array) -> tuple[Array, None]:
            # Going half way round meets each pair once, but those exactly opposite twice.
            weight = jnp.where(2 * shift == count, 0.5, 1.0)
            return total + weight * between(index, (index + shift) % count), None

        shifts = jnp.arange(1, count // 2 + 1)
        return jax.lax.scan(add_shift, jnp.zeros(self.batch_shape), shifts)[0]


def _pick(components: Distribution, index: Any) -> Distribution:
    """The components at `index`. Parameters that they share stay as they are."""

    def take(value: Any, axes: int) -> Any:
        axis = jnp.ndim(value) - axes - 1
        if axis < 0 or jnp.shape(value)[axis] == 1:
            return value
        return jnp.asarray(value)[(*[slice(None)] * axis, index)]

    return components._map_parameters(take)
