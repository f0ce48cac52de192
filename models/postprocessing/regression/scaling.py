"""Coordinates for a linear predictor in which a fit is well conditioned, whatever the units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from scorefit.runtime.precision import float_info

from ..members import moments, weighted_mean


class Scaling(NamedTuple):
    """`(x - centres) @ basis` has columns with a mean square of 1, or of 0 if they add nothing."""

    centres: Array
    basis: Array


def scaling(x: Array, weights: Array, intercept: bool, orthogonal: bool) -> Scaling:
    """Standardise columns, of which any intercept is the first.

    Args:
        x: The columns.
        weights: The weight of each row.
        intercept: Whether there is one. Without it, centring would change the model.
        orthogonal: Whether also to take out of each column what the earlier ones explain. A
            penalty rules that out, since it acts on each column's own coefficient.
    """
    count = x.shape[1]
    if count == intercept:
        return Scaling(jnp.zeros(count), jnp.eye(count))
    if intercept:
        centres, units = moments(x, weights[:, None])
        centres = centres.at[0].set(0.0)
    else:
        centres, units = jnp.zeros(count), jnp.sqrt(weighted_mean(x**2, weights[:, None]))
        units = jnp.where(units > 0, units, 1.0)
    z = (x - centres) / units * jnp.sqrt(_shares(weights))[:, None]
    # Columns that were collinear before rounding to float32 must count as collinear.
    least = max(1e-6, 1000 * float(float_info().eps))
    if not orthogonal:
        return Scaling(centres, jnp.diag((jnp.linalg.norm(z, axis=0) > least) / units))
    return Scaling(centres, _gram_schmidt(jnp.linalg.qr(z, mode="r"), least) / units[:, None])


def _shares(weights: Array) -> Array:
    return weights / jnp.where(weights.sum() > 0, weights.sum(), 1.0)


def _gram_schmidt(columns: Array, least: float) -> Array:
    """The triangular matrix that makes columns orthonormal, and zeroes the redundant ones."""

    def step(index: Array, basis: Array) -> Array:
        mix = jnp.zeros(len(basis)).at[index].set(1.0)
        for _ in range(2):  # The second pass removes what rounding left of the earlier columns.
            mix -= (columns @ mix) @ columns @ basis @ basis.T
        norm = jnp.linalg.norm(columns @ mix)
        return basis.at[:, index].set(mix / jnp.where(norm > least, norm, jnp.inf))

    return lax.fori_loop(0, columns.shape[1], step, jnp.zeros((columns.shape[1],) * 2))


def project(
    x: Array, scaled: Scaling, target: Array, weights: Array, level_only: bool
) -> tuple[Array, Array]:
    """Coordinates that approach a target, by least squares if orthogonal, and their predictor."""
    z, shares = x - scaled.centres, _shares(weights)
    slopes = (shares * target) @ z @ scaled.basis
    if level_only:
        slopes = slopes.at[1:].set(0.0)
    fitted = z @ (scaled.basis @ slopes)
    square = shares @ fitted**2
    length = slopes @ slopes / jnp.where(square > 0, square, 1.0)
    return length * slopes, length * fitted
