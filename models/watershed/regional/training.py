"""Train the networks of a regional model on minibatches of windows."""

import dataclasses
import math
import os
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import numpy as np

from scorefit.fitting import FitWarning, progress
from scorefit.fitting.holders import predicted
from scorefit.fitting.problem.objective import as_pytree, is_whole_series, score_name
from scorefit.fitting.problem.records import Problem
from scorefit.fitting.solvers import Descent, Solution, Solver, outcome
from scorefit.fitting.solvers.descent import hold_out
from scorefit.runtime.arrays import is_array, replace, whole_number
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed
from scorefit.runtime.devices import Grid

from . import checkpoint, steps
from .encoding import ids_of
from .weighting import fair_weights
from .windows import Records

if TYPE_CHECKING:
    from .model import Regional

# How often in a run the held-out rows are scored, and a checkpoint is written.
_ROUNDS = 40
# By default, each scored row is seen about this often, in a number of steps within these limits.
_EPOCHS, _FEWEST_STEPS, _MOST_STEPS = 100, 300, 4000


class _Progress(NamedTuple):
    """Of one network.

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
    best: Any
    least: Any
    idle: Any


@dataclasses.dataclass(frozen=True, kw_only=True)
class RegionalTraining(Solver):
    """How `Regional` is trained. Give it to `fit` as `optimizer`.

    The options of `fit` with the same names, and `max_steps`, do the same without it.

    Attributes:
        steps: For each network. By default enough to see each row 100 times, from 300 to 4,000.
        batch_size: How many windows a step takes. They are shared among the devices.
        window: How many days of each are scored.
        warmup: How many days before those are only run.
        learning_rate: The peak of AdamW's, which rises over 2% of the steps and falls as a cosine.
        optimizer: An optax optimiser in place of that one, with its own schedule.
        validation: The share of each basin's scored rows, from the end, that is held out. A
            network then keeps the weights that scored best on them, of 40 checks in a run.
        patience: A network stops after this many checks in a row that are no better.
        checkpoint: A file that is written at each check. If it is there, the run goes on from it,
            to the result that it would have had.
    """

    steps: int | None = None
    batch_size: int = 32
    window: int = 730
    warmup: int = 365
    learning_rate: float = 0.005
    optimizer: Any = None
    validation: float = 0.0
    patience: int = 10
    checkpoint: str | os.PathLike | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            whole_number("steps", self.steps, 1)
        if not 0 < self.learning_rate < math.inf:
            raise ValueError(f"learning_rate must be positive, but got {self.learning_rate!r}")
        whole_number("window", self.window, 1)
        Descent(**{name: getattr(self, name) for name in _SHARED})  # It checks the rest.

    def adapted(self, descent: Descent) -> Self:
        given = {
            k: getattr(descent, k) for k in _SHARED if getattr(descent, k) != getattr(Descent, k)
        }
        if descent.window:
            given["warmup"] = descent.warmup
        if descent.max_steps != Descent.max_steps:
            given["steps"] = descent.max_steps
        return dataclasses.replace(self, **given)

    def solve(self, problem: Problem) -> Solution:
        _check(problem)
        record, counted = problem.record, problem.record.observed()
        model, place = _with_basins(problem)
        basin = record.inputs["cell"] // record.inputs["rows"].shape[1]
        # The stand-in is an observation too, so that it lies in the support of any forecast.
        y = np.where(counted, record.y, record.y[counted].max()).astype(np.float32)
        score, given = as_pytree(problem.score), record.known_weights() * counted
        with jax.enable_x64(False):
            weights = fair_weights(model, score, basin, y, given)
            with progress.bar():
                ends = self._trained(problem, model, place, y, weights)
        model = replace(model, weights=tuple(jax.device_get(end.best) for end in ends))
        done, failed = max(int(end.done) for end in ends), max(int(end.failed) for end in ends)
        inputs = record.inputs | {"place": np.where(model.gauged[place], place, -1)}
        scores = np.asarray(problem.score(predicted(model, inputs), y.astype(float)))
        loss = np.average(scores[counted], weights=given[counted])
        if failed == done or not np.isfinite(loss):
            return Solution(model, outcome.NOT_FINITE, done, np.nan, int(counted.sum()))
        if failed > done / 100:
            message = f"{failed:,} of {done:,} steps had no finite gradient, and were left out"
            warnings.warn(message, FitWarning, stacklevel=1)
        early = all(end.idle >= self.patience for end in ends)
        status = outcome.STOPPED_EARLY if early else outcome.TRAINED
        return Solution(model, status, done, loss, int(counted.sum()))

    def _trained(
        self, problem: Problem, model: "Regional", place: np.ndarray, y: np.ndarray, weights: Any
    ) -> list[_Progress]:
        inputs, members = problem.record.inputs, model._members()
        rows = [
            round(days / (model.__inputs__().timestep or 1)) for days in (self.window, self.warmup)
        ]
        grid = Grid.of(self.batch_size)
        size, held = -(-self.batch_size // grid.problems) * grid.problems, np.zeros_like(weights)
        if self.validation:
            order = np.argsort(inputs["cell"])
            strata = inputs["cell"][order] // inputs["rows"].shape[1]
            held[order] = hold_out(weights[order], self.validation, strata)
        records = Records(inputs, y, weights - held, *rows)
        checks = Records(inputs, y, held, *rows).tiled(size) if held.any() else []
        enough = _EPOCHS * np.count_nonzero(weights) // (size * rows[0])
        total = problem.max_steps or self.steps or min(max(enough, _FEWEST_STEPS), _MOST_STEPS)
        optimizer = self.optimizer or steps.default_optimizer(self.learning_rate)
        shared = as_pytree(problem.score), inputs["described"], place
        bare = replace(model, weights=None, basins=(), described=None, gauged=None)
        tasks = [jax.device_put(Packed(steps.Task(bare, each, *shared))) for each in members]

        def pace(step: int) -> np.float32:
            rising, falling = (
                (step + 1) / (0.02 * total),
                (1 + math.cos(math.pi * step / total)) / 2,
            )
            return np.float32(1 if self.optimizer else min(rising, falling))

        def advance(number: int) -> _Progress:
            now, task = ends[number], tasks[number]
            state, stop, sound = now.state, min(now.done + -(-total // _ROUNDS), total), 0
            for step in range(now.done, stop):
                rng = np.random.default_rng([problem.seed, number, step])
                windows = records.drawn(rng, size)
                noise = (
                    None if model.alone else steps.Noise.drawn(rng, size, len(state[0]["first"]))
                )
                state, finite = steps.step(optimizer, grid, task, state, pace(step), windows, noise)
                sound += bool(finite)
                progress.advance()
            now = now._replace(state=state, done=stop, failed=now.failed + stop - now.done - sound)
            score = sum(float(steps.total_score(grid, task, state[0], each)) for each in checks)
            if not score <= now.least:
                return now._replace(idle=now.idle + 1)
            return now._replace(best=state[0], least=score, idle=0)

        # Strong types, so that the state which comes back matches the one that was compiled for.
        states = [jax.tree.map(np.asarray, (own, optimizer.init(own))) for own in model.weights]
        ends = [_Progress(state, 0, 0, state[0], math.inf, 0) for state in states]
        if self.checkpoint is not None:
            settings = dataclasses.replace(self, checkpoint=None, optimizer=None, steps=total)
            named = repr((settings, bare, score_name(problem.score), problem.seed))
            options = [leaf for leaf in jax.tree.leaves(shared) if not callable(leaf)]
            run = checkpoint.fingerprint(named, options, inputs, y, weights, states)
            ends = checkpoint.restored(self.checkpoint, run, ends)
            checkpoint.save(self.checkpoint, run, ends)  # A path that will not do fails now.
        progress.expect(total * len(ends))
        progress.advance(sum(int(end.done) for end in ends))
        while running := [
            i for i, e in enumerate(ends) if e.done < total and e.idle < self.patience
        ]:
            # Programs that span devices must be started in one order.
            found = in_threads(advance, running) if grid.problems == 1 else map(advance, running)
            for number, end in zip(running, list(found), strict=True):
                ends[number] = end
            if self.checkpoint is not None:
                checkpoint.save(self.checkpoint, run, ends)
        return ends


_SHARED = ("optimizer", "batch_size", "window", "warmup", "validation", "patience")


def _check(problem: Problem) -> None:
    name = score_name(problem.score)
    if not hasattr(problem.model, "_members"):
        raise TypeError(f"RegionalTraining trains a Regional, not {type(problem.model).__name__}")
    if is_whole_series(problem.score):
        raise ValueError(
            f"{name} needs the whole series, so it cannot take minibatches. As each basin's scores "
            "are divided by their spread, squared_error trains for the basins' mean NSE"
        )
    if any(
        is_array(leaf) and leaf.shape[:1] == problem.record.y.shape
        for leaf in jax.tree.leaves(as_pytree(problem.score))
    ):
        raise ValueError(f"{name} cannot have an option for each row, as training takes windows")
    if (problem.starts or 1) > 1:
        raise ValueError("Regional takes one start; for several networks, use its option seeds")


def _with_basins(problem: Problem) -> tuple["Regional", np.ndarray]:
    """The model at its start, knowing the basins of the data; and their places among its own."""
    model: Any = problem.model
    inputs, ids = problem.record.inputs, ids_of(problem.record.inputs)
    places = {name: i for i, name in enumerate(dict.fromkeys((*model.basins, *ids)))}
    place, old = np.array([places[name] for name in ids], np.int32), len(model.basins)

    def longer(array: Any) -> np.ndarray:
        array = np.asarray(array)[:old]
        return np.pad(array, [(0, len(places) - old)] + [(0, 0)] * (array.ndim - 1))

    described, gauged = longer(model.described), longer(model.gauged)
    described[place] = inputs["described"]
    gauged[place] |= problem.record.observed()[inputs["rows"]].any(1)
    if problem.warm or model.alone:
        weights = [each | {"offsets": longer(each["offsets"])} for each in model.weights]
    else:
        rng, size = np.random.default_rng(problem.seed), 2 * described.shape[1]
        weights = [member.initial(rng, size, len(places)) for member in model._members()]
    weights = jax.tree.map(lambda array: np.asarray(array, np.float32), tuple(weights))
    known = {"basins": tuple(places), "described": described, "gauged": gauged}
    return replace(model, weights=weights, **known), place
