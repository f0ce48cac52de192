"""Calibrate a model by the divergence between simulated and observed signatures."""

import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from scorefit.numerics.domains import nonnegative
from scorefit.numerics.elementary import safe_sqrt
from scorefit.numerics.pair_sums import pair_sum
from scorefit.numerics.point_distances import Radial
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.compiled import compiled
from scorefit.scores.point import point_or_distribution

from .series import read_series
from .signatures import SignatureWindows, make_windows


def _rounded_distance(squared: Array, smoothing: Array) -> Array:
    return safe_sqrt(squared + smoothing**2) - smoothing


_ROUNDED = Radial(_rounded_distance)


class _SignatureLoss(eqx.Module):
    windows: SignatureWindows
    precip: Any
    smoothing: float
    joint: bool = eqx.field(static=True)

    whole_series: ClassVar[bool] = True
    __name__ = "signature_loss"

    def __call__(self, forecast: Any, y: Any, *, weights: Any = None) -> Array:
        forecast, y = point_or_distribution(forecast, "signature_loss"), read_series(y, "y")
        weights = as_floats(1.0 if weights is None else weights, "weights")
        nonnegative.check("weights", weights)
        shapes = {"the forecast": forecast.batch_shape, "weights": weights.shape or y.shape}
        shapes["precip"] = y.shape if self.precip is None else self.precip.shape
        for name, shape in shapes.items():
            if shape != y.shape:
                raise ValueError(f"signature_loss: {name} has shape {shape}, but y has {y.shape}")
        self.windows.check_length(len(y))
        return _divergence(self, forecast, y, weights)

    @staticmethod
    def assess(score: Any, forecast: Any, y: Array, weights: Array) -> tuple[Array, Array]:
        """For `fit`: the loss, and a size that does not vanish at a perfect fit."""
        loss = score(forecast, y, weights=weights)
        return loss, jnp.abs(loss) + 1e-2


@compiled
def _divergence(loss: _SignatureLoss, forecast: Any, y: Array, weights: Array) -> Array:
    windows, flow = loss.windows, forecast.mean()
    present = ~jnp.isnan(y) & (weights > 0)
    observed, defined = windows.measure(y, present, loss.precip, smooth=True)
    # The observations alone say which windows count, or a model could gain by running dry.
    simulated, _ = windows.measure(flow, present, loss.precip, smooth=True)
    defined = defined.all(-1, keepdims=True) if loss.joint else defined
    weight = windows.total(jnp.where(present, weights, 0.0)) / jnp.maximum(
        windows.total(present), 1
    )
    shares = jnp.where(defined & windows.usable(present)[:, None], weight[:, None], 0.0)
    total = shares.sum(0)
    shares /= jnp.where(total > 0, total, 1.0)

    mean = jnp.sum(shares * observed, 0)
    spread = safe_sqrt(jnp.sum(shares * (observed - mean) ** 2, 0))
    # A short record's windows overlap so much that their spread can be next to nothing.
    scale = jnp.maximum(spread, 0.01 * mean)
    points = (jnp.concatenate([simulated, observed]) - mean) / jnp.where(scale > 0, scale, 1.0)
    signed = jnp.concatenate([shares, -shares]).T
    points = points[None] if loss.joint else points.T[..., None]
    value = -pair_sum(_ROUNDED, points, lax.stop_gradient(signed), loss.smoothing).mean()
    sound = (total > 0).all() & ~(jnp.isnan(flow) & present).any()
    return jnp.where(sound, value, jnp.nan)


def signature_loss(
    precip: ArrayLike | None = None,
    *,
    names: str | Iterable[str] | None = None,
    joint: bool = False,
    smoothing: float = 0.5,
    window: int = 365,
    stride: int = 7,
    coverage: float = 0.8,
    persistence: float = 0.925,
) -> Callable[..., Array]:
    """Make a loss `(forecast, y, weights=None)` of a whole series, to pass to `fit` as its score.

    The `signatures` of the forecast's mean, X, and of the observations, Y, are taken on the same
    days, and divided by the observed standard deviation over the windows (at least 1% of the
    observed mean). The loss is E d(X, Y) − ½ E d(X, X′) − ½ E d(Y, Y′), with the distance
    d = √(‖x − y‖² + smoothing²). It is zero only if the distributions agree.

    A count has no gradient, so for the rising limb density a rise by a share r of the flow
    counts as r² / (r² + 0.02²) of a rising step, in both records.

    The observations decide which windows count. A simulated signature that is undefined there, as
    in a run without flow, is taken as 0. A row of weight 0 is a gap, and a window has the mean
    weight of its other rows.

    Signatures say little about timing, so check the fitted model by `nse` or `kge` as well.

    Args:
        precip: The rain on the days of the record, which the runoff ratio needs. The loss holds
            this one record, so leave it out for several basins in `fit_many`.
        names: As in `signatures`.
        joint: Whether to compare the joint distributions. Otherwise the loss is the mean over
            the signatures.
        smoothing: Rounds the kinks on which an optimiser would stall. With 0 the loss is the
            Cramér distance of each scaled signature or, jointly, the energy score's divergence.
        window: As in `signatures`.
        stride: As in `signatures`. The cost grows with the square of the number of windows.
        coverage: As in `signatures`.
        persistence: As in `signatures`.

    Example:
        >>> loss = signature_loss([4.0] * 3, names="runoff_ratio", window=3, smoothing=0)
        >>> round(float(loss([1.1, 1.1, 1.1], [1.0, 1.0, 1.0])), 6)  # 10%, in units of 1%
        10.0
    """
    windows = make_windows(names, precip is not None, window, stride, coverage, persistence)
    if not 0 <= smoothing < math.inf:
        raise ValueError(f"smoothing must be zero or positive and finite, but got {smoothing!r}")
    precip = None if precip is None else read_series(precip, "precip")
    return _SignatureLoss(windows, precip, float(smoothing), bool(joint))
