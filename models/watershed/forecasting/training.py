"""Fit an assimilating model by the score of its forecasts at several leads."""

import dataclasses
import functools
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.distributions import Distribution
from scorefit.fitting import Model, solvers
from scorefit.fitting.problem.batch import Batch, model_at
from scorefit.fitting.problem.coordinates import Box, unpack
from scorefit.fitting.problem.objective import score_name
from scorefit.fitting.problem.records import stack_records
from scorefit.fitting.solvers import newton, outcome
from scorefit.fitting.solvers.base import Unfit
from scorefit.numerics.domains import parameter, real
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import compiled
from scorefit.runtime.lengths import standard_length
from scorefit.scores import squared_error

from ..diagnostics.flow_losses import on_transformed
from ..stepping.derivatives import by_jacobian
from ..uncertainty.wrapper import discharge_of
from .stores import Updating

# On the years that followed training, ten steps scored as well as thirty.
_STEPS = 30
_TOLERANCE = 1e-4
# The weight of a forecast that has no gauge at all, beside lead^−1.5 for the others.
_UNGAUGED = 0.1


def _spacing(leads: int) -> int:
    """The rows from one issue to the next, such that each row is forecast from about two."""
    return -(-leads // 2)


def _windows(rows: int, leads: int) -> np.ndarray:
    """The rows that each issue forecasts. Some lie beyond the end."""
    return np.arange(0, rows, _spacing(leads))[:, None] + np.arange(leads)


class _AllLeads(Model):
    """Forecasts of every row with the gauge, then without, then of `_windows` from lead 2 on."""

    sequential: ClassVar[bool] = True

    held: Any = parameter(real)

    def __features__(self, inputs: Any) -> tuple[Any, Array]:
        return self.held.__features__(inputs)[0], jnp.asarray(True)

    def start(self, features: Any, y: Array, weights: Array) -> "_AllLeads":
        rows = len(features["observed"])
        return replace(self, held=self.held.start(features, y[:rows], weights[:rows]))

    def __forecast__(self, features: Any) -> Distribution:
        held, forcing, observed = self.held, features["runoff"], features["observed"]
        windows = np.minimum(_windows(len(observed), held.leads), len(observed) - 1)
        numbers, rest = eqx.partition(held._updating(), eqx.is_inexact_array)

        def flows(numbers: Any, forcing: Any, observed: Array) -> Any:
            return _flows(eqx.combine(numbers, rest), forcing, observed, windows)

        updated, free, ahead = by_jacobian(flows)(numbers, forcing, observed)
        blank, precip = held.residuals.blank(), forcing["precip"]

        def block(memory: Any, rows: Any) -> Any:
            after, parameters = held._loc_and_scale(memory, *rows)
            return after, (memory, parameters)

        rows = _in_blocks((updated, precip, observed), len(windows))
        _, (memories, first) = lax.scan(block, blank, rows)
        never = held._loc_and_scale(blank, free, precip, jnp.nan * observed)[1]
        unread = jnp.full(held.leads, jnp.nan)
        of_each_issue = jax.vmap(held._loc_and_scale, (0, 0, 0, None))
        later = of_each_issue(memories, ahead, precip[windows], unread)
        parts = zip(first, never, later[1], strict=True)
        return held._distribution(
            *(jnp.concatenate([a.ravel(), b, c[:, 1:].ravel()]) for a, b, c in parts)
        )


def _in_blocks(series: Any, count: int) -> Any:
    return jax.tree.map(lambda column: column.reshape(count, -1, *column.shape[1:]), series)


def _flows(updating: Updating, forcing: Any, observed: Array, windows: np.ndarray) -> Any:
    """The flow with updating, without any, and in each window without any from its start."""

    def block(state: Any, rows: Any) -> Any:
        after, flow = updating.run(state, *rows)
        return after, (state[0], flow)

    rows = _in_blocks((forcing, observed), len(windows))
    _, (levels, updated) = lax.scan(block, updating.begin(), rows)
    run = functools.partial(discharge_of, updating.model)
    ahead = jax.vmap(run)(jax.tree.map(lambda column: column[windows], forcing), levels)[0]
    return updated.ravel(), run(forcing, None)[0], ahead


def _at_all_leads(record: solvers.Record, leads: int) -> solvers.Record:
    """The record with an observation and a weight for each forecast of `_AllLeads`."""
    spacing = _spacing(leads)
    rows = -(-standard_length(len(record.y), 8) // spacing) * spacing
    inputs, y, weights = jax.tree.map(lambda a: a[0], stack_records([record], rows))
    later = _windows(rows, leads)[:, 1:]
    ahead = np.pad(weights, (0, leads))[later] * spacing * np.arange(2, leads + 1) ** -1.5
    y = np.concatenate([y, y, np.pad(y, (0, leads))[later].ravel()])
    return solvers.Record(inputs, y, np.concatenate([weights, _UNGAUGED * weights, ahead.ravel()]))


@dataclasses.dataclass(frozen=True)
class OverLeads(solvers.Solver):
    """Calibrates the runoff model alone, and then all parameters by Gauss-Newton over all leads."""

    def solve(self, problem: solvers.Problem) -> solvers.Solution:
        model = problem.model
        if np.ndim(problem.record.inputs["runoff"]["precip"]) > 1:
            raise ValueError(
                "Assimilating is fitted to one record of weather, not to an ensemble of them"
            )
        if model.model.domains() and not (model.freeze or problem.warm):
            model = replace(model, model=_calibrated(problem))
        record = _at_all_leads(problem.record, model.leads)
        batch = Batch([dataclasses.replace(problem, model=_AllLeads(model), record=record)])
        search = functools.partial(_search, box=batch.box, max_steps=problem.max_steps or _STEPS)
        best = model_at(batch.minimized(search, batch.theta[None], False, False, False), (0, 0))
        if not np.isfinite(best.loss):
            raise Unfit(
                f"the mean {score_name(problem.score)} of the forecasts is not finite at the start"
            )
        fitted = jax.device_get(_held_at(batch.model, best.theta))
        status = outcome.CONVERGED if best.converged else outcome.TRAINED
        return solvers.Solution(fitted, status, int(best.steps))


def _calibrated(problem: solvers.Problem) -> Model:
    """The runoff model by its own search. Square roots weigh floods about as the CRPS does."""
    model, (inputs, y, weights) = problem.model.model, problem.record
    score = on_transformed(squared_error, "sqrt")
    record = solvers.Record(inputs["runoff"], np.maximum(y, 0), weights)
    alone = dataclasses.replace(problem, model=model, record=record, score=score)
    found = model.__solver__(score).solve(alone)
    if found.status == outcome.NOT_FINITE:
        raise Unfit("the runoff model's flow is not finite from any start")
    return found.model


def _search(expand: Any, theta: np.ndarray, box: Box, max_steps: int) -> outcome.Outcome:
    """Newton's method, whose usual gradient test the many small kinks of this loss would fail."""
    settled = np.zeros(len(theta), bool)

    def is_done(_: int, here: Any, decrements: np.ndarray) -> np.ndarray:
        settled[:] = decrements <= _TOLERANCE
        return settled

    # The curvature that a search has built up can understate the decrement. So the search is
    # begun again, until a fresh one finds no step to take.
    steps = 0
    while True:
        best = newton.minimize(
            expand, theta, box, _TOLERANCE, max_steps - steps, False, 0.2, is_done
        )
        theta, taken = best.theta, int(best.steps.max()) - 1
        steps += taken
        if not (taken and settled.all()):
            return best._replace(converged=settled, steps=np.full(len(theta), steps))


@compiled
def _held_at(model: _AllLeads, theta: Array) -> Model:
    return unpack(model, theta).held
