"""Problems of one shape, prepared and solved in blocks by a few compiled functions.

A block's problems, and the starts of a search, are sharded over all devices. On a CPU, blocks and
starts also run on all cores.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting import progress
from scorefit.fitting.model import padded_length
from scorefit.fitting.problem import programs
from scorefit.fitting.problem.coordinates import box_of
from scorefit.fitting.problem.expansion import Expansion
from scorefit.fitting.problem.objective import as_pytree
from scorefit.fitting.problem.records import Problem, stack, stack_records
from scorefit.runtime.arrays import is_array
from scorefit.runtime.blocks import available_cores, in_threads
from scorefit.runtime.compiled import Packed
from scorefit.runtime.devices import Grid

T = TypeVar("T")

# The most problems, and the most values of data, in one device's part of a block.
_MOST_PROBLEMS = 256
_BLOCK_VALUES = 2**22
# With fewer values than this in all, compiling takes longer than preparing the problems does.
_FEW_VALUES = 2**18
# An accelerator takes this many starts at once. It is fixed, so that one compilation serves all.
_STARTS_TOGETHER = 8


def _starts_at_once(grid: Grid, starts: int) -> int:
    return grid.starts * (_STARTS_TOGETHER if grid.together and starts > 1 else 1)


def model_at(models: Any, index: Any) -> Any:
    """Some of a stack of models, or of any other pytree."""
    return jax.tree.map(lambda leaf: np.asarray(np.asarray(leaf)[index]), Packed(models)).value


class Batch:
    """Prepared problems.

    Attributes:
        theta: Each problem's proposed start.
        cases: How many of its cases are scored.
        offered: How many were not left out by a weight of 0.
        infinite: Whether its data hold an infinite value.
        model: The first problem's model, at its start.
        box: The box of the coordinates.
    """

    def __init__(
        self, problems: Sequence[Problem], coarse: Any = None, far: Sequence[Any] | None = None
    ) -> None:
        model, score = problems[0].model, as_pytree(problems[0].score)
        records, alike = [p.record for p in problems], all(p.model is model for p in problems)
        count, longest = len(records), max(len(record.y) for record in records)
        varying_options = any(is_array(leaf) and leaf.ndim for leaf in jax.tree.leaves(score))
        padded = model.paddable and not varying_options
        length = padded_length(model, longest) if padded else None
        values = sum(np.size(leaf) for leaf in jax.tree.leaves(records[0]))
        grid = Grid.of(count)
        ragged = not padded and any(len(record.y) < longest for record in records)
        in_turn = ragged or (model.sequential and not grid.together)
        most = 1 if in_turn else min(_MOST_PROBLEMS, max(1, _BLOCK_VALUES // values))
        share = max(1, count // max(grid.problems, 1 if grid.together else 2))
        # A power of two, so that few sizes are ever compiled. The last block may overlap.
        self._size = size = grid.problems << (min(most, share).bit_length() - 1)
        self._block_firsts = sorted({*range(0, count - size, size), count - size})
        setting = Packed((model if alike else None, score, problems[0].warm, coarse))
        run = programs.preparer(count * values < _FEW_VALUES, grid, size)

        def prepare(start: int) -> Any:
            own = [] if alike else [Packed(p.model) for p in problems[start : start + size]]
            models = jax.tree.map(lambda *leaves: np.stack(leaves), *own) if own else None
            stacked: tuple = (models, *stack_records(records[start : start + size], length))
            if far is not None:
                stacked = (*stacked, stack(far[start : start + size], length, False))
            # Waiting keeps the stacked data of all blocks from piling up in a queue.
            return jax.block_until_ready(run(setting, grid.place(stacked, "problem"), grid))

        prepared = in_threads(prepare, self._block_firsts)
        blocks = [block for block, _ in prepared]
        self._objectives = [block.objective for block in blocks]
        self._coarse = [
            Packed(dataclasses.replace(block.objective.value, model=coarse.value))
            if coarse
            else block.objective
            for block, coarse in prepared
        ]
        found = self._joined([block[1:] for block in blocks])
        self.theta, self.cases, self.offered, self.infinite = found
        self.model = model_at(self._objectives[0].value.model, 0)
        self.box = box_of(self.model)

    def _joined(self, blocks: Sequence[Any]) -> Any:
        def join(*parts: Array) -> np.ndarray:
            whole = np.empty(
                (self._block_firsts[-1] + self._size, *parts[0].shape[1:]), parts[0].dtype
            )
            for start, part in zip(self._block_firsts, parts, strict=True):
                whole[start : start + self._size] = part
            return whole

        return jax.tree.map(join, *blocks)

    def _place(self, problem: int) -> tuple[int, int]:
        """Its block, and its row there."""
        block = min(problem // self._size, len(self._block_firsts) - 1)
        return block, problem - self._block_firsts[block]

    def objective(self, problem: int, coarse: bool = False) -> Packed:
        """One problem's objective, with its model or with the `coarse` copy of it."""
        block, row = self._place(problem)
        objectives = (self._coarse if coarse else self._objectives)[block]
        return jax.tree.map(lambda x: jnp.asarray(np.asarray(x)[row]), objectives)

    def models(self) -> Packed:
        """The models at their starts, with problems on a new leading axis of every array."""
        return self._joined([Packed(block.value.model) for block in self._objectives])

    def expansion(self, theta: np.ndarray, exact: bool, problem: int = 0) -> Expansion:
        """One problem's loss and its derivatives, by the program of a search from one start."""
        block, row = self._place(problem)
        expand = self._expander(self._objectives[block], 1, exact, map)
        found = expand(np.tile(theta, (self._size, 1)), np.arange(self._size) == row)
        return Expansion(*(part[row] for part in found))

    def _grid(self, starts: int) -> Grid:
        """The same for any number of starts but one, so that they share a compilation."""
        return Grid.of(len(self.theta), 1 if starts == 1 else jax.local_device_count())

    def _expander(
        self, objectives: Packed, starts: int, exact: bool, spread: Any
    ) -> Callable[[np.ndarray, np.ndarray], Expansion]:
        """What `newton.minimize` calls, for rows that hold a block's problems start by start."""
        grid = self._grid(starts)
        objectives, width = grid.place(objectives, "problem"), _starts_at_once(grid, starts)

        def expand(points: np.ndarray, wanted: np.ndarray) -> Expansion:
            wanted = wanted.reshape(-1, self._size)
            points = points.reshape(*wanted.shape, -1)

            def one(group: np.ndarray) -> list[np.ndarray]:
                filled, real = np.resize(group, width), np.arange(width)[:, None] < len(group)
                found = programs.expand(
                    objectives, points[filled], wanted[filled] & real, exact, grid
                )
                return [np.asarray(part) for part in found]

            running = wanted.any(1)
            order = np.flatnonzero(running)
            found = spread(one, [order[i : i + width] for i in range(0, len(order), width)])
            # The rows that are not wanted are never read.
            places = np.cumsum(running) - 1
            parts = (np.concatenate(part)[places] for part in zip(*found, strict=True))
            return Expansion(*(part.reshape(-1, *part.shape[2:]) for part in parts))

        return expand

    def minimized(
        self,
        minimize: Callable[..., T],
        theta: np.ndarray,
        exact: bool,
        coarse: bool,
        in_step: bool,
        traceable: bool = False,
    ) -> T:
        """Run `minimize(expand, points)` from coordinates of shape (start, problem, coordinate).

        With `in_step`, each call has all the starts of its problems, so that it can compare them.
        A `traceable` one is a pytree, and an accelerator runs all of it with no call to the host.
        """
        blocks, starts = self._coarse if coarse else self._objectives, len(theta)
        grid = self._grid(starts)
        resident = traceable and grid.together and grid.starts == 1
        width = starts if in_step or resident else _starts_at_once(grid, starts)
        groups, count = np.split(theta, range(width, starts, width)), len(blocks)
        spread = in_threads if in_step and count < available_cores() else map

        def solve(task: tuple[int, ...]) -> T:
            points = np.concatenate(
                groups[task[0]][:, self._block_firsts[task[1]] :][:, : self._size]
            )
            evaluate, left = self._expander(blocks[task[1]], starts, exact, spread), len(points)

            def expand(points: np.ndarray, wanted: np.ndarray) -> Expansion:
                nonlocal left
                before, left = left, int(wanted.sum())
                progress.advance(before - left)
                return evaluate(points, wanted)

            if resident:
                objectives = grid.place(blocks[task[1]], "problem")
                at_once = _starts_at_once(grid, starts), self._size
                found = programs.search(Packed(minimize), objectives, points, exact, grid, at_once)
                found = jax.device_get(found)
            else:
                found = minimize(expand, points)
            progress.advance(left)
            return jax.tree.map(
                lambda a: a.reshape(-1, self._size, *a.shape[1:]).swapaxes(0, 1), found
            )

        progress.expect(starts * count * self._size)
        found = in_threads(solve, np.ndindex(len(groups), count))
        by_group = [self._joined(found[i : i + count]) for i in range(0, len(found), count)]
        return jax.tree.map(lambda *parts: np.concatenate(parts, 1).swapaxes(0, 1), *by_group)
