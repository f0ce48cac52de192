"""Sample a forecast so that a row's draw is the same however the record is split."""

import functools
import math
from typing import Any

import jax
import jax.extend.random
import jax.numpy as jnp
from jax import Array


def sample_from_row(forecast: Any, key: Array, first: Array) -> Array:
    """Rows `first`, `first + 1`, ... of `sample(key)` of a forecast of the whole record.

    Threefry makes the i-th number of an array from the key and i alone. So each row is drawn with
    a key that knows the row's place, and begins to count there.
    """
    if not forecast.batch_shape:
        return forecast.sample(key)

    def draw(row: Array) -> Array:
        data = jnp.append(jax.random.key_data(key), (first + row).astype(jnp.uint32))
        return forecast[row[None]].sample(jax.random.wrap_key_data(data, impl=_generator()))[0]

    return jax.vmap(draw)(jnp.arange(forecast.batch_shape[0]))


def _words(data: Array, counters: Array) -> Array:
    """Threefry's two words for each counter."""
    key = jax.random.wrap_key_data(data[:2], impl="threefry2x32")
    return jax.random.key_data(jax.vmap(jax.random.fold_in, (None, 0))(key, counters))


def _bits(data: Array, width: int, shape: tuple[int, ...]) -> Array:
    size, dtype = math.prod(shape), jnp.dtype(f"uint{width}")
    high, low = _words(data, data[2] * size + jnp.arange(size, dtype=jnp.uint32)).T.astype(dtype)
    return (high << 32 | low if width == 64 else high ^ low).reshape(shape)


def _split(data: Array, shape: tuple[int, ...]) -> Array:
    # Samplers that reject, such as the gamma's, take a key for each case: here, a single one.
    if shape == (1,):
        return jnp.pad(_words(data, data[2:]), [(0, 0), (0, 1)])
    counters = jnp.arange(math.prod(shape), dtype=jnp.uint32)
    return jax.vmap(_fold_in, (None, 0))(data, counters).reshape(*shape, 3)


def _fold_in(data: Array, number: Any) -> Array:
    return jnp.append(_words(data, number[None]), data[2])


def _seed(seed: Array) -> Array:
    return jnp.pad(jax.random.key_data(jax.random.key(seed, impl="threefry2x32")), (0, 1))


@functools.cache
def _generator() -> Any:
    """Its keys are Threefry's two words, and a row."""
    return jax.extend.random.define_prng_impl(
        key_shape=(3,), seed=_seed, split=_split, random_bits=_bits, fold_in=_fold_in, tag="row"
    )
