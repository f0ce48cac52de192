"""A distribution of annual maxima, which may drift with time."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import GEV, PearsonIII, Transformed
from scorefit.fitting import Model
from scorefit.numerics.domains import Domain, interval, parameter, positive, real
from scorefit.runtime.arrays import as_floats, replace

_TRENDS = {None: (), "loc": ("loc",), "scale": ("scale",), "both": ("loc", "scale")}

# Beyond ±1 a GEV has no mean, or no maximum of the likelihood. No flood record has a skew of 9.
_SHAPE_LIMITS = {GEV: 1.0, PearsonIII: 9.0}


class FloodModel(Model):
    """Maps years to the distribution of each year's greatest flow; see `flood_frequency`.

    With t = year − `origin`, the location is `loc` + `loc_trend` · t and the scale is
    `scale` · exp(`scale_trend` · t). For Pearson III they are the mean and the standard deviation,
    and `shape` is the skew.

    Attributes:
        family: `GEV` or `PearsonIII`.
        log: Whether the family describes the natural logarithm of the flow. The forecast is of the
            flow either way.
        trend: What changes with time: None, `"loc"`, `"scale"` or `"both"`.
        origin: By default, the mean of the years of the fit.
        loc: The location in the year `origin`.
        loc_trend: Its change in a year.
        scale: The scale in the year `origin`.
        scale_trend: The change of its logarithm in a year.
        shape: That of the GEV, where above 0 is the heavy tail; or the skew.
    """

    paddable: ClassVar[bool] = True

    family: Any = eqx.field(static=True, default=GEV)
    log: bool = eqx.field(static=True, default=False, kw_only=True)
    trend: str | None = eqx.field(static=True, default=None, kw_only=True)
    origin: Any = eqx.field(default=None, kw_only=True)
    loc: Any = parameter(real, default=0.0, kw_only=True)
    loc_trend: Any = parameter(real, default=0.0, kw_only=True)
    scale: Any = parameter(positive, default=1.0, kw_only=True)
    scale_trend: Any = parameter(real, default=0.0, kw_only=True)
    shape: Any = parameter(real, default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        if self.family is not GEV and self.family is not PearsonIII:
            raise ValueError(
                f"family must be scorefit.GEV or scorefit.PearsonIII, but got {self.family!r}"
            )
        if self.trend not in list(_TRENDS):
            raise ValueError(f"trend must be one of {list(_TRENDS)}, but got {self.trend!r}")
        positive.check("scale", self.scale)

    def domains(self) -> dict[str, Domain]:
        limit = _SHAPE_LIMITS[self.family]
        trends = {f"{name}_trend": real for name in _TRENDS[self.trend]}
        return {"loc": real, "scale": positive, "shape": interval(-limit, limit), **trends}

    def __encode__(self, x: Any) -> Any:
        if isinstance(x, dict):
            raise TypeError(
                "a flood fit forecasts years, not a table: use predict(years) in Python"
            )
        return as_floats(x, "the years")

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        years = np.asarray(self.__encode__(xs[0]), float)
        if years.ndim != 1:
            raise ValueError(f"the years must be a list, but have shape {years.shape}")
        years = years[np.isfinite(years)]
        if self.trend and len(np.unique(years)) < 2:
            raise ValueError("a trend needs at least two different years")
        if self.origin is None and len(years):
            return replace(self, origin=float(years.mean())), ys
        return self, ys

    def _time(self, years: Array) -> Array:
        return years if self.origin is None else years - self.origin

    def __forecast__(self, features: Array) -> Any:
        time = self._time(features)
        scale = self.scale * jnp.exp(self.scale_trend * time)
        law = self.family(self.loc + self.loc_trend * time, scale, self.shape)
        return Transformed(law, "log") if self.log else law

    def start(self, features: Array, y: Array, weights: Array) -> Self:
        # A shape of 0 has no bound, so every score is finite there.
        y, time, share = (
            jnp.log(y) if self.log else y,
            self._time(features),
            weights / weights.sum(),
        )
        y, time = jnp.where(share > 0, y, 0.0), jnp.where(share > 0, time, 0.0)
        slope = self.loc_trend
        if "loc" in _TRENDS[self.trend]:
            centred = time - share @ time
            slope = share @ (centred * y) / (share @ centred**2)
        loc = share @ (y - slope * time)
        scale = jnp.sqrt(share @ (y - slope * time - loc) ** 2)
        if self.family is GEV:
            scale *= math.sqrt(6) / math.pi
            loc -= np.euler_gamma * scale
        return replace(self, loc=loc, loc_trend=slope, scale=scale, shape=jnp.zeros(()))

    def review(self) -> list[str]:
        if abs(self.shape) < _SHAPE_LIMITS[self.family]:
            return []
        return [
            f"the shape is on its bound, {self.shape:g}, so return levels are not to be trusted"
        ]
