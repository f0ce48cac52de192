"""Spread independent rows of work over all of this process's devices."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def side_by_side() -> bool:
    """Whether the devices are accelerators, which are idle unless given many rows at once."""
    return jax.default_backend() != "cpu"


@dataclasses.dataclass(frozen=True)
class Grid:
    """Devices in a table: the starts of a search go down it, and problems go across.

    A grid of one device leaves functions and arrays as they are.

    Attributes:
        starts: How many devices share the starts.
        problems: How many share the problems.
        together: Whether a device takes its rows at once. A CPU takes them in turn, so that each
            stays in its cache and those that are not wanted cost nothing.
    """

    starts: int
    problems: int
    together: bool

    @classmethod
    def of(cls, problems: int, starts: int = 1) -> "Grid":
        """The grid for this much work. Problems come first, since starts must share their data."""
        across = min(problems, jax.local_device_count())
        return cls(min(starts, jax.local_device_count() // across), across, side_by_side())

    def _mesh(self) -> Mesh:
        devices = np.array(jax.local_devices()[: self.starts * self.problems])
        return Mesh(devices.reshape(self.starts, self.problems), ("start", "problem"))

    def place(self, tree: Any, *axes: str) -> Any:
        """Send each device its part of arrays whose leading axes are `"start"` or `"problem"`."""
        if self.starts * self.problems == 1:
            return tree
        return jax.device_put(tree, NamedSharding(self._mesh(), PartitionSpec(*axes)))

    def split(
        self, function: Callable[..., Any], *axes: tuple[str, ...], result: tuple[str, ...]
    ) -> Callable[..., Any]:
        """Have each device apply `function` to its part of arguments with these leading axes."""
        if self.starts * self.problems == 1:
            return function
        return jax.shard_map(
            function,
            mesh=self._mesh(),
            in_specs=tuple(PartitionSpec(*names) for names in axes),
            out_specs=PartitionSpec(*result),
            check_vma=False,  # Or else every loop in a model would have to declare what varies.
        )

    def each(self, function: Callable[..., Any], *rows: Any) -> Any:
        """Map over the leading axis of one device's part."""
        if len(jax.tree.leaves(rows)[0]) == 1:
            return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], rows)))
        if self.together:
            return jax.vmap(function)(*rows)
        return lax.map(lambda row: function(*row), rows)
