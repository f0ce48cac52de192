"""The sums of `spread` in NumPy, whose vectorised sort is many times faster than XLA's on a CPU.

Each function takes a block with a row for each case, and returns columns.
"""

from typing import Any

import numpy as np

# Up to this many members, an index leaves a float32 enough digits to order nearly every row.
_MOST_FOR_SHORT_KEYS = 128


def sums(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> list[Any]:
    """Σ w, Σ w², Σ w |x − y| and Σ wᵢ wⱼ |xᵢ − xⱼ| over i < j."""
    if weights is not None:
        return _weighted(*_errors(x, y), weights)[0]
    errors = np.subtract(x, y, order="C")
    errors.sort()
    if not np.isnan(errors[:, -1]).any():
        return _unweighted(errors, None)
    count, absent = x.shape[1], np.isnan(errors)
    missing = _count(np.isnan(x))
    np.putmask(errors, absent, 0)
    # Missing members have been sorted to the end, where they lowered the balance of the rest.
    correction = missing * (errors @ np.ones(count, errors.dtype))[:, None]
    _, _, error, pairs = _unweighted(errors, None)
    error[_count(absent) > missing] = np.nan
    return [count - missing, count - missing, error, pairs + correction]


def sums_and_balance(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> list[Any]:
    """The same, and for each member the weight below it less the weight above it."""
    if weights is None:
        return sums_and_ranks(x, y)[:-1]
    values, parts = _weighted(*_errors(x, y), weights)
    return [*values, _unsorted(*parts)]


def sums_and_ranks(x: np.ndarray, y: np.ndarray) -> list[Any]:
    """The sums without weights, the `ranks` of the members, and that of y."""
    count = x.shape[1]
    errors, absent = _errors(x, y)
    places, ordered = _sorted(errors)
    steps = _steps(count, np.min_scalar_type(-2 * count - 1))
    ranks = _unsorted(np.broadcast_to(steps, x.shape), ordered, places)
    sides = (errors < 0).view(np.int8) - (errors > 0).view(np.int8)
    if absent is not None:
        ranks += _count(absent).astype(ranks.dtype) * sides
        np.putmask(ranks, absent, count + 1)
    return [*_unweighted(ordered, absent), ranks, _count(sides)]


def _errors(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """x − y with 0 for a missing member, and which are missing if any is."""
    errors, absent = np.subtract(x, y, order="C"), np.isnan(x)
    if not absent.any():
        return errors, None
    np.putmask(errors, absent, 0)
    return errors, absent


def _steps(count: int, dtype: Any) -> np.ndarray:
    return np.arange(1 - count, count, 2, dtype=dtype)


def _count(flags: np.ndarray) -> np.ndarray:
    return np.einsum("ij->i", flags.view(np.int8), dtype=np.int32)[:, None]


def _unweighted(ordered: np.ndarray, absent: np.ndarray | None) -> list[Any]:
    count = ordered.shape[1]
    pairs = (ordered @ _steps(count, ordered.dtype))[:, None]
    error = (np.abs(ordered, out=ordered) @ np.ones(count, ordered.dtype))[:, None]
    if absent is None:
        return [count, count, error, pairs]
    # A missing member stands at y, so its distances to the others add up to the error.
    missing = _count(absent)
    return [count - missing, count - missing, error, pairs - missing * error]


def _weighted(errors: np.ndarray, absent: np.ndarray | None, weights: np.ndarray) -> Any:
    """The sums, and the arguments of `_unsorted`."""
    places, ordered = _sorted(errors)
    weights = (weights if absent is None else np.where(absent, 0, weights)).take(places)
    through = np.cumsum(weights, 1, float)
    total = through[:, -1:]
    balance = 2 * through - weights - total
    moments = weights * ordered
    products = (weights, weights), (weights, np.abs(ordered)), (moments, balance)
    values = [total, *(np.einsum("ij,ij->i", a, b)[:, None] for a, b in products)]
    return values, (balance, ordered, places, weights)


def _sorted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices that sort each row, and the sorted rows.

    `argsort` takes three times as long as `sort`. So the index replaces the last bits of each
    value, and is sorted along with it. The rare row that those bits decide is sorted again.
    """
    rows, count = values.shape
    mask = (1 << (count - 1).bit_length()) - 1
    size = 4 if count <= _MOST_FOR_SHORT_KEYS else 8
    bits = values.astype(f"f{size}", copy=False).view(f"i{size}")
    # As integers, negative numbers are in the reverse of their order.
    keys = bits >> (8 * size - 1)
    keys &= np.iinfo(keys.dtype).max
    keys ^= bits
    keys &= ~mask
    keys |= np.arange(count, dtype=keys.dtype)
    keys.sort()
    keys &= mask
    starts = np.arange(0, rows * count, count, dtype=keys.dtype)[:, None]
    keys += starts
    places = keys.astype(np.intp, copy=False)
    ordered = values.take(places, mode="wrap")
    if (wrong := _with_previous(np.less, ordered)).any():
        again = wrong.any(1)
        places[again] = np.argsort(values[again]) + starts[again]
        ordered[again] = values.take(places[again])
    return places, ordered


def _with_previous(compare: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Each value compared with the one before it in its row; False for the first."""
    result, flat = np.empty(values.shape, bool), values.ravel()
    compare(flat[1:], flat[:-1], out=result.ravel()[1:])
    result[:, 0] = False
    return result


def _unsorted(
    balance: np.ndarray, ordered: np.ndarray, places: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The balances in the members' own order, with tied members counting on neither side."""
    balance = balance.ravel()
    if (tied := _with_previous(np.equal, ordered).ravel()).any():
        first = np.flatnonzero(~tied)
        lengths = np.diff(first, append=len(tied))
        last = first + lengths - 1
        shared = balance[first] + balance[last]
        if weights is None:
            shared >>= 1
        else:
            shared = (shared - weights.take(first) + weights.take(last)) / 2
        balance = np.repeat(shared, lengths)
    result = np.empty(ordered.shape, balance.dtype)
    result.ravel()[places.ravel()] = balance
    return result
