"""Checks of the options that many functions share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scorefit.runtime.arrays import as_floats, whole_number

ALTERNATIVES = ("two-sided", "less", "greater")


def check_fraction(owner: str, name: str, value: Any) -> float:
    """The value, if it is one number strictly between 0 and 1."""
    number = as_floats(value, f"{owner}'s {name}")
    if number.ndim or not 0 < number < 1:
        raise ValueError(f"{owner}'s {name} must be one number between 0 and 1, but is {value}")
    return float(number)


def check_whole(owner: str, name: str, value: Any, least: int = 1) -> int:
    """The value, if it is an integer of at least `least`."""
    return whole_number(f"{owner}'s {name}", value, least)


def check_choice(owner: str, name: str, value: Any, choices: Sequence[str]) -> None:
    """Raise unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = f"{', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}"
        raise ValueError(f"{owner}'s {name} must be {listed}, but is {value!r}")


def check_seed(owner: str, seed: Any) -> int:
    """The seed, if it is one. NumPy would take None, and draw differently each time."""
    return check_whole(owner, "seed", seed, least=0)


def generator(owner: str, seed: int, stream: int = 0) -> np.random.Generator:
    """Random numbers unrelated to `default_rng(seed)`, which may well have simulated the data."""
    sequence = np.random.SeedSequence(check_seed(owner, seed), spawn_key=(0x504954, stream))
    return np.random.default_rng(sequence)
