"""Scores of events and of classes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.categorical import Categorical
from scorefit.distributions.ensemble import fair_share
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.domains import Domain, parameter, probability, real
from scorefit.runtime.arrays import as_floats, broadcast_shape
from scorefit.runtime.labels import heeding_labels
from scorefit.runtime.precision import as_written, onto
from scorefit.scores.kernel_rule import Estimator, is_fair, scaled_or_nan
from scorefit.scores.rule import scoring_rule, univariate


class _Event(Forecast):
    """The probability that y is 1 and not 0."""

    prob: Any = parameter(probability)

    @property
    def _classes(self) -> Domain:
        return Domain(0.0, 1.0, (True, True), integer=True)


def _event_or_distribution(forecast: Any, score: str) -> Forecast:
    if isinstance(forecast, _Event):
        return forecast
    if isinstance(forecast, Forecast) or hasattr(forecast, "cdf"):
        return univariate(forecast, score)
    name = f"the probability passed to {score}"
    probability.check(name, as_floats(forecast, name))
    return _Event(forecast)


def _kinks(_: Any, threshold: Any = None, thresholds: Any = None, **__: Any) -> list[Any]:
    if thresholds is None:
        return [] if threshold is None else [threshold]
    return list(jnp.moveaxis(jnp.atleast_1d(jnp.asarray(thresholds, float)), -1, 0))


@scoring_rule(_event_or_distribution, kinks=_kinks, threshold=real)
def brier_score(
    forecast: Forecast | ArrayLike,
    y: Any,
    *,
    threshold: Any = None,
    estimator: Estimator = "empirical",
) -> Array:
    """The Brier (1950) score.

    For one event of probability p it is (p − 1{event})², between 0 and 1. For a `Categorical` it
    is Brier's original sum over all classes, Σ (pₖ − 1{y = k})², between 0 and 2: with two classes
    that is twice the score of the event.

    Args:
        forecast: An array of probabilities that y is 1 and not 0; a `Categorical`; or, with
            `threshold`, any distribution of one number.
        y: The observations.
        threshold: Score the event y > threshold.
        estimator: For an ensemble of m members. `"fair"` takes off p (1 − p) / (m − 1), which
            makes it unbiased for the distribution that they were drawn from (Ferro 2014).

    Example:
        >>> import scorefit as sf
        >>> float(brier_score(0.75, 1))
        0.0625
        >>> float(brier_score(sf.Categorical([0.25, 0.75]), 1))
        0.125
        >>> float(brier_score(sf.Normal(0.0, 1.0), 2.0, threshold=0.0))
        0.25
    """
    fair = is_fair(forecast, estimator)
    if isinstance(forecast, _Event):
        if threshold is not None:
            raise TypeError(
                "brier_score's threshold is for a distribution; with a probability, leave it out "
                "and pass y > threshold as the observations"
            )
        return (forecast.prob - y) ** 2
    if threshold is not None:
        return _event_score(forecast, y, threshold, fair)
    if not isinstance(forecast, Categorical):
        raise TypeError(
            f"brier_score needs an event to score a {type(forecast).__name__} on: pass "
            "threshold=, or use crps to cover all thresholds"
        )
    return jnp.sum((forecast.probs - (forecast._indices == y[..., None])) ** 2, -1)


def _event_score(forecast: Any, y: Array, threshold: Array, fair: bool) -> Array:
    # The probability given to the side of the threshold that y is not on.
    missed = jnp.where(
        onto(y, threshold) > threshold, forecast.cdf(threshold), forecast.sf(threshold)
    )
    if not fair:
        return missed**2
    return missed**2 - scaled_or_nan(fair_share(forecast._shares()[1]), missed * (1 - missed))


def _ordered(forecast: Any, score: str) -> Forecast:
    if not isinstance(forecast, Forecast) and not hasattr(forecast, "cdf"):
        raise TypeError(
            f"{score} needs Categorical(probs), or a distribution and thresholds=, but got "
            f"{type(forecast).__name__}"
        )
    return univariate(forecast, score)


@heeding_labels
def ranked_probability_score(
    forecast: Forecast,
    y: Any,
    *,
    thresholds: ArrayLike | None = None,
    estimator: Estimator = "empirical",
) -> Array:
    """The ranked probability score of ordered classes, Σ (F(k) − 1{y ≤ k})² (Epstein 1969).

    It is not divided by the number of classes, so for a `Categorical` it equals the CRPS.

    Args:
        forecast: A `Categorical` or, with `thresholds`, any distribution of one number.
        y: The observations.
        thresholds: The bounds between classes, on the last axis. A value on a bound belongs to
            the class below it.
        estimator: For an ensemble; see `brier_score`.

    Example:
        >>> import scorefit as sf
        >>> float(ranked_probability_score(sf.Categorical([0.25, 0.25, 0.5]), 2))
        0.3125
    """
    if thresholds is not None:
        thresholds = as_floats(thresholds, "ranked_probability_score's thresholds")
        real.check("ranked_probability_score's thresholds", thresholds)
        if thresholds.ndim <= 1 and as_floats(y, "y").dtype != np.float32:
            thresholds = as_written(thresholds)
    return _ranked_score(forecast, y, thresholds, estimator)


def _ranked(forecast: Any, y: Array, thresholds: Array | None, estimator: Estimator) -> Array:
    fair = is_fair(forecast, estimator)
    if thresholds is None:
        if not isinstance(forecast, Categorical):
            raise TypeError(
                f"ranked_probability_score needs classes to score a {type(forecast).__name__} on: "
                "pass thresholds=, or use crps"
            )
        return forecast.closed_crps(y)
    bounds = jnp.atleast_1d(thresholds)
    shapes = {"the forecast": forecast.batch_shape, "y": y.shape, "thresholds": bounds.shape[:-1]}
    axes = len(broadcast_shape(shapes, "ranked_probability_score"))
    bounds = jnp.moveaxis(bounds[(None,) * (axes + 1 - bounds.ndim)], -1, 0)
    value = jnp.sum(_event_score(forecast, y, bounds, fair), 0)
    return jnp.where(jnp.isfinite(bounds).all(0), value, jnp.nan)


_ranked.__name__ = "ranked_probability_score"
_ranked_score = scoring_rule(_ordered)(_ranked)
vars(ranked_probability_score).update(kinks=_kinks, lists=("thresholds",))
