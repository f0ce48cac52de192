"""The loss of a minibatch, and one step of training on it."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.distributions import LogNormal
from scorefit.fitting.problem.objective import underlying
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.devices import Grid
from scorefit.runtime.jit import jit
from scorefit.scores import absolute_error, crps, squared_error

from .member import WIDTH, Basins, Member, Weights
from .windows import Windows

if TYPE_CHECKING:
    from .model import Regional

# The share of the windows whose basin is treated as ungauged, and the noise in its attributes.
# As with the bandwidth of a kernel, that falls as the training basins grow in number.
_UNGAUGED, _ATTRIBUTE_NOISE = 0.5, 1.2
_DROPOUT = 0.2
_WEIGHT_DECAY = 0.05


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
    described: Any
    place: Any


class Noise(NamedTuple):
    """What keeps a network from learning its basins by heart, for each window.

    Attributes:
        hidden: Whether the basin is treated as ungauged, without its own offsets.
        held_out: Whether it is held out of the network of attributes.
        shifts: Added to its standardised attributes.
        kept: The factors of dropout.
    """

    hidden: Any
    held_out: Any
    shifts: Any
    kept: Any

    @classmethod
    def drawn(
        cls, rng: np.random.Generator, held_out: np.ndarray, inputs: int, basins: int
    ) -> Self:
        """On the host, so that it is the same on any number of devices."""
        hidden = (rng.random(len(held_out)) < _UNGAUGED) & ~held_out
        spread = _ATTRIBUTE_NOISE * basins ** (-1 / 3)
        shifts = spread * hidden[:, None] * rng.normal(size=(len(held_out), inputs))
        kept = (rng.random((len(held_out), 2, WIDTH)) >= _DROPOUT) / (1 - _DROPOUT)
        kept[held_out] = 1
        return cls(hidden, held_out, np.float32(np.hstack([shifts, 0 * shifts])), np.float32(kept))


def _totals(weights: Weights, task: Task, windows: Windows, noise: Noise) -> tuple[Array, Array]:
    """The weighted sum of the scores, and the excess coverage.

    That is the number of flows within the 90% interval, less 90% of the number of all flows.
    """
    model, score = task.model, task.score
    basins = model._basins(task.described[windows.basin], task.place[windows.basin])
    place = jnp.where(noise.hidden, -1, basins.place)
    inputs = basins.inputs + noise.shifts
    basins = Basins(inputs, place, basins.snowfall, noise.kept, noise.held_out)
    run = model._run(task.member, weights, basins, jax.tree.map(jnp.transpose, windows.forcing))
    found = {name: values.ravel() for name, values in model._moments(run).items()}
    y, shares, forecast = windows.y.T.ravel(), windows.weights.T.ravel(), model._distribution(found)
    if underlying(score) in (squared_error, absolute_error):
        # These say nothing of the spread, which the CRPS then learns around their centre.
        around = model._distribution(found | {"center": lax.stop_gradient(found["center"])})
        scores = score(found["center"], y) + crps(around, y)
    else:
        scores = score(forecast, y)
    total = jnp.sum(jnp.where(shares > 0, shares * scores, 0)) + run.penalty * shares.sum()

    level, censored = forecast.cdf(y), y <= (-jnp.inf if model.lower is None else model.lower)
    # No spread brings a flow of 0 into the interval of a lognormal.
    counted = (shares > 0) & ((y > 0) | censored | (model.family is not LogNormal))
    return total, jnp.sum(counted * (((level >= 0.05) & ((level <= 0.95) | censored)) - 0.9))


def _slope(*arguments: Any) -> tuple[Array, Weights]:
    return jax.value_and_grad(lambda *arguments: _totals(*arguments)[0])(*arguments)


def _summed(function: Any, grid: Grid, task: Packed, weights: Weights, *batch: Any) -> Any:
    """The sum over devices of a function of their shares of the windows."""

    def part(task: Packed, weights: Weights, batch: Any) -> Any:
        found = function(weights, at_working_precision(task).value, *batch)
        return jax.tree.map(lambda array: array[None], found)

    parts = grid.split(part, (), (), ("problem",), result=("problem",))(task, weights, batch)
    return jax.tree.map(lambda array: array.sum(0), parts)


@functools.partial(jit, static_argnums=(0,))
def assessed(grid: Grid, task: Packed, weights: Weights, windows: Windows, ungauged: Array) -> Any:
    """The `_totals` of a minibatch, without noise."""
    none = jnp.zeros(len(windows.basin), bool)
    noise = Noise(none | ungauged, none, none[:, None], None)
    return _summed(_totals, grid, task, weights, windows, noise)


@functools.partial(jit, static_argnums=(0, 1))
def take_steps(
    optimizer: Any, grid: Grid, task: Packed, state: Any, batches: Any, count: Array
) -> tuple[Any, Array]:
    """The weights and the optimiser's state after some steps, and how many had no finite gradient.

    The steps of one call share their scratch memory, which costs as much to get as to use.

    Args:
        optimizer: Of optax.
        grid: The devices.
        task: A `Task`. The model of one basin changes only its offsets.
        state: The weights, and the optimiser's state.
        batches: For each step, a factor for the optimiser's change, the windows, and the noise.
        count: How many of the steps to take.
    """

    def step(index: Array, carry: Any) -> Any:
        (weights, memory), failed = carry
        pace, windows, noise = jax.tree.map(lambda array: array[index], batches)
        loss, slope = _summed(_slope, grid, task, weights, windows, noise)
        slope = jax.tree.map(lambda array: array / windows.weights.size, slope)
        sound = jnp.stack([jnp.isfinite(each).all() for each in (loss, *slope.values())]).all()
        change, memory = optimizer.update(slope, memory, weights)
        moving = ["offsets"] if task.value.model.alone else weights
        after = weights | {name: weights[name] + pace * change[name] for name in moving}, memory
        return jax.tree.map(functools.partial(jnp.where, sound), after, carry[0]), failed + ~sound

    return lax.fori_loop(0, count, step, (state, 0))


@functools.cache
def default_optimizer(rate: float) -> Any:
    """AdamW with clipped gradients, built once so that its compilations are reused."""
    import optax

    def decaying(weights: Weights) -> dict[str, bool]:
        return {name: not name.endswith("bias") for name in weights}

    adam = optax.adamw(rate, b2=0.99, weight_decay=_WEIGHT_DECAY, mask=decaying)
    return optax.chain(optax.clip_by_global_norm(1.0), adam)
