"""Ensemble model output statistics (Gneiting et al. 2005)."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Distribution, Normal
from scorefit.fitting.model import StagedModel
from scorefit.numerics.arrays import replace
from scorefit.numerics.domains import declared_domains, parameter, standardized

from .bounds import as_bound, check_bounds, confine
from .members import as_members, mean_and_sd, moments, weighted_mean


class EMOS(StagedModel):
    """A forecast with location a + b · mean and log scale c + d · log sd of the ensemble.

    `x` has shape (case, member). Members are exchangeable and may be NaN, so a fitted model
    applies to any number of them. Where all members agree, log sd is replaced by a low value:
    two standard deviations under its mean in training. With one member it is that mean.

    Args:
        family: A distribution with parameters `loc` and `scale`.
        lower: Where to censor from below, such as 0 for rain.
        upper: Where to censor from above.
        truncated: Truncate at the bounds instead of censoring.
    """

    family: type[Distribution] = eqx.field(default=Normal, static=True)
    lower: float | None = eqx.field(default=None, static=True, converter=as_bound)
    upper: float | None = eqx.field(default=None, static=True, converter=as_bound)
    truncated: bool = eqx.field(default=False, static=True)

    # a, b, c and d for standardised data, then the centre and unit of the mean, log sd and y.
    coefficients: Any = parameter(standardized, default=(0.0, 1.0, 0.0, 1.0), kw_only=True)
    centres: Any = eqx.field(default=(0.0, 0.0, 0.0), kw_only=True)
    units: Any = eqx.field(default=(1.0, 1.0, 1.0), kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.family, type) or set(declared_domains(self.family)) != {
            "loc",
            "scale",
        }:
            raise TypeError(f"EMOS needs a family with a loc and a scale, but got {self.family!r}")
        check_bounds(self.lower, self.upper, self.truncated)

    def encode(self, x: Any) -> Any:
        return as_members(x, "EMOS")

    def features(self, inputs: Array) -> tuple[Array, Array, Array]:
        mean, sd = mean_and_sd(inputs)
        return mean, jnp.log(jnp.where(sd > 0, sd, 1.0)), jnp.sign(jnp.nan_to_num(sd, nan=-1.0))

    def _standardized(self, features: Any) -> tuple[Array, Array]:
        mean, log_sd, kind = features
        spread = (log_sd - self.centres[1]) / self.units[1]
        spread = jnp.where(kind > 0, spread, jnp.where(kind == 0, -2.0, 0.0))
        return (mean - self.centres[0]) / self.units[0], spread

    def forecast(self, features: Any) -> Distribution:
        (mean, spread), (a, b, c, d) = self._standardized(features), self.coefficients
        loc = self.centres[2] + self.units[2] * (a + b * mean)
        base = self.family(loc=loc, scale=self.units[2] * jnp.exp(c + d * spread))
        return confine(base, self.lower, self.upper, self.truncated)

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        mean, log_sd, kind = features
        columns = jnp.stack([mean, log_sd, y]).T
        found = moments(columns, jnp.stack([weights, weights * (kind > 0), weights]).T)
        centres, units = tuple(found.mean), tuple(found.sd)
        model = replace(self, centres=centres, units=units)
        slope = (
            weighted_mean(model._standardized(features)[0] * (y - centres[2]), weights) / units[2]
        )
        unit_variance = self.family(loc=0.0, scale=1.0).variance()
        log_scale = 0.5 * jnp.log(jnp.maximum(1 - slope**2, 1e-6) / unit_variance)
        return replace(model, coefficients=(0.0, slope, log_scale, 0.0))

    def params(self) -> dict[str, Any]:
        (a, b, c, d), centres, units = self.coefficients, self.centres, self.units
        b, d = b * units[2] / units[0], d / units[1]
        a = centres[2] + units[2] * a - b * centres[0]
        return {"a": a, "b": b, "c": jnp.log(units[2]) + c - d * centres[1], "d": d}
