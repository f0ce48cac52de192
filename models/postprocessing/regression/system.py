"""The linear algebra of a penalised step, with random effects that never enter a dense matrix.

The Hessian is [[A, C], [Cᵀ, D]], where D has one small block for each level of a factor.
Eliminating those leaves a system as large as the other coefficients are many.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse


class Hessian(NamedTuple):
    """A, then C in the shape (level, term, coefficient), then D as (level, term, term)."""

    dense: np.ndarray
    cross: np.ndarray
    own: np.ndarray

    def diagonal(self) -> np.ndarray:
        """In the order of the coefficients."""
        return np.append(np.diag(self.dense), np.einsum("stt->st", self.own))


@dataclasses.dataclass(frozen=True)
class Columns:
    """The design. The coefficients are those of each part, and then each level's random effects.

    Attributes:
        dense: For each part, its columns.
        offsets: Of shape (part, case).
        codes: Each case's level.
        levels: How many there are.
        terms: For each random effect, its part and what it multiplies in each case.
    """

    dense: list[np.ndarray]
    offsets: np.ndarray
    codes: np.ndarray
    levels: int
    terms: list[tuple[int, np.ndarray]]

    @functools.cached_property
    def spans(self) -> list[slice]:
        """Where each part's dense coefficients lie, and last the random effects."""
        ends = [0, *itertools.accumulate(x.shape[1] for x in self.dense), None]
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def _by_level(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.codes, values, self.levels)

    def random(self, theta: np.ndarray) -> np.ndarray:
        """What the random effects add to the predictors."""
        effects, found = theta[self.spans[-1]].reshape(self.levels, -1), 0 * self.offsets
        for effect, (part, multiplier) in zip(effects.T, self.terms, strict=True):
            found[part] += effect[self.codes] * multiplier
        return found

    def predictors(self, theta: np.ndarray) -> np.ndarray:
        """Of shape (part, case)."""
        linear = [x @ theta[span] for x, span in zip(self.dense, self.spans, strict=False)]
        return self.offsets + linear + self.random(theta)

    def gradient(self, slopes: np.ndarray) -> np.ndarray:
        """From each case's weighted slopes in its predictors."""
        random = [self._by_level(slopes[part] * multiplier) for part, multiplier in self.terms]
        return np.concatenate([*map(np.matmul, slopes, self.dense), np.transpose(random).ravel()])

    def hessian(self, curvature: np.ndarray) -> Hessian:
        """From each case's weighted curvature, of shape (part, part, case)."""
        size, count, cases = self.spans[-1].start, len(self.terms), len(self.codes)
        dense, cross = np.zeros((size, size)), np.zeros((self.levels, count, size))
        own, parts = np.zeros((self.levels, count, count)), list(enumerate(self.dense))
        for (i, x), (j, z) in itertools.combinations_with_replacement(parts, 2):
            root = np.sqrt(curvature[i, i])[:, None] * x if i == j else None
            block = x.T @ (curvature[i, j][:, None] * z) if root is None else root.T @ root
            dense[self.spans[i], self.spans[j]] = block
            dense[self.spans[j], self.spans[i]] = block.T
        for t, (part, multiplier) in enumerate(self.terms):
            for i, x in parts:
                entries = curvature[part, i] * multiplier, self.codes, np.arange(cases + 1)
                cross[:, t, self.spans[i]] = sparse.csc_array(entries, (self.levels, cases)) @ x
            for u, (i, other) in enumerate(self.terms):
                own[:, t, u] = self._by_level(curvature[part, i] * multiplier * other)
        return Hessian(dense, cross, own)


class System:
    """A Hessian with a ridge added to its diagonal, ready to be solved."""

    def __init__(self, hessian: Hessian, ridge: np.ndarray) -> None:
        self._size, (levels, count, _) = len(hessian.dense), hessian.own.shape
        self._cross = hessian.cross.reshape(levels * count, self._size)
        own = hessian.own + ridge[self._size :].reshape(levels, count, 1) * np.eye(count)
        self._own = np.linalg.inv(own)
        self._mix = (self._own @ hessian.cross).reshape(self._cross.shape)
        # A column that is held at 0 has no curvature, and rounding must not make any negative.
        diagonal = np.diag(hessian.dense)
        added = ridge[: self._size] + np.where(diagonal > 0, 1e-11 * diagonal, 1.0)
        self._matrix = hessian.dense + np.diag(added) - self._cross.T @ self._mix

    def step(self, gradient: np.ndarray, theta: np.ndarray, lasso: np.ndarray) -> np.ndarray:
        """To the minimum of the quadratic, with Σ lasso · |θ| over the dense coefficients added."""
        random, at = gradient[self._size :], theta[: self._size]
        reduced = gradient[: self._size] - random @ self._mix
        if lasso.any():
            target = self._matrix @ at - reduced
            dense = _lasso(self._matrix, target, lasso[: self._size], at) - at
        else:
            dense = -_solve(self._matrix, reduced)
        own = self._own @ random.reshape(*self._own.shape[:2], 1)
        return np.append(dense, -own.ravel() - self._mix @ dense)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """The dense coefficients' part of the inverse."""
        return _solve(self._matrix, np.eye(self._size))

    def variances(self) -> np.ndarray:
        """The diagonal of the inverse."""
        shared = np.sum(self._mix @ self.covariance * self._mix, 1)
        return np.append(np.diag(self.covariance), np.einsum("stt->st", self._own).ravel() + shared)

    def leverage(self, columns: Columns, part: int) -> np.ndarray:
        """zᵀ H⁻¹ z, for the row z that gives a part's predictor in each case."""
        rows = np.zeros((len(columns.codes), self._size))
        rows[:, columns.spans[part]], own = columns.dense[part], np.zeros(len(rows))
        terms = [(t, values) for t, (i, values) in enumerate(columns.terms) if i == part]
        for t, multiplier in terms:
            rows -= multiplier[:, None] * self._mix[columns.codes * len(columns.terms) + t]
            own += sum(multiplier * other * self._own[columns.codes, t, u] for u, other in terms)
        return own + np.sum(rows @ self.covariance * rows, 1)


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(matrix), right) if len(matrix) else right


def _lasso(matrix: np.ndarray, target: np.ndarray, lasso: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Minimise ½ θᵀMθ − θ · target + Σ lasso · |θ|, by changing one sign at a time."""
    signs, free = np.sign(at), lasso == 0
    for _ in range(10 * len(at)):
        active, best = free | (signs != 0), np.zeros(len(at))
        best[active] = _solve(matrix[np.ix_(active, active)], (target - lasso * signs)[active])
        if len(crossing := np.flatnonzero(~free & (best * signs < 0))):
            shares = at[crossing] / (at - best)[crossing]
            at, first = at + shares.min() * (best - at), crossing[shares.argmin()]
            at[first] = signs[first] = 0.0
            continue
        at, pull = best, target - matrix @ best
        excess = np.where(active, 0.0, np.abs(pull) - lasso * (1 + 1e-9))
        if excess.max() <= 0:
            break
        signs[excess.argmax()] = np.sign(pull[excess.argmax()])
    return at
