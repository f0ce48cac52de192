"""BMA for amounts that are often zero (Sloughter et al. 2007)."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Gamma, Mixture
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.model import RENEWED
from scorefit.numerics.domains import Domain, parameter, positive, simplex
from scorefit.runtime.arrays import namespace, replace
from scorefit.scores import crps, log_score
from scorefit.scores.rule import Score

from ..fields import setting
from . import amounts_crps, pooling, search
from .amounts_crps import Amounts
from .components import COMPONENTS
from .cubed_gamma import CubedGamma
from .losses import Cases, LogLoss
from .quadrature import by_differences

_AMOUNT = Domain(0.0, closed=(True, True))
# Keeps a logistic regression finite where the forecasts part the dry cases from the wet ones.
_RIDGE = 1e-3


def _logistic(xp: Any, logit: Any) -> Any:
    return xp.exp(-xp.logaddexp(0.0, -logit))


def _dry_regression(pool: pooling.Pool, roots: Any, dry: Any) -> Any:
    """Each group's coefficients of 1, the cube root and its being zero, by Newton's method."""
    xp, size = pool.xp, pool.mean(roots)
    size = xp.where(size > 0, size, 1.0)
    roots = xp.where(xp.isnan(roots), 0.0, roots)
    terms = xp.stack([xp.ones_like(roots), roots / size[pool.index], 1.0 * (roots == 0)])
    ridge = _RIDGE / xp.maximum(pool.total, 1.0)[:, None]

    def step(coefficients: Any) -> Any:
        chance = _logistic(xp, (terms * coefficients.T[:, None, pool.index]).sum(0))
        slopes = pool.mean(terms * (chance - dry[:, None])).T + ridge * coefficients
        bends = pool.mean(terms * terms[:, None] * (chance * (1 - chance))).T
        move = xp.linalg.solve(bends + ridge[..., None] * np.eye(3), slopes[..., None])[..., 0]
        return coefficients - move / xp.maximum(1.0, abs(move).max(1, keepdims=True) / 4)

    coefficients = pooling.repeat(step, xp.zeros((len(size), 3)), 25)
    return coefficients.T / xp.stack([xp.ones_like(size), size, xp.ones_like(size)])


class PrecipitationBMA(Model):
    """BMA whose components have a mass at zero, and a gamma distribution of the cube root.

    For a member's forecast f, the log-odds of zero are a₀ + a₁ ∛f + a₂ [f = 0]. Otherwise the cube
    root has mean b₀ + b₁ ∛f and variance c₀ + c₁ f (Sloughter et al. 2007). The a and b come first,
    from regressions for each member; the weights and the c are fitted by the score.

    `x` has shape (case, member), with NaN for a missing member. Members, observations, forecasts
    and scores are all in the user's units, not cube roots. By the CRPS, components that are very
    narrow for their distance apart make a fit take minutes.

    Args:
        groups: A label for each member, as for `BMA`.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> rng = np.random.default_rng(0)
        >>> amounts = np.maximum(rng.normal(size=(500, 1)) + rng.normal(size=(500, 4)) / 2, 0)
        >>> result = sf.fit(PrecipitationBMA(), amounts[:, 1:], amounts[:, 0], score=sf.log_score)
        >>> result.converged, result.params["weights"].shape
        (True, (3,))
    """

    paddable: ClassVar[bool] = True

    groups: Any = setting(None, converter=pooling.as_groups)

    weights: Any = parameter(simplex, default=None, kw_only=True, repr=False)
    variance: Any = parameter(positive, default=None, kw_only=True, repr=False)
    dry: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    wet: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    names: tuple[str, ...] | None = setting(None)

    def __inputs__(self) -> Inputs:
        return Inputs(members=True, groups=self.groups)

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        for y in ys:
            _AMOUNT.check("PrecipitationBMA's y", y)
        return replace(self, weights=None, names=pooling.names_that_matter(xs[0], self.groups)), ys

    def __encode__(self, x: Any) -> Any:
        members = pooling.read_members(x, "PrecipitationBMA", self.groups, self.weights, self.names)
        _AMOUNT.check("PrecipitationBMA's x", members)
        return members

    def __features__(self, inputs: Array) -> tuple[Array, Array]:
        return inputs, ~jnp.isnan(inputs).all(axis=1)

    def _parts(self, members: Any, index: np.ndarray) -> tuple[Any, Any, Any]:
        """The members with gaps filled, the log-odds of zero, and the mean cube root if wet."""
        xp, dry, wet = namespace(members), self.dry[:, index], self.wet[:, index]
        members = xp.where(xp.isnan(members), 0.0, members)
        roots = xp.cbrt(members)
        return members, dry[0] + dry[1] * roots + dry[2] * (roots == 0), wet[0] + wet[1] * roots

    def __forecast__(self, features: Array) -> Mixture:
        if self.weights is None:
            raise ValueError("this PrecipitationBMA has no weights yet; fit it first")
        index = pooling.group_index(self.groups, features.shape[1])
        members, logit, mean = self._parts(features, index)
        variance = self.variance[0] + self.variance[1] * members
        weights = pooling.member_weights(self.weights, index)
        return Mixture(
            pooling.case_weights(weights, jnp.isnan(features)),
            CubedGamma(logit, mean**2 / variance, variance / mean),
        )

    def start(self, features: Any, y: Any, weights: Any) -> Self:
        index = pooling.group_index(self.groups, features.shape[1])
        pool, wet = (pooling.Pool(features, w, index) for w in (weights, weights * (y > 0)))
        xp = pool.xp
        roots, target = xp.cbrt(features), xp.cbrt(y)
        unit = pool.mean(roots).max()
        unit = xp.where(unit > 0, unit, xp.where(target.max() > 0, target.max(), 1.0))
        # The mean must be positive for every forecast, so the line may not fall or start below 0.
        level = xp.where(wet.total > 0, wet.mean(target[:, None]), unit)
        line = pooling.least_squares(wet, roots, target)
        least = xp.where((y > 0) & (weights > 0), target, level.max()).min()
        squares = wet.mean(roots**2)
        raised = wet.mean(roots * (target[:, None] - least)) / xp.where(squares > 0, squares, 1.0)
        intercept = xp.where(line.slope <= 0, level, xp.where(line[0] > 0, line[0], least))
        slope = xp.where(line.slope <= 0, 0.0, xp.where(line[0] > 0, line.slope, raised))
        errors = wet.mean((target[:, None] - intercept[index] - slope[index] * roots) ** 2).max()
        errors = xp.maximum(errors, (0.01 * unit) ** 2)
        return replace(
            self,
            weights=pool.shares(),
            variance=xp.stack([errors / 2, errors / 8 / unit**3]),
            dry=_dry_regression(pool, roots, y == 0),
            wet=xp.stack([intercept, slope]),
        )

    def _on_host(self, problem: solvers.Problem) -> Any:
        """Maximise the likelihood, and from there minimise the CRPS. Other scores start there."""
        index = pooling.group_index(self.groups, problem.record.inputs.shape[1])
        data, by_crps = pooling.scored_cases(problem.record, index.max() + 3), problem.score is crps
        if data is None or (problem.warm and not (by_crps or problem.score is log_score)):
            return None
        x, y, weights = data
        model = self.start(x, y, weights)
        members, logit, mean = (part.T for part in model._parts(x, index))
        roots = np.cbrt(np.where(y > 0, y, 1.0))
        chance = -np.logaddexp(0.0, np.where(y > 0, logit, -logit))

        def log_density(logs: np.ndarray) -> np.ndarray:
            sd = np.sqrt(np.exp(logs[0]) + np.exp(logs[1]) * members)
            density = COMPONENTS[Gamma].log_density(roots, mean, sd) - np.log(3 * roots**2)
            return chance + np.where(y > 0, density, 0.0)

        rows = [search.weights_row(model.weights, index)]
        layout = search.Layout(index, rows + [(c, c - 16, c + 9) for c in np.log(model.variance)])
        expand = functools.partial(by_differences, log_density)
        loss = LogLoss(expand, Cases.of(x, weights))
        theta = layout.start
        if problem.warm:
            theta = np.append(np.sqrt(self.weights / np.bincount(index)), np.log(self.variance))
            theta = layout.without_zero_weights(theta, 0.01)
        max_steps, best = problem.max_steps or 300, None
        if not (by_crps and problem.warm):
            # The CRPS is convex in the weights, so it needs no search among starts.
            starts = problem.starts or (1 if by_crps else None)
            descend = search.newton(loss, layout, max_steps)
            found = search.search(descend, layout, theta, starts, problem.seed)
            best = found if problem.score is log_score else None
            theta = layout.without_zero_weights(found.theta)
        if by_crps:
            amounts = Amounts(members.T, _logistic(np, -logit.T), mean.T, y, Cases.of(x, weights))
            best = amounts_crps.minimize(amounts, layout, theta, max_steps)
            best = best if best and (best.converged or best.steps >= max_steps) else None
        shares, *variance = layout.rows(best.theta if best else theta)
        model = replace(model, weights=shares, variance=np.concatenate(variance))
        return search.solution(model, best, len(y), problem) if best else model

    def params(self) -> dict[str, Any]:
        return {
            "weights": self.weights,
            **{f"a{i}": row for i, row in enumerate(self.dry)},
            **{f"b{i}": row for i, row in enumerate(self.wet)},
            **{f"c{i}": value for i, value in enumerate(self.variance)},
        }

    def __solver__(self, score: Score) -> solvers.Solver:
        return search.MixtureSearch(PrecipitationBMA._on_host, solvers.BFGS())
