import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import scorefit as sf

Y = np.array([0.0, 2.2, 12.0])
PEER = stats.norm(1, 2)
RAIN = sf.Censored(sf.Normal(1, 2), 0)
MEMBERS, SHARES = np.array([5.0, 0.0, np.nan, 1.0, 3.0]), np.array([1.0, 2.0, 9.0, 3.0, 4.0])
ENSEMBLE = sf.Ensemble(MEMBERS, SHARES)


def soft(x):
    return jax.nn.sigmoid(3 * (x - 2))


def soft_chain(x):
    return jax.nn.softplus(3 * (x - 2)) / 3


def peer_soft(x):
    return special.expit(3 * (x - 2))


def quad(function, start=-30, end=30):
    points = [x for x in (0, 1, 2.2, 3, 5, 12) if start < x < end]
    return integrate.quad_vec(function, start, end, points=points, epsrel=1e-10)[0]


def members_cdf(x, weights=SHARES):
    return np.sum(weights[x >= MEMBERS]) / np.sum(weights[~np.isnan(MEMBERS)])


@pytest.mark.parametrize(
    "options",
    [
        {"lower": -3, "upper": -1},
        {"lower": -1, "upper": 4},
        {"weight": soft},
        {"chain": soft_chain, "upper": 4},
    ],
)
@pytest.mark.parametrize(
    ("forecast", "cdf"),
    [(RAIN, lambda x: special.ndtr((x - 1) / 2) * (x >= 0)), (ENSEMBLE, members_cdf)],
)
def test_threshold_weighted_crps_is_its_integral(forecast, cdf, options):
    weight = peer_soft if {"weight", "chain"} & set(options) else lambda x: 1
    ends = options.get("lower", -30), options.get("upper", 30)
    expected = quad(lambda x: weight(x) * (cdf(x) - (x >= Y)) ** 2, *ends)
    found = sf.threshold_weighted_crps(forecast, Y, **options)
    assert_allclose(found, expected, rtol=1e-7, atol=1e-14)


def test_the_weight_on_members_above_a_threshold():
    found = sf.threshold_weighted_crps(sf.Ensemble([0, 1, 5]), 2, lower=1.5)
    assert_allclose(found, 0.555556, atol=5e-7)
    fair = sf.threshold_weighted_crps(sf.Ensemble([0, 1, 5]), 2, lower=1.5, estimator="fair")
    assert_allclose(fair, 4 / 3 - 7 / 6)


@given(st.floats(-9, 9), st.floats(-9, 9))
def test_the_two_sides_of_a_threshold_add_up_to_the_crps(y, threshold):
    forecast = sf.Logistic(1.0, 2.0)
    sides = (sf.threshold_weighted_crps(forecast, y, **{e: threshold}) for e in ("lower", "upper"))
    assert_allclose(sum(sides), sf.crps(forecast, y))


def test_outcome_weighted_crps_of_an_interval():
    part = stats.truncnorm(0.25, np.inf, 1, 2)
    expected = (Y >= 1.5) * quad(lambda x: (part.cdf(x) - (x >= Y)) ** 2)
    assert_allclose(sf.outcome_weighted_crps(sf.Normal(1, 2), Y, lower=1.5), expected, rtol=1e-7)


def test_outcome_weighted_crps_with_a_weight():
    # This weight turns Normal(1, 2) into Normal(2, √2).
    found = sf.outcome_weighted_crps(
        sf.Normal(1, 2), Y, weight=lambda x: jnp.exp(-((x - 3) ** 2) / 8)
    )
    crps = quad(lambda x: (special.ndtr((x - 2) / 2**0.5) - (x >= Y)) ** 2)
    assert_allclose(found, np.exp(-((Y - 3) ** 2) / 8) * crps, rtol=1e-7)


def test_outcome_weighted_crps_of_members():
    weights = SHARES * peer_soft(MEMBERS) * (MEMBERS >= 0.5)
    crps = quad(lambda x: (members_cdf(x, weights) - (x >= Y)) ** 2)
    found = sf.outcome_weighted_crps(ENSEMBLE, Y, lower=0.5, weight=soft)
    assert_allclose(found, (Y >= 0.5) * peer_soft(Y) * crps, rtol=1e-9)


@pytest.mark.parametrize("forecast", [ENSEMBLE, sf.Uniform(0, 5)])
def test_a_region_that_is_given_no_chance(forecast):
    assert_allclose(sf.outcome_weighted_crps(forecast, Y, lower=6), [0, 0, np.nan])


@pytest.mark.parametrize("weight", [None, soft])
def test_likelihood_scores_are_their_definitions(weight):
    peer = peer_soft if weight else np.ones_like
    chance = quad(lambda x: peer(x) * PEER.pdf(x), 1.5, 30)
    w, log_p = peer(Y) * (Y >= 1.5), PEER.logpdf(Y)
    censored = sf.censored_likelihood_score(RAIN, Y, lower=1.5, weight=weight)
    assert_allclose(censored, -w * log_p - (1 - w) * np.log(1 - chance), rtol=1e-8)
    conditional = sf.conditional_likelihood_score(RAIN, Y, lower=1.5, weight=weight)
    assert_allclose(conditional, -w * (log_p - np.log(chance)), rtol=1e-8)


def test_likelihood_scores_far_in_the_tail():
    found = sf.conditional_likelihood_score(sf.Normal(0, 1), 41, lower=40)
    assert_allclose(found, stats.norm.logsf(40) - stats.norm.logpdf(41))
    found = sf.censored_likelihood_score(sf.Normal(0, 1), -41, lower=-40)
    assert_allclose(found, -stats.norm.logcdf(-40))


def normal(shift):
    return sf.Normal(shift, 1 + shift**2)


def ensemble(shift):
    return sf.Ensemble(jnp.nan_to_num(MEMBERS) * shift + 0 * MEMBERS, SHARES + shift)


def case(build, score, **options):
    label = "-".join([build.__name__, score.__name__, *options])
    return pytest.param(build, functools.partial(score, **options), id=label)


@pytest.mark.parametrize(
    ("build", "score"),
    [
        case(normal, sf.threshold_weighted_crps, chain=soft_chain),
        case(normal, sf.outcome_weighted_crps, lower=1.5),
        case(normal, sf.quantile_weighted_crps, lower=0.4),
        case(normal, sf.censored_likelihood_score, lower=1.5),
        case(normal, sf.conditional_likelihood_score, weight=soft),
        case(ensemble, sf.threshold_weighted_crps, lower=0.5, weight=soft),
        case(ensemble, sf.outcome_weighted_crps, lower=1.5, weight=soft),
        case(ensemble, sf.quantile_weighted_crps, weight=jnp.square),
        case(ensemble, sf.weighted_interval_score),
    ],
)
@pytest.mark.exhaustive
def test_gradients_beside_a_missing_observation(build, score):
    def total(shift):
        return jnp.nansum(score(build(shift), np.append(Y + 0.1, np.nan)))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(0.83 + np.array([-1e-5, 0, 1e-5]))
    assert_allclose(slopes[1], (values[2] - values[0]) / 2e-5, rtol=1e-6, equal_nan=False)


def test_bad_weights_are_named_or_give_nan():
    with pytest.raises(ValueError, match="lower must be less than upper, but got 2"):
        sf.threshold_weighted_crps(RAIN, 0, lower=2, upper=1)
    with pytest.raises(TypeError, match="lower= and upper="):
        sf.threshold_weighted_crps(ENSEMBLE, 0, weight=lambda x: x > 1)
    with pytest.raises(TypeError, match="not both"):
        sf.threshold_weighted_crps(RAIN, 0, weight=soft, chain=soft_chain)
    with pytest.raises(TypeError, match="weight must be a function"):
        sf.outcome_weighted_crps(RAIN, 0, weight=2.0)
    assert np.isnan(sf.threshold_weighted_crps(ENSEMBLE, 0, weight=lambda x: 4 - x))
    assert np.isnan(sf.outcome_weighted_crps(sf.Ensemble([np.nan, np.nan]), 0, lower=1))
