"""Standard errors of fitted parameters, and information criteria.

Weights count cases, so a weight of 2 gives the errors of a repeated row.
"""

import dataclasses
import functools
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.coordinates import entries, unpack
from scorefit.fitting.problem.objective import as_pytree, underlying
from scorefit.fitting.problem.records import Problem
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.solvers.gradient import GradientSolver, Newton
from scorefit.runtime.compiled import Packed, double_precision
from scorefit.runtime.jit import quick_jit
from scorefit.runtime.user_code import snapshot, users_parts
from scorefit.scores import log_score

_FEW_SLOPES = 2**17


@dataclasses.dataclass(frozen=True)
class Uncertainty(Storable):
    """What the shape of the loss says about a fit.

    Attributes:
        covariance: Of all values in `params`, flattened in order. It is NaN for a value that is on
            a bound, is not fitted, or cannot be told from the others.
        method: How it was estimated.
        degrees_of_freedom: The number of directions in which the data fix the parameters.
        total_weight: The weighted number of cases.
        log_likelihood: For a fit by the log score, else None.
    """

    covariance: np.ndarray
    method: str
    degrees_of_freedom: int
    total_weight: float
    log_likelihood: float | None


class Deferred:
    """What it takes to work out an `Uncertainty`, which is compiled only if someone asks."""

    def __init__(self, fitted: Problem, solver: GradientSolver, batch: Batch | None) -> None:
        # The user may change the arrays of a record before anyone asks.
        record = None if batch else jax.tree.map(np.array, fitted.record)
        self._problem, self._batch = dataclasses.replace(fitted, record=record), batch  # type: ignore[arg-type]
        self._users = users_parts(
            (jax.tree.structure(fitted.model), jax.tree.flatten(as_pytree(fitted.score)))
        )
        self._fitted_with, self._exact = snapshot(self._users), getattr(solver, "exact", True)
        size = sum(np.size(value) for _, value, _ in entries(fitted.model))
        self.is_possible = 0 < size <= (solver.limit if np.isfinite(solver.limit) else 100)
        # Whether the model's Hessian is cheap, so that a summary may ask for it unbidden.
        self.is_quick = isinstance(solver, Newton) and solver.exact

    @functools.cached_property
    def value(self) -> Uncertainty:
        """The uncertainty."""
        if snapshot(self._users).differs_from(self._fitted_with):
            warnings.warn(
                "a value that the score or the model reads has changed since the fit, and the "
                "standard errors use the new one; ask for them before you change it",
                stacklevel=2,
            )
        with double_precision():
            return _assess(self._batch or Batch([self._problem]), self._exact, self.is_quick)


@functools.partial(quick_jit, kind="once")
def _parameter_slopes(packed: Packed, theta: Array) -> tuple[Array, Array]:
    def values(theta: Array) -> Array:
        params = unpack(packed.value.model, theta).params()
        return jnp.concatenate([jnp.ravel(value) for value in params.values()]).astype(float)

    return jax.jacfwd(values)(theta), packed.value.penalty(theta)


def _case_slopes(packed: Packed, theta: Array) -> Array:
    return jax.jacfwd(lambda theta: packed.value.case_scores(packed.value.forecast(theta)))(theta)


_many_slopes, _few_slopes = quick_jit(_case_slopes), quick_jit(_case_slopes, kind="once")


def _newey_west(slopes: np.ndarray, lags: int) -> np.ndarray:
    """Σ g gᵀ with the products of nearby cases added in, by Bartlett's weights (Newey and West)."""
    total = slopes.T @ slopes
    for lag in range(1, lags + 1):
        cross = slopes[lag:].T @ slopes[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total


def _assess(batch: Batch, exact: bool, quick: bool) -> Uncertainty:
    packed, box, theta = batch.objective(0), batch.box, batch.theta[0]
    objective, weights = packed.value, np.ravel(packed.value.weights)
    here, total = batch.expansion(theta, exact), float(weights.sum())
    slopes, penalty = map(np.asarray, _parameter_slopes(packed, theta))
    vanished = box.share & (theta**2 < 1e-8 * np.sum(theta**2 * box.share))
    free = (theta > box.lower) & (theta < box.upper) & ~vanished

    diagonal = np.abs(np.diag(here.curvature))
    own_unit = ~box.scaled & (diagonal > 0)
    unit = np.where(own_unit, diagonal, here.size or 1.0) ** -0.5 * free
    matrix = np.nan_to_num(here.curvature * np.outer(unit, unit))
    values, vectors = np.linalg.eigh(matrix)
    # A direction is flat if its curvature is lost in rounding, or in what is left of the gradient.
    noise = 10 * np.abs(here.gradient * unit).max() / math.sqrt(here.size or 1.0)
    fixed = values > max(np.finfo(theta.dtype).eps ** 0.7 * max(values.max(), 1.0), noise)
    basis = unit[:, None] * vectors[:, fixed]
    inverse = (basis / values[fixed]) @ basis.T

    by_likelihood = underlying(objective.score) is log_score
    if by_likelihood and not penalty and not objective.model.sequential:
        method, covariance = "inverse Hessian", inverse / total
    else:
        # The models that avoid a Hessian are those whose cases are slow to score.
        few = quick and weights.size * theta.size < _FEW_SLOPES
        each = np.asarray((_few_slopes if few else _many_slopes)(packed, theta)).reshape(
            -1, theta.size
        )
        each = np.sqrt(weights)[:, None] * (each - weights @ each / total)
        lags = int(1.3 * math.sqrt(batch.cases[0])) if objective.model.sequential else 0
        method = f"sandwich, {lags} lags" if lags else "sandwich"
        covariance = inverse @ _newey_west(each, lags) @ inverse / total**2

    reach = np.linalg.norm(slopes * unit, axis=1)
    adrift = np.linalg.norm((slopes * unit) @ vectors[:, ~fixed], axis=1)
    # A share that has vanished still moves a little with the others, through their sum.
    on_zero = np.abs(slopes[:, vanished]).sum(1) > np.abs(slopes[:, free]).sum(1)
    known = (adrift < 1e-3 * reach) & ~on_zero
    covariance = np.where(np.outer(known, known), slopes @ covariance @ slopes.T, np.nan)
    likelihood = -float(here.loss - penalty) * total if by_likelihood else None
    return Uncertainty(covariance, method, int(fixed.sum() + vanished.sum()), total, likelihood)
