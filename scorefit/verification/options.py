"""Checks of the options that many functions share."""

from typing import Any

import numpy as np

from scorefit.numerics.arrays import as_floats, whole_number


def check_fraction(owner: str, name: str, value: Any) -> float:
    """The value, if it is one number strictly between 0 and 1."""
    number = as_floats(value, f"{owner}'s {name}")
    if number.ndim or not 0 < number < 1:
        raise ValueError(f"{owner}'s {name} must be one number between 0 and 1, but is {value}")
    return float(number)


def check_whole(owner: str, name: str, value: Any, least: int = 1) -> int:
    """The value, if it is an integer of at least `least`."""
    return whole_number(f"{owner}'s {name}", value, least)


def generator(owner: str, seed: int, stream: int = 0) -> np.random.Generator:
    """Random numbers unrelated to `default_rng(seed)`, which may well have simulated the data."""
    entropy = check_whole(owner, "seed", seed, least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0x504954, stream)))
