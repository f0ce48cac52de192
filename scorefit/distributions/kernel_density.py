"""An ensemble smoothed with a Gaussian kernel."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.mixture import Mixture
from scorefit.distributions.normal import Normal
from scorefit.numerics.arrays import as_floats, broadcast_shape, replace
from scorefit.numerics.compiled import compiled
from scorefit.numerics.domains import positive
from scorefit.numerics.elementary import safe_log, safe_sqrt

__all__ = ["KernelDensity"]

# Stands for a bandwidth of zero, which no normal may have; its square is still a float32.
_NO_WIDTH = 2.0**-60
_MOST_KNOTS = 48


class KernelDensity(Mixture):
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

    def __init__(self, members: Any, weights: Any = None, bandwidth: Any = None) -> None:
        if isinstance(members, Ensemble):
            members, weights = members.members, members.weights if weights is None else weights
        ensemble = Ensemble(members, weights)
        if bandwidth is not None:
            bandwidth = as_floats(bandwidth, "the bandwidth")
            positive.check("the bandwidth", bandwidth)
            shapes = {"the cases": ensemble.batch_shape, "the bandwidth": bandwidth.shape}
            broadcast_shape(shapes, "KernelDensity")
        self.weights, self.components = _kernels(ensemble, bandwidth)

    @property
    def bandwidth(self) -> Any:
        """The standard deviation of each case's kernels."""
        scale = self.components.scale[..., 0]
        return scale * (scale > _NO_WIDTH)

    def has_mass(self, x: Array) -> Array:
        return (self.bandwidth == 0) & (self._share_at(x) > 0)

    def _share_at(self, x: Array) -> Array:
        return jnp.sum(self.weights * (self.components.loc == x[..., None]), -1)

    def cdf(self, x: Any) -> Array:
        return jnp.where(self.has_mass(x), 1.0, super().cdf(x))

    def sf(self, x: Any) -> Array:
        return jnp.where(self.has_mass(x), 0.0, super().sf(x))

    def log_prob(self, x: Any) -> Array:
        point = self.bandwidth == 0
        wide = replace(self.components, scale=jnp.where(point, 1.0, self.bandwidth)[..., None])
        smooth = Mixture(self.weights, wide).log_prob(x)
        return jnp.where(point, safe_log(self._share_at(x)), smooth)

    def breaks(self) -> list[Any]:
        return [jnp.max(jnp.where(self.weights > 0, self.components.loc, -jnp.inf), -1)]

    def knots(self) -> list[Any]:
        centres = jnp.sort(jax.lax.stop_gradient(self.components.loc), -1)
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

    def power_integral(self, power: Any) -> Array:
        return jnp.where(self.bandwidth == 0, 1.0, super().power_integral(power))


@compiled(keep_digits=True)
def _kernels(ensemble: Ensemble, bandwidth: Array | None) -> tuple[Array, Normal]:
    members, shares, empty = ensemble.shares()
    if bandwidth is None:
        counted = jnp.where(shares > 0, members, jnp.nan)
        count = jnp.sum(shares > 0, -1)
        quartiles = jnp.nanquantile(
            jnp.where(empty[..., None], 0.0, counted), jnp.array([0.25, 0.75]), -1
        )
        offsets = jnp.where(shares > 0, members - quartiles[0][..., None], 0.0)
        squares = jnp.sum(offsets**2, -1) - jnp.sum(offsets, -1) ** 2 / jnp.maximum(count, 1)
        sd, robust = (
            safe_sqrt(squares / jnp.maximum(count - 1, 1)),
            jnp.diff(quartiles, axis=0)[0] / 1.34,
        )
        spread = jnp.where((robust > 0) & (robust < sd), robust, sd)
        bandwidth = jnp.where(spread > 0, 1.06 * spread * jnp.maximum(count, 1) ** -0.2, _NO_WIDTH)
    return jnp.where(empty[..., None], jnp.nan, shares), Normal(members, bandwidth[..., None])
