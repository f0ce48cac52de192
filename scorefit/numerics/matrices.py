"""Covariance matrices, through their lower Cholesky factors."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular


def is_definite(matrix: Array, margin: float = 0.0) -> Array:
    """Whether each variable keeps more than `margin` of its variance, given those before it."""
    matrix = jax.lax.stop_gradient(matrix)
    kept = jnp.diagonal(jnp.linalg.cholesky(matrix), 0, -2, -1) ** 2
    return jnp.all(kept > margin * jnp.diagonal(matrix, 0, -2, -1), -1)


def log_determinant(factor: Array) -> Array:
    """ln det Σ."""
    return 2 * jnp.sum(jnp.log(jnp.diagonal(factor, 0, -2, -1)), -1)


def squared_length(factor: Array, vector: Array) -> Array:
    """vᵀ Σ⁻¹ v. A factor that many vectors share is not copied for each."""
    solve = jnp.vectorize(
        lambda matrix, v: solve_triangular(matrix, v, lower=True), signature="(d,d),(d)->(d)"
    )
    return jnp.sum(solve(factor, vector) ** 2, -1)
