"""Pad data to a few standard lengths, so that records of about one length share a compilation."""

import functools
from typing import Any

import jax
import numpy as np

from scorefit.runtime.arrays import aligned_empty
from scorefit.runtime.compiled import split
from scorefit.runtime.jit import at_top_level
from scorefit.runtime.user_code import users_parts


def standard_length(cases: int, steps_an_octave: int = 4, least: int = 64) -> int:
    """`cases` rounded up to `least`, or to one of `steps_an_octave` lengths in each doubling."""
    grain = max(1, (1 << (cases - 1).bit_length()) // (2 * steps_an_octave))
    return max(least, -(-cases // grain) * grain)


@functools.lru_cache(256)
def _is_ours(structure: Any) -> bool:
    return not users_parts(structure)


def can_pad(tree: Any) -> bool:
    """Whether all arrays are concrete and in the host's memory, where padding costs little.

    A user's code among them may hold a value for each case, or compare cases, so it rules that out.
    """
    if not at_top_level() or jax.default_backend() != "cpu":
        return False
    arrays, structure = split(tree)
    held = [array for array in arrays if isinstance(array, jax.Array)]
    at_hand = all(not isinstance(a, jax.core.Tracer) and len(a.devices()) == 1 for a in held)
    return at_hand and _is_ours(structure)


def lengthened(array: Any, length: int, axis: int = 0) -> np.ndarray:
    """The array with its last entry on an axis repeated."""
    array = np.asarray(array)
    count, before = array.shape[axis], (slice(None),) * (axis % array.ndim)
    longer = aligned_empty((*array.shape[:axis], length, *array.shape[axis:][1:]), array.dtype)
    longer[(*before, slice(count))] = array
    longer[(*before, slice(count, None))] = array[(*before, slice(count - 1, None))]
    return longer


def shortened(array: Any, length: int, axis: int = 0) -> Any:
    """The first entries on an axis. JAX would compile the slice, so the host takes it."""
    part = np.asarray(array)[(*[slice(None)] * (axis % np.ndim(array)), slice(length))]
    return jax.device_put(part) if isinstance(array, jax.Array) else part
