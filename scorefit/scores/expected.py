"""What a score is worth on average, and how much of that a better forecast could save."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Distribution, Ensemble, Forecast
from scorefit.numerics.elementary import finite_or, is_unbounded
from scorefit.scores.crps import crps
from scorefit.scores.density import log_score
from scorefit.scores.distances import cramer, crps_entropy
from scorefit.scores.pairs import compare
from scorefit.scores.rule import Score, kinks_of, unbind


def _unbind(score: Any, options: dict[str, Any]) -> tuple[Score, dict[str, Any]]:
    score, bound = unbind(score)
    if not callable(score):
        raise TypeError(f"the first argument must be a score such as crps, but got {score!r}")
    if getattr(score, "whole_series", False):
        raise TypeError(
            f"{score.__name__} scores a whole series, so one case has no expected value"
        )
    options = bound | options
    # The score will see them only once they are traced, which is too late for an error.
    if hasattr(score, "check_options"):
        score.check_options(options)
    return score, options


def _expected(forecast: Any, truth: Any, score: Score, options: dict[str, Any]) -> Array:
    some = jnp.zeros(truth.event_shape)
    probe = score(forecast, some, **options)  # It raises if the score does not take the forecast.
    if score is crps and not isinstance(truth, Ensemble):
        # The estimators of an ensemble's CRPS differ by a term that is free of y.
        offset = probe - crps(forecast, some) if options else 0.0
        return (
            (0.0 if forecast is truth else cramer(forecast, truth)) + crps_entropy(truth) + offset
        )
    univariate = isinstance(forecast, Distribution) and isinstance(truth, Distribution)
    if score is log_score and univariate and (closed := forecast._cross_entropy(truth)) is not None:
        return closed
    points = kinks_of(score, forecast, **options)
    ends = []
    if univariate:
        ends = [end for end in forecast.support() if not is_unbounded(end)]
        points += [] if forecast is truth or truth._is_discrete else [forecast]

    def function(y: Array) -> Array:
        value = score(forecast, y, **options)
        for end in ends:
            # A node may be rounded on to an end at which the density vanishes or has a pole.
            value = jnp.where((y != end) | truth.has_mass(y), value, finite_or(value, 0.0))
        return value

    value = truth._expect(function, probe.shape, points)
    # An infinite score on a piece of no width comes out of the quadrature as NaN.
    absent = jnp.isnan(probe) | (isinstance(truth, Ensemble) and truth._shares()[2])
    return value if truth.event_ndim else jnp.where(jnp.isnan(value) & ~absent, jnp.inf, value)


def _divergence(forecast: Any, truth: Any, score: Score, options: dict[str, Any]) -> Array:
    if score is crps and not options:
        return cramer(forecast, truth)
    value = _expected(forecast, truth, score, options) - _expected(truth, truth, score, options)
    if (
        score is log_score
        and isinstance(truth, Distribution)
        and truth.has_mass(value) is not False
    ):
        unmatched = truth._expect(
            lambda y: jnp.where(forecast.has_mass(y), 0.0, 1.0) * truth.has_mass(y), value.shape
        )
        value = jnp.where(unmatched > 0, jnp.inf, value)
    return value


def _entropy(truth: Any, _: Any, score: Score, options: dict[str, Any]) -> Array:
    return _expected(truth, truth, score, options)


def expected_score(score: Score, forecast: Forecast, truth: Forecast, **options: Any) -> Array:
    """The mean of `score(forecast, y, **options)` over outcomes y from the distribution `truth`.

    The truth may be continuous, discrete, categorical, or a sample given as an ensemble.

    Example:
        >>> import scorefit as sf
        >>> round(float(expected_score(sf.squared_error, sf.Normal(1, 5), sf.Normal(0, 2))), 6)
        5.0
    """
    return compare(_expected, forecast, truth, *_unbind(score, options))


def entropy(score: Score, truth: Forecast, **options: Any) -> Array:
    """The expected score of forecasting the truth itself: for a proper score, the least possible.

    The options are passed on to the score.

    Example:
        >>> import scorefit as sf
        >>> round(float(entropy(sf.crps, sf.Normal(0, 1))), 6)
        0.56419
    """
    return compare(_entropy, truth, truth, *_unbind(score, options))


def divergence(score: Score, forecast: Forecast, truth: Forecast, **options: Any) -> Array:
    """The expected score less the entropy. For a proper score it is never negative.

    That of `log_score` is KL(truth ‖ forecast), and is infinite if the truth has a point mass
    that the forecast lacks. The other scores of a density are proper only among forecasts with
    their point masses in the same places. That of `crps` is the Cramér distance.

    The options are passed on to the score.

    Example:
        >>> import scorefit as sf
        >>> round(float(divergence(sf.log_score, sf.Normal(1, 1), sf.Normal(0, 1))), 6)
        0.5
    """
    return compare(_divergence, forecast, truth, *_unbind(score, options))


def kl_divergence(forecast: Forecast, truth: Forecast) -> Array:
    """The Kullback-Leibler divergence KL(truth ‖ forecast), in nats. Note the order."""
    return divergence(log_score, forecast, truth)


def jeffreys_divergence(forecast: Forecast, truth: Forecast) -> Array:
    """The sum of the Kullback-Leibler divergences in both directions."""
    return kl_divergence(forecast, truth) + kl_divergence(truth, forecast)
