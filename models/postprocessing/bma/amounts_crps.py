"""The CRPS of precipitation BMA on the host, by a sequence of cheap stand-ins for it.

For a mixture with survival function S, the CRPS is Σ wₖ (E|Xₖ − y| − E Xₖ) + ∫ S² dx. The first
part has a closed form. The second is smooth in the cube root, so a few nodes a case give it, in
time linear in the members. Each member's terms are expanded to second order in the logarithm of
its variance. The stand-in that this gives is exact in the weights, and needs no special function.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.solvers import bfgs
from scorefit.fitting.solvers.outcome import Outcome
from scorefit.runtime.blocks import in_threads

from .losses import Cases
from .search import Layout

_STEP = 1e-3
# How far the logarithms of the variance's coefficients may move from where a stand-in was made.
_TRUSTED = 1.0
# A stand-in's relative error is about the mean cube of the changes in the log variances.
_MOST_ERROR = 1e-9
_MOST_NODES = 160
_MOST_ROUNDS = 30


class Amounts(NamedTuple):
    """What no fitted parameter changes. The first three have shape (case, member)."""

    members: np.ndarray
    wet: np.ndarray  # The chance of any precipitation, and the mean cube root if there is some.
    mean: np.ndarray
    y: np.ndarray
    cases: Cases

    def variance(self, logs: np.ndarray) -> np.ndarray:
        """Of the cube root, from the logarithms of c₀ and c₁."""
        return np.exp(logs[0]) + np.exp(logs[1]) * self.members


def _nodes(data: Amounts, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Cube roots and weights for each case's ∫ S² dx; None if its members need too many."""
    present = True if data.cases.present is None else data.cases.present.T
    sd = np.sqrt(variance)
    low = np.maximum(np.min(data.mean - 6.5 * sd, 1, where=present, initial=np.inf), 0)[:, None]
    ends = data.mean + 4.5 * sd + 9 * variance / data.mean
    high = np.max(ends, 1, where=present, initial=0)[:, None]
    count = 6 + 1.2 * np.max((high - low) / sd, where=present, initial=0)
    if not count <= _MOST_NODES:
        return None
    points, weights = np.polynomial.legendre.leggauss(math.ceil(count))
    roots = low + (high - low) * (points + 1) / 2
    # Up to `low`, S is what it is just above zero.
    return np.hstack([0 * low, roots]), np.hstack([low**3, 1.5 * (high - low) * weights * roots**2])


def _terms(data: Amounts, variance: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """For each case and member, E|X − y| − E X, followed by S at the nodes."""
    from scipy.special import gammainc, gammaincc

    shape, scale, y = data.mean**2 / variance, variance / data.mean, data.y[:, None]
    third, point = scale**3 * shape * (shape + 1) * (shape + 2), np.cbrt(y) / scale
    own = y - 2 * data.wet * (y * gammaincc(shape, point) + third * gammainc(shape + 3, point))
    above = 1 - gammainc(shape[..., None], roots[:, None] / scale[..., None])
    return np.concatenate([own[..., None], data.wet[..., None] * above], -1)


class _StandIn:
    """The mean CRPS and its gradient near some variances, for a table as in `losses`."""

    def __init__(self, data: Amounts, variance: np.ndarray, nodes: Any) -> None:
        self._data, self._variance, self._weights = data, variance, nodes[1]
        down, here, up = in_threads(
            lambda k: _terms(data, variance * math.exp(k * _STEP), nodes[0]), (-1, 0, 1)
        )
        powers = here, (up - down) / (2 * _STEP), (up + down - 2 * here) / (2 * _STEP**2)
        self._terms = np.concatenate(powers, 1)

    def __call__(self, table: np.ndarray) -> tuple[float, np.ndarray]:
        roots, (shares, present) = table[0], self._data.cases
        here = np.ones((1, len(roots))) if present is None else present.T
        total = (here @ roots**2)[:, None]
        weights, variance = here * roots**2 / total, self._data.variance(table[1:])
        change = np.log(variance / self._variance)
        factors = np.hstack([weights + 0 * change, weights * change, weights * change**2])
        mixed = (factors[:, None] @ self._terms)[:, 0]
        pull = np.hstack([np.ones((len(mixed), 1)), 2 * self._weights * mixed[:, 1:]])
        plain, first, second = np.hsplit((self._terms @ pull[..., None])[..., 0], 3)
        by_weight = plain + change * (first + change * second)
        by_weight -= (weights * by_weight).sum(1, keepdims=True)
        by_change = weights * (first + 2 * change * second)
        by_c0 = by_change * np.exp(table[1]) / variance
        slopes = 2 * roots * here / total * by_weight, by_c0, by_change - by_c0
        loss = shares @ (mixed[:, 0] + (self._weights * mixed[:, 1:] ** 2).sum(1))
        return loss, np.concatenate([shares @ slope for slope in slopes])


def minimize(data: Amounts, layout: Layout, theta: np.ndarray, max_steps: int) -> Outcome | None:
    """The least CRPS from `theta`; None if the components are too narrow for the quadrature."""
    steps, reach = 0, np.where(np.arange(len(theta)) < len(theta) - 2, np.inf, _TRUSTED)
    for _ in range(_MOST_ROUNDS):
        if (nodes := _nodes(data, variance := data.variance(theta[-2:]))) is None:
            return None
        loss, box = _StandIn(data, variance, nodes), layout.box

        def evaluate(theta: np.ndarray, loss: _StandIn = loss) -> tuple[float, float, np.ndarray]:
            value, gradient = loss(theta[layout.places])
            return value, value / 30, gradient @ layout.ties  # The size is as in `search.onward`.

        ends = np.maximum(box.lower, theta - reach), np.minimum(box.upper, theta + reach)
        found = bfgs.minimize(
            evaluate, theta, Box(*ends, box.scaled, box.share), 1e-9, max_steps - steps
        )
        held_back = (np.abs(found.theta - theta) > 0.99 * reach).any()
        theta, steps = found.theta, steps + found.steps
        change = np.abs(np.log(data.variance(theta[-2:]) / variance))
        settled = not held_back and bool(data.cases.shares @ (change**3).mean(1) < _MOST_ERROR)
        if settled or steps >= max_steps:
            break
    return Outcome(theta, found.loss, found.converged and settled, steps)
