"""Score a forecast through a map that is applied to it and to the observation alike.

A proper score stays proper under any map, and strictly proper if the map loses nothing (Pic,
Dombry, Naveau and Taillardat 2025).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.multivariate_ensemble import MultivariateEnsemble
from scorefit.distributions.multivariate_normal import MultivariateNormal
from scorefit.numerics.domains import extended_real
from scorefit.runtime.arrays import as_floats, broadcast_shape
from scorefit.runtime.labels import heeding_labels
from scorefit.scores.crps import crps
from scorefit.scores.energy import energy_score
from scorefit.scores.rule import Score, check_order, check_score

Map = Callable[[Array], Array]


def _by_matrix(matrix: Any) -> Map:
    def apply(field: Array) -> Array:
        if field.shape[-1:] != matrix.shape[1:]:
            raise ValueError(
                f"mapped_score: the matrix has shape {matrix.shape}, so that of the field must end "
                f"in {matrix.shape[1]}, but is {field.shape}"
            )
        # A gap spoils only the outputs that it has a part in.
        gaps = jnp.isnan(field)
        spoilt = gaps.astype(field.dtype) @ (matrix != 0).T.astype(field.dtype) > 0
        product = jnp.matmul(jnp.where(gaps, 0.0, field), matrix.T, precision="highest")
        return jnp.where(spoilt, jnp.nan, product)

    return apply


def _in_real_parts(function: Map) -> Map:
    def apply(field: Array) -> Array:
        value = jnp.asarray(function(field))
        return jnp.stack([value.real, value.imag], -1) if jnp.iscomplexobj(value) else value

    return apply


@heeding_labels
def mapped_score(
    forecast: Forecast | ArrayLike,
    y: ArrayLike,
    *,
    through: ArrayLike | Map,
    score: Score = crps,
    **options: Any,
) -> Array:
    """`score` of each member and of y after a linear map, such as pooling or a Fourier transform.

    An `Ensemble` stays one, so each value of the result is a case. A `MultivariateEnsemble` stays
    one, with the last axis of the result as its variables. Complex results get a further last axis
    of their real and imaginary parts. A gap spoils every result that it has a part in.

    Args:
        forecast: An ensemble of fields, or an array that is one field. With a matrix, also a
            `MultivariateNormal`.
        y: The observed field.
        through: A JAX function of an array that has the shape of y; or a matrix of shape
            (outputs, inputs), for the last axis of y.
        score: Any score that suits the forecast.
        **options: Those of the score, such as `estimator="fair"`.

    Example:
        >>> import scorefit as sf
        >>> fields = sf.Ensemble([[0.0, 2.0, 4.0, 4.0], [2.0, 0.0, 0.0, 0.0]], axis=0)
        >>> def coarse(field):
        ...     return field.reshape(2, 2).mean(-1)
        >>> mapped_score(fields, [1.0, 1.0, 3.0, 1.0], through=coarse).tolist()
        [0.0, 1.0]
    """
    check_score(score, "mapped_score")
    y, matrix = jnp.asarray(as_floats(y, "y")), None
    if not callable(through):
        matrix = jnp.asarray(as_floats(through, "mapped_score's through"))
        if matrix.ndim != 2:
            raise ValueError(
                f"mapped_score's through must be a function or a matrix, but has shape "
                f"{matrix.shape}"
            )
    apply = _in_real_parts(through) if callable(through) else _by_matrix(matrix)
    return score(_mapped(forecast, apply, matrix, y.shape), apply(y), **options)


def _mapped(forecast: Any, apply: Map, matrix: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(forecast, MultivariateNormal) and matrix is not None:
        covariance = jnp.einsum(
            "ai,...ij,bj->...ab", matrix, forecast.covariance, matrix, precision="highest"
        )
        return MultivariateNormal(
            apply(jnp.asarray(forecast.loc)), (covariance + covariance.mT) / 2
        )
    if not isinstance(forecast, Forecast):
        return apply(jnp.asarray(as_floats(forecast, "the forecast passed to mapped_score")))
    if not isinstance(forecast, Ensemble | MultivariateEnsemble):
        raise TypeError(
            f"mapped_score needs to know how the points of a field vary together, which a "
            f"{type(forecast).__name__} does not say here; pass an ensemble of fields"
        )
    if np.ndim(forecast.weights) > 1:
        raise ValueError("mapped_score needs one weight for each member, the same at all points")
    members = jnp.moveaxis(forecast.members, -1 - forecast.event_ndim, 0)
    broadcast_shape({"each member": members.shape[1:], "y": shape}, "mapped_score")
    return type(forecast)(jax.vmap(apply)(members), forecast.weights, axis=0)


@heeding_labels
def threshold_weighted_score(
    forecast: Forecast,
    y: ArrayLike,
    *,
    score: Score = energy_score,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    chain: Map | None = None,
    **options: Any,
) -> Array:
    """A multivariate score that heeds only a region of outcomes (Allen, Ginsbourger, Ziegel 2023).

    Each variable of the members and of y is held within the bounds, and then scored. With one
    variable and the energy score, it is `threshold_weighted_crps`.

    Args:
        forecast: A `MultivariateEnsemble`.
        y: The observations.
        score: Such as `energy_score`, `variogram_score` or `gaussian_kernel_score`.
        lower: The least value that counts. It broadcasts against y.
        upper: The greatest one.
        chain: A JAX function that then maps each outcome, with its variables on the last axis.
        **options: Those of the score, such as `estimator="fair"`.

    Example:
        >>> import scorefit as sf
        >>> forecast = sf.MultivariateEnsemble([[-9.0, -1.0], [3.0, 4.0]])
        >>> float(threshold_weighted_score(forecast, [3.0, -5.0], lower=0))
        2.25
    """
    owner = "threshold_weighted_score"
    check_score(score, owner)
    if not isinstance(forecast, MultivariateEnsemble):
        raise TypeError(
            f"{owner} needs a MultivariateEnsemble, but got {type(forecast).__name__}; for a "
            "forecast of one number, use threshold_weighted_crps"
        )
    y = jnp.asarray(as_floats(y, "y"))
    ends = {"lower": as_floats(lower, "lower"), "upper": as_floats(upper, "upper")}
    for name, end in ends.items():
        extended_real.check(f"{owner}'s {name}", end)
    check_order(owner, ends)
    fields = {"each member": forecast.batch_shape + forecast.event_shape, "y": y.shape}
    shape = broadcast_shape(fields | {name: end.shape for name, end in ends.items()}, owner)
    low, high = ends.values()

    def apply(x: Array) -> Array:
        # A gap must stay one, and must not reach the gradient through the chain.
        gaps = jnp.broadcast_to(jnp.isnan(x) | ~(low < high), shape).any(-1, keepdims=True)
        held = jnp.clip(jnp.where(gaps, 1.0, x), low, high)
        return jnp.where(gaps, jnp.nan, held if chain is None else chain(held))

    members = jax.vmap(apply, -2, -2)(jnp.asarray(forecast.members))
    return score(MultivariateEnsemble(members, forecast.weights), apply(y), **options)
