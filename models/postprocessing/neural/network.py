"""A perceptron with embeddings, and a shortcut from its inputs to its outputs."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Network(NamedTuple):
    """The weights. Those of several networks have a first axis more.

    Attributes:
        layers: A matrix and a bias for each.
        shortcut: A matrix from the inputs and the embedding straight to the outputs.
        embeddings: A row for each station, or None.
    """

    layers: Any
    shortcut: Any
    embeddings: Any

    def outputs(self, inputs: Array, station: Array) -> Array:
        """One network's outputs, of shape (output, case). The station −1 is the average one."""
        if self.embeddings is not None:
            own = self.embeddings[station] - self.embeddings.mean(0)
            inputs = jnp.hstack([inputs, jnp.where(station[:, None] < 0, 0.0, own)])
        signal = inputs
        for matrix, bias in self.layers[:-1]:
            signal = jax.nn.silu(signal @ matrix + bias)
        return (signal @ self.layers[-1][0] + self.layers[-1][1] + inputs @ self.shortcut).T


def untrained(
    rng: np.random.Generator, inputs: int, widths: Sequence[int], embeddings: tuple[int, int]
) -> Network:
    """A network whose outputs are 0.

    Args:
        rng: Draws the weights.
        inputs: How many there are.
        widths: Those of the hidden layers, and the number of outputs.
        embeddings: The number of stations, and how many numbers to learn for each.
    """
    learnt = embeddings[1] if embeddings[0] else 0
    sizes = [inputs + learnt, *widths]
    matrices = [
        rng.normal(0, (1.5 / rows) ** 0.5, (rows, n)) for rows, n in itertools.pairwise(sizes)
    ]
    matrices[-1] = 0.0 * matrices[-1]
    # The embeddings start at zero, and would stay there if they reached no output.
    shortcut = np.eye(sizes[0], sizes[-1], -inputs)
    layers = tuple((matrix, np.zeros(matrix.shape[1])) for matrix in matrices)
    return Network(layers, shortcut, np.zeros(embeddings) if learnt else None)


def on_inputs(network: Network, change: Callable[[Any], Any]) -> Network:
    """Apply a function to both matrices that read the inputs."""
    (first, bias), *rest = network.layers
    return Network(((change(first), bias), *rest), change(network.shortcut), network.embeddings)


def with_all_inputs(networks: Network, used: np.ndarray) -> Network:
    """Networks that were trained on the `used` inputs, with weights of 0 for the others."""

    def spread_out(matrix: np.ndarray) -> np.ndarray:
        rows = np.append(used, np.ones(matrix.shape[1] - used.sum(), bool))
        whole = np.zeros((len(matrix), len(rows), matrix.shape[2]))
        whole[:, rows] = matrix
        return whole

    return jax.tree.map(lambda weights: weights.astype(float), on_inputs(networks, spread_out))


def rescaled(network: Network, shift: np.ndarray, factor: np.ndarray) -> Network:
    """The network whose outputs are shift + factor times this one's."""
    *rest, (last, bias) = network.layers
    layers = (*rest, (last * factor, shift + bias * factor))
    changed = Network(layers, network.shortcut * factor, network.embeddings)
    return jax.tree.map(lambda weights: weights.astype(np.float32), changed)
