"""Problems of one shape, prepared and solved in blocks by a few compiled functions.

Within a block they are evaluated one after another, so that each stays in the processor's cache
and those that have converged cost nothing. Blocks and starts run on all cores.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.fitting import newton, progress
from scorefit.fitting.coordinates import box_of
from scorefit.fitting.expansion import Expansion, exact_expansion, gauss_newton_expansion
from scorefit.fitting.objective import Prepared, prepare
from scorefit.fitting.outcome import Outcome
from scorefit.fitting.race import Race
from scorefit.fitting.records import Record, stack_records, standard_length
from scorefit.numerics.arrays import is_array
from scorefit.numerics.blocks import available_cores, in_threads
from scorefit.numerics.compiled import Packed, at_working_precision
from scorefit.numerics.options import quick_jit

_MOST_PROBLEMS = 128
_BLOCK_VALUES = 2**21
_LITTLE = 2**18


def _each(function: Any, blocks: Any) -> Any:
    if len(jax.tree.leaves(blocks)[0]) > 1:
        return lax.map(function, blocks)
    return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], blocks)))


def _prepare(setting: Packed, records: Record) -> tuple[Prepared, Packed | None]:
    """The prepared problems, and their coarse models if they have any."""
    model, score, started = at_working_precision(setting).value

    def one(record: Record) -> tuple[Prepared, Packed | None]:
        data: Any = record
        prepared = prepare(model, score, started, *data)
        exact = prepared.objective.value.model
        coarse = exact.coarse()
        return prepared, None if coarse is exact else Packed(coarse)

    return _each(one, records)


_prepare_much, _prepare_little = quick_jit(_prepare), quick_jit(_prepare, once=True)


@functools.partial(quick_jit, static_argnums=3)
def _expand(objectives: Packed, theta: Array, wanted: Array, exact: bool) -> Expansion:
    expansion = exact_expansion if exact else gauss_newton_expansion

    def expand(objective: Packed, theta: Array, wanted: Array) -> Expansion:
        def nothing() -> Expansion:
            zero, zeros = jnp.zeros(()), jnp.zeros_like(theta)
            return Expansion(zero, zero, zeros, jnp.outer(zeros, zeros))

        return lax.cond(wanted, lambda: expansion(objective.value, theta), nothing)

    return _each(lambda problem: expand(*problem), (objectives, theta, wanted))


@quick_jit
def value_and_gradient(objective: Packed, theta: Array) -> tuple[tuple[Array, Array], Array]:
    """One problem's loss and its natural size, and the gradient."""
    return jax.value_and_grad(objective.value, has_aux=True)(theta)


def _first(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[0], tree)


class Batch:
    """Prepared problems.

    Attributes:
        theta: Each problem's proposed start.
        cases: How many of its cases are scored.
        infinite: Whether its data hold an infinite value.
        box: The box of the coordinates.
    """

    def __init__(
        self, model: Any, records: Sequence[Record], score: Any, started: bool = False
    ) -> None:
        count, longest = len(records), max(len(record.y) for record in records)
        varying_options = any(is_array(leaf) and leaf.ndim for leaf in jax.tree.leaves(score))
        padded = model.paddable and not varying_options
        length = standard_length(longest, 8 if model.sequential else 4) if padded else None
        values = sum(np.size(leaf) for leaf in jax.tree.leaves(records[0]))
        most = 1 if model.sequential else min(_MOST_PROBLEMS, max(1, _BLOCK_VALUES // values))
        # A power of two, so that few sizes are ever compiled. The last block may overlap.
        self._size = size = 1 << (min(most, max(1, count // 2)).bit_length() - 1)
        self._starts = sorted({*range(0, count - size, size), count - size})
        setting = Packed((model, score, started))
        run = _prepare_little if count * values < _LITTLE else _prepare_much
        prepared = in_threads(
            lambda start: run(setting, stack_records(records[start : start + size], length)),
            self._starts,
        )
        blocks = [block for block, _ in prepared]
        self._objectives = [block.objective for block in blocks]
        self._coarse = [
            Packed(dataclasses.replace(block.objective.value, model=coarse.value))
            if coarse
            else block.objective
            for block, coarse in prepared
        ]
        self.theta, self.cases, self.infinite = self._joined([block[1:] for block in blocks])
        self.box = box_of(_first(Packed(self._objectives[0].value.model)).value)

    def _joined(self, blocks: Sequence[Any]) -> Any:
        def join(*parts: Array) -> np.ndarray:
            whole = np.empty((self._starts[-1] + self._size, *parts[0].shape[1:]), parts[0].dtype)
            for start, part in zip(self._starts, parts, strict=True):
                whole[start : start + self._size] = part
            return whole

        return jax.tree.map(join, *blocks)

    def objective(self, problem: int, coarse: bool = False) -> Packed:
        """One problem's objective, with its model or with the `coarse` copy of it."""
        block = min(problem // self._size, len(self._starts) - 1)
        row = problem - self._starts[block]
        objectives = (self._coarse if coarse else self._objectives)[block]
        return jax.tree.map(lambda x: jnp.asarray(np.asarray(x)[row]), objectives)

    def models(self) -> Packed:
        """The models at their starts, with problems on a new leading axis of every array."""
        return self._joined([Packed(block.value.model) for block in self._objectives])

    def expansion(self, theta: np.ndarray, curvature: str) -> Expansion:
        """The loss and its derivatives, for a batch of one problem."""
        exact = curvature != "gauss-newton"
        return _first(_expand(self._objectives[0], theta[None], np.ones(1, bool), exact))

    def newton(
        self, theta: np.ndarray, tolerance: float, max_steps: int, exact: bool, coarse: bool = False
    ) -> Outcome:
        """Solve from coordinates of shape (start, problem, coordinate)."""
        blocks = self._coarse if coarse else self._objectives

        def solve(task: tuple[int, int]) -> Outcome:
            start, first = task[0], self._starts[task[1]]
            points, objectives = theta[start, first : first + self._size], blocks[task[1]]

            def expand(points: np.ndarray, wanted: np.ndarray) -> Expansion:
                return Expansion(*map(np.asarray, _expand(objectives, points, wanted, exact)))

            found = newton.minimize(expand, points, self.box, tolerance, max_steps, exact)
            progress.advance(self._size)
            return found

        count = len(self._starts)
        progress.expect(len(theta) * count * self._size)
        found = in_threads(solve, np.ndindex(len(theta), count))
        starts = [self._joined(found[i : i + count]) for i in range(0, len(found), count)]
        return Outcome(*map(np.stack, zip(*starts, strict=True)))

    def race(
        self,
        theta: np.ndarray,
        tolerance: float,
        max_steps: int,
        exact: bool,
        coarse: bool,
        rules: Race,
    ) -> Outcome:
        """Like `newton`, with the starts of each problem in step, so that they can be compared."""
        blocks, starts = self._coarse if coarse else self._objectives, len(theta)
        spread: Any = in_threads if len(blocks) < available_cores() else map

        def solve(block: int) -> Outcome:
            left = starts * self._size

            def expand(points: np.ndarray, wanted: np.ndarray) -> Expansion:
                nonlocal left
                progress.advance(left - (left := int(wanted.sum())))
                points, wanted = points.reshape(starts, self._size, -1), wanted.reshape(starts, -1)

                def one(i: int) -> list[np.ndarray]:
                    return list(
                        map(np.asarray, _expand(blocks[block], points[i], wanted[i], exact))
                    )

                running = np.flatnonzero(wanted.any(1))
                found = dict(zip(running, spread(one, running), strict=True))
                # The rows that are not wanted are never read.
                parts = [found.get(i, found[running[0]]) for i in range(starts)]
                return Expansion(*map(np.concatenate, zip(*parts, strict=True)))

            points = np.concatenate(theta[:, self._starts[block] :][:, : self._size])
            hopeless = functools.partial(rules.hopeless, starts)
            found = newton.minimize(
                expand, points, self.box, tolerance, max_steps, exact, rules.radius, hopeless
            )
            progress.advance(left)
            return Outcome(*(np.stack(np.split(part, starts), axis=1) for part in found))

        progress.expect(starts * len(blocks) * self._size)
        found = self._joined(in_threads(solve, range(len(blocks))))
        return Outcome(*(part.swapaxes(0, 1) for part in found))
