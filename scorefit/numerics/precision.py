"""The limits of the floats that formulas work in."""

import jax.numpy as jnp


def float_info() -> jnp.finfo:
    """The limits of JAX's default float. `jnp.finfo(float)` gives those of float64 regardless."""
    return jnp.finfo(jnp.result_type(float))
