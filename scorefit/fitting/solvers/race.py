"""Run all the starts of a problem in step, and give up early on those that fall behind."""

import dataclasses
from typing import Any

from scorefit.fitting.problem.expansion import Expansion
from scorefit.runtime.arrays import namespace

# Far from a minimum the quadratic model understates the fall to come, so it gets a wide margin.
_OPTIMISM = 10


@dataclasses.dataclass(frozen=True)
class Race:
    """Successive halving. It counts steps and not time, so that a seed fixes the result.

    Attributes:
        starts: How many there are.
        lap: The number of steps after each of which the worse half of the starts is dropped.
        finalists: How many are never dropped for their rank.
    """

    starts: int
    lap: int
    finalists: int

    def __call__(self, steps: Any, at: Expansion, decrement: Any) -> Any:
        """Which rows to drop. They hold every problem of one start, then those of the next."""
        xp = namespace(decrement)
        loss = xp.where(xp.isnan(at.loss), xp.inf, at.loss).reshape(self.starts, -1)
        rank = loss.argsort(axis=0, stable=True).argsort(axis=0)
        kept = xp.maximum(self.finalists, xp.ceil(self.starts * 0.5 ** (steps // self.lap)))
        reach = loss - (_OPTIMISM * decrement * at.size).reshape(loss.shape)
        return ((rank >= kept) | (reach > loss.min(axis=0))).ravel()
