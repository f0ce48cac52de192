"""Choose an optimiser for prepared problems, run the search, and say how each fit ended."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from scorefit.fitting import progress
from scorefit.fitting.model import Search
from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.programs import value_and_gradient
from scorefit.fitting.solvers import bfgs, descent, multistart, outcome
from scorefit.fitting.solvers.outcome import Outcome
from scorefit.fitting.solvers.race import Race
from scorefit.runtime.arrays import whole_number
from scorefit.runtime.blocks import on_devices
from scorefit.runtime.compiled import Packed

_ROUGH = 1e-5
_ROUGH_IN_A_RACE = 1e-4
_FINE = {"hessian": 1e-10, "gauss-newton": 1e-8, "secant": 1e-12}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit` that steer the optimiser."""

    optimizer: Any = None
    starts: int | None = None
    seed: int = 0
    max_steps: int | None = None
    batch_size: int | None = None
    validation: float = 0.0
    patience: int = 10

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0)
        whole_number("patience", self.patience, 1)
        for name in ("starts", "max_steps", "batch_size"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        if not 0 <= self.validation < 1:
            raise ValueError(f"validation must be a share in [0, 1), but got {self.validation!r}")
        if self.optimizer is None:
            if self.batch_size or self.validation:
                raise ValueError(
                    "batch_size and validation need an optimizer, such as optax.adam(1e-2)"
                )
        elif not (hasattr(self.optimizer, "init") and hasattr(self.optimizer, "update")):
            raise TypeError(
                "optimizer must be an optax optimiser, such as optax.adam(1e-2), "
                f"but got {self.optimizer!r}"
            )

    def under(self, plan: Search) -> "Settings":
        """With the model's own way of training, if it has one and the user chose no optimiser."""
        if self.optimizer is not None or not plan.training:
            return self
        limit_given = {"max_steps": self.max_steps} if self.max_steps else {}
        return dataclasses.replace(self, **(plan.training | limit_given))


def _one_by_one(solve: Callable[[int, np.ndarray], Outcome], theta: np.ndarray) -> Outcome:
    def run(at: tuple[int, ...]) -> Outcome:
        found = solve(at[1], theta[at])
        progress.advance(1)
        return found

    progress.expect(theta.shape[0] * theta.shape[1])
    found = on_devices(run, np.ndindex(theta.shape[:2]))
    parts = (np.array(part) for part in zip(*found, strict=True))
    return Outcome(*(part.reshape(*theta.shape[:2], *part.shape[1:]) for part in parts))


def _by_secant(
    batch: Batch,
    tolerance: float,
    max_steps: int,
    problem: int,
    theta: np.ndarray,
    coarse: bool = False,
) -> Outcome:
    objective = batch.objective(problem, coarse)

    def evaluate(point: np.ndarray) -> tuple[float, float, np.ndarray]:
        (loss, size), gradient = value_and_gradient(objective, point.astype(theta.dtype))
        return float(loss), float(size), np.asarray(gradient, float)

    with np.errstate(all="ignore"):
        found = bfgs.minimize(evaluate, theta, batch.box, tolerance, max_steps)
    return found._replace(theta=found.theta.astype(theta.dtype))


def _by_optax(
    batch: Batch, settings: Settings, max_steps: int, problem: int, theta: np.ndarray
) -> Outcome:
    packed, held_out = batch.objective(problem), None
    objective = packed.value
    weights = np.asarray(objective.weights)
    rows = np.flatnonzero(weights)
    if len(rows) < 1 + bool(settings.validation):
        return Outcome(theta, np.nan, False, 0)
    if settings.validation:
        strata = objective.model._strata(objective.features)
        held_out = descent.hold_out(weights, settings.validation, strata)
        packed = Packed(dataclasses.replace(objective, weights=weights - held_out))
    optimizer = settings.optimizer or descent.default_optimizer()
    schedule = descent.Schedule(optimizer, max_steps, settings.batch_size, settings.patience)
    return descent.minimize(packed, theta, schedule, held_out, np.random.default_rng(settings.seed))


def solve(batch: Batch, plan: Search, settings: Settings) -> tuple[Outcome, np.ndarray]:
    """The best outcome of each problem, and its status."""
    settings, size = settings.under(plan), batch.theta.shape[-1]
    first_order = settings.optimizer is not None or size > plan.newton_limit
    max_steps = settings.max_steps or (5000 if first_order else 300)
    if settings.starts is not None or first_order:
        plan = dataclasses.replace(plan, starts=settings.starts or 1, hops=0)

    def run(theta: np.ndarray, rough: bool) -> Outcome:
        loose = _ROUGH_IN_A_RACE if plan.race else _ROUGH
        tolerance = loose if rough else _FINE[plan.curvature]
        if first_order:
            return _one_by_one(functools.partial(_by_optax, batch, settings, max_steps), theta)
        if plan.curvature == "secant":
            return _one_by_one(
                functools.partial(_by_secant, batch, tolerance, max_steps, coarse=rough), theta
            )
        steps = min(max_steps, 60) if rough else max_steps
        exact = plan.curvature == "hessian"
        if not plan.race or len(theta) == 1:
            return batch.newton(theta, tolerance, steps, exact, coarse=rough)
        # More parameters take more steps to show their worth. The finalists start near a minimum.
        rules = Race(3 + size // 4, finalists=2) if rough else Race(2, finalists=1, radius=0.1)
        return batch.race(theta, tolerance, steps, exact, rough, rules)

    best = multistart.search(
        run, batch.theta, batch.box, plan, settings.seed, refine=not first_order
    )
    best = jax.tree.map(np.array, best)
    few = (batch.cases < size - batch.box.share.any()) & (not first_order)
    sound = np.isfinite(best.loss) & (batch.cases > 0) & ~batch.infinite
    limit = np.full(len(sound), max_steps)

    # Newton's method stalls on a kink, such as those of the absolute error.
    retry = np.flatnonzero(
        sound & ~few & ~best.converged & (best.steps < (settings.max_steps or np.inf))
    )
    if not first_order and plan.curvature != "secant":
        again = functools.partial(_by_secant, batch, _FINE["secant"], max_steps)
        for i, found in zip(
            retry, on_devices(lambda i: again(int(i), best.theta[i]), retry), strict=True
        ):
            limit[i] += best.steps[i]
            best.theta[i], best.loss[i], best.converged[i] = found[:3]
            best.steps[i] += found.steps

    reasons = {
        outcome.NO_CASES: batch.cases == 0,
        outcome.INFINITE_INPUT: batch.infinite,
        outcome.NOT_FINITE: ~sound,
        outcome.TOO_FEW_CASES: few,
        outcome.CONVERGED: best.converged,
        outcome.OUT_OF_STEPS: best.steps >= limit,
        outcome.STOPPED_EARLY: np.full(len(sound), bool(settings.validation)),
    }
    status = np.select(list(reasons.values()), list(reasons), outcome.STALLED)
    theta, loss = np.where(sound[:, None], best.theta, np.nan), np.where(sound, best.loss, np.nan)
    return Outcome(theta, loss, status == outcome.CONVERGED, best.steps), status
