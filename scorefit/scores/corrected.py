"""Scores for observations that are themselves in error (Bessac and Naveau 2021; Ferro 2017)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.base import Distribution
from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.gamma import Gamma
from scorefit.distributions.normal import Normal
from scorefit.numerics.domains import nonnegative
from scorefit.numerics.elementary import finite_or
from scorefit.numerics.lattice import anywhere
from scorefit.runtime.arrays import broadcast_shape
from scorefit.scores.crps import crps
from scorefit.scores.density import log_score, univariate_density
from scorefit.scores.observation import ErrorModel
from scorefit.scores.point import point_or_distribution
from scorefit.scores.rule import Score, check_score, kinks_of, scoring_rule, unbind


def _closed_form(score: Score, forecast: Distribution, truth: Distribution) -> Array | None:
    if score is log_score and isinstance(forecast, Normal):
        return log_score(forecast, truth.mean()) + (truth.std() / forecast.scale) ** 2 / 2
    if score is not crps:
        return None
    if isinstance(forecast, Ensemble):
        spread = truth._dispersion()
        if spread is None:
            return None
        # E|x − X| is the truth's own CRPS at x plus its dispersion; likewise for the members.
        center = finite_or(forecast.mean(), 0.0)
        own = forecast._expect(lambda x: jnp.abs(x - center)) - crps(forecast, center)
        return forecast._expect(lambda x: crps(truth, x), truth.batch_shape) + spread - own
    distance, dispersion = forecast._mean_distance(truth), forecast._dispersion()
    return None if distance is None or dispersion is None else distance - dispersion


def _expected(score: Score, forecast: Distribution, truth: Distribution) -> Array:
    value = _closed_form(score, forecast, truth)
    if value is not None:
        return value
    if score is crps and isinstance(forecast, Gamma) and isinstance(truth, Gamma):
        return _crps_of_gammas(forecast, truth)
    return _integrated(score, forecast, truth)


def _crps_of_gammas(forecast: Gamma, truth: Gamma) -> Array:
    """There is a closed form if both have one `loc`, which is known only when the code runs."""
    shift = forecast.loc - truth.loc
    return jax.lax.cond(
        anywhere(jnp.abs(shift) > 0),
        lambda: _integrated(crps, forecast, truth),
        lambda: forecast._distance_at_one_loc(truth, shift) - forecast._dispersion(),
    )


def _integrated(score: Score, forecast: Distribution, truth: Distribution) -> Array:
    somewhere = score(forecast, truth.quantile(0.5))
    points = [forecast, *kinks_of(score, forecast)]
    value = truth._expect(lambda x: score(forecast, x), somewhere.shape, points)
    # An infinite score on a piece of no width comes out of the quadrature as NaN.
    return jnp.where(jnp.isnan(value) & ~jnp.isnan(somewhere), jnp.inf, value)


def _corrected(score: Score, forecast: Any, y: Array, truth: Any) -> Array:
    exact = truth._is_exact(y) if isinstance(truth, ErrorModel) else False
    if callable(truth) and not isinstance(truth, type):
        truth = truth(jnp.where(exact | jnp.isinf(y), 1.0, y))
    given = as_distribution(truth, "the truth given the observation")
    shapes = {"the forecast": forecast.batch_shape, "y": y.shape, "the truth": given.batch_shape}
    broadcast_shape(shapes, "the corrected score")
    value = _expected(score, forecast, given)
    if exact is not False:
        value = jnp.where(exact, score(forecast, y), value)
    return jnp.where(given._is_valid(), jnp.where(jnp.isinf(y), jnp.inf, value), jnp.nan)


@scoring_rule(point_or_distribution)
def corrected_score(forecast: Forecast | ArrayLike, y: Any, *, truth: Any, score: Score) -> Array:
    """E[score(forecast, X) | y], for the true value X behind an imperfect observation y.

    Its mean is that of the score against the truth itself, so a proper score stays proper, and
    its variance is no larger (Bessac and Naveau 2021, equations 1 and 2).

    Args:
        forecast: Any forecast of one number that `score` takes.
        y: The observations.
        truth: A function from observations to the distribution of the truth given each, such as
            `AdditiveGaussian(...)` or `MultiplicativeGamma(...)`; or that distribution itself.
        score: Any score. Bind its options with `functools.partial`.

    Example:
        >>> import scorefit as sf
        >>> def rounded(y):
        ...     return sf.Ensemble(y[..., None] + jnp.array([-0.5, 0.5]))
        >>> float(corrected_score(3.0, 1.0, truth=rounded, score=sf.squared_error))
        4.25
    """
    check_score(score, "corrected_score")
    function, options = unbind(score)
    return _corrected(score if options else function, forecast, y, truth)


@scoring_rule()
def corrected_crps(forecast: Forecast, y: Any, *, truth: Any) -> Array:
    """`corrected_score` of the CRPS.

    Example:
        >>> import scorefit as sf
        >>> truth = sf.AdditiveGaussian(0.0, 2.0, error_scale=1.0)
        >>> round(float(corrected_crps(sf.Normal(1.0, 3.0), 1.5, truth=truth)), 6)
        0.810301
    """
    return _corrected(crps, forecast, y, truth)


@scoring_rule(univariate_density)
def corrected_log_score(forecast: Forecast, y: Any, *, truth: Any) -> Array:
    """`corrected_score` of the logarithmic score.

    Example:
        >>> import scorefit as sf
        >>> truth = sf.AdditiveGaussian(0.0, 2.0, error_scale=1.0)
        >>> round(float(corrected_log_score(sf.Normal(1.0, 3.0), 1.5, truth=truth)), 6)
        2.064217
    """
    return _corrected(log_score, forecast, y, truth)


def _normal(forecast: Any, score: str) -> Forecast:
    if not isinstance(forecast, Normal):
        raise TypeError(
            f"{score} is for a Normal forecast, but got {type(forecast).__name__}; "
            "use corrected_log_score"
        )
    return forecast


@scoring_rule(_normal, error_scale=nonnegative)
def ferro_log_score(forecast: Normal, y: ArrayLike, *, error_scale: ArrayLike) -> Array:
    """The log score of a normal forecast less ω² / 2σ², for an added normal error of sd ω.

    Given the truth, its mean is the log score against the truth (Ferro 2017). It needs no prior
    of the truth, but varies more than `corrected_log_score`.

    Example:
        >>> import scorefit as sf
        >>> round(float(ferro_log_score(sf.Normal(1.0, 3.0), 1.5, error_scale=1.0)), 6)
        1.975884
    """
    return log_score(forecast, y) - (error_scale / forecast.scale) ** 2 / 2
