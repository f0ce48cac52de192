"""The score of each case as a function of a model's outputs, with the derivatives that JAX takes.

Trees and penalised smooths are fitted on the host, and need nothing else of a family or a score.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

from scorefit.fitting.problem.objective import as_pytree, score_name
from scorefit.fitting.problem.records import Problem
from scorefit.fitting.solvers.base import Unfit
from scorefit.runtime.arrays import is_array
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit
from scorefit.runtime.lengths import standard_length

# Cases are scored this many at a time, so that the work stays in the cache.
CHUNK = 4096


class Slopes(NamedTuple):
    """Each case's score, and its first and second derivatives in the outputs.

    The shapes are (case,), (output, case) and (output, output, case), after any leading axis.
    """

    scores: Any
    gradient: Any
    hessian: Any = None

    def forgiving(self) -> "Slopes":
        """Give a case outside its forecast's support a bad but finite score, and no slope.

        Otherwise one such case would leave a search with nothing to compare.
        """
        if (sound := np.isfinite(self.scores)).all() or not sound.any():
            return self
        worst = self.scores[sound].max() + np.ptp(self.scores[sound])
        rest = jax.tree.map(lambda part: np.where(np.isfinite(part), part, 0.0), self[1:])
        return Slopes(np.where(sound, self.scores, worst), *rest)


def correlations(hessian: np.ndarray, scales: np.ndarray, least: float) -> np.ndarray:
    """hessian / scales with 1 on the diagonal, and no eigenvalue much under `least`."""
    related = hessian / scales
    np.fill_diagonal(related, 1.0)
    lack = max(0.0, least - np.linalg.eigvalsh(related)[0])
    return (related + lack * np.eye(len(related))) / (1 + lack)


def case_scores(law: Callable[[Array], Any], score: Any, y: Array, outputs: Array) -> Array:
    """One score a case. A score of several levels or thresholds counts by its mean."""
    return score(law(outputs), y).reshape(len(y), -1).mean(1)


def of_rows(score: Any, count: int, index: Any) -> Any:
    """A score for some of `count` cases. Its options may have a value for each."""

    def pick(leaf: Any) -> Any:
        return leaf[index] if is_array(leaf) and leaf.shape[:1] == (count,) else leaf

    return jax.tree.map(pick, as_pytree(score))


@functools.partial(quick_jit, static_argnums=(0,))
def _slopes(curved: bool, packed: Packed, outputs: Array) -> Slopes:
    scores = functools.partial(case_scores, *at_working_precision(packed).value)

    def first(outputs: Array) -> tuple[Array, Array]:
        values, back = jax.vjp(scores, outputs)
        return back(jnp.ones_like(values))[0], values

    def one(outputs: Array) -> Any:
        if not curved:
            return Slopes(*first(outputs)[::-1])
        gradient, along, values = jax.linearize(first, outputs, has_aux=True)
        axes = jnp.broadcast_to(jnp.eye(len(outputs))[..., None], (len(outputs), *outputs.shape))
        return Slopes(values, gradient, jax.vmap(along)(axes))

    return one(outputs) if outputs.ndim == 2 else jax.vmap(one)(outputs)


class Scorer:
    """Scores some cases of a problem, given outputs of shape (output, case) for those.

    Attributes:
        shares: The cases' weights, which sum to 1.
    """

    def __init__(self, law: Any, problem: Problem, index: np.ndarray, curved: bool = True) -> None:
        record, weights = problem.record, problem.record.known_weights()[index]
        self._problem, self._index, self._curved = problem, index, curved
        self.shares = weights / weights.sum()
        # Records of about one length share a compilation.
        length = min(standard_length(len(index)), CHUNK)
        places = np.arange(-(-len(index) // length) * length).reshape(-1, length)
        self._chunks = np.minimum(places, len(index) - 1)
        given = (
            (of_rows(problem.score, len(record.y), rows), record.y[rows])
            for rows in index[self._chunks]
        )
        self._packed = jax.device_put([Packed((law, *each)) for each in given])

    def __call__(self, outputs: np.ndarray) -> Slopes:
        def joined(*parts: Array) -> np.ndarray:
            return np.concatenate(parts, -1, dtype=float)[..., : len(self._index)]

        pairs = zip(self._packed, self._chunks, strict=True)
        found = [_slopes(self._curved, packed, outputs.take(rows, -1)) for packed, rows in pairs]
        return jax.tree.map(joined, *found)

    def mean(self, outputs: np.ndarray) -> float:
        """The mean score."""
        return float(self(outputs).scores @ self.shares)

    def checked(self, outputs: np.ndarray) -> Slopes:
        """The slopes at the start of a fit, where a score that is not finite is an error."""
        found = self(outputs)
        if len(wrong := np.flatnonzero(~np.isfinite(found.scores + found.gradient.sum(0)))):
            row = self._index[wrong[0]]
            raise Unfit(
                f"{score_name(self._problem.score)} is not finite at the start of the fit: it is "
                f"{found.scores[wrong[0]]} at row {row}, where y is {self._problem.record.y[row]}. "
                "Check that the model can give that outcome"
            )
        return found

    def size(self, scores: np.ndarray) -> float:
        """A change in the mean score that would matter, as in `Objective.assess`."""
        mean = self.shares @ scores
        return float(self.shares @ np.abs(scores - mean) + 1e-3 * abs(mean)) or 1.0

    def curvature(self, found: Slopes) -> np.ndarray:
        """A typical second derivative for each output, which is always positive."""
        own = np.maximum(np.einsum("iic->ic", found.hessian), 0) @ self.shares
        # A score that is piecewise linear has no curvature, but does have a size.
        linear = found.gradient**2 @ self.shares / self.size(found.scores)
        return np.where(own > 0.05 * linear, own, np.where(linear > 0, linear, 1.0))

    def calibration(
        self, outputs: np.ndarray, shifted: Any, stretched: Any = (), steps: int = 40
    ) -> np.ndarray:
        """A shift and a factor for each output, such that shift + factor · output scores best.

        On held-out outputs this gives the spread that new cases need, which training cases
        understate. Only the outputs that are listed as `shifted` and `stretched` are changed.
        """
        if not len(shifted):
            return np.array([[0.0], [1.0]]).repeat(len(outputs), 1)
        start, centres = self(outputs).forgiving(), outputs @ self.shares
        size, free = self.size(start.scores), np.zeros((2, len(outputs)), bool)
        free[0, list(shifted)] = free[1, list(stretched)] = True
        terms = np.stack([np.ones_like(outputs), outputs - centres[:, None]])
        noise = np.sqrt((terms * start.gradient) ** 2 @ self.shares)
        free &= noise > 1e-9 * noise[0]
        change, unit = np.zeros(free.shape), size / noise[free]

        def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
            change[free] = theta * unit
            found = self(outputs + (change[..., None] * terms).sum(0)).forgiving()
            value, slope = found.scores @ self.shares, (terms * found.gradient) @ self.shares
            if not np.isfinite(value + slope.sum()):
                return 1e6 + abs(start.scores @ self.shares) / size, np.zeros(len(theta))
            return value / size, slope[free] * unit / size

        if free.any() and np.isfinite(size):
            # A factor below 0 would turn what was learnt upside down.
            limits = np.broadcast_to([[np.inf], [1.0]], free.shape)[free] / unit
            stops = {"ftol": 1e-13, "gtol": 1e-8, "maxfun": steps}
            bounds = optimize.Bounds(-limits, limits)
            best = optimize.minimize(loss, 0 * unit, jac=True, bounds=bounds, options=stops)
            change[free] = best.x * unit
        return np.stack([change[0] - change[1] * centres, 1 + change[1]])
