"""Minimise a score plus penalties, and choose the penalties' strengths on the way.

A block of coefficients gets the strength φ · edf / Σβ² (Schall 1991; Wood and Fasiolo 2017), where
edf is the block's effective number of coefficients. The dispersion φ is the variance of the score's
slope over its curvature, which puts any score on the scale of a likelihood. For a normal
distribution of constant spread and the log score, the result is that of REML.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..tabular.scorer import Scorer, Slopes, correlations
from .system import Columns, Hessian, System

# Steps before the strengths are first chosen, and by which they must have settled.
_TUNING_BEGINS, _TUNING_ENDS = 3, 40
# Strengths to try, as shares of the least one that makes every coefficient 0.
_LASSO_PATH = np.logspace(0, -3, 22)


class Penalties(NamedTuple):
    """Penalties that are added to the sum of the scores, with a value for each coefficient.

    Attributes:
        part: The part that it belongs to.
        block: Those that share a chosen strength have one number, from 1. The others have 0.
        weight: What its block's strength is multiplied by.
        ridge: Adds ridge · θ² / 2, on top of that.
        lasso: Adds lasso · |θ|.
    """

    part: np.ndarray
    block: np.ndarray
    weight: np.ndarray
    ridge: np.ndarray
    lasso: np.ndarray


@dataclasses.dataclass
class Penalised:
    """Newton's method with a line search, and where it has got to.

    Attributes:
        weights: Those of the cases. They have a mean of 1, until some are left out.
        strengths: Of each block. The first is 0.
    """

    columns: Columns
    scorer: Scorer
    penalties: Penalties
    weights: np.ndarray
    theta: np.ndarray
    strengths: np.ndarray
    steps: int = 0

    @property
    def ridge(self) -> np.ndarray:
        """Each coefficient's whole ridge: the fixed one, and its block's."""
        return self.penalties.ridge + self.strengths[self.penalties.block] * self.penalties.weight

    def slopes(self, theta: np.ndarray) -> Slopes:
        """Each case's score and its derivatives in the predictors, at some coefficients."""
        return self.scorer(self.columns.predictors(theta))

    def curvature(self, here: Slopes) -> np.ndarray:
        """Each case's own on the diagonal, and the mean correlation off it, so always positive."""
        shares, own = self.scorer.shares, np.maximum(np.einsum("iic->ic", here.hessian), 0)
        usual = self.scorer.curvature(here)
        root = np.sqrt(np.maximum(own, np.maximum(usual - own @ shares, usual / 100)[:, None]))
        products = root[:, None] * root
        return products * correlations(here.hessian @ shares, products @ shares, 0.01)[..., None]

    def freedom(self, system: System) -> np.ndarray:
        """How far the data, and not the ridge, fix each coefficient: from 0 to 1."""
        return np.clip(1 - self.ridge * system.variances(), 0, 1)

    def dispersion(self, here: Slopes, curvature: np.ndarray, freedom: np.ndarray) -> np.ndarray:
        """φ of each part."""
        spent, count = np.bincount(self.penalties.part, freedom, len(curvature)), len(self.weights)
        ratio = (here.gradient**2 @ self.weights) / np.diag(curvature @ self.weights)
        return ratio * count / np.maximum(count - spent, 1.0)

    def _total(self, theta: np.ndarray, here: Slopes) -> float:
        penalty = self.ridge @ theta**2 / 2 + self.penalties.lasso @ np.abs(theta)
        total = self.weights @ here.scores + penalty
        return total if np.isfinite(total + here.hessian.sum()) else np.inf

    def _tuned(self, here: Slopes, curvature: np.ndarray, hessian: Hessian) -> bool:
        """Update the strengths on the quadratic approximation, and say whether they had settled."""
        part, block, weight = self.penalties[:3]

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(block, values)[1:]

        # The strength at which the data and the penalty would count about alike.
        even = total(hessian.diagonal()) / np.maximum(total(weight), 1e-300)
        even = np.where(even > 0, even, 1.0)
        if self.steps < _TUNING_BEGINS:
            self.strengths = np.append(0.0, 0.1 * even)
            return False
        slope, seen = self.columns.gradient(here.gradient * self.weights), []
        for _ in range(4):
            system = System(hessian, self.ridge)
            step = system.step(slope + self.ridge * self.theta, self.theta, self.penalties.lasso)
            freedom = self.freedom(system)
            seen.append(total(freedom))
            wanted = total(self.dispersion(here, curvature, freedom)[part] * freedom)
            wanted /= np.maximum(total(weight * (self.theta + step) ** 2), 1e-300)
            wanted = np.clip(wanted, self.strengths[1:] / 10, self.strengths[1:] * 10)
            self.strengths = np.append(0.0, np.clip(wanted, 1e-9 * even, 1e5 * even))
        return np.allclose(seen[0], seen[-1], 1e-4, 3e-3) or self.steps >= _TUNING_ENDS

    def run(self, tolerance: float, most: int, tune: bool = False) -> bool:
        """Descend, and say whether a further step would gain a negligible share of the size."""
        here, lasso = self.slopes(self.theta), self.penalties.lasso
        tune &= len(self.strengths) > 1
        for _ in range(most):
            curvature = self.curvature(here)
            hessian = self.columns.hessian(curvature * self.weights)
            settled = not tune or self._tuned(here, curvature, hessian)
            slope = self.columns.gradient(here.gradient * self.weights) + self.ridge * self.theta
            step = System(hessian, self.ridge).step(slope, self.theta, lasso)
            gain = lasso @ (np.abs(self.theta) - np.abs(self.theta + step)) - slope @ step
            size = self.scorer.size(here.scores) * len(self.weights)
            now = self._total(self.theta, here)
            tune &= not (settled and gain < 1e-5 * size)
            if not tune and gain < tolerance * size:
                return True
            for length in 0.5 ** np.arange(30):
                there = self.slopes(theta := self.theta + length * step)
                if self._total(theta, there) <= now - 0.1 * length * gain + 1e-14 * size:
                    break
            else:
                return False
            self.theta, here, self.steps = theta, there, self.steps + 1
        return False

    def with_lasso(self, lasso: np.ndarray) -> "Penalised":
        """A copy with other strengths of the lasso."""
        return dataclasses.replace(self, penalties=self.penalties._replace(lasso=lasso))

    def without(self, cases: np.ndarray) -> "Penalised":
        """A copy that leaves out some cases."""
        return dataclasses.replace(self, weights=self.weights * ~cases)


def choose_lasso(
    fit: Penalised, acted_on: np.ndarray, left_out: np.ndarray
) -> tuple[Penalised, float]:
    """The fit with the lasso that scores best on held-out blocks, and its strength for a case."""
    # Any strength that no slope can overcome gives the fit without these coefficients.
    fit = dataclasses.replace(fit, theta=fit.theta * ~acted_on).with_lasso(1e100 * acted_on)
    fit.run(1e-7, 50)
    slope = fit.columns.gradient(fit.slopes(fit.theta).gradient * fit.weights)
    count = len(fit.weights)
    strengths = _LASSO_PATH * np.abs(slope * acted_on).max() / count
    folds, losses = list(map(fit.without, left_out)), np.full(len(strengths), np.inf)
    for i, strength in enumerate(strengths):
        folds = [fold.with_lasso(strength * fold.weights.sum() * acted_on) for fold in folds]
        total = 0.0
        for fold, left in zip(folds, left_out, strict=True):
            fold.run(1e-5, 20)
            total += fit.weights[left] @ fold.slopes(fold.theta).scores[left]
        losses[i] = np.nan_to_num(total, nan=np.inf)
        if i - losses.argmin() >= 3:
            break
    best = float(strengths[losses.argmin()])
    return fit.with_lasso(best * count * acted_on), best
