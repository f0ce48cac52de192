"""Losses on transformed flows, and on the flow-duration curve."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.distributions.transforms import Transform, as_transform
from scorefit.fitting.problem.objective import (
    as_loss,
    as_pytree,
    is_whole_series,
    score_name,
    underlying,
)
from scorefit.numerics.domains import nonnegative
from scorefit.numerics.elementary import clip
from scorefit.runtime.arrays import as_floats, broadcast_shape, is_traced, replace
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import check_labels, heeding_labels
from scorefit.runtime.precision import float_info
from scorefit.scores.point import point_or_distribution
from scorefit.scores.rule import unbind

_LOG_OFFSET = 0.01
_BINS = 32


def _runs(forecast: Any, score: str) -> Ensemble:
    runs = point_or_distribution(forecast, score)
    if not isinstance(runs, Ensemble):
        raise TypeError(
            f"{score} needs simulated flows or an Ensemble of them, but got a {type(runs).__name__}"
        )
    return runs


@compiled(keep_digits=True)
def _transformed(transform: Transform, offset: Any, flow: Array) -> Array:
    """The transform of flow + offset, with slope 0 where its own is infinite or overflows."""
    least, image = transform.edge()
    x = clip(flow, 0.0, np.inf) + offset
    flat = (x - least < float_info().eps ** 2) & jnp.isfinite(image)
    missing = jnp.isnan(flow)
    value = transform.forward(jnp.where(flat | missing, jnp.maximum(least, 0.0) + 1, x))
    return jnp.where(missing, jnp.nan, jnp.where(flat, image, value))


class _OnTransformed(eqx.Module):
    """A score of transformed flows, which shows a fit all that the score itself would."""

    score: Callable[..., Array]
    transform: Transform
    offset: float
    label: str = eqx.field(static=True)

    def __call__(self, forecast: Any, y: Any, **options: Any) -> Array:
        return self.score(*self._both(forecast, y), **options)

    def _both(self, forecast: Any, y: Any) -> tuple[Ensemble, Array]:
        check_labels("on_transformed", {"forecast": forecast, "y": y})
        runs, y = _runs(forecast, "on_transformed"), as_floats(y, "y")
        nonnegative.check("an observed flow", y)
        members = _transformed(self.transform, self.offset, runs.members)
        return replace(runs, members=members), _transformed(self.transform, self.offset, y)

    @property
    def __name__(self) -> str:
        return f"{score_name(self.score)} of {self.label} flow"

    @property
    def whole_series(self) -> bool:
        return is_whole_series(self.score)

    @property
    def loss(self) -> "_OnTransformed":
        return replace(self, score=as_pytree(as_loss(self.score)))

    def assess(self, bound: Any, forecast: Any, y: Array, weights: Array) -> tuple[Array, Array]:
        score = functools.partial(self.score, **unbind(bound)[1])
        if assess := getattr(underlying(score), "assess", None):
            return assess(score, *self._both(forecast, y), weights)
        loss = score(*self._both(forecast, y), weights=weights)
        return loss, jnp.abs(loss)


def on_transformed(
    score: Callable[..., Array], transform: Any, *, offset: float | None = None
) -> Callable[..., Array]:
    """The score of T(simulated + offset) against T(observed + offset), to stress low flows.

    Gradients are finite at zero flow. A flow below zero counts as zero. Avoid the KGE of
    logarithms: its ratio of means breaks down when their mean is near 0.

    Args:
        score: Any score of simulated flows or of an `Ensemble` of them, such as `squared_error`,
            `nse`, `kge`, `crps` or `flow_duration_loss`.
        transform: T: `"sqrt"`, `"cbrt"`, `"log"`, or a `Transform` such as `BoxCox(0.2)`.
        offset: In mm/day. By default 0.01 for `"log"`, and otherwise 0. A hundredth of the mean
            flow is a common choice.

    Example:
        >>> import scorefit as sf
        >>> float(on_transformed(sf.squared_error, "sqrt")(9.0, 1.0))
        4.0
    """
    label = transform if isinstance(transform, str) else type(transform).__name__
    transform = as_transform(transform)
    offset = float(_LOG_OFFSET * (label == "log") if offset is None else offset)
    if not 0 <= offset < np.inf:
        raise ValueError(f"the offset must be {nonnegative}, but got {offset:g}")
    if not is_traced(at_zero := transform(offset)) and not np.isfinite(at_zero).all():
        raise ValueError(f"the {label} transform is not finite at zero flow; give a larger offset")
    return _OnTransformed(as_pytree(score), transform, offset, label)


def _samples(runs: Ensemble, y: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """The simulated flows and their shares, then the observed, over the rows that have both."""
    members, within, empty = runs._shares()
    counted = ~empty & ~jnp.isnan(y) & (weights > 0)
    weights = jnp.where(counted, weights, 0.0)
    total = weights.sum(-1, keepdims=True)
    shares = weights / jnp.where(total > 0, total, 1.0)
    members, within = jnp.broadcast_arrays(members, shares[..., None] * within)
    flat = (*shares.shape[:-1], -1)
    members = jnp.where(within > 0, members, 0.0)
    return members.reshape(flat), within.reshape(flat), jnp.where(counted, y, 0.0), shares


@compiled
def _cramer(runs: Ensemble, y: Array, weights: Array, lower: Any, upper: Any) -> Array:
    simulated, own, observed, shares = _samples(runs, y, weights)
    flows = clip(jnp.concatenate([simulated, observed], -1), lower, upper)
    order = jnp.argsort(jax.lax.stop_gradient(flows), axis=-1)
    steps = jnp.take_along_axis(jnp.concatenate([own, -shares], -1), order, -1)
    widths = jnp.diff(jnp.take_along_axis(flows, order, -1))
    distance = jnp.sum(jnp.cumsum(steps, -1)[..., :-1] ** 2 * widths, -1)
    negative = jnp.atleast_1d(weights < 0).any(-1)
    return jnp.where((shares > 0).any(-1) & ~negative, distance, jnp.nan)


@heeding_labels
def flow_duration_loss(
    forecast: Any,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    lower: float = -np.inf,
    upper: float = np.inf,
) -> Array:
    """The Cramér distance ∫ (F(q) − G(q))² dq between two flow-duration curves, in mm/day.

    F and G are the empirical distributions of the simulated and the observed flows, over the rows
    that have both. It is the divergence of the CRPS (Vrugt 2023), and ignores timing. Within
    `on_transformed` the integral is weighted by the slope of the transform, and `lower` and `upper`
    are transformed flows; `"log"` weights it towards low flows.

    Fix the parameters that set the timing. With GR4J's `x4` free, the search can end as `stalled`
    at a whole number of days.

    Args:
        forecast: Simulated flows, or an `Ensemble`, whose members are pooled.
        y: The observations, with the series on the last axis.
        weights: A weight for each row.
        lower: Integrate from this flow only.
        upper: Integrate up to this flow only.

    Example:
        >>> float(flow_duration_loss([1.0, 2.0, 7.0], [4.0, 1.0, float("nan")]))
        0.5
    """
    name = "flow_duration_loss"
    runs, y = _runs(forecast, name), as_floats(y, "y")
    weights = as_floats(1.0 if weights is None else weights, f"{name}'s weights")
    nonnegative.check(f"{name}'s weights", weights)
    shapes = {"the forecast": runs.batch_shape, "y": y.shape, "weights": weights.shape}
    broadcast_shape(shapes, name)
    if y.shape[-1:] in ((), (0,)) or runs.batch_shape[-1:] != y.shape[-1:]:
        raise ValueError(
            f"{name} needs two series of one length on the last axis, but the forecast has shape "
            f"{runs.batch_shape} and y has shape {y.shape}"
        )
    if not is_traced((lower, upper)) and not lower < upper:
        raise ValueError(f"{name}'s lower must be less than upper, but got {lower:g} and {upper:g}")
    return _cramer(runs, y, weights, 1.0 * lower, 1.0 * upper)


def _bins(flows: Array, shares: Array) -> tuple[Array, Array]:
    """Each flow's bin among bins of equal share, and their widths."""
    order = jnp.argsort(jnp.where(shares > 0, flows, -jnp.inf))
    reached = jnp.cumsum(shares[order])
    edges = jnp.searchsorted(reached, jnp.linspace(1e-6, 1 - 1e-4, _BINS + 1))
    edges = flows[order][edges]
    return jnp.searchsorted(edges[1:-1], flows, method="compare_all"), jnp.diff(edges)


def _assess(score: Any, forecast: Any, y: Array, weights: Array) -> tuple[Array, Array]:
    """The loss, with the curvature that it would have for smooth distributions.

    Between samples it is piecewise linear. For densities f = g, moving the flows near q by δ(q)
    costs ∫ f² δ² dq. That term has no value and no slope here, but guides Gauss-Newton.
    """
    runs, options = _runs(forecast, "flow_duration_loss"), unbind(score)[1]
    loss = score(runs, y, weights=weights)
    simulated, own, observed, shares = _samples(runs, y, weights)
    spread = shares @ jnp.abs(observed - shares @ observed)
    fixed = jax.lax.stop_gradient(simulated)
    (bins, widths), (_, observed_widths) = _bins(fixed, own), _bins(observed, shares)
    inside = (fixed > options.get("lower", -np.inf)) & (fixed < options.get("upper", np.inf))
    moved = jax.ops.segment_sum(own * inside * (simulated - fixed), bins, _BINS)
    width = (widths + observed_widths) / 2 + 1e-4 * jnp.where(spread > 0, spread, 1.0)
    # A model must not gain by failing on the rows that are hard for it.
    failed = (jnp.isnan(runs.members).all(-1) & (weights > 0)).any()
    return jnp.where(failed, jnp.nan, loss + jnp.sum(moved**2 / width)), loss + 0.1 * spread


vars(flow_duration_loss).update(whole_series=True, assess=_assess)
