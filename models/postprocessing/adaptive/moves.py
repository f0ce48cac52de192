"""Measure the error of any forecast, and shift and stretch it.

Both act on its core: what is left without censoring, truncation and transforms. A core that lives
on the whole line moves as it is. Any other moves in its normal scores, and so keeps its support.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.scipy.stats import norm

from scorefit.distributions import (
    GEV,
    Distribution,
    Ensemble,
    Mixture,
    Quantiles,
    Transformed,
    Truncated,
)
from scorefit.distributions.bounded import Bounded
from scorefit.distributions.log_scale import LogScale
from scorefit.distributions.symmetric import FixedShape, Symmetric
from scorefit.distributions.two_piece import TwoPiece
from scorefit.numerics.elementary import clip, finite_or, safe_sqrt
from scorefit.runtime.arrays import replace

from .recalibrated import Recalibrated, moved_level

# In spreads. A wilder error is most likely a wrong observation, which must not linger.
_LARGEST_ERROR = 12.0
_LEAST_LEVEL = 1e-6


class Errors(NamedTuple):
    """Each row's forecast and error, on the scale of the core.

    Attributes:
        centre: The forecast's location or mean.
        spread: Its standard deviation, or the like.
        error: The observation less the centre; on a point mass, what that is expected to be.
        share: How much the observation tells of the error: from 0, for none, to 1 if it is exact.
    """

    centre: Array
    spread: Array
    error: Array
    share: Array


def _is_on_whole_line(core: Any, bounded: bool) -> bool:
    if isinstance(core, Mixture):
        return not core._listed and _is_on_whole_line(core.components, bounded)
    if isinstance(core, Ensemble):
        return core.weights is None and not bounded
    return isinstance(core, Symmetric | GEV | TwoPiece | Quantiles)


def errors_of(forecast: Distribution, y: Array, bounded: bool) -> Errors:
    """The errors of a forecast; `y` may be NaN. `bounded` says that members keep to bounds."""
    known = jnp.isfinite(y)
    y = point = finite_or(jnp.where(known, y, y[jnp.argmax(known)]), 1.0)
    core, untruncated = forecast, True
    while isinstance(core, Bounded | Transformed | LogScale):
        untruncated &= not isinstance(core, Truncated)
        if isinstance(core, LogScale):
            core, point = core._of_logs(), jnp.log(jnp.where(point > 0, point, 1e-30))
        else:
            point = core._forth(point)[0] if isinstance(core, Transformed) else point
            core = core.base
    centre, spread = jnp.zeros_like(y), jnp.ones_like(y)
    if on_whole_line := _is_on_whole_line(core, bounded):
        by_scale = isinstance(core, Symmetric | GEV) and not isinstance(core, FixedShape)
        centre += core.loc if isinstance(core, Symmetric) else finite_or(core.mean(), 0.0)
        spread *= core.scale if by_scale else finite_or(core.std(), 0.0)  # type: ignore[attr-defined]
        known, spread = known & (spread > 0), jnp.where(spread > 0, spread, 1.0)
    z, share = (point - centre) / spread, jnp.ones_like(y)
    if not (on_whole_line and isinstance(forecast, LogScale | type(core))):
        y = y if isinstance(core, Ensemble) else clip(y, *forecast.support())
        least = 0.5 / (core.members.shape[-1] + 1) if isinstance(core, Ensemble) else _LEAST_LEVEL
        score, share = _normal_score(forecast, y, least)
        z = jnp.where((share == 1) & (on_whole_line and untruncated), z, score)
    error = spread * jnp.clip(z, -_LARGEST_ERROR, _LARGEST_ERROR)
    return Errors(centre, spread, jnp.where(known, error, 0.0), jnp.where(known, share, 0.0))


def _normal_score(forecast: Distribution, y: Array, least: float) -> tuple[Array, Array]:
    """The mean of a standard normal within the levels that y spans, and 1 less its variance."""
    upper, wide = forecast.cdf(y), forecast.has_mass(y)
    own = jnp.where(wide, jnp.exp(forecast.log_prob(y)), 0.0)
    mass = jnp.maximum(own, 100 * _LEAST_LEVEL)  # So that the differences below keep their digits.
    middle = jnp.clip(upper - own / 2, mass / 2, 1 - mass / 2)
    levels = jnp.stack([middle - mass / 2, middle + mass / 2])
    inside = (levels > _LEAST_LEVEL) & (levels < 1 - _LEAST_LEVEL)
    ends = ndtri(jnp.where(inside, levels, 0.5))
    density = jnp.where(inside, norm.pdf(ends), 0.0)
    mean, excess = ((part[0] - part[1]) / mass for part in (density, ends * density))
    share = jnp.clip(mean**2 - excess, 1e-3, 1 - 1e-6)
    point = ndtri(jnp.clip(upper, least, 1 - least))
    return jnp.where(wide, mean, point), jnp.where(wide, share, 1.0)


def size_of(residual: Array, share: Array) -> Array:
    """The size of standardised errors: about 1 on average, and steadier than their squares."""
    return safe_sqrt(jnp.pi / 2 * residual**2 + (1 - share) + 0.01)


def moved(forecast: Any, centre: Array, shift: Array, stretch: Array, bounded: bool) -> Any:
    """The forecast with its core shifted, and stretched about its centre."""
    if isinstance(forecast, Bounded | Transformed):
        return replace(forecast, base=moved(forecast.base, centre, shift, stretch, bounded))
    if isinstance(forecast, LogScale):
        logs = moved(forecast._of_logs(), centre, shift, stretch, bounded)
        return replace(forecast, log_loc=logs.loc, log_scale=logs.scale)
    columns = centre[..., None], shift[..., None], stretch[..., None]
    if not _is_on_whole_line(forecast, bounded):
        if isinstance(forecast, Ensemble):
            return _reweighted(forecast, *columns[1:])
        return Recalibrated(forecast, shift, stretch)
    if isinstance(forecast, Mixture):
        return replace(forecast, components=moved(forecast.components, *columns, bounded))
    fields: dict[type, str] = {Ensemble: "members", Quantiles: "values"}
    name = fields.get(type(forecast), "loc")
    centre, shift, factor = (centre, shift, stretch) if name == "loc" else columns
    changes = {name: centre + shift + factor * (getattr(forecast, name) - centre)}
    scales = (each for each in ("scale", "scale_left", "scale_right") if hasattr(forecast, each))
    return replace(forecast, **changes, **{k: stretch * getattr(forecast, k) for k in scales})


def _reweighted(ensemble: Ensemble, shift: Array, stretch: Array) -> Ensemble:
    """The same members, with weights that move the ensemble in its normal scores."""
    members, shares, _ = ensemble._shares()
    order = jnp.argsort(members, axis=-1)
    below = jnp.cumsum(jnp.take_along_axis(shares, order, -1), -1)
    levels = moved_level(below, below[..., -1:] - below, shift, stretch)
    weights = jnp.maximum(jnp.diff(levels, prepend=0.0), 0.0)
    members = jnp.take_along_axis(ensemble.members, order, -1)
    return Ensemble(members, weights)


def blanked(forecast: Distribution, usable: Array) -> Distribution:
    """NaN in the rows that are not usable, and no gradient from them to what all rows share."""

    def blank(value: Any, axes: int) -> Any:
        if not isinstance(value, jax.Array):
            return value
        spare = jnp.nan if value.ndim > axes else jax.lax.stop_gradient(value)
        return jnp.where(usable.reshape(-1, *[1] * axes), value, spare)

    return forecast._map_parameters(blank)
