"""Quantiles of the gamma distribution."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from scorefit.numerics.gamma import log_complement
from scorefit.numerics.gamma_function import fast_log, log_gamma, log_weight
from scorefit.numerics.gamma_ratio import is_upper, partial_derivative, tail_ratio

LogTail = Callable[[Array, Array, Array], tuple[Array, Array]]


def invert(log_tail: LogTail, shape: Array, mass: Array, upper: Any, start: Array) -> Array:
    """The point beyond which a log-concave law has a given mass, by Newton's method.

    Concavity makes every step after the first approach the root from one side.

    Args:
        log_tail: From the shape, a point and `upper`: ln of that tail's mass, and ln density.
        shape: The law's parameter.
        mass: The tail's mass.
        upper: Whether it is the upper tail.
        start: A first guess.
    """
    shape, target, upper, start = jnp.broadcast_arrays(shape, jnp.log(mass), upper, start)
    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.6

    def run(log_mass: Array, log_density: Array, upper: Array) -> Array:
        return jnp.where(upper, -1.0, 1.0) * jnp.exp(log_mass - log_density)

    @jax.custom_jvp
    def root(shape: Array, target: Array, upper: Array, start: Array) -> Array:
        def improve(state: Any) -> Any:
            count, x, _ = state
            log_mass, log_density = log_tail(shape, x, upper)
            step = (target - log_mass) * run(log_mass, log_density, upper)
            return count + 1, x + step, (jnp.abs(step) > tolerance * (1 + jnp.abs(x))).any()

        return lax.while_loop(lambda s: s[2] & (s[0] < 40), improve, (0, start, True))[1]

    @root.defjvp
    def root_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
        shape, _, upper, _ = primals
        x = root(*primals)
        logs, slopes = partial_derivative(log_tail, (shape, x, upper), 0)
        return x, (tangents[1] - slopes[0] * tangents[0]) * run(logs[0], logs[1], upper)

    return root(shape, target, upper, lax.stop_gradient(start))


def rough_log_quantile(a: Array, mass: Any, upper: Any) -> Array:
    """An approximation to `log_quantile` in closed form, for mass ≤ ½."""
    a, mass = lax.stop_gradient((a, jnp.asarray(mass, float)))
    log_a, normalizer = fast_log(a), log_gamma(a)
    # P ≤ xᵃ / Γ(a + 1) bounds the quantile from below, and closely if it is small.
    least = (jnp.where(upper, jnp.log1p(-mass), jnp.log(mass)) + normalizer + log_a) / a - log_a
    # Wilson and Hilferty (1931): the cube root is nearly normal.
    root = 1 - 1 / (9 * a) + jnp.where(upper, -1, 1) * ndtri(mass) / (3 * jnp.sqrt(a))
    # Q ≈ xᵃ⁻¹ e⁻ˣ / Γ(a) far out.
    depth = jnp.maximum(-jnp.log(mass) - normalizer, 0.0)
    remote = (depth - (1 - a) * fast_log(1 + depth)) / a
    guess = jnp.where(a >= 1, root**3, jnp.where(upper, remote, 0.0))
    return jnp.where(guess > 0, jnp.maximum(least, fast_log(guess)), least)


def _log_tail(a: Array, u: Array, upper: Array) -> tuple[Array, Array]:
    """For ln(X / a), which is log-concave at every shape, and stays finite where X underflows."""
    floor = 0.2 * jnp.log(jnp.finfo(u.dtype).tiny)
    kept = jnp.where(u < floor, floor, u)
    x = a * jnp.exp(kept)
    leading = log_weight(a, x) + a * (u - kept)
    log_mass = log_complement(leading + fast_log(tail_ratio(a, x)), is_upper(a, x) == upper)
    return log_mass, leading + fast_log(a)


def log_quantile(a: Array, mass: Array, upper: Any) -> Array:
    """ln(x / a) for the x with Q(a, x) = mass where `upper`, else with P(a, x) = mass."""
    mass, upper = jnp.where(mass > 0.5, 1 - mass, mass), (mass > 0.5) != upper
    return invert(_log_tail, a, mass, upper, rough_log_quantile(a, mass, upper))
