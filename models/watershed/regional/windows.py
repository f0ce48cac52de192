"""Cut minibatches of windows out of the records of many basins."""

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


class Records:
    """The rows that are to be scored, in the layout of `encoding.encode`.

    Args:
        inputs: The encoded inputs.
        y: The flow of each row, with a stand-in for a gap.
        weights: That of each row.
        window: How many rows of a window are scored.
        warmup: How many before them are only run.
    """

    def __init__(
        self, inputs: Any, y: np.ndarray, weights: np.ndarray, window: int, warmup: int
    ) -> None:
        self.inputs, self.y, self.weights = inputs, y, weights
        self.window, self.warmup = window, warmup
        basins, self.length = inputs["rows"].shape
        self.scored = np.sort(inputs["cell"][weights > 0])
        self.edges = np.searchsorted(self.scored, np.arange(basins + 1) * self.length)
        # Each basin's first and last scored row. One that has none is never drawn.
        ends = np.stack([self.edges[:-1], self.edges[1:] - 1])
        self.ends = self.scored.take(ends, mode="clip") % self.length

    def divided(
        self, rng: np.random.Generator, share: float, count: int
    ) -> tuple["Records", list[Windows]]:
        """Hold out a stretch of each basin's scored rows: the rest, and those in minibatches."""
        sizes, held = np.diff(self.edges), np.zeros(len(self.y), bool)
        lengths = (sizes * share).astype(int)
        if not lengths.any():
            return self, []
        starts = self.edges[:-1] + rng.integers(sizes - lengths + 1)
        for start, length in zip(starts, lengths, strict=True):
            held[self.inputs["rows"].ravel()[self.scored[start : start + length]]] = True
        training, validation = (
            Records(self.inputs, self.y, self.weights * rows, self.window, self.warmup)
            for rows in (~held, held)
        )
        return training, validation.tiled(count)

    def drawn(self, rng: np.random.Generator, count: int) -> Windows:
        """Windows around scored rows that are drawn at random, moved to lie within the record."""
        basin, middle = np.divmod(rng.choice(self.scored, count), self.length)
        first, last = self.ends[:, basin]
        begin = np.maximum(np.minimum(middle - self.window // 2, last + 1 - self.window), first)
        return self._cut(basin, begin)

    def tiled(self, count: int, chosen: np.ndarray | None = None) -> list[Windows]:
        """Minibatches of `count` windows that score each row once, of all or the chosen basins."""
        cells = self.scored if chosen is None else self.scored[chosen[self.scored // self.length]]
        basin, row = np.divmod(cells, self.length)
        first = self.ends[0, basin]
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
        end = np.minimum(begin + self.window, self.ends[1, basin] + 1)
        counted = (times >= begin[:, None]) & (times < end[:, None])
        forcing = {k: v[rows].astype(np.float32) for k, v in self.inputs["forcing"].items()}
        return Windows(basin, forcing, self.y[rows], self.weights[rows] * counted)
