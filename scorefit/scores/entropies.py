"""A proper score of classes, and its divergence, from any convex function (Savage 1971)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.categorical import Categorical
from scorefit.runtime.arrays import is_traced
from scorefit.runtime.precision import float_info
from scorefit.scores.pairs import compare
from scorefit.scores.rule import Score, scoring_rule

Entropy = Callable[[Array], Array]


def score_from_entropy(entropy: Entropy) -> Score:
    """The score −H(p) − ⟨∇H(p), e_y − p⟩ of a `Categorical`, where e_y marks the observed class.

    It is proper if H is convex, and strictly so if H is strictly convex. Σ p² gives the quadratic
    score, Σ p ln p the logarithmic, and ‖p‖ the spherical. Scores are losses, so the expected
    score of a true forecast is −H. At a probability of 0, the score is its limit.

    Args:
        entropy: H, a JAX function from one vector of probabilities to a number.

    Example:
        >>> import jax.numpy as jnp
        >>> import scorefit as sf
        >>> score = score_from_entropy(lambda p: jnp.sum(p * jnp.log(p)))
        >>> score(sf.Categorical([0.5, 0.5, 0.0]), [0, 2]).round(4).tolist()
        [0.6931, inf]
    """
    _check_callable(entropy)

    @scoring_rule(_categorical)
    def entropy_score(forecast: Any, y: Any) -> Array:
        """The score of a `Categorical` that belongs to a convex function."""
        observed = jnp.asarray(forecast._indices == y[..., None], float)
        return -_tangent_plane(entropy, forecast.probs, observed)

    return entropy_score


def bregman_divergence(entropy: Entropy, forecast: Categorical, truth: Categorical) -> Array:
    """H(q) − H(p) − ⟨∇H(p), q − p⟩: the divergence of `score_from_entropy(entropy)`.

    Args:
        entropy: H, a convex JAX function from one vector of probabilities to a number.
        forecast: The `Categorical` with probabilities p.
        truth: The `Categorical` with probabilities q.

    Example:
        >>> import scorefit as sf
        >>> p, q = sf.Categorical([0.5, 0.5]), sf.Categorical([0.25, 0.75])
        >>> float(bregman_divergence(lambda p: (p**2).sum(), p, q))
        0.125
    """
    _check_callable(entropy)
    forecast, truth = (_categorical(each, "bregman_divergence") for each in (forecast, truth))
    return compare(_divergence, forecast, truth, entropy)


def _divergence(forecast: Categorical, truth: Categorical, entropy: Entropy) -> Array:
    plane = _tangent_plane(entropy, forecast.probs, truth.probs)
    return jnp.vectorize(lambda q: entropy(q), signature="(k)->()")(_off_zero(truth.probs)) - plane


def _categorical(forecast: Any, score: str) -> Categorical:
    if not isinstance(forecast, Categorical):
        raise TypeError(f"{score} needs Categorical(probs), but got {type(forecast).__name__}")
    return forecast


def _check_callable(entropy: Any) -> None:
    if not callable(entropy):
        raise TypeError(f"entropy must be a function of probabilities, but got {entropy!r}")


def _check_convex(entropy: Entropy, count: int) -> None:
    """Catch the likely mistake, Shannon's sign, on one chord through the uniform forecast."""
    tilt = np.linspace(-0.5, 0.5, count) if count > 1 else np.zeros(1)
    with jax.ensure_compile_time_eval():
        values = [entropy(jnp.asarray((1 + side * tilt) / count)) for side in (-1, 0, 1)]
    if np.shape(values[0]) != ():
        raise ValueError(f"entropy must give one number, but gave shape {np.shape(values[0])}")
    if not is_traced(values):
        left, middle, right = map(float, values)
        if 2 * middle - left - right > 1e-5 * (abs(left) + abs(right)):
            raise ValueError(
                "entropy must be convex, such as sum(p * log(p)), but it is not; if it is "
                "concave, change its sign"
            )


def _off_zero(p: Array, depth: float = 1.0) -> Array:
    """p with each 0 moved just inside, since a user's p ln p is NaN there.

    The step is too small to show in a limit that exists, and its inverse cube does not overflow.
    """
    return p + jnp.where(p == 0, float(float_info().tiny) ** (depth / 4), 0.0)


def _tangent_plane(entropy: Entropy, p: Array, q: Array) -> Array:
    """H(p) + ⟨∇H(p), q − p⟩."""
    _check_convex(entropy, p.shape[-1])
    at = jnp.vectorize(jax.value_and_grad(lambda p: entropy(p)), signature="(k)->(),(k)")
    value, slope = at(_off_zero(p))
    # On the way to 0, the steps of a slope that has a limit shrink; those of ln p do not.
    fixed = jax.lax.stop_gradient(p)
    far, near = at(jnp.stack([_off_zero(fixed, 0.5), _off_zero(fixed, 0.75)]))[1]
    last = near - slope
    vertical = (p == 0) & (last > 0.99 * (far - near)) & (last > 1e-3 * jnp.abs(slope))
    plane = value + jnp.sum(slope * (q - _off_zero(p)), -1)
    return jnp.where(jnp.any(vertical & (q > 0), -1), -jnp.inf, plane)
