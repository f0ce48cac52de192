"""Each route to an ensemble's CRPS, against all pairs written out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scorefit as sf
from scorefit.numerics import spread_in_numpy


def by_definition(x, y, w):
    w = jnp.where(jnp.isnan(x), 0.0, 1.0 if w is None else w)
    x, w = jnp.nan_to_num(x), w / w.sum(-1, keepdims=True)
    errors, gaps = x - y[..., None], x[..., None] - x[..., None, :]
    pairs = jnp.sum(w[..., None] * w[..., None, :] * gaps * jnp.sign(gaps), (-2, -1))
    return jnp.sum(w * errors * jnp.sign(errors), -1) - pairs / 2 / (1 - jnp.sum(w * w, -1))


def ours(x, y, w):
    return sf.crps(sf.Ensemble(x, w), y, estimator="fair")


def awkward(rng, shape):
    """Numbers of both signs, with ties, zeros of both signs and neighbours a bit apart."""
    x = rng.normal(size=shape)
    x = np.where(rng.random(shape) < 0.4, x.round(), x)
    return np.where(rng.random(shape) < 0.1, 0.75 + 2.0**-53 * rng.integers(4, size=shape), x)


def cases(shape, y_shape, weighted):
    rng = np.random.default_rng(0)
    x = rng.normal(size=shape).round(1)
    x[..., 2:][rng.random(shape)[..., 2:] < 0.1] = np.nan
    w = rng.uniform(0.1, 1, shape[-1]) if weighted else None
    return x, rng.normal(size=y_shape).round(1), w


@pytest.mark.parametrize(
    ("shape", "y_shape", "weighted"),
    [
        ((9, 4), (9,), True),
        ((7000, 20), (7000,), False),
        ((900, 20), (900,), True),
        ((2, 1, 20), (2, 3), False),
        ((2, 1, 20), (2, 200), True),
    ],
    ids=["columns", "host", "host-weighted", "shared", "searched"],
)
def test_values_and_two_derivatives_match_all_pairs(shape, y_shape, weighted):
    arguments = cases(shape, y_shape, weighted)
    direction = jax.tree.map(lambda a: np.cos(np.arange(a.size)).reshape(a.shape), arguments)

    def derivatives(score):
        both = jax.value_and_grad(lambda a: jnp.mean(score(*a) ** 2))
        return jax.tree.leaves(jax.jit(lambda a: jax.jvp(both, (a,), (direction,)))(arguments))

    for found, expected in zip(derivatives(ours), derivatives(by_definition), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-13)


@given(st.integers(1, 200), st.booleans(), st.sampled_from("fd"), st.integers(0, 2**32 - 1))
def test_the_host_ranks_ties_gaps_and_near_ties_exactly(count, weighted, dtype, seed):
    rng = np.random.default_rng(seed)
    x = awkward(rng, (5, count)).astype(dtype)
    x[rng.random(x.shape) < rng.choice([0, 0.2])] = np.nan
    given_weights = [rng.integers(4, size=x.shape).astype(dtype)] if weighted else []
    w = np.where(np.isnan(x), 0, given_weights[0] if weighted else 1)
    gaps = np.nan_to_num(x[..., None].astype(float) - x[:, None])
    pairs = np.einsum("ci,cj,cij->c", w, w, np.abs(gaps)) / 2
    expected = [w.sum(1), (w * w).sum(1), np.nansum(w * np.abs(x), 1), pairs]
    y = np.zeros((5, 1), dtype)
    *sums, balance = spread_in_numpy.sums_and_balance(x, y, *given_weights)
    assert_array_equal(w * balance, w * np.einsum("cj,cij->ci", w, np.sign(gaps)))
    for found in sums, spread_in_numpy.sums(x, y, *given_weights):
        found = np.hstack(np.broadcast_arrays(*found)).T
        assert_allclose(found, expected, rtol=1e3 * np.finfo(dtype).eps, atol=1e-12)


def test_only_a_large_job_that_runs_on_a_cpu_calls_the_host():
    x, y, _ = cases((900, 20), (900,), False)
    mapped = jax.jit(jax.vmap(lambda x, y: ours(x, y, None), (1, 0)))
    assert "callback" in mapped.lower(x.T, y).as_text()
    assert "callback" not in mapped.lower(x.T[:, :9], y[:9]).as_text()
    exported = jax.export.export(mapped, platforms=["cpu", "cuda", "tpu"])(x.T, y)
    assert "callback" not in exported.mlir_module()
    expected = jax.jit(by_definition)(x, y, None)
    assert_allclose(mapped(x.T, y), expected, atol=1e-13)
    assert_allclose(exported.call(x.T, y), expected, atol=1e-13)


def test_infinite_and_empty_cases_among_many():
    x, y, _ = cases((900, 20), (900,), False)
    x[0, 0], x[1, 0], y[2], x[3], y[4] = np.inf, -np.inf, np.inf, np.nan, np.nan
    values = np.asarray(ours(x, y, None))
    assert_array_equal(values[:5], [np.inf, np.inf, np.inf, np.nan, np.nan])
    assert np.isfinite(values[5:]).all()


def test_shared_members_are_searched_for_probabilities():
    x, y, w = cases((20,), (200,), True)
    forecast, total = sf.Ensemble(x, w), w[~np.isnan(x)].sum()
    assert_allclose(forecast.cdf(y), (x <= y[:, None]) @ w / total)
    assert_allclose(forecast.sf(y), (x > y[:, None]) @ w / total)


@pytest.mark.parametrize(("count", "dtype"), [(3, "d"), (7, "f"), (20, "d")])
def test_a_large_gradient_outside_jit_matches_all_pairs(count, dtype):
    x, y, _ = cases((6000, count), (6000,), False)
    x, y = (a.astype(dtype).astype(float) for a in (x, y))
    x[0], y[1], x[2, 0] = np.nan, np.nan, np.inf
    scale = np.linspace(1, 2, len(y), dtype=dtype)

    @jax.jit
    def expected(x, y):
        value, pull = jax.vjp(lambda x: by_definition(x, y, None), x)
        return value, *pull(scale[3:].astype(float))

    with jax.enable_x64(dtype == "d"):
        value, pull = jax.vjp(lambda x: ours(x, y, None), x)
        (gradient,) = pull(scale)
    assert value.dtype == gradient.dtype == dtype
    assert_array_equal(np.asarray(value)[:3], [np.nan, np.nan, np.inf])
    assert not np.asarray(gradient)[:3].any()
    wanted = expected(x[3:], y[3:])
    for found, right in zip((value, gradient), wanted, strict=True):
        assert_allclose(np.asarray(found)[3:], right, atol=100 * np.finfo(dtype).eps)
