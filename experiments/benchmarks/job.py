"""What a benchmark consists of."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

US = "scorefit"

Contender = Callable[[], Callable[..., Any]]
"""Imports a library, off the clock, and returns the call to time."""


@dataclasses.dataclass(frozen=True)
class Job:
    """One task, done by scorefit and by each peer on the same NumPy float64 arrays.

    Attributes:
        name: Selects the job on the command line.
        title: The task and its size.
        data: Makes the arguments of every call.
        ours: scorefit's public call, as a user writes it.
        peers: The same task in other libraries, by name.
        target: The least ratio of the fastest peer's warm time to ours.
        tolerance: How far a peer's answers may be from ours, relative to each.
        most_memory: The limit of our peak memory, in MB. With no peers, that is the only
            target, and the job is run only once.
    """

    name: str
    title: str
    data: Callable[[np.random.Generator], tuple[Any, ...]]
    ours: Contender
    peers: Mapping[str, Contender]
    target: float
    tolerance: float = 1e-10
    most_memory: float | None = None

    @property
    def contenders(self) -> dict[str, Contender]:
        return {US: self.ours, **self.peers}
