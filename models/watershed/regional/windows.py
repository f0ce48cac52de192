"""Cut minibatches of windows out of the records of many basins."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np


class Windows(NamedTuple):
    """A minibatch, with windows on the first axis and then rows.

    Attributes:
        basin: The basin of each window.
        forcing: By name, with the warm-up.
        y: The flow, with a stand-in where the weight is 0.
        weights: 0 in the warm-up and in gaps.
    """

    basin: np.ndarray
    forcing: dict[str, np.ndarray]
    y: np.ndarray
    weights: np.ndarray


@dataclasses.dataclass(frozen=True)
class Records:
    """The rows that are to be scored, in the layout of `encoding.encode`.

    Attributes:
        inputs: The encoded inputs.
        y: The flow of each row, with a stand-in for a gap.
        weights: That of each row.
        window: How many rows of a window are scored.
        warmup: How many before them are only run.
    """

    inputs: Any
    y: np.ndarray
    weights: np.ndarray
    window: int
    warmup: int

    def __post_init__(self) -> None:
        scored = np.sort(self.inputs["cell"][self.weights > 0])
        # Each basin's first and last scored row. One that has none is never drawn.
        edges = np.searchsorted(scored, np.arange(len(self.inputs["rows"]) + 1) * self.length)
        ends = scored[np.stack([edges[:-1], edges[1:] - 1]).clip(0, len(scored) - 1)]
        vars(self).update(scored=scored, ends=ends % self.length)

    @property
    def length(self) -> int:
        """That of the longest record."""
        return self.inputs["rows"].shape[1]

    def drawn(self, rng: np.random.Generator, count: int) -> Windows:
        """Windows around scored rows that are drawn at random, moved to lie within the record."""
        basin, middle = np.divmod(rng.choice(vars(self)["scored"], count), self.length)
        first, last = vars(self)["ends"][:, basin]
        begin = np.maximum(np.minimum(middle - self.window // 2, last + 1 - self.window), first)
        return self._cut(basin, begin)

    def tiled(self, count: int) -> list[Windows]:
        """Minibatches of `count` windows that score each row once."""
        basin, row = np.divmod(vars(self)["scored"], self.length)
        first = vars(self)["ends"][0, basin]
        tiles = np.unique(basin * self.length + first + (row - first) // self.window * self.window)
        found = []
        for start in range(0, len(tiles), count):
            windows = self._cut(
                *np.divmod(np.resize(tiles[start : start + count], count), self.length)
            )
            windows.weights[len(tiles) - start :] = 0
            found.append(windows)
        return found

    def _cut(self, basin: np.ndarray, begin: np.ndarray) -> Windows:
        span = min(self.warmup + self.window, self.length)
        times = np.maximum(begin - self.warmup, 0)[:, None] + np.arange(span)
        rows = self.inputs["rows"][basin[:, None], np.minimum(times, self.length - 1)]
        end = np.minimum(begin + self.window, vars(self)["ends"][1, basin] + 1)
        counted = (times >= begin[:, None]) & (times < end[:, None])
        forcing = {k: v[rows].astype(np.float32) for k, v in self.inputs["forcing"].items()}
        return Windows(basin, forcing, self.y[rows], self.weights[rows] * counted)
