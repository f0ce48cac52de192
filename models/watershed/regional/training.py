"""Train the networks of a regional model on minibatches of windows."""

import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np

from scorefit.fitting import FitWarning, progress
from scorefit.fitting.holders import predicted
from scorefit.fitting.problem.objective import as_pytree, is_whole_series, score_name
from scorefit.fitting.problem.records import Problem
from scorefit.fitting.solvers import Descent, Solution, Solver, outcome
from scorefit.runtime.arrays import is_array, replace, whole_number
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed
from scorefit.runtime.devices import Grid

from . import checkpoint, steps
from .encoding import ids_of, weather_of
from .trainer import Progress, Trainer
from .weighting import fair_weights
from .windows import Records

if TYPE_CHECKING:
    from .model import Regional

# By default, each scored row is seen about this often, in a number of steps within these limits.
_EPOCHS, _FEWEST_STEPS, _MOST_STEPS = 100, 300, 3000
# By default, a tenth of the scored days is held out if that makes a year.
_HELD_OUT, _ENOUGH_DAYS = 0.1, 3650
# The settings that `Descent` has too.
_SHARED = ("optimizer", "batch_size", "window", "warmup", "validation", "patience")


@dataclasses.dataclass(frozen=True, kw_only=True)
class RegionalTraining(Solver):
    """How `Regional` is trained. Give it to `fit` as `optimizer`.

    The options of `fit` with the same names, and `max_steps`, do the same without it. The status
    is `"trained"` or `"stopped early"`, and a terminal shows a progress bar.

    Each step scores some windows of the records, in float32, so a score of a whole series, such as
    `nse` or `kge`, is refused. In half of the windows the basin is treated as ungauged: without its
    own offsets, and with noise in its attributes.

    Each basin's scores are divided by the mean absolute deviation of those of its climatology, plus
    a fifth of the median basin's, so that wet basins do not decide the fit. The result's `loss` is
    the plain mean. With `squared_error` this trains for the mean NSE, and the CRPS learns the
    spread.

    At the end the spread is scaled so that 90% intervals hold 90% of the held-out days when a basin
    is gauged, and of the held-out basins' days when it is not. If nothing is held out, the
    intervals may be too narrow.

    Windows are cut from the long table as they are needed, so memory grows with basins × days and
    with basins × attributes, but not with all three. The networks train side by side on the cores.
    With several devices, they share each step's windows instead.

    Attributes:
        steps: For each network. By default enough to see each row 100 times, from 300 to 3,000.
        batch_size: How many windows a step takes. They are shared among the devices.
        window: How many days of each are scored.
        warmup: How many days before those are only run.
        learning_rate: The peak of AdamW's, which rises over 2% of the steps and falls as a cosine.
        optimizer: An optax optimiser in place of that one, with its own schedule.
        validation: The share of each basin's scored days that a network holds out, in one run at a
            random place: by default 0.1, or 0 if all basins together have under ten years. It
            keeps the weights that did best there, of 40 checks, and sets its spread by them. The
            same share of the basins teaches only its own offsets, and stands in for ungauged ones.
        patience: A network stops after this many checks in a row that are no better.
        checkpoint: A file that is written at each check. If it is there, the run goes on from it,
            to the result that it would have had.
    """

    steps: int | None = None
    batch_size: int = 16
    window: int = 730
    warmup: int = 365
    learning_rate: float = 0.01
    optimizer: Any = None
    validation: float | None = None
    patience: int = 10
    checkpoint: str | os.PathLike | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            whole_number("steps", self.steps, 1)
        if not 0 < self.learning_rate < math.inf:
            raise ValueError(f"learning_rate must be positive, but got {self.learning_rate!r}")
        whole_number("window", self.window, 1)
        shared: dict[str, Any] = {name: getattr(self, name) for name in _SHARED}
        shared["validation"] = self.validation or 0
        Descent(**shared)  # It checks the rest.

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
            trainers = self._trainers(problem, model, place, y, weights)
            with progress.bar():
                ends = self._trained(trainers, model.weights, problem)
                pairs = zip(trainers, ends, strict=True)
                best = _each(trainers, lambda pair: pair[0].calibrated(pair[1].best), pairs)
        model = replace(model, weights=tuple(best))
        done, failed = max(int(end.done) for end in ends), max(int(end.failed) for end in ends)
        scores = np.asarray(problem.score(predicted(model, record.inputs), y.astype(float)))
        loss = np.average(scores[counted], weights=given[counted])
        if failed == done or not np.isfinite([loss, *(end.least for end in ends)]).all():
            return Solution(model, outcome.NOT_FINITE, done, np.nan, int(counted.sum()))
        if failed > done / 100:
            message = f"{failed:,} of {done:,} steps had no finite gradient, and were left out"
            warnings.warn(message, FitWarning, stacklevel=1)
        early = all(end.idle >= self.patience for end in ends)
        status = outcome.STOPPED_EARLY if early else outcome.TRAINED
        return Solution(model, status, done, loss, int(counted.sum()))

    def _trainers(
        self, problem: Problem, model: "Regional", place: np.ndarray, y: np.ndarray, weights: Any
    ) -> list[Trainer]:
        inputs, timestep = problem.record.inputs, model.__inputs__().timestep or 1
        window, warmup = (math.ceil(days / timestep) for days in (self.window, self.warmup))
        grid, scored = Grid.of(self.batch_size), int(np.count_nonzero(weights))
        size = -(-self.batch_size // grid.problems) * grid.problems
        enough = min(max(_EPOCHS * scored // (size * window), _FEWEST_STEPS), _MOST_STEPS)
        optimizer = self.optimizer or steps.default_optimizer(self.learning_rate)
        total = problem.max_steps or self.steps or enough
        plan = optimizer, not self.optimizer, grid, size, total
        share = self.validation
        share = _HELD_OUT * (scored * timestep >= _ENOUGH_DAYS) if share is None else share
        bare = replace(model, weights=None, basins=(), described=None, gauged=None)
        records, trainers = Records(inputs, y, weights, window, warmup), []
        gauged = np.flatnonzero(np.diff(records.edges))
        for number, member in enumerate(model._members()):
            rng = np.random.default_rng(seed := (problem.seed, number))
            training, checks = records.divided(rng, share, size)
            held_out = np.full(len(place), model.alone)
            held_out[rng.choice(gauged, round(share * len(gauged)), replace=False)] = True
            task = steps.Task(bare, member, as_pytree(problem.score), inputs["described"], place)
            packed = jax.device_put(Packed(task))
            trainers.append(Trainer(packed, training, checks, held_out, *plan, seed))
        return trainers

    def _trained(self, trainers: list[Trainer], weights: Any, problem: Problem) -> list[Progress]:
        ends = [trainer.begun(own) for trainer, own in zip(trainers, weights, strict=True)]
        total, path = trainers[0].steps, self.checkpoint
        if path is not None:
            settings = dataclasses.replace(self, checkpoint=None, optimizer=None, steps=total)
            # A model's own text rounds its numbers.
            named = (
                eqx.tree_pformat((settings, problem.model, problem.seed)),
                score_name(problem.score),
            )
            run = checkpoint.fingerprint(
                named, [each.task for each in trainers], problem.record, ends
            )
            ends = checkpoint.restored(path, run, ends)
        progress.expect(total * len(ends))
        progress.advance(sum(int(end.done) for end in ends))
        while True:
            if path is not None:  # Also before the first step, in case the path will not do.
                checkpoint.save(path, run, ends)
            left = [
                i for i, end in enumerate(ends) if end.done < total and end.idle < self.patience
            ]
            if not left:
                return ends
            found = _each(trainers, lambda i: trainers[i].advanced(ends[i]), left)
            for number, end in zip(left, found, strict=True):
                ends[number] = end


def _each(trainers: list[Trainer], function: Callable[[Any], Any], items: Iterable[Any]) -> list:
    """Map on all cores; but programs that span several devices must be started in one order."""
    return (
        in_threads(function, items) if trainers[0].grid.problems == 1 else [*map(function, items)]
    )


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
    scored = problem.record.observed()[inputs["rows"]].any(1)
    gauged[place] |= scored
    if problem.warm or model.alone:
        weights = [each | {"offsets": longer(each["offsets"])} for each in model.weights]
    else:
        rows = scored[inputs["cell"] // inputs["rows"].shape[1]]
        weather = weather_of(inputs["forcing"], model.__inputs__().columns, rows)
        descriptors = model.descriptors.scaled(described[gauged])
        model = replace(model, descriptors=descriptors, weather=weather)
        rng, size = np.random.default_rng(problem.seed), 2 * described.shape[1]
        weights = [member.initial(rng, size, len(places)) for member in model._members()]
    weights = jax.tree.map(lambda array: np.asarray(array, np.float32), tuple(weights))
    known = {"basins": tuple(places), "described": described, "gauged": gauged}
    return replace(model, weights=weights, **known), place
