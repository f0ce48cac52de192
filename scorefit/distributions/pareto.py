"""The generalized Pareto distribution, and the exponential, which is its case of shape 0."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.numerics.domains import parameter, positive, probability, real
from scorefit.numerics.elementary import expm1_ratio, log1p_ratio, ratio, safe_log


class Excess(Distribution):
    """`loc` with chance `mass`, and otherwise `loc` plus a generalized Pareto excess."""

    _edge_names = ("loc",)

    if TYPE_CHECKING:  # Each family has `loc`, `scale`, `mass` and the shape `_xi`.

        def __getattr__(self, name: str) -> Any: ...

    def _hazard(self, x: Array) -> tuple[Array, Array]:
        """−ln of the excess's survival function, and whether x is past its upper end."""
        z = ratio(jnp.where(x < self.loc, 0.0, x - self.loc), self.scale)
        past = self._xi * z <= -1
        z = jnp.where(past, 0.0, z)
        return z * log1p_ratio(self._xi * z), past

    def cdf(self, x: Any) -> Array:
        hazard, past = self._hazard(x)
        inside = self.mass - (1 - self.mass) * jnp.expm1(-hazard)
        return jnp.where(x < self.loc, 0.0, jnp.where(past, 1.0, inside))

    def sf(self, x: Any) -> Array:
        hazard, past = self._hazard(x)
        inside = (1 - self.mass) * jnp.exp(-hazard)
        return jnp.where(x < self.loc, 1.0, jnp.where(past, 0.0, inside))

    def log_sf(self, x: Any) -> Array:
        hazard, past = self._hazard(x)
        inside = safe_log(1 - self.mass) - hazard
        return jnp.where(x < self.loc, 0.0, jnp.where(past, -jnp.inf, inside))

    def log_prob(self, x: Any) -> Array:
        hazard, past = self._hazard(x)
        density = safe_log(1 - self.mass) - (1 + self._xi) * hazard - jnp.log(self.scale)
        density = jnp.where((x < self.loc) | past, -jnp.inf, density)
        return jnp.where(self.has_mass(x), safe_log(self.mass), density)

    def has_mass(self, x: Array) -> Array:
        return (x == self.loc) & (self.mass > 0)

    def quantile(self, level: Any) -> Array:
        atom = level <= self.mass
        share = jnp.where(atom, 0.0, level - self.mass) / jnp.where(atom, 1.0, 1 - self.mass)
        hazard = -jnp.log1p(-share)
        return self.loc + self.scale * hazard * expm1_ratio(self._xi * hazard)

    def _reciprocal(self, gap: Any) -> Array:
        """1 / gap, or ∞ once the tail is so heavy that the gap has closed, if there is a tail."""
        closed = jnp.where(self.mass == 1, 0.0, jnp.inf)
        return jnp.where(gap > 0, 1 / jnp.where(gap > 0, gap, 1.0), closed)

    def mean(self) -> Array:
        return self.loc + (1 - self.mass) * self.scale * self._reciprocal(1 - self._xi)

    def variance(self) -> Array:
        spread = self._reciprocal(1 - 2 * self._xi) + self.mass
        return (1 - self.mass) * (self.scale * self._reciprocal(1 - self._xi)) ** 2 * spread

    def closed_crps(self, y: Array) -> Array:
        (hazard, past), rest, share = self._hazard(y), 1 - self._xi, 1 - self.mass
        passed = jnp.where(
            past, 1 / jnp.where(past, rest, 1.0), hazard * expm1_ratio(-rest * hazard)
        )
        distance = jnp.where(y < self.loc, self.loc - y, y - self.loc)
        squares = share * self._reciprocal(2 - self._xi)
        return distance + self.scale * share * (squares - 2 * passed)

    def _dispersion(self) -> Array:
        share, xi = 1 - self.mass, jnp.where(self._xi < 1, self._xi, 0.0)
        value = self.scale * share * (1 / (1 - xi) - share / (2 - xi))
        return jnp.where((self._xi < 1) | (share == 0), value, jnp.inf)

    def _power_integral(self, power: Any) -> Array:
        smooth = self.scale ** (1 - power) * self._reciprocal(power + (power - 1) * self._xi)
        return self.mass**power + (1 - self.mass) ** power * smooth


class GPD(Excess):
    """The generalized Pareto distribution, with an optional point mass at `loc`.

    P(X > x) = (1 − mass) (1 + shape · z)^(−1/shape) for z = (x − loc) / scale ≥ 0. A positive
    shape is the heavy tail; the CRPS is finite for shapes under 2.

    Example:
        >>> round(float(GPD(0.0, 1.0, 0.5).sf(2.0)), 6)
        0.25
    """

    loc: Any = parameter(real)
    scale: Any = parameter(positive)
    shape: Any = parameter(real)
    mass: Any = parameter(probability, default=0.0)

    @property
    def _xi(self) -> Any:
        return self.shape

    def support(self) -> tuple[Any, Any]:
        short = self.shape < 0
        end = self.loc - self.scale / jnp.where(short, self.shape, -1.0)
        return self.loc, jnp.where(short, end, jnp.inf)

    def tail_indices(self) -> tuple[Any, Any]:
        heavy = (self.shape > 0) & (self.mass < 1)
        return np.inf, jnp.where(heavy, 1 / jnp.where(heavy, self.shape, 1.0), jnp.inf)


class Exponential(Excess):
    """The exponential distribution above `loc`, with an optional point mass there.

    P(X > x) = (1 − mass) exp(−(x − loc) / scale) for x ≥ loc.

    Example:
        >>> float(Exponential(2.0, mass=0.5).mean())
        1.0
    """

    scale: Any = parameter(positive)
    loc: Any = parameter(real, default=0.0)
    mass: Any = parameter(probability, default=0.0)

    _xi = 0.0

    def _hazard(self, x: Array) -> tuple[Array, Array]:
        return ratio(jnp.where(x < self.loc, 0.0, x - self.loc), self.scale), jnp.asarray(False)

    def support(self) -> tuple[Any, Any]:
        return self.loc, np.inf
