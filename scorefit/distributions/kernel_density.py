"""An ensemble smoothed with a Gaussian kernel."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.mixture import Mixture
from scorefit.distributions.normal import Normal
from scorefit.numerics.domains import anything, nonnegative, parameter
from scorefit.numerics.elementary import finite_or, magnitude, safe_sqrt
from scorefit.runtime.arrays import is_traced
from scorefit.runtime.compiled import compiled

_MOST_KNOTS = 48


class KernelDensity(Distribution):
    """A mixture of normals with standard deviation `bandwidth`, one on each member.

    It gives an ensemble a density, and so a log score.

    Args:
        members: The members on the last axis, or an `Ensemble`. NaN members are left out.
        weights: A weight for each member.
        bandwidth: By default R's `bw.nrd`, 1.06 min(sd, IQR / 1.34) n^(−1/5), of the members that
            have weight. Where the IQR is zero the sd is used, and members that all agree stay a
            point mass.

    Example:
        >>> round(float(KernelDensity([0.0, 1.0, 5.0]).bandwidth), 4)
        1.5875
    """

    members: Any = parameter(anything, axes=1)
    weights: Any = parameter(nonnegative, axes=1, default=None)
    bandwidth: Any = parameter(nonnegative, default=None)

    def __post_init__(self) -> None:
        ensemble = self.members
        if not isinstance(ensemble, Ensemble):
            ensemble = Ensemble(ensemble, self.weights)
        elif self.weights is not None:
            ensemble = Ensemble(ensemble.members, self.weights)
        self.members, self.weights = ensemble.members, ensemble.weights
        if self.bandwidth is None:
            self.bandwidth = _normal_reference(ensemble)
        super().__post_init__()
        if ensemble._labels:
            object.__setattr__(self, "_labels", ensemble._labels)

    def _sample(self) -> Ensemble:
        return Ensemble(self.members, self.weights)

    def _either(self, function: Callable[[Distribution], Any]) -> Array:
        """A function of the mixture, or of the bare members where there is no bandwidth."""
        return jnp.where(self.bandwidth == 0, function(self._sample()), function(self._mixture()))

    def _mixture(self) -> Mixture:
        members, shares, empty = self._sample()._shares()
        scale = jnp.where(self.bandwidth == 0, 1.0, self.bandwidth)
        return Mixture(jnp.where(empty[..., None], 1.0, shares), Normal(members, scale[..., None]))

    def _is_valid(self) -> Any:
        return super()._is_valid() & ~self._sample()._shares()[2]

    def cdf(self, x: Any) -> Array:
        return self._either(lambda forecast: forecast.cdf(x))

    def sf(self, x: Any) -> Array:
        return self._either(lambda forecast: forecast.sf(x))

    def log_cdf(self, x: Any) -> Array:
        return self._either(lambda forecast: forecast.log_cdf(x))

    def log_sf(self, x: Any) -> Array:
        return self._either(lambda forecast: forecast.log_sf(x))

    def log_prob(self, x: Any) -> Array:
        return self._either(lambda forecast: forecast.log_prob(x))

    def has_mass(self, x: Array) -> Array:
        return (self.bandwidth == 0) & self._sample().has_mass(x)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        first, second = jax.random.split(key)
        return self._sample()._draw(first, shape) + self.bandwidth * jax.random.normal(
            second, shape
        )

    def mean(self) -> Array:
        return self._sample().mean()

    def variance(self) -> Array:
        return self._sample().variance() + self.bandwidth**2

    def closed_crps(self, y: Array) -> Array:
        smooth: Any = self._mixture().closed_crps(y)
        return jnp.where(self.bandwidth == 0, magnitude(y - finite_or(self.mean(), 0.0)), smooth)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        xp: Any = jnp if is_traced(self) else np
        counted = ~xp.isnan(self.members) & (True if self.weights is None else self.weights > 0)
        highest = xp.where(counted, self.members, -np.inf).max(-1)
        broken = (self.bandwidth == 0) & (highest > xp.where(counted, self.members, np.inf).min(-1))
        yield "bandwidth must be positive unless all members agree", broken, self.bandwidth

    def _centres(self) -> Array:
        return jnp.where(jnp.isnan(self.members), self.mean()[..., None], self.members)

    def breaks(self) -> list[Any]:
        return [self._sample().support()[1]]

    def _knots(self) -> list[Any]:
        centres = jnp.sort(jax.lax.stop_gradient(self._centres()), -1)
        width, count = jax.lax.stop_gradient(self.bandwidth), centres.shape[-1]
        # Of many members, those in the sparse tails are the ones that make bumps.
        ranks = np.arange(count)
        if count > _MOST_KNOTS:
            ranks = np.unique(
                np.round(np.sin(np.linspace(0, np.pi / 2, _MOST_KNOTS)) ** 2 * (count - 1))
            )
        inner = [centres[..., int(rank)] for rank in ranks]
        return [
            *inner,
            *(inner[0] - k * width for k in (3, 7)),
            *(inner[-1] + k * width for k in (3, 7)),
        ]


@compiled(keep_digits=True)
def _normal_reference(ensemble: Ensemble) -> Array:
    members, shares, empty = ensemble._shares()
    count = jnp.maximum(jnp.sum(shares > 0, -1), 1)
    counted = jnp.where((shares > 0) | empty[..., None], members, jnp.nan)
    low, high = jnp.nanquantile(counted, jnp.array([0.25, 0.75]), -1)
    # Offsets from a member are exactly zero where all agree.
    offsets = jnp.where(shares > 0, members - jnp.nanmax(counted, -1, keepdims=True), 0.0)
    squares = jnp.sum(offsets**2, -1) - jnp.sum(offsets, -1) ** 2 / count
    sd, robust = safe_sqrt(squares / jnp.maximum(count - 1, 1)), (high - low) / 1.34
    return 1.06 * jnp.where((robust > 0) & (robust < sd), robust, sd) * count**-0.2
