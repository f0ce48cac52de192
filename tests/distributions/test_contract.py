"""What every forecast of one number must do."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import scorefit as sf
from tests.distributions.families import FAMILIES

POINTS = np.array([-1e6, -7.3, -0.6, 0.4, 0.85, 1.3, 2.6, 3.7, 9.1, 1e6])

pytestmark = pytest.mark.parametrize("case", FAMILIES.values(), ids=FAMILIES)


def integral(function, case, *points):
    edges = [-np.inf, *sorted({-30, -5, 5, 30, *case.breaks, *points}), np.inf]
    pieces = itertools.pairwise(edges)
    return sum(quad(function, a, b, epsabs=1e-11, epsrel=1e-11)[0] for a, b in pieces)


def test_probabilities_match_scipy(case):
    x = np.array([-np.inf, *POINTS, *case.breaks, np.inf, np.nan])
    cdf, sf_, log_cdf, log_sf = jax.jit(
        lambda d: (d.cdf(x), d.sf(x), d.log_cdf(x), d.log_sf(x))  # One compilation for all.
    )(case.forecast)
    with np.errstate(all="ignore"):
        expected = np.array([0, *case.cdf(x[1:-2]), 1, np.nan])
    for found in (cdf, 1 - sf_, np.exp(log_cdf), 1 - np.exp(log_sf)):
        assert_allclose(found, expected, atol=1e-12)


def test_log_prob_is_the_jump_or_the_slope_of_the_cdf(case):
    x, step = np.array([*POINTS[1:-1], *case.breaks]), 1e-6
    jump = case.cdf(x) - case.cdf(x - 1e-13)
    slope = (case.cdf(x + step) - case.cdf(x - step)) / (2 * step)
    checked = (jump > 1e-9) | (np.arange(len(x)) < len(POINTS) - 2)
    found, expected = np.exp(case.forecast.log_prob(x)), np.where(jump > 1e-9, jump, slope)
    assert_allclose(found[checked], expected[checked], rtol=1e-6, atol=1e-9)


def test_quantile_is_the_least_point_that_reaches_its_level(case):
    levels = np.array([1e-6, 0.02, 0.25, 0.55, 0.93, 1 - 1e-6])
    x = np.asarray(case.forecast.quantile(levels))
    margin = 1e-9 * (1 + np.abs(x))
    assert (case.cdf(x + margin) >= levels - 1e-15).all()
    assert (case.cdf(x - margin) <= levels + 1e-15).all()


def test_samples_follow_the_cdf(case):
    draws = np.asarray(case.forecast.sample(jax.random.key(0), (2, 1000)))
    assert draws.shape == (2, 1000)
    shares = (draws.reshape(-1, 1) <= POINTS[1:-1]).mean(0)
    assert_allclose(shares, case.cdf(POINTS[1:-1]), atol=0.045)  # DKW bound at level 0.001


def test_moments_match_the_integrated_cdf(case):
    with np.errstate(all="ignore"):
        mean = integral(lambda x: (x >= 0) - case.cdf(x), case, 0)
        square = integral(lambda x: 2 * x * ((x >= 0) - case.cdf(x)), case, 0)
    found = jax.jit(lambda d: (d.mean(), d.variance()))(case.forecast)
    assert_allclose(found, [mean, square - mean**2], rtol=1e-7)


def test_crps_matches_its_definition(case):
    y = np.array([-7.3, 0.4, 2.6, 9.1, *case.breaks[:2]])
    with np.errstate(all="ignore"):
        expected = [integral(lambda x, o=o: (case.cdf(x) - (x >= o)) ** 2, case, o) for o in y]
    assert_allclose(sf.crps(case.forecast, y), expected, rtol=1e-8)


def test_crps_has_first_and_second_derivatives_despite_missing_and_remote_cases(case):
    leaves, structure = jax.tree.flatten(case.forecast)
    rng = np.random.default_rng(0)
    # Zeros and whole numbers above 5 sit on the edge of a domain, or count something.
    ways = [
        rng.uniform(0.5, 1, np.shape(x)) * (np.isfinite(x) & (x != 0) & (x < 6)) for x in leaves
    ]
    y = np.array([0.4, 2.6, np.nan, -1e3, 1e3])

    def loss(t):
        moved = jax.tree.unflatten(
            structure, [x + t * w for x, w in zip(leaves, ways, strict=True)]
        )
        return jax.numpy.nansum(sf.crps(moved, y))

    both = jax.jit(lambda t: jax.jvp(jax.value_and_grad(loss), (t,), (1.0,)))
    step = 1e-5
    (_, slope), (forward, bend) = both(0.0)
    above, below = both(step)[0], both(-step)[0]
    assert_allclose(slope, forward, rtol=1e-8, atol=1e-9)
    assert_allclose([slope, bend], np.subtract(above, below) / (2 * step), rtol=2e-5, atol=1e-6)
