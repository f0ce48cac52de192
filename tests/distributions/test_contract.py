"""What every forecast of one number must do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import tanhsinh

import scorefit as sf
from scorefit.distributions.boundary import run_inside
from tests.distributions.families import FAMILIES

POINTS = np.array([-1e6, -7.3, -0.6, 0.4, 0.85, 1.3, 2.6, 3.7, 9.1, 1e6])
LEVELS = np.array([1e-6, 0.02, 0.25, 0.55, 0.93, 1 - 1e-6])


SLOW_TO_COMPILE = ("censored GEV", "censored shifted gamma", "censored t", "lognormal mixture")
CASES = [
    pytest.param(name, marks=[pytest.mark.exhaustive] * (name in SLOW_TO_COMPILE))
    for name in FAMILIES
]


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return FAMILIES[request.param]


@pytest.fixture(scope="module")
def found(case):
    """What the tests ask of a forecast, in one compilation."""
    x = np.array([-np.inf, *POINTS, *case.breaks, np.inf, np.nan])

    def powers(x):
        return x ** np.arange(3.0)

    def survey(d, x, levels):
        return {
            "probabilities": (d.cdf(x), d.sf(x), d.log_cdf(x), d.log_sf(x)),
            "log_prob": d.log_prob(x),
            "quantile": d.quantile(levels),
            "moments": (d.mean(), d.variance()),
            "expect": run_inside(d._expect, powers, (3,)),
        }

    return {"x": x, **jax.device_get(jax.jit(survey)(case.forecast, x, LEVELS))}


@pytest.fixture(scope="module")
def moments(case):
    """E[1], E[X] and E[X²], from the independent cdf."""
    with np.errstate(all="ignore"):
        mean = integral(lambda x: (x >= 0) - case.cdf(x), case, 0)
        return 1, mean, integral(lambda x: 2 * x * ((x >= 0) - case.cdf(x)), case, 0)


def integral(function, case, *points):
    edges = np.array([-np.inf, *sorted({-30, -5, 5, 30, *case.breaks, *points}), np.inf])
    pieces = tanhsinh(function, edges[:-1], edges[1:], atol=1e-12, rtol=1e-11, minlevel=4)
    return pieces.integral.sum()


def test_probabilities_match_scipy(case, found):
    x, (cdf, sf_, log_cdf, log_sf) = found["x"], found["probabilities"]
    with np.errstate(all="ignore"):
        expected = np.array([0, *case.cdf(x[1:-2]), 1, np.nan])
    for values in (cdf, 1 - sf_, np.exp(log_cdf), 1 - np.exp(log_sf)):
        assert_allclose(values, expected, atol=1e-12)


def test_log_prob_is_the_jump_or_the_slope_of_the_cdf(case, found):
    x, step = np.array([*POINTS[1:-1], *case.breaks]), 1e-6
    jump = case.cdf(x) - case.cdf(x - 1e-13)
    slope = (case.cdf(x + step) - case.cdf(x - step)) / (2 * step)
    checked = (jump > 1e-9) | (np.arange(len(x)) < len(POINTS) - 2)
    values = np.exp(np.delete(found["log_prob"], [0, 1, len(POINTS), -2, -1]))
    expected = np.where(jump > 1e-9, jump, slope)
    assert_allclose(values[checked], expected[checked], rtol=1e-6, atol=1e-9)


def test_quantile_is_the_least_point_that_reaches_its_level(case, found):
    x = found["quantile"]
    margin = 1e-9 * (1 + np.abs(x))
    assert (case.cdf(x + margin) >= LEVELS - 1e-15).all()
    assert (case.cdf(x - margin) <= LEVELS + 1e-15).all()


def test_samples_follow_the_cdf(case):
    draws = np.asarray(case.forecast.sample(jax.random.key(0), (2, 1000)))
    assert draws.shape == (2, 1000)
    shares = (draws.reshape(-1, 1) <= POINTS[1:-1]).mean(0)
    assert_allclose(shares, case.cdf(POINTS[1:-1]), atol=0.045)  # DKW bound at level 0.001


def test_moments_match_the_integrated_cdf(found, moments):
    assert_allclose(found["moments"], [moments[1], moments[2] - moments[1] ** 2], rtol=1e-7)


def test_expectations_have_the_whole_mass_and_the_right_moments(found, moments):
    assert_allclose(found["expect"], moments, rtol=1e-7, atol=1e-9)


@pytest.fixture(scope="module")
def scored(case):
    """Observations, and a function of a step in the parameters: the CRPS and two derivatives."""
    leaves, structure = jax.tree.flatten(case.forecast)
    rng = np.random.default_rng(0)
    # Zeros and whole numbers above 5 sit on the edge of a domain, or count something.
    ways = [
        rng.uniform(0.5, 1, np.shape(x)) * (np.isfinite(x) & (x != 0) & (x < 6)) for x in leaves
    ]
    y = np.array([np.nan, -1e3, 1e3, 0.4, 2.6, -7.3, 9.1, *case.breaks[:2]])

    def loss(t):
        moved = [x + t * w if np.any(w) else x for x, w in zip(leaves, ways, strict=True)]
        values = sf.crps(jax.tree.unflatten(structure, moved), y)
        return jnp.nansum(values[:5]), values

    return y, jax.jit(lambda t: jax.jvp(jax.value_and_grad(loss, has_aux=True), (t,), (1.0,)))


def test_crps_matches_its_definition(case, scored):
    y, along = scored
    with np.errstate(all="ignore"):
        expected = [integral(lambda x, o=o: (case.cdf(x) - (x >= o)) ** 2, case, o) for o in y[3:]]
    ((_, values), _), _ = along(0.0)
    assert_allclose(values[3:], expected, rtol=1e-8)


def test_crps_has_first_and_second_derivatives_despite_missing_and_remote_cases(scored):
    along, step = scored[1], 1e-5
    (_, slope), ((forward, _), bend) = along(0.0)
    above, below = ([loss, slope] for (loss, _), slope in (along(step)[0], along(-step)[0]))
    assert np.isfinite([slope, bend]).all()
    assert_allclose(slope, forward, rtol=1e-8, atol=1e-9)
    assert_allclose([slope, bend], np.subtract(above, below) / (2 * step), rtol=2e-5, atol=1e-6)
