"""Scores of the share of a neighbourhood in which an event occurs (Roberts and Lean 2008)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.domains import positive, real
from scorefit.runtime.arrays import as_floats, broadcast_shape, whole_number
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import heeding_labels
from scorefit.runtime.precision import as_written, onto
from scorefit.scores.point import point_or_distribution

Window = int | tuple[int, int]


def window_sizes(window: Any, shape: tuple[int, ...], owner: str) -> tuple[int, int]:
    """The rows and columns of a neighbourhood, which must fit in fields of that shape."""
    given = window if isinstance(window, tuple | list) and len(window) == 2 else (window, window)
    rows, columns = (whole_number(f"{owner}'s window", size, 1) for size in given)
    if len(shape) < 2 or rows > shape[-2] or columns > shape[-1]:
        raise ValueError(
            f"{owner} needs fields of at least {rows} by {columns} points on the last two axes, "
            f"but the cases have shape {shape}"
        )
    return rows, columns


def _window_sums(field: Array, window: tuple[int, int]) -> Array:
    for axis, size in zip((-2, -1), window, strict=True):
        sizes = [1] * field.ndim
        sizes[axis] = size
        field = jax.lax.reduce_window(field, 0.0, jax.lax.add, sizes, [1] * field.ndim, "VALID")
    return field


@compiled
def fractions(chance: Any, happened: Any, window: tuple[int, int]) -> tuple[Array, Array]:
    """The mean of each around every point, over the points that have both.

    They are NaN at a point that lacks either, or whose neighbourhood reaches past the edge.
    """
    present = ~jnp.isnan(chance + happened)
    counts = jnp.maximum(_window_sums(present.astype(float), window), 1)
    edges = [(0, 0)] * (present.ndim - 2) + [((size - 1) // 2, size // 2) for size in window]

    def around(field: Array) -> Array:
        means = _window_sums(jnp.where(present, field, 0.0), window) / counts
        return jnp.where(present, jnp.pad(means, edges, constant_values=jnp.nan), jnp.nan)

    return around(chance), around(happened)


@heeding_labels
def fractions_score(
    forecast: Forecast | ArrayLike,
    y: ArrayLike,
    *,
    threshold: ArrayLike,
    window: Window,
    softness: float | None = None,
) -> Array:
    """The fractions Brier score: (forecast share − observed share)² of points above a threshold.

    The shares are those in a window around each point of a field, which lies on the last two axes.
    It forgives an event that is forecast a little out of place. It is NaN where the window reaches
    past the edge. `scorefit.verification.fractions_skill_score` gives its usual skill score.

    Args:
        forecast: Plain numbers; or a distribution, whose probabilities of the event are averaged.
        y: The observed fields.
        threshold: The event is y > threshold.
        window: How many points make its side, or its rows and its columns.
        softness: Plain numbers and members give the score no gradient. This replaces the step at
            the threshold, for them and for y, by a logistic curve of that scale.

    Example:
        >>> forecast, y = [[5.0, 0.0, 0.0]], [[0.0, 5.0, 5.0]]
        >>> fractions_score(forecast, y, threshold=1.0, window=(1, 2)).tolist()
        [[0.0, 1.0, nan]]
    """
    owner = "fractions_score"
    field: Any = point_or_distribution(forecast, owner)
    y, threshold = as_floats(y, "y"), as_written(as_floats(threshold, f"{owner}'s threshold"))
    real.check(f"{owner}'s threshold", threshold)
    shapes = {"the forecast": field.batch_shape, "y": y.shape, "threshold": threshold.shape}
    sizes = window_sizes(window, broadcast_shape(shapes, owner), owner)
    if softness is None:
        chance, happened = field.sf(threshold), 1.0 * (onto(y, threshold) > threshold)
    else:
        positive.check(f"{owner}'s softness", as_floats(softness, "softness"))
        if not isinstance(field, Ensemble):
            raise TypeError(f"{owner}'s softness is for plain numbers or an Ensemble")
        steps = (field._shares()[0] - threshold[..., None]) / softness
        chance = field._average(jax.nn.sigmoid(steps))
        happened = jax.nn.sigmoid((jnp.nan_to_num(y) - threshold) / softness)
    ours, theirs = fractions(chance, jnp.where(jnp.isnan(y), jnp.nan, happened), sizes)
    gaps = jnp.isnan(ours)
    return jnp.where(gaps, jnp.nan, jnp.where(gaps, 0.0, ours - theirs) ** 2)
