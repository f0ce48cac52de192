"""Train several networks, each without one block of the cases, and stop by those blocks."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Mixture
from scorefit.fitting import progress
from scorefit.fitting.problem.objective import is_whole_series
from scorefit.fitting.solvers import Descent, Problem, Solution, Solver, outcome
from scorefit.numerics.elementary import finite_or
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit
from scorefit.runtime.lengths import standard_length
from scorefit.scores.rule import Score

from ..tabular.blocks import BLOCKS, CandidateSolver
from ..tabular.learner import Features, training_data, unseen_stations
from ..tabular.scorer import CHUNK, Scorer, case_scores, of_rows
from .network import Network, rescaled, with_all_inputs

_MOST_STEPS = 4000
_BATCH = 128
# The most steps between two looks at the held-out cases. Early on, a look comes every tenth.
_ROUND = 200
# The rate rises slowly, so that on noisy data the best moment is not passed in a few steps.
_RATE, _WARMUP_STEPS = 0.02, 300


@functools.cache
def _adam() -> Any:
    """Adam with weight decay, which unlike a penalty does not depend on the score's units."""
    import optax

    return optax.adamw(3e-3, weight_decay=0.05)


def _stations(features: Any) -> Array | None:
    """Each case's station, from the features of the network or of a model that holds it."""
    found = jax.tree.leaves(features, lambda part: isinstance(part, Features))
    return next((part.station for part in found if isinstance(part, Features)), None)


def _descent(batch_size: int | None) -> Descent:
    return Descent(
        _adam(), batch_size=batch_size, validation=0.2, strata=_stations, max_steps=100_000
    )


def solver_for(score: Score) -> Solver:
    """The solver of a network. A score of the whole series allows no minibatches."""
    return _descent(None) if is_whole_series(score) else Training()


class _Data(NamedTuple):
    inputs: Any
    station: Any
    baseline: Any
    y: Any
    weights: Any


@dataclasses.dataclass(frozen=True)
class Training(CandidateSolver):
    """Trains in step as many networks as the model has seeds."""

    patience: int = 10

    starts_holders: ClassVar[bool] = False

    @property
    def by_gradient(self) -> Descent:
        return dataclasses.replace(_descent(256), patience=self.patience)

    @property
    def strata(self) -> Any:
        """As for `Descent`. `fit` passes it on to the one that it makes of its own arguments."""
        return _stations

    def adapted(self, descent: Descent) -> Any:
        is_default = descent == Descent(strata=_stations, patience=descent.patience)
        return Training(descent.patience) if is_default else descent

    def solve_all(self, problems: Sequence[Problem]) -> Solution:
        first = problems[0]
        # Networks that went on training would already know the cases that are to stop them.
        goes_on = first.warm and (first.max_steps or np.ndim(first.model.shortcut) == 2)
        if goes_on or (first.starts or 1) > 1:
            return self.by_gradient.solve_all(problems)
        return super().solve_all(problems)

    def cross_fit(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        index = np.flatnonzero(blocks >= 0)
        model, inputs, baseline = training_data(problem, index)
        head, varies, station = model._head(), np.ptp(inputs, 0) > 0, problem.record.inputs.station
        inputs, station = inputs[:, varies].astype(np.float32), station[index]
        scorer = Scorer(head, problem, index, curved=False)
        # Dividing by the size keeps the training free of the data's units.
        weights = scorer.shares * len(index) / scorer.size(scorer.checked(baseline).scores)
        data = _Data(inputs, station, baseline.T, problem.record.y[index], weights)
        count, blocks = model.seeds or BLOCKS, blocks[index]
        judged = np.flatnonzero(blocks < count)
        judge = Scorer(head, problem, index[judged], curved=False)
        some = np.random.default_rng(problem.seed).permutation(len(judged))[:CHUNK]
        quick = Scorer(head, problem, index[judged[some]], curved=False)
        others = [i for i in range(len(baseline)) if i != head.level_output]
        spreads = [1] if head.is_free else others

        def outputs(networks: Network, station: np.ndarray) -> np.ndarray:
            return np.asarray(_outputs(networks, inputs, station), float) + baseline

        def held_out(networks: Network, station: np.ndarray = station) -> np.ndarray:
            return outputs(networks, station)[blocks[judged], :, judged].T

        def loss(networks: Network) -> float:
            """The spread overfits long before the location does, and is mended afterwards."""
            held = held_out(networks)
            shift, factor = quick.calibration(held[:, some], spreads, spreads, 4)[..., None]
            return float(judge(shift + factor * held).forgiving().scores @ judge.shares)

        rule = Packed((head, of_rows(problem.score, len(problem.record.y), index)))
        rows = [np.flatnonzero(blocks != i % (blocks.max() + 1)) for i in range(count)]
        first = model._untrained(inputs.shape[1], count)
        with progress.bar():
            networks, steps = self._descend(problem, first, rule, data, rows, loss)
        networks = rescaled(networks, *judge.calibration(held_out(networks), spreads, spreads))
        offsets, each = None, outputs(networks, station)
        if model.stations:
            offsets = np.zeros((len(baseline), len(model.stations) + 1))
            wider = judge.calibration(held_out(networks, 0 * station - 1), spreads)[0]
            offsets[:, unseen_stations(model, station)] = wider[:, None]
            each += offsets[:, station]
        model = replace(model, offsets=offsets, **with_all_inputs(networks, varies)._asdict())
        mean = None if model.family is Mixture else scorer.mean(each.mean(0))
        solution = Solution(model, outcome.STOPPED_EARLY, steps, mean, len(index))
        return solution, head, held_out(networks)

    def _descend(
        self,
        problem: Problem,
        networks: Network,
        rule: Packed,
        data: _Data,
        rows: list[np.ndarray],
        loss: Callable[[Network], float],
    ) -> tuple[Network, int]:
        """The running mean of the weights when `loss` was least, and the number of steps."""
        networks = jax.tree.map(lambda weights: weights.astype(np.float32), networks)
        state, rule, data = jax.device_put(((networks, _begin(networks), networks), rule, data))
        rng = np.random.default_rng([problem.seed, problem.model.seed])
        most, size = problem.max_steps or _MOST_STEPS, min(_BATCH, standard_length(len(data.y)))
        best, least, step, idle = networks, loss(networks), 0, 0
        progress.expect(most)
        while step < most and idle < self.patience:
            length = min(most - step, max(10, step // 10), _ROUND)
            picks = np.zeros((_ROUND, len(rows), size), np.int32)
            for i, own in enumerate(rows):
                epochs = np.tile(own, (-(-length * size // len(own)), 1))
                order = rng.permuted(epochs, axis=1).flat[: length * size]
                picks[:length, i] = order.reshape(-1, size)
            state = _advance(state, rule, data, picks, step, length, most)
            step, idle = step + length, idle + 1
            if (now := loss(state[2])) < least:
                best, least, idle = state[2], now, 0
            progress.advance(length)
        progress.advance(most - step)
        return jax.device_get(best), step


@functools.cache
def _direction() -> Any:
    """AdamW without its learning rate, which `_advance` applies."""
    import optax

    adam = optax.scale_by_adam(b2=0.99)
    return optax.chain(optax.clip_by_global_norm(1.0), adam, optax.add_decayed_weights(0.02))


@functools.partial(quick_jit, kind="once")
def _begin(networks: Network) -> Any:
    return jax.vmap(_direction().init)(networks)


@quick_jit
def _outputs(networks: Network, inputs: Array, station: Array) -> Array:
    return jax.lax.map(lambda network: network.outputs(inputs, station), networks)


@quick_jit
def _advance(
    state: Any, rule: Packed, data: _Data, picks: Array, done: Array, length: Array, most: Array
) -> Any:
    """Take `length` steps. The state is the networks, Adam's moments and the running means."""
    head, score = at_working_precision(rule).value

    def loss(network: Network, rows: Array) -> Array:
        inputs, station, baseline, y, weights = (part[rows] for part in data)
        outputs = network.outputs(inputs, station) + baseline.T
        return jnp.mean(weights * case_scores(head, of_rows(score, len(data.y), rows), y, outputs))

    def one(step: Array, network: Network, memory: Any, mean: Network, rows: Array) -> Any:
        slope = jax.tree.map(lambda part: finite_or(part, 0.0), jax.grad(loss)(network, rows))
        change, memory = _direction().update(slope, memory, network)
        rate = _RATE * jnp.minimum(jnp.minimum(step / _WARMUP_STEPS, 1), 2 - 2 * step / (most + 1))
        network = jax.tree.map(lambda weight, part: weight - rate * part, network, change)
        # A mean over about the last eighth of the steps takes out the minibatches' noise.
        mean = jax.tree.map(lambda old, new: old + 8 / (step + 8) * (new - old), mean, network)
        return network, memory, mean

    def together(i: Array, state: tuple[Network, Any, Network]) -> Any:
        step = (done + i + 1).astype(jnp.float32)
        return jax.vmap(one, (None, 0, 0, 0, 0))(step, *state, picks[i])

    return jax.lax.fori_loop(0, length, together, state)
