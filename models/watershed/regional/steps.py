"""The loss of a minibatch, and one step of training on it."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.fitting.problem.objective import underlying
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.devices import Grid
from scorefit.runtime.jit import jit
from scorefit.scores import absolute_error, crps, squared_error

from .member import WIDTH, Member, Weights
from .windows import Windows

if TYPE_CHECKING:
    from .model import Regional

# The share of the windows whose basin is taken to be ungauged.
K = dict(hide=0.5, drop=0.2, noise=0.3, noisek=0.0, wd=0.05, owd=0.05)


class Task(NamedTuple):
    """What stays the same through a network's training.

    Attributes:
        model: The regional model, without its weights.
        member: The form of the network.
        score: The loss.
        described: The rows of `Descriptors.table` of the basins in the data.
        place: Their rows among the offsets.
    """

    model: "Regional"
    member: Member
    score: Any
    described: Array
    place: Array


class Noise(NamedTuple):
    """What keeps a network from learning its basins by heart, for each window.

    Attributes:
        hidden: Whether the basin is treated as ungauged, without its own offsets.
        shifts: Added to its standardised attributes.
        kept: The factors of dropout.
    """

    hidden: np.ndarray
    shifts: np.ndarray
    kept: np.ndarray

    @classmethod
    def drawn(cls, rng: np.random.Generator, count: int, inputs: int) -> "Noise":
        """On the host, so that it is the same on any number of devices."""
        hidden = rng.random(count) < K["hide"]
        shifts = np.where(hidden, K["noise"], K["noisek"])[:, None] * rng.normal(
            size=(count, inputs)
        )
        shifts[:, inputs // 2 :] = 0
        kept = (rng.random((count, 2, WIDTH)) >= K["drop"]) / (1 - K["drop"])
        return cls(hidden, shifts.astype(np.float32), kept.astype(np.float32))


def _total(weights: Weights, task: Task, windows: Windows, noise: Noise | None) -> Array:
    """The weighted sum of the scores of some windows."""
    model, score = task.model, task.score
    basins = model._basins(task.described[windows.basin], task.place[windows.basin])
    if noise is not None:
        place = jnp.where(noise.hidden, -1, basins.place)
        basins = basins._replace(inputs=basins.inputs + noise.shifts, place=place, kept=noise.kept)
    run = model._run(task.member, weights, basins, {k: v.T for k, v in windows.forcing.items()})
    found = {name: values.ravel() for name, values in model._moments(run).items()}
    y, shares = windows.y.T.ravel(), windows.weights.T.ravel()
    if underlying(score) in (squared_error, absolute_error):
        # These say nothing of the spread, which the CRPS then learns around their centre.
        still = lax.stop_gradient(found)
        scores = score(found["center"], y)
        scores += crps(model._around(found | {"center": still["center"]}), y)
    else:
        scores = score(model._around(found), y)
    return jnp.sum(jnp.where(shares > 0, shares * scores, 0)) + run.penalty * shares.sum()


def _summed(function: Any, grid: Grid, task: Packed, weights: Weights, *batch: Any) -> Any:
    """The sum over devices of a function of their shares of the windows."""

    def part(task: Packed, weights: Weights, batch: Any) -> Any:
        found = function(weights, at_working_precision(task).value, *batch)
        return jax.tree.map(lambda array: array[None], found)

    parts = grid.split(part, (), (), ("problem",), result=("problem",))(task, weights, batch)
    return jax.tree.map(lambda array: array.sum(0), parts)


@functools.partial(jit, static_argnums=(0,))
def total_score(grid: Grid, task: Packed, weights: Weights, windows: Windows) -> Array:
    """The weighted sum of the scores of a minibatch."""
    return _summed(_total, grid, task, weights, windows, None)


@functools.partial(jit, static_argnums=(0, 1))
def step(
    optimizer: Any, grid: Grid, task: Packed, state: Any, pace: Array, windows: Windows, noise: Any
) -> tuple[Any, Array]:
    """The weights and the optimiser's state after a step, and whether its gradient was finite.

    `pace` multiplies the optimiser's change. A model of one basin changes only its offsets.
    """
    weights, memory = state
    loss, slope = _summed(jax.value_and_grad(_total), grid, task, weights, windows, noise)
    slope = jax.tree.map(lambda array: array / windows.weights.size, slope)
    sound = jnp.stack([jnp.isfinite(each).all() for each in (loss, *slope.values())]).all()
    change, memory = optimizer.update(slope, memory, weights)
    moving = ["offsets"] if task.value.model.alone else weights
    after = weights | {name: weights[name] + pace * change[name] for name in moving}, memory
    return jax.tree.map(lambda new, old: jnp.where(sound, new, old), after, state), sound


@functools.cache
def default_optimizer(rate: float) -> Any:
    """AdamW with clipped gradients, built once so that its compilations are reused."""
    import optax

    def decaying(weights: Weights) -> dict[str, bool]:
        return {name: not name.endswith("bias") for name in weights}

    adam = optax.adamw(rate, b2=0.99, weight_decay=K["wd"], mask=decaying)
    return optax.chain(optax.clip_by_global_norm(1.0), adam)
