"""The distances between the members of an ensemble, and from them to an observation.

Σ wᵢ wⱼ |xᵢ − xⱼ| over i < j equals Σ wᵢ xᵢ bᵢ, where the balance bᵢ is the weight below xᵢ less the
weight above it. Ties count on neither side, which gives tied members equal gradients.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics import spread_in_numpy
from scorefit.numerics.elementary import magnitude
from scorefit.runtime.on_host import by_rows

# Up to this many members, all pairs written out beat a sort, and still compile quickly.
FEW_MEMBERS = 16


class Sums(NamedTuple):
    """Σ w, Σ w², Σ w |x − y| and Σ wᵢ wⱼ |xᵢ − xⱼ| over i < j, for the members present."""

    total: Array
    squares: Array
    error: Array
    pairs: Array


def member_sums(x: Array, y: Array, weights: Array | None) -> Sums:
    """The sums for members on the last axis, in memory linear in them. NaN marks a missing one."""
    return _sums(False, jnp.asarray(x, float), jnp.asarray(y, float), weights)[0]


def pair_sum(values: Array, weights: Array) -> Array:
    """Σ wᵢ wⱼ |xᵢ − xⱼ| over i < j on the last axis, for weights of either sign."""
    return jnp.sum(weights * values * _balance(values, weights), -1)


def _balance(values: Array, weights: Array) -> Array:
    return _sums(True, values, jnp.zeros((), values.dtype), weights)[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sums(with_balance: bool, x: Array, y: Array, weights: Array | None) -> tuple[Sums, Any]:
    if x.shape[-1] <= FEW_MEMBERS and not with_balance:
        return _sums_of_columns(x, y, weights), None
    arrays = map(lax.stop_gradient, [x, y[..., None]] + ([] if weights is None else [weights]))
    if with_balance:
        *sums, balance = by_rows(_sorting_with_balance, spread_in_numpy.sums_and_balance, *arrays)
    else:
        sums, balance = by_rows(_sorting, spread_in_numpy.sums, *arrays), None
    return Sums(*(column[..., 0] for column in sums)), balance


def _sums_jvp(with_balance: bool, primals: Any, tangents: Any) -> Any:
    x, y, _ = primals
    dx, dy, dw = (None if isinstance(each, SymbolicZero) else each for each in tangents)
    few = x.shape[-1] <= FEW_MEMBERS
    sums, balance = _sums(with_balance or not few, *primals)

    # Reverse mode would otherwise store several arrays of the members' size.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def changes(x: Array, y: Array, weights: Any, balance: Any, dx: Any, dy: Any, dw: Any) -> Sums:
        errors, shares = _present(x, y[..., None], weights)
        if balance is None:
            balance = _balance_of_columns(x, weights)
        total, squares, error, pairs = map(jnp.zeros_like, sums)
        if dx is not None:
            error += jnp.sum(shares * _side(x, y[..., None]) * dx, -1)
            pairs += jnp.sum(shares * balance * dx, -1)
        if dy is not None:
            error -= jnp.sum(shares * _side(x, y[..., None]), -1) * dy
        if dw is not None:
            dw = jnp.where(jnp.isnan(x), 0.0, dw)
            # The score of such a case is infinite, and must not spoil weights that others share.
            errors = jnp.where(jnp.isinf(errors), 0.0, errors)
            moments = (_balance_of_columns if few else _balance)(errors, shares * errors)
            total, squares = total + dw.sum(-1), squares + 2 * jnp.sum(shares * dw, -1)
            error += jnp.sum(magnitude(errors) * dw, -1)
            pairs += jnp.sum((errors * balance - moments) * dw, -1)
        return Sums(total, squares, error, pairs)

    change = changes(*primals, balance, dx, dy, dw)
    if not with_balance:
        return (sums, None), (change, None)
    if dw is None:
        return (sums, balance), (change, SymbolicZero(jax.typeof(balance).to_tangent_aval()))
    return (sums, balance), (change, _sorted_balance(*_present(x, y[..., None], dw)))


_sums.defjvp(_sums_jvp, symbolic_zeros=True)


def _present(x: Array, y: Array, weights: Array | None) -> tuple[Array, Array]:
    """x − y and the weights, with 0 for a missing member."""
    absent = jnp.isnan(x)
    shares = jnp.where(absent, 0.0, jnp.ones((), x.dtype) if weights is None else weights)
    errors, shares = jnp.broadcast_arrays(jnp.where(absent, 0.0, x - y), shares)
    return errors, shares


def _side(a: Array, b: Array) -> Array:
    """The sign of a − b, and 0 if either is NaN."""
    return jnp.where(a > b, 1.0, 0.0) - jnp.where(a < b, 1.0, 0.0)


def _sorting(*arrays: Array) -> list[Array]:
    return _sorting_with_balance(*arrays)[:-1]


def _sorting_with_balance(x: Array, y: Array, weights: Array | None = None) -> list[Array]:
    errors, shares = _present(x, y, weights)
    balance = _sorted_balance(errors, shares)
    terms = shares, shares * shares, shares * jnp.abs(errors), shares * errors * balance
    if weights is None:
        balance = balance.astype(np.min_scalar_type(-x.shape[-1]))
    return [*(term.sum(-1, keepdims=True) for term in terms), balance]


def _sorted_balance(values: Array, weights: Array) -> Array:
    axis = values.ndim - 1
    order = jnp.argsort(lax.stop_gradient(values), axis=axis)
    values, weights = (jnp.take_along_axis(part, order, axis) for part in (values, weights))
    index = jnp.arange(values.shape[-1])
    first = lax.cummax(jnp.where(values > jnp.roll(values, 1, axis), index, 0), axis)
    last = jnp.where(values < jnp.roll(values, -1, axis), index, values.shape[-1] - 1)
    last = lax.cummin(last, axis, reverse=True)
    through = jnp.cumsum(weights, axis)
    below = jnp.take_along_axis(through - weights, first, axis)
    above = through[..., -1:] - jnp.take_along_axis(through, last, axis)
    places = jnp.put_along_axis(jnp.zeros_like(order), order, index, axis, inplace=False)
    return jnp.take_along_axis(below - above, places, axis)


def _comparisons(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge-exchange sorting network (Knuth, TAOCP 3, algorithm 5.2.2M)."""
    top = p = 1 << max(0, (count - 1).bit_length() - 1)
    while p:
        q, r, d = top, 0, p
        while d:
            yield from ((i, i + d) for i in range(count - d) if i & p == r)
            q, r, d = q // 2, p, q - p
        p //= 2


def _sorted_columns(columns: list[Array]) -> list[Array]:
    columns = list(columns)
    for i, j in _comparisons(len(columns)):
        # `minimum` would spend three more instructions on NaN.
        a, b = columns[i], columns[j]
        columns[i], columns[j] = lax.select(lax.lt(a, b), a, b), lax.select(lax.lt(b, a), a, b)
    return columns


def _pairs(ordered: list[Array]) -> Any:
    count = len(ordered)
    return sum((count - 1 - 2 * i) * (ordered[-1 - i] - ordered[i]) for i in range(count // 2))


def sums_of_rows(rows: Array, y: Array) -> Sums:
    """The sums for members on the first axis, of which none is missing.

    They are sorted at their own precision, which is exact, and only then widened to that of y.
    """
    errors = [row.astype(y.dtype) - y for row in _sorted_columns(list(rows))]
    count = jnp.full((), len(errors), y.dtype)
    return Sums(count, count, cast(Array, sum(map(jnp.abs, errors))), _pairs(errors))


def _sums_of_columns(x: Array, y: Array, weights: Array | None) -> Sums:
    """Separate columns let XLA vectorise across cases."""
    count = x.shape[-1]
    columns = [x[..., i] for i in range(count)]
    errors = [jnp.where(jnp.isnan(column), 0.0, column - y) for column in columns]
    if weights is not None:
        each = [jnp.where(jnp.isnan(c), 0.0, weights[..., i]) for i, c in enumerate(columns)]
        error = sum(w * jnp.abs(e) for w, e in zip(each, errors, strict=True))
        pairs = sum(
            each[i] * sum(each[j] * jnp.abs(errors[i] - errors[j]) for j in range(i))
            for i in range(count)
        )
        return Sums(*jnp.broadcast_arrays(sum(each), sum(w * w for w in each), error, pairs))
    missing = sum(jnp.isnan(column).astype(x.dtype) for column in columns)
    error, pairs = sum(jnp.abs(e) for e in errors), _pairs(_sorted_columns(errors))
    # A missing member stands at y, so its distances to the others add up to the error.
    total = count - missing
    return Sums(*jnp.broadcast_arrays(total, total, error, pairs - missing * error))


def _balance_of_columns(x: Array, weights: Array | None) -> Any:
    sides = (_side(x, x[..., j, None]) for j in range(x.shape[-1]))
    if weights is None:
        return sum(sides)
    return sum(side * weights[..., j, None] for j, side in enumerate(sides))
