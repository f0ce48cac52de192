"""The layers of the networks. Weights are plain arrays, and time is the first axis of a series."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.runtime.xla_hints import as_one_kernel


def random_matrix(rng: np.random.Generator, rows: int, columns: int, gain: float = 1) -> np.ndarray:
    """Weights that multiply the size of their inputs by about `gain`."""
    return (rng.normal(size=(rows, columns)) * gain / rows**0.5).astype(np.float32)


def minimal_gru(
    weights: Array, recall: Array, context: Array, inputs: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """A hidden layer that reads the inputs and the state of a minimal GRU; and the final state.

    Its gates do not read the state, so all products of matrices are made outside the loop.

    Args:
        weights: From an input to the gates, the values to remember, and the hidden layer.
        recall: From the state to the hidden layer.
        context: What each basin adds to those three, as in `lstm`.
        inputs: By row, basin and feature. They are too few to gain from a product of matrices.
        start: The state, by cell and basin. By default it is zero.
    """
    parts = zip(jnp.split(weights, 3, 1), jnp.split(context, 3, 1), strict=True)
    rates, values, present = (
        sum((inputs[..., i, None] * row for i, row in enumerate(matrix)), bias)
        for matrix, bias in parts
    )
    states = _fading(jax.nn.sigmoid(rates), values, None if start is None else start.T)
    return jax.nn.relu(states @ recall + present), states[-1].T


@as_one_kernel
def _fading(rates: Array, values: Array, start: Array | None) -> Array:
    """A state that moves towards each row's value by that row's rate."""

    def row(state: Array, one: tuple[Array, Array]) -> tuple[Array, Array]:
        state += one[0] * (one[1] - state)
        return state, state

    return lax.scan(row, jnp.zeros_like(values[0]) if start is None else start, (rates, values))[1]


def lstm(
    weights: Array, context: Array, inputs: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """The outputs of an LSTM, and its final state.

    Args:
        weights: From an input and the last output, joined, to the four gates.
        context: What each basin adds to the gates. It stands for attributes that would otherwise
            be repeated in every row.
        inputs: By row, basin and feature.
        start: The cells' values and their last outputs, each by cell and basin; by default, zero.
    """

    def row(state: tuple[Array, Array], one: Array) -> tuple[tuple[Array, Array], Array]:
        gates = jnp.concatenate([one, state[1]], -1) @ weights + context
        keep, take, give, new = jnp.split(gates, 4, -1)
        cell = jax.nn.sigmoid(keep) * state[0] + jax.nn.sigmoid(take) * jnp.tanh(new)
        output = jax.nn.sigmoid(give) * jnp.tanh(cell)
        return (cell, output), output

    empty = jnp.zeros_like(context[:, : context.shape[1] // 4])
    first = (empty, empty) if start is None else (start[0].T, start[1].T)
    last, outputs = lax.scan(row, first, inputs)
    return outputs, jnp.stack(last).mT
