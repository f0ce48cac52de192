"""Run all the starts of a problem in step, and give up early on those that fall behind."""

import dataclasses
import math

import numpy as np

from scorefit.fitting.problem.expansion import Expansion

# Far from a minimum the quadratic model understates the fall to come, so it gets a wide margin.
_OPTIMISM = 10


@dataclasses.dataclass(frozen=True)
class Race:
    """Successive halving. It counts steps and not time, so that a seed fixes the result.

    Attributes:
        lap: The number of steps after each of which the worse half of the starts is dropped.
        finalists: How many are never dropped for their rank.
        radius: The length of the first step at most.
    """

    lap: int
    finalists: int
    radius: float = 1.0

    def hopeless(self, starts: int, steps: int, at: Expansion, decrement: np.ndarray) -> np.ndarray:
        """Which rows to drop. They hold every problem of one start, then those of the next."""
        loss = np.where(np.isnan(at.loss), np.inf, at.loss).reshape(starts, -1)
        rank = loss.argsort(axis=0, kind="stable").argsort(axis=0)
        kept = max(self.finalists, math.ceil(starts * 0.5 ** (steps // self.lap)))
        reach = loss - (_OPTIMISM * decrement * at.size).reshape(loss.shape)
        return ((rank >= kept) | (reach > loss.min(axis=0))).ravel()
