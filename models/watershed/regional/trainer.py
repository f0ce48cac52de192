"""Take one network through its training, a round at a time."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from scorefit.fitting import progress
from scorefit.runtime.compiled import Packed
from scorefit.runtime.devices import Grid

from .member import Weights
from .steps import Noise, assessed, take_steps
from .windows import Records, Windows

# How often in a run the held-out rows are scored, and a checkpoint is written.
_ROUNDS = 40
# The most steps in one call of the compiled program.
_STEPS_A_CALL = 25
# The most by which the held-out rows may widen or narrow the spread, as a logarithm.
_MOST_STRETCH = math.log(8)


class Progress(NamedTuple):
    """How far a network has come.

    Attributes:
        state: Its weights, and the optimiser's state.
        done: The steps taken.
        failed: How many of them had no finite gradient, and were left out.
        best: The weights with the least held-out score, or without one the latest.
        least: That score.
        idle: The rounds since then.
    """

    state: Any
    done: Any
    failed: Any
    best: Weights
    least: Any
    idle: Any


@dataclasses.dataclass(frozen=True)
class Trainer:
    """All that is needed to train one network. Its random numbers depend only on the step.

    Attributes:
        task: A `steps.Task`.
        records: The rows that it trains on.
        checks: Minibatches of the rows that it holds out, if any.
        held_out: The basins that only their own offsets learn from, so that they can stand in
            for ungauged ones.
        optimizer: Of optax.
        scheduled: Whether the optimiser's rate is to rise and fall.
        grid: The devices.
        size: The windows in a minibatch.
        steps: Those of the whole run.
        seed: That of the fit, and the network's number.
    """

    task: Packed
    records: Records
    checks: list[Windows]
    held_out: np.ndarray
    optimizer: Any
    scheduled: bool
    grid: Grid
    size: int
    steps: int
    seed: tuple[int, int]

    def begun(self, weights: Weights) -> Progress:
        """Before the first step."""
        # Strong types, so that the state which comes back matches the one that was compiled for.
        state = jax.tree.map(np.asarray, (weights, self.optimizer.init(weights)))
        return Progress(state, 0, 0, weights, math.inf, 0)

    def advanced(self, now: Progress) -> Progress:
        """After one more round."""
        stop = min(now.done + -(-self.steps // _ROUNDS), self.steps)
        while count := int(min(stop - now.done, _STEPS_A_CALL)):
            drawn = [self._batch(int(now.done) + i) for i in range(count)]
            drawn += drawn[:1] * (_STEPS_A_CALL - count)
            stacked = jax.tree.map(lambda *parts: np.stack(parts), *drawn)
            state, failed = take_steps(
                self.optimizer, self.grid, self.task, now.state, stacked, count
            )
            now = now._replace(state=state, done=now.done + count, failed=now.failed + int(failed))
            progress.advance(count)
        if not (score := self._totals(now.state[0], self.checks, False)[0]) <= now.least:
            return now._replace(idle=now.idle + 1)
        return now._replace(best=now.state[0], least=score, idle=0)

    def calibrated(self, weights: Weights) -> Weights:
        """The weights, with spreads at which 90% intervals hold 90% of the held-out flows.

        A network's errors are smaller on the days and basins that it has trained on than on others.
        """

        def stretched(change: Any) -> Weights:
            return weights | {"spread_bias": weights["spread_bias"] + np.float32(change)}

        def bisected(batches: list[Windows], ungauged: bool) -> float:
            change = 0.0
            for reach in _MOST_STRETCH / 2 ** np.arange(1, 8):
                change -= reach * np.sign(self._totals(stretched(change), batches, ungauged)[1])
            return change

        if not self.checks:
            return jax.device_get(weights)
        others = self.records.tiled(self.size, self.held_out) or self.checks
        return jax.device_get(stretched([bisected(others, True), bisected(self.checks, False)]))

    def _batch(self, step: int) -> tuple[np.float32, Windows, Noise]:
        rng, share = np.random.default_rng([*self.seed, step]), step / self.steps
        pace = min(50 * (share + 1 / self.steps), (1 + math.cos(math.pi * share)) / 2)
        windows, inputs = self.records.drawn(rng, self.size), self.records.inputs["described"]
        basins = int(np.count_nonzero(np.diff(self.records.edges)))
        noise = Noise.drawn(rng, self.held_out[windows.basin], inputs.shape[1], basins)
        return np.float32(pace if self.scheduled else 1), windows, noise

    def _totals(self, weights: Weights, batches: list[Windows], ungauged: bool) -> np.ndarray:
        found = (assessed(self.grid, self.task, weights, each, ungauged) for each in batches)
        return sum(map(np.array, found), np.zeros(2))
