"""Random numbers that belong to a position, and so do not depend on how arrays are chunked."""

import numpy as np


def uniform_at(places: np.ndarray, seed: int) -> np.ndarray:
    """The numbers at these places in a stream of SplitMix64 (Steele, Lea and Flood 2014)."""
    start = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    state = start + places.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return ((state ^ (state >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
