"""A forecast that was made on a transformed scale, seen on the original one."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.base import Distribution
from scorefit.distributions.boundary import run_inside
from scorefit.distributions.forecast import part
from scorefit.distributions.transforms import as_transform
from scorefit.numerics.elementary import finite_or, is_unbounded
from scorefit.runtime.compiled import Packed


class Transformed(Distribution):
    """The law of X, given that `transform(X)` follows `base`.

    Whatever probability `base` puts below the transform's range, such as on negative square
    roots, becomes a point mass on the least value.

    Args:
        base: The forecast on the transformed scale. It may not be a count.
        transform: `"sqrt"`, `"cbrt"`, `"log"`, or a `Transform` such as `Power(0.25)` or
            `BoxCox(0.3)`.

    Example:
        >>> from scorefit import Normal
        >>> round(float(Transformed(Normal(3.0, 1.0), "sqrt").quantile(0.5)), 6)
        9.0
    """

    base: Distribution = part()
    transform: Any = part()

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", as_distribution(self.base, "the base"))
        object.__setattr__(self, "transform", as_transform(self.transform))
        if _is_count(self.base):
            raise TypeError("Transformed does not take counts; give their values as an Ensemble")
        if labels := self.base._labels:
            object.__setattr__(self, "_labels", dataclasses.replace(labels, units=None))

    def _back(self, z: Any) -> Array:
        least, image = self.transform.edge()
        inside = (z > image) & jnp.isfinite(z)
        x = self.transform.inverse(jnp.where(inside, z, jnp.maximum(image, 0.0) + 1))
        return jnp.where(inside, x, jnp.where(z <= image, least, z))

    def _forth(self, x: Array) -> tuple[Array, Array]:
        """The transformed point and the map's slope there, both finite."""
        least, image = self.transform.edge()
        point = jnp.where(x > least, x, jnp.maximum(least, 0.0) + 1)
        z, slope = jax.jvp(self.transform.forward, (point,), (jnp.ones_like(point),))
        z = jnp.where(x > least, z, finite_or(image, z))
        if self.base.has_mass(z) is not False:
            # Rounding in the map must not carry a point off a point mass.
            for atom in (*self.base.breaks(), *self.base.support()):
                if not is_unbounded(atom):
                    close = jnp.abs(z - atom) <= 4 * jnp.finfo(z.dtype).eps * jnp.abs(z)
                    z = jnp.where((x > least) & (close | (x == self._back(atom))), atom, z)
        return z, slope

    def _through(self, x: Array, method: Callable[[Array], Array], below: float) -> Array:
        least, image = self.transform.edge()
        reached = (x > least) | ((x == least) & jnp.isfinite(image))
        return jnp.where(reached, method(self._forth(x)[0]), below)

    def cdf(self, x: Any) -> Array:
        return self._through(x, self.base.cdf, 0.0)

    def sf(self, x: Any) -> Array:
        return self._through(x, self.base.sf, 1.0)

    def log_cdf(self, x: Any) -> Array:
        return self._through(x, self.base.log_cdf, -np.inf)

    def log_sf(self, x: Any) -> Array:
        return self._through(x, self.base.log_sf, 0.0)

    def log_prob(self, x: Any) -> Array:
        (z, slope), least = self._forth(x), self.transform.edge()[0]
        inside = self.base.log_prob(z) + jnp.where(self.base.has_mass(z), 0.0, jnp.log(slope))
        return jnp.where(x > least, inside, self.log_cdf(x))

    def has_mass(self, x: Array) -> Array:
        z, (least, image) = self._forth(x)[0], self.transform.edge()
        on_edge = (x == least) & (self.base.support()[0] < image)
        return on_edge | (self.base.has_mass(z) & (x >= least))

    def quantile(self, level: Any) -> Array:
        return self._back(self.base.quantile(level))

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self._back(self.base._draw(key, shape))

    def support(self) -> tuple[Any, Any]:
        lower, upper = self.base.support()
        return self._back(lower), upper if is_unbounded(upper) else self._back(upper)

    @property
    def _is_discrete(self) -> bool:
        return self.base._is_discrete

    def breaks(self) -> list[Any]:
        return [self._back(point) for point in self.base.breaks()]

    def _edges(self) -> list[Any]:
        inner = [edge for edges in self.base._edges() for edge in jnp.moveaxis(edges, -1, 0)]
        edges = [self.transform.edge()[0], *map(self._back, inner)]
        return [jnp.asarray(edge)[..., None] for edge in edges if not is_unbounded(edge)]

    def _knots(self) -> list[Any]:
        return [self._back(point) for point in self.base._knots()]

    def tail_indices(self) -> tuple[Any, Any]:
        growth, (left, right) = self.transform.growth(), self.base.tail_indices()
        # Under a logarithm, the index is the rate at which the base's tail falls far out.
        far = 1e3 * (1 + jnp.abs(finite_or(self.base.quantile(0.99), 0.0)))
        start, end = self.base.log_sf(far), self.base.log_sf(2 * far)
        rate = jax.lax.stop_gradient(jnp.where(jnp.isfinite(end), (start - end) / far, jnp.inf))
        bounded = jnp.isfinite(self.transform.edge()[0])
        return jnp.where(bounded, jnp.inf, left), jnp.where(growth > 0, right * growth, rate)


def _is_count(base: Distribution) -> bool:
    return type(base)._lattice is not Distribution._lattice and (
        jax.eval_shape(lambda packed: run_inside(packed.value._lattice), Packed(base)) is not None
    )
