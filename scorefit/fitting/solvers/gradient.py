"""The solvers that follow a gradient, with the starts and the statuses that they share."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np

from scorefit.fitting import progress
from scorefit.fitting.model import Model, parts, with_parts
from scorefit.fitting.problem import outliers
from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.expansion import Expansion
from scorefit.fitting.problem.objective import is_whole_series, score_name
from scorefit.fitting.problem.programs import value_and_gradient
from scorefit.fitting.problem.records import Problem
from scorefit.fitting.solvers import bfgs, descent, multistart, newton, outcome
from scorefit.fitting.solvers.base import Solution, Solver, mapped, only, solution_at
from scorefit.fitting.solvers.outcome import Outcome
from scorefit.fitting.solvers.race import Race
from scorefit.runtime.arrays import PyTree, whole_number
from scorefit.runtime.blocks import on_devices

# Tolerances, as shares of the size of the loss: for comparing starts, and for BFGS on a kink.
_ROUGH = 1e-5
_ROUGH_IN_A_RACE = 1e-4
_ON_A_KINK = 5e-7


@dataclasses.dataclass(frozen=True)
class _OnPart:
    """Applies a function to one part of a model. Two alike are equal, so they compile once."""

    name: str
    function: Callable[[Any], Model]

    def __call__(self, model: Model) -> Model:
        return with_parts(model, {self.name: self.function(parts(model)[self.name])})


@dataclasses.dataclass(frozen=True, kw_only=True)
class GradientSolver(Solver):
    """What `Newton`, `BFGS` and `Descent` share.

    `Newton` describes the attributes: `starts`, `hops`, `scatter`, `coarse`, `scan`, `limit` and
    `max_steps`.
    """

    starts: int = 1
    hops: int = 0
    scatter: float = 1.0
    coarse: Callable[[Any], Model] | None = None
    scan: tuple[str, ...] = ()
    limit: float = 100
    max_steps: int = 300

    _first_order: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, least in (("starts", 1), ("hops", 0), ("max_steps", 1)):
            whole_number(name, getattr(self, name), least)

    @property
    def by_gradient(self) -> Self:
        return self

    def within(self, name: str) -> Self:
        """The same solver, for a model that holds this one's model in the field `name`."""
        return dataclasses.replace(self, coarse=self.coarse and _OnPart(name, self.coarse))

    def solve(self, problem: Problem) -> Solution:
        return only(self.solve_all([problem]))

    def solve_all(self, problems: Sequence[Problem]) -> Solution:
        found, records = self._solved(problems), [problem.record for problem in problems]
        if is_whole_series(problems[0].score) or not (far := outliers.far_cases(records)):
            return found
        rows = np.array(list(far))
        again = self._solved([problems[row] for row in far], list(far.values()))
        better = np.isfinite(again.loss) & ~(again.loss > found.loss[rows])
        if len(problems) == 1:
            return again if better[0] else found

        def pick(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            both = np.array(first, np.result_type(first, second))
            both[rows[better]] = second[better]
            return both

        return mapped(pick, found, again)

    def _solved(self, problems: Sequence[Problem], far: Sequence[Any] | None = None) -> Solution:
        """Solve once. `far` marks each problem's outliers, which then do not shape its start."""
        batch, first = Batch(problems, self.coarse, far), problems[0]
        if not (size := batch.theta.shape[1]):
            raise ValueError(f"{type(first.model).__name__} has no parameter to fit")
        solver = self if size <= self.limit else Descent()
        given: dict[str, Any] = {"max_steps": first.max_steps or solver.max_steps}
        if first.starts or first.warm:
            given |= {"starts": first.starts or 1, "hops": 0}
        return solution_at(batch, *dataclasses.replace(solver, **given)._search(batch, first))

    def _search(self, batch: Batch, problem: Problem) -> tuple[Outcome, np.ndarray]:
        """The best outcome of each problem, and its status."""
        run = functools.partial(self._descend, batch, problem)
        few = (batch.cases < batch.theta.shape[1] - batch.box.share.any()) & (not self._first_order)
        sound = (batch.cases > 0) & ~batch.infinite & ~few
        best = multistart.search(run, batch, self, problem.seed)
        best, out_of_steps = self._polished(batch, problem, jax.tree.map(np.array, best), sound)
        ends = {outcome.TOO_FEW_CASES: few, outcome.CONVERGED: best.converged}
        ends[outcome.OUT_OF_STEPS] = out_of_steps
        stopped = outcome.STOPPED_EARLY if getattr(self, "validation", 0) else outcome.STALLED
        return best, np.select(list(ends.values()), list(ends), stopped)

    @abc.abstractmethod
    def _descend(
        self, batch: Batch, problem: Problem, theta: np.ndarray, rough: bool, coarse: bool
    ) -> Outcome:
        """Solve from coordinates of shape (start, problem, coordinate), as a `multistart.Solve`."""

    def _polished(
        self, batch: Batch, problem: Problem, best: Outcome, sound: np.ndarray
    ) -> tuple[Outcome, np.ndarray]:
        """The final outcome, and which problems ran out of steps."""
        return best, best.steps >= self.max_steps


def _one_by_one(solve: Callable[[int, np.ndarray], Outcome], theta: np.ndarray) -> Outcome:
    def run(at: tuple[int, ...]) -> Outcome:
        found = solve(at[1], theta[at])
        progress.advance(1)
        return found

    progress.expect(theta.shape[0] * theta.shape[1])
    found = on_devices(run, np.ndindex(theta.shape[:2]))
    columns = (np.array(part) for part in zip(*found, strict=True))
    return Outcome(*(part.reshape(*theta.shape[:2], *part.shape[1:]) for part in columns))


def _by_bfgs(
    batch: Batch, max_steps: int, rough: bool, coarse: bool, index: int, theta: np.ndarray
) -> Outcome:
    objective = batch.objective(index, coarse)

    def evaluate(point: np.ndarray) -> tuple[float, float, np.ndarray]:
        (loss, size), gradient = value_and_gradient(objective, point.astype(theta.dtype))
        return float(loss), float(size), np.asarray(gradient, float)

    return bfgs.minimize(evaluate, theta, batch.box, _ROUGH if rough else 1e-12, max_steps)


@dataclasses.dataclass(frozen=True, kw_only=True)
class BFGS(GradientSolver):
    """BFGS within the bounds. It needs only gradients, so it suits a Hessian slow to compile.

    It has converged if some average of the gradients close by is under 10⁻³ of the size of the
    loss. That recognises a minimum on a kink, where no one gradient is small. For the size, and
    the options that all three solvers share, see `Newton`.
    """

    def _descend(
        self, batch: Batch, problem: Problem, theta: np.ndarray, rough: bool, coarse: bool
    ) -> Outcome:
        return _one_by_one(functools.partial(_by_bfgs, batch, self.max_steps, rough, coarse), theta)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Newton(GradientSolver):
    """A trust-region Newton method within the bounds. Where it stalls on a kink, BFGS goes on.

    The gradient g, projected at the bounds, is tested against the size of the loss. That is the
    mean absolute deviation of the cases' scores, so the test does not depend on units. With H for
    the Hessian, a fit has converged if gᵀ|H|⁻¹g is under 10⁻⁶ of the size, or if it is perfect. The
    search aims for 10⁻⁸ or less. Where BFGS has gone on, its own test applies; but after
    Gauss-Newton, gᵀ(|H| + size)⁻¹g must be under 10⁻⁶ of the size for some average g of the
    gradients close by.

    The attributes from `starts` on are also those of `BFGS` and `Descent`.

    Attributes:
        exact: Whether to use the Hessian. If not it is Gauss-Newton, which needs only first,
            forward-mode derivatives of the model.
        race: Whether to drop the worse half of the starts every few steps. It suits a model
            that is slow to run.
        starts: How many starting points to try. The first is the model's own proposal; the
            others fill bounded parameters by a Latin hypercube and scatter the rest around it.
        hops: How many more starts to make by redrawing a few parameters of the best point.
        scatter: The standard deviation of the scatter, in standardised coordinates.
        coarse: A function from the model to a quicker, less exact copy, on which the starts are
            compared. JAX traces it.
        scan: The names of bounded parameters of which the loss is a step function. Each is also
            searched on a coarse and a fine grid, and the hops are then made after each grid.
        limit: With more parameters than this, L-BFGS takes over.
        max_steps: The most steps from one start, unless `fit` is given another number.
    """

    exact: bool = True
    race: bool = False

    def _descend(
        self, batch: Batch, problem: Problem, theta: np.ndarray, rough: bool, coarse: bool
    ) -> Outcome:
        loose, fine = _ROUGH_IN_A_RACE if self.race else _ROUGH, 1e-10 if self.exact else 1e-8
        settings: dict[str, Any] = {"tolerance": loose if rough else fine, "exact": self.exact}
        settings["max_steps"] = min(self.max_steps, 60) if rough else self.max_steps
        if racing := self.race and len(theta) > 1:
            # More parameters take more steps to show their worth. Finalists start near a minimum.
            lap, finalists = (max(3, round(0.42 * theta.shape[2])), 2) if rough else (2, 1)
            settings["hopeless"] = Race(len(theta), lap, finalists)
            settings["first_radius"] = 1.0 if rough else 0.1
        minimize = jax.tree_util.Partial(newton.minimize, box=batch.box, **settings)
        return batch.minimized(minimize, theta, self.exact, coarse, in_step=racing, traceable=True)

    def _polished(
        self, batch: Batch, problem: Problem, best: Outcome, sound: np.ndarray
    ) -> tuple[Outcome, np.ndarray]:
        # Newton's method stalls on a kink, such as those of the absolute error.
        out_of_steps, left = (
            best.steps >= self.max_steps,
            best.steps < (problem.max_steps or np.inf),
        )
        retry = np.flatnonzero(sound & np.isfinite(best.loss) & ~best.converged & left).tolist()
        again = on_devices(lambda i: self._bfgs_over_kinks(batch, i, best.theta[i]), retry)
        for i, found in zip(retry, again, strict=True):
            best.theta[i], best.loss[i], best.converged[i] = found[:3]
            best.steps[i] += found.steps
            out_of_steps[i] = found.steps >= self.max_steps
        return best, out_of_steps

    def _bfgs_over_kinks(self, batch: Batch, index: int, theta: np.ndarray) -> Outcome:
        if self.exact:
            return _by_bfgs(batch, self.max_steps, False, False, index, theta)

        # Gauss-Newton's program gives the gradient almost as soon, and is compiled already.
        def expand(point: np.ndarray) -> Expansion:
            return batch.expansion(point.astype(theta.dtype), False, index)

        start = expand(theta)

        def evaluate(point: np.ndarray) -> tuple[float, float, np.ndarray]:
            loss, size, gradient, _ = start if np.array_equal(point, theta) else expand(point)
            return float(loss), float(size), gradient.astype(float)

        curvature = start.curvature.astype(float)
        return bfgs.minimize(evaluate, theta, batch.box, _ON_A_KINK, self.max_steps, curvature)


@dataclasses.dataclass(frozen=True)
class Descent(GradientSolver):
    """An optax optimiser, on all cases or on minibatches.

    It sees the loss divided by its size at the start, so a learning rate does not depend on the
    units of the data. It has converged if the largest slope is under 10⁻⁴ of that size. For the
    size, and the options that all three solvers share, see `Newton`.

    Attributes:
        optimizer: By default L-BFGS.
        batch_size: How many cases a minibatch has, or how many windows; by default, all.
        validation: As for `fit`, and so is `patience`.
        window: Train on random windows of this many rows, as a sequential model's minibatches must.
        warmup: How many rows before each window are run from the usual start, and not scored.
        strata: A function from the model's features to a label for each case. `validation` then
            holds out the end of each label's cases.
    """

    optimizer: Any = None
    _: dataclasses.KW_ONLY
    batch_size: int | None = None
    validation: float = 0.0
    patience: int = 10
    window: int | None = None
    warmup: int = 0
    strata: Callable[[PyTree], jax.Array | None] | None = None
    limit: float = np.inf
    max_steps: int = 5000

    _first_order: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in (("batch_size", 1), ("window", 1), ("warmup", 0), ("patience", 1)):
            if getattr(self, name) is not None or name in ("warmup", "patience"):
                whole_number(name, getattr(self, name), least)
        if not 0 <= self.validation < 1:
            raise ValueError(f"validation must be a share in [0, 1), but got {self.validation!r}")
        if (self.window and not self.batch_size) or (self.warmup and not self.window):
            raise ValueError("warmup needs a window, and window needs a batch_size")
        if self.optimizer is not None and not all(
            hasattr(self.optimizer, n) for n in ("init", "update")
        ):
            raise TypeError(
                "optimizer must be an optax optimiser, such as optax.adam(1e-2), or a solver, "
                f"but got {self.optimizer!r}"
            )

    def _descend(
        self, batch: Batch, problem: Problem, theta: np.ndarray, rough: bool, coarse: bool
    ) -> Outcome:
        whole = "needs the whole series, so it cannot take minibatches"
        if self.batch_size and is_whole_series(problem.score):
            raise ValueError(f"{score_name(problem.score)} {whole}")
        if self.batch_size and problem.model.sequential and not self.window:
            raise ValueError(
                f"{type(problem.model).__name__} {whole} of cases; train it on windows, with "
                "optimizer=solvers.Descent(optimizer, batch_size=8, window=365, warmup=365)"
            )
        return _one_by_one(
            lambda i, start: descent.minimize(batch.objective(i), start, self, problem.seed), theta
        )
