"""Large input takes routes of its own, which must agree with those of small input."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import scorefit as sf
from scorefit.numerics.elementary import log1p


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr("scorefit.distributions.boundary._LEAST_FOR_SLOPES", 100)
    monkeypatch.setattr("scorefit.distributions.boundary.CACHED_CASES", 64)


@pytest.fixture
def data():
    y, loc = np.random.default_rng(0).normal(size=(2, 301))
    y[[0, 170]] = np.nan
    return y, loc


@pytest.mark.parametrize("double", [True, False])
def test_gradient_without_jit_is_the_formula_and_skips_gaps(data, double):
    y, loc = data
    weights = np.linspace(0, 1, len(y))
    with jax.enable_x64(double):
        _, pull = jax.vjp(lambda *params: sf.crps(sf.Normal(*params), y), loc, 1.5)
        by_loc, by_scale = pull(weights.astype(float if double else np.float32))
    z, tolerance = (y - loc) / 1.5, 1e-12 if double else 1e-5
    assert_allclose(by_loc, np.nan_to_num(weights * (1 - 2 * stats.norm.cdf(z))), atol=tolerance)
    expected = np.nansum(weights * (2 * stats.norm.pdf(z) - np.pi**-0.5))
    assert_allclose(by_scale, expected, rtol=tolerance)


def test_derivatives_without_jit_agree_with_compiled_ones(data):
    y, loc = data

    def scores(loc, scale, lower, y):
        return sf.crps(sf.Censored(sf.Logistic(loc, scale), lower=lower), y)

    def change(*point):
        return jax.jvp(scores, point, (np.cos(loc), np.sin(loc), 3.0, loc))

    scale = np.where(np.arange(len(y)) == 5, -1.0, 0.7)
    point = loc, scale, -0.5, y
    (value, slope), expected = change(*point), jax.jit(change)(*point)
    assert np.isnan(value[np.array([0, 5, 170])]).all()
    assert_allclose([value, slope], expected, atol=1e-13)


def test_second_derivative_without_jit_is_twice_the_density(data):
    y, loc = data
    slope = jax.grad(lambda shift: jax.numpy.nansum(sf.crps(sf.Normal(loc + shift, 1.5), y)))
    assert_allclose(jax.grad(slope)(0.0), 2 * np.nansum(stats.norm.pdf(y, loc, 1.5)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_log1p_of_a_long_array_keeps_its_digits(dtype):
    sizes = np.logspace(-30, 30, 2**15)
    x = np.concatenate([sizes, -sizes, [0, -1, np.inf, np.nan]]).astype(dtype)
    with np.errstate(all="ignore"):
        expected = np.log1p(x)
    assert_allclose(jax.jit(log1p)(x), expected, rtol=4 * np.finfo(dtype).eps)


def test_logistic_probabilities_of_a_long_array_keep_their_digits(monkeypatch):
    monkeypatch.undo()
    x = np.append(np.linspace(-700, 700, 2**15 + 1), [-1e300, -800, 1e300, np.nan])
    assert_allclose(sf.Logistic(0, 1).log_cdf(x), special.log_expit(x), rtol=2e-15)
    assert_allclose(sf.Logistic(0, 1).cdf(x), special.expit(x), rtol=2e-15)
