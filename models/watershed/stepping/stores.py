"""How a single store moves over one sub-step in which its inflow is constant."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

Outflows = Callable[[Array], Sequence[Array]]

_MAX_ITERATIONS = 60


def floor_at_zero(value: Array) -> Array:
    """Remove negative rounding errors. `maximum` would halve the slope at exactly zero."""
    return lax.select(value < 0, jnp.zeros_like(value), value)


def cap_at_one(value: Array) -> Array:
    """The value, or 1 if it is more. `minimum` would halve the slope at exactly 1."""
    return jnp.where(value > 1, 1, value)


def settle(level: Array, inflow: Array, rates: Sequence[Array], span: Array) -> list[Array]:
    """The new level, then the outflow `rates`, cut in proportion if they would take too much."""
    available, taken = level + inflow * span, sum(rates) * span
    short = taken > available
    share = jnp.where(short, available, 1) / jnp.where(short, taken, 1)
    return [floor_at_zero(available - taken), *(rate * share for rate in rates)]


def drain_linear(
    levels: Sequence[Array], inflow: Array, rate: Array, span: Array
) -> tuple[list[Array], Array]:
    """Advance linear stores in series exactly; return their levels and the mean outflow.

    A drop moves on by one store at each event of a Poisson process of the given rate.
    """
    count = len(levels)
    mean = rate * span
    # At a rate of zero, `tail / mean` below must still find its limit.
    mean = mean + lax.select(mean == 0, jnp.finfo(mean.dtype).eps + mean, jnp.zeros_like(mean))
    # `exactly[i]` and `beyond[i]` are the chances of i moves, and of more than i.
    beyond = [-jnp.expm1(-mean)]
    exactly = [1 - beyond[0]]
    for moves in range(1, count):
        exactly.append(exactly[-1] * mean / moves)
        beyond.append(floor_at_zero(beyond[-1] - exactly[-1]))
    kept = [tail / mean for tail in beyond]
    after = [
        sum((exactly[i - j] * levels[j] for j in range(i + 1)), inflow * span * kept[i])
        for i in range(count)
    ]
    released = sum(beyond[count - 1 - i] * levels[i] for i in range(count))
    return after, released / span + inflow * floor_at_zero(1 - sum(kept[1:], kept[0]))


def drain_nonlinear(level: Array, inflow: Array, outflows: Outflows, span: Array) -> list[Array]:
    """The mean of each outflow of a store that obeys S' = g(S) = inflow − Σ outflows(S).

    The step is the implicit geometric-mean rule, (S₁ − S₀)² = span² g(S₀) g(S₁). It is of second
    order, and as g(S₁) has the sign of g(S₀), no step is long enough to cross an equilibrium:
    a stiff store neither oscillates, nor overshoots a spillway, nor runs below empty.

    With S₁ = S₀ + u span g(S₀) the rule reads u² = g(S₁) / g(S₀). It is also the trapezoidal
    rule with weights in the ratio u : 1, which says how much water each outflow took.
    """
    first, slopes = jax.jvp(lambda x: list(outflows(x)), (level,), (jnp.ones_like(level),))
    total = sum(first)
    euler = span * (inflow - total)
    # At an equilibrium g(S₁) / g(S₀) is 0 / 0; a short probe upwards finds the limit.
    shortest = jnp.finfo(euler.dtype).eps ** 0.5 * (1 + lax.stop_gradient(level))
    reach = jnp.where(jnp.abs(euler) < shortest, shortest, euler)
    inverse = 1 / reach

    def residual(u: Array) -> Array:
        return u * u - 1 + (sum(outflows(level + reach * u)) - total) * (span * inverse)

    # u exceeds 1 only where the outflow falls as the store fills.
    upper = jnp.where(level + 2 * reach < 0, -level * inverse, 2.0)
    # The root for a linear store.
    stiffness = sum(slopes) * span
    guess = jnp.minimum(2 / (stiffness + jnp.sqrt(stiffness**2 + 4)), upper)
    u = _rising_root(residual, lax.stop_gradient(guess), lax.stop_gradient(upper))
    weight = euler * inverse / (1 + u)
    probed = outflows(level + reach * u)
    return [floor_at_zero(a + (b - a) * weight) for a, b in zip(first, probed, strict=True)]


def _rising_root(function: Callable[[Array], Array], guess: Array, upper: Array) -> Array:
    """The root in [0, upper], differentiated implicitly and not through the iterations."""
    # Newton's error is about the square of its last move.
    tolerance = jnp.finfo(upper.dtype).eps ** 0.35

    def solve(function: Callable[[Array], Array], guess: Array) -> Array:
        def improve(carry: Any) -> Any:
            u, low, high, move, count = carry
            value, slope = jax.jvp(function, (u,), (jnp.ones_like(u),))
            low, high = lax.select(value < 0, u, low), lax.select(value < 0, high, u)
            newton = u - value / slope
            # On an exponential wall Newton creeps, so bisect unless the moves are shrinking.
            trusted = (newton >= low) & (newton <= high) & (jnp.abs(newton - u) < 0.7 * move)
            new = lax.select(trusted, newton, (low + high) / 2)
            return new, low, high, jnp.abs(new - u), count + 1

        def unsettled(carry: Any) -> Array:
            u, _, _, move, count = carry
            return (move > tolerance * u) & (count < _MAX_ITERATIONS)

        start = (guess, jnp.zeros_like(guess), upper, 2 * upper, 0)
        return lax.while_loop(unsettled, improve, start)[0]

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / lax.select(slope == 0, jnp.ones_like(slope), slope)

    return lax.custom_root(function, guess, solve, divide)
