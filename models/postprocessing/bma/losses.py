"""The likelihood and the CRPS of a mixture on the host, with members on the first axis.

Both take a table with a column for each member. Its first row holds the roots of the weights, in
any proportion, and the others the logarithms of the components' parameters.
"""

from typing import Any, NamedTuple

import numpy as np

from .components import Component
from .quadrature import Expand

_TABLE_POINTS = 24
_NEGLIGIBLE = -200.0


class Cases(NamedTuple):
    """Each case's share of the whole weight, and which members it has; None if none lacks any."""

    shares: np.ndarray
    present: np.ndarray | None

    @classmethod
    def of(cls, members: np.ndarray, weights: np.ndarray) -> "Cases":
        """The cases of members of shape (case, member)."""
        absent = np.isnan(members.T)
        return cls(weights / weights.sum(), ~absent if absent.any() else None)


def _log_sum(roots: Any, rows: Any, slopes: list, bends: dict, shares: Any) -> tuple:
    """The mean of ln Σ root² · term, with its gradient and Hessian.

    `rows` holds the terms, then room for a row for each slope and one more. It is overwritten.
    """
    terms, spare, rows = rows[0], rows[-1], rows[:-1]
    count, weights, root_shares = len(roots), roots**2, np.sqrt(shares)
    total = weights @ terms
    terms *= root_shares / total
    for row, slope in zip(rows[1:], slopes, strict=True):
        np.multiply(terms, slope, out=row)
    scores = rows.reshape(len(rows) * count, -1)
    means = scores @ root_shares
    factors = np.concatenate([2 * roots, *[weights] * len(slopes)])
    hessian = (scores @ scores.T) * (-factors[:, None] * factors)
    own = np.empty((len(rows), len(rows), count))
    own[0] = own[:, 0] = 2 * roots * means.reshape(-1, count)
    own[0, 0] = 2 * means[:count]
    for (i, j), bend in bends.items():
        mean = np.multiply(rows[i + 1], slopes[j], out=spare) @ root_shares
        mean += np.multiply(terms, bend, out=spare) @ root_shares
        own[i + 1, j + 1] = own[j + 1, i + 1] = weights * mean
    np.einsum("ikjk->ijk", hessian.reshape(len(rows), count, len(rows), count))[...] += own
    return np.log(total) @ shares, factors * means, hessian


class LogLoss:
    """The mean log score, its gradient and its Hessian.

    It keeps its large arrays between calls: fresh memory would cost more than the arithmetic.
    """

    def __init__(self, expand: Expand, cases: Cases) -> None:
        self._expand, self._cases, self._rows = expand, cases, np.empty(0)

    def _whole(self, roots: np.ndarray) -> tuple:
        """The mean logarithm of the weight that is present, with its gradient and Hessian."""
        shares, present = self._cases
        if present is not None:
            self._rows[0] = present
            return _log_sum(roots, self._rows[:2], [], {}, shares)
        total = roots @ roots
        slope = 2 * roots / total
        return np.log(total), slope, 2 / total * np.eye(len(roots)) - slope[:, None] * slope

    def __call__(self, table: np.ndarray) -> tuple:
        roots, count, (shares, present) = table[0], table.shape[1], self._cases
        logs, slopes, bends = self._expand(table[1:, :, None])
        if not self._rows.size:
            self._rows = np.empty((len(slopes) + 2, count, len(shares)))
        if present is not None:
            logs = np.where(present, logs, -np.inf)
        top, terms = logs.max(0), self._rows[0]
        np.subtract(logs, top, out=terms)
        # Denormal numbers are slow, and count for nothing here.
        np.exp(np.maximum(terms, _NEGLIGIBLE, out=terms), out=terms)
        terms -= np.exp(_NEGLIGIBLE)
        value, gradient, hessian = _log_sum(roots, self._rows, slopes, bends, shares)
        whole = self._whole(roots)
        gradient[:count] -= whole[1]
        hessian[:count, :count] -= whole[2]
        return whole[0] - value - top @ shares, -gradient, -hessian


class Crps:
    """Σ wᵢ E|Xᵢ − y| − ½ Σ wᵢ wⱼ E|Xᵢ − Xⱼ|, and its gradient.

    Without a closed form, the distance of a pair is tabulated against the ratio of its means, or
    against their difference, which is all that varies between cases unless `factors` does.
    """

    def __init__(
        self, component: Component, means: Any, factors: Any, y: Any, cases: Cases, unit: float
    ) -> None:
        self._component, self._means, self._cases = component, means, cases
        self._factors = np.broadcast_to(factors, (len(means), np.shape(factors)[-1]))
        self._y = np.maximum(y, 1e-12 * unit) if component.positive else y
        self._beyond = (self._y - y) @ cases.shares
        self._pairs = first, second = np.triu_indices(len(means), 1)
        self._pair_means = means[first], means[second]
        if not component.closed:
            self._tabulate(0.02 * unit)

    def _tabulate(self, near: float) -> None:
        ours, theirs = self._pair_means
        if self._component.positive:
            points, self._sizes = np.arcsinh(5 * np.log(ours / theirs)), ours + theirs
        else:
            points, self._sizes = np.arcsinh(np.abs(ours - theirs) / near), 1.0
        low, high = points.min(1, keepdims=True), points.max(1, keepdims=True)
        step = np.maximum(high - low, 1e-3) / (_TABLE_POINTS - 1)
        grid = np.sinh(low + step * np.arange(_TABLE_POINTS))
        if self._component.positive:
            self._pair_means = 1 / (1 + np.exp(-grid / 5)), 1 / (1 + np.exp(grid / 5))
        else:
            self._pair_means = near * grid, 0 * grid
        place = (points - low) / step
        left = np.clip(place.astype(int) - 1, 0, _TABLE_POINTS - 4)
        self._left = left + _TABLE_POINTS * np.arange(len(left))[:, None]
        self._lagrange = [
            self._sizes * np.prod([(place - left - j) / (i - j) for j in range(4) if j != i], 0)
            for i in range(4)
        ]

    def _parameters(self, logs: Any) -> list[Any]:
        return [np.exp(logs[0]) * self._factors, *np.exp(logs[1:])]

    def _own(self, logs: Any) -> tuple[Any, Any]:
        ours = (self._means, *self._parameters(logs))
        return self._component.distance(self._y, *ours), self._component.within(*ours)

    def _between(self, *logs: Any) -> Any:
        sides = zip(self._pair_means, self._pairs, logs, strict=True)
        values = self._component.between(
            *((mean, *(p[pick] for p in self._parameters(at))) for mean, pick, at in sides)
        )
        if self._component.closed:
            return values
        return sum(w * values.ravel()[i:][self._left] for i, w in enumerate(self._lagrange))

    def __call__(self, table: np.ndarray) -> tuple[float, np.ndarray]:
        roots, logs, (shares, present) = table[0], table[1:, :, None], self._cases
        here = np.ones((len(roots), 1)) if present is None else present
        total = roots**2 @ here
        weights, (first, second) = roots[:, None] ** 2 * here / total, self._pairs
        firsts, seconds = (np.eye(len(roots))[:, pick] for pick in self._pairs)
        (distance, within), between = self._own(logs), self._between(logs, logs)
        apart = firsts @ (weights[second] * between) + seconds @ (weights[first] * between)
        apart = apart + weights * within
        pull = distance - apart
        gradient = [2 * roots * ((here / total * (pull - (weights * pull).sum(0))) @ shares)]
        step, products = 1e-6, weights[first] * weights[second]
        for move in step * np.eye(len(logs))[:, :, None, None]:
            moved = self._own(logs + move)
            change = (weights * (moved[0] - distance - weights * (moved[1] - within) / 2)) @ shares
            change -= firsts @ ((products * (self._between(logs + move, logs) - between)) @ shares)
            change -= seconds @ ((products * (self._between(logs, logs + move) - between)) @ shares)
            gradient.append(change / step)
        loss = (weights * (distance - apart / 2)).sum(0) @ shares + self._beyond
        return loss, np.concatenate(gradient)
