import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import scorefit as sf

rng = np.random.default_rng(0)
A, B = rng.gamma(2, size=40).round(1), rng.gamma(3, size=25).round(1)
WEIGHTS = rng.random(25)


def test_triangular_and_uniform_have_vrugts_relative_entropies():
    triangle, flat = sf.Triangular(2, 4, 6), sf.Uniform(2, 6)
    assert_allclose(sf.kl_divergence(triangle, flat), 1 - np.log(2))
    assert_allclose(sf.kl_divergence(flat, triangle), np.log(2) - 0.5)
    assert_allclose(sf.jeffreys_divergence(flat, triangle), 0.5)


def test_normal_and_uniform_have_vrugts_relative_entropies():
    normal, flat = sf.Normal(1, 2), sf.Uniform(-3, 4)
    expected = 0.5 * np.log(8 * np.pi) + (4**3 + 3**3) / (6 * 7 * 4) - np.log(7)
    assert_allclose(sf.kl_divergence(normal, flat), expected)
    assert sf.kl_divergence(flat, normal) == np.inf


def test_kl_between_multivariate_normals():
    p, q = np.array([[2, 0.5], [0.5, 1]]), np.array([[1, -0.3], [-0.3, 3]])
    gap, inverse = np.array([1.0, -2.0]), np.linalg.inv(p)
    twice = (
        np.trace(inverse @ q)
        + gap @ inverse @ gap
        - 2
        + np.log(np.linalg.det(p @ np.linalg.inv(q)))
    )
    forecast, truth = sf.MultivariateNormal(gap, p), sf.MultivariateNormal([0, 0], q)
    assert_allclose(sf.kl_divergence(forecast, truth), twice / 2, rtol=1e-12)
    assert_allclose(sf.divergence(sf.dawid_sebastiani_score, forecast, truth), twice, rtol=1e-12)


def test_kl_between_counts_and_between_categories():
    assert_allclose(sf.kl_divergence(sf.Poisson(3), sf.Poisson(5)), 5 * np.log(5 / 3) - 2)
    p, q = [0.2, 0.5, 0.3], [0.0, 0.4, 0.6]
    assert_allclose(sf.kl_divergence(sf.Categorical(p), sf.Categorical(q)), stats.entropy(q, p))
    assert sf.kl_divergence(sf.Categorical(q), sf.Categorical(p)) == np.inf


@pytest.mark.slow
def test_kl_with_point_masses():
    p, q = stats.logistic(1, 2), stats.norm(0.5, 1)
    smooth = quad(lambda x: q.pdf(x) * (q.logpdf(x) - p.logpdf(x)), 0, 20)[0]
    forecast, truth = sf.Censored(sf.Logistic(1, 2), 0), sf.Censored(sf.Normal(0.5, 1), 0)
    assert_allclose(
        sf.kl_divergence(forecast, truth), smooth + q.cdf(0) * np.log(q.cdf(0) / p.cdf(0))
    )
    assert sf.kl_divergence(forecast.base, truth) == np.inf


def test_kl_is_infinite_where_the_forecast_has_no_support():
    assert sf.kl_divergence(sf.Exponential(1.0), sf.Triangular(-1, 0, 1)) == np.inf
    assert np.isfinite(sf.kl_divergence(sf.Triangular(0, 1, 3), sf.Triangular(0, 2, 3)))


@pytest.mark.slow
def test_distances_between_samples_match_scipy():
    first, second = sf.Ensemble([*A, np.nan]), sf.Ensemble(B, WEIGHTS)
    cramer = stats.energy_distance(A, B, None, WEIGHTS) ** 2 / 2
    assert_allclose(sf.cramer_distance(first, second), cramer)
    assert_allclose(sf.expected_score(sf.crps, first, second) - sf.entropy(sf.crps, second), cramer)
    assert_allclose(
        sf.wasserstein_distance(first, second), stats.wasserstein_distance(A, B, None, WEIGHTS)
    )
    paired = np.sqrt(np.mean((np.sort(A[:25]) - np.sort(B)) ** 2))
    assert_allclose(sf.wasserstein_distance(sf.Ensemble(A[:25]), sf.Ensemble(B), order=2), paired)


def test_weighted_cramer_distance_is_the_plain_one_after_a_change_of_scale():
    # The weight is infinite at 0, where a missing member must therefore not stand.
    pair, lower = (sf.Ensemble([*A, np.nan]), sf.Ensemble(B)), [1, -np.inf]
    found = sf.cramer_distance(*pair, lower=lower, weight=lambda x: 1 / x)
    logs = ([np.log(np.maximum(x, least)) for x in (A, B)] for least in lower)
    assert_allclose(found, [stats.energy_distance(*each) ** 2 / 2 for each in logs])


def test_distances_between_parametric_forecasts_match_their_integrals():
    def gap(x):
        return stats.norm.cdf(x, 0, 2) - stats.logistic.cdf(x, 1, 0.5)

    p, q = sf.Normal(0, 2), sf.Logistic(1, 0.5)
    assert_allclose(sf.divergence(sf.crps, p, q), quad(lambda x: gap(x) ** 2, -30, 30)[0])
    weighted = quad(lambda x: x * gap(x) ** 2, 1, 30)[0]
    assert_allclose(sf.cramer_distance(p, q, lower=1, weight=lambda x: x), weighted)
    area = quad(lambda x: abs(gap(x)), -30, 30, epsabs=1e-12, limit=200)[0]
    assert_allclose(sf.wasserstein_distance(p, q), area)


@pytest.mark.exhaustive
def test_wasserstein_of_order_2_between_normals_and_its_gradient():
    def distance(loc):
        return sf.wasserstein_distance(sf.Normal(loc, 5.0), sf.Normal(0.0, 1.0), order=2)

    assert_allclose(jax.jit(jax.value_and_grad(distance))(3.0), [5, 0.6])


def test_a_sample_against_a_parametric_forecast():
    sample, normal = sf.Ensemble(A[:5]), sf.Normal(2, 1)

    def squared(x):
        return (np.mean(A[:5] <= x) - stats.norm.cdf(x, 2)) ** 2

    cramer = quad(squared, -10, 15, points=A[:5])[0]
    assert_allclose(sf.expected_score(sf.crps, sample, normal), cramer + np.pi**-0.5)
    assert_allclose(sf.cramer_distance(normal, sample), cramer)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sf.crps, sf.Normal(0, 1), [1.0, 2.0]), "the truth must be a distribution"),
        ((sf.rmse, sf.Normal(0, 1), sf.Normal(0, 1)), "whole series"),
        (("crps", sf.Normal(0, 1), sf.Normal(0, 1)), "must be a score"),
        ((sf.crps, sf.Normal([0, 1], 1), sf.Normal([0, 1, 2], 1)), "shapes do not match"),
        ((sf.brier_score, sf.Categorical([1, 0]), sf.Categorical([0, 0, 1])), "2 classes.* 3"),
        ((sf.log_score, sf.Ensemble(A), sf.Ensemble(B)), "KernelDensity"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.divergence(*arguments)


@given(st.floats(-5, 5), st.floats(0.1, 10), st.floats(0.1, 0.9))
def test_the_linear_score_rewards_a_forecast_that_is_too_sharp(loc, scale, share):
    assert sf.divergence(sf.linear_score, sf.Normal(loc, share * scale), sf.Normal(loc, scale)) < 0


def test_taillardats_forecasters_have_their_exact_relative_scores():
    """Y is exponential with a rate Δ from Gamma(4, rate 4); the forecast's rate is Δ / ν."""
    factor = np.array([1, 1.1, 1.4, 1.8])
    mean_inverse_rate = 4 / 3
    mean = mean_inverse_rate * sf.expected_score(sf.crps, sf.Exponential(factor), sf.Exponential(1))
    assert_allclose(mean[0], 2 / 3)
    assert_allclose(100 * mean / mean[0], [100, 100.48, 106.67, 122.86], atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forecast", "mean_crps", "bits"),
    [
        (sf.Uniform(0.11, 3.89), 0.6515, np.inf),
        (sf.Normal(2.26, 1.52**0.5), 0.6555, 2.2866),
        (sf.GEV(1.86, 1, 0.04), 0.6600, 2.1820),
        (sf.LogNormal(0.80, 0.26**0.5), 0.6654, 2.2946),
        (sf.GPD(0.73, 2, -0.28), 0.6434, np.inf),
        (sf.Gamma(3.36, 0.64), 0.6378, 2.1234),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, sf.Forecast) else "",
)
def test_expected_scores_of_vrugts_table_7(forecast, mean_crps, bits):
    truth = sf.Gamma(3.36, 0.64)
    found = [sf.expected_score(score, forecast, truth) for score in (sf.crps, sf.log_score)]
    assert_allclose([found[0], found[1] / np.log(2)], [mean_crps, bits], atol=5e-5)


@pytest.mark.parametrize(
    ("score", "options"),
    [
        (sf.power_score, {"power": 0.5}),
        (sf.energy_score, {"exponent": 3.0}),
        (sf.threshold_weighted_crps, {"lower": 2.0, "upper": 1.0}),
    ],
)
def test_an_expected_score_checks_the_options(score, options):
    with pytest.raises(ValueError, match=f"{score.__name__}'s {next(iter(options))} must be"):
        sf.entropy(score, sf.Normal(0, 1), **options)


def test_an_expected_score_is_nan_for_a_traced_option_outside_its_domain():
    entropy = jax.jit(lambda a: sf.entropy(sf.power_score, sf.Categorical([0.5, 0.5]), power=a))
    assert_allclose(entropy(np.array([2, 0.5])), [-0.5, np.nan])


def test_the_cramer_distance_checks_its_weight_and_bounds():
    pair = sf.Ensemble(A), sf.Ensemble(B)
    with pytest.raises(TypeError, match="lower= and upper="):
        sf.cramer_distance(*pair, weight=lambda x: x > 1)
    with pytest.raises(ValueError, match="lower must be less than upper, but got 2"):
        sf.cramer_distance(*pair, lower=2, upper=1)
    with pytest.raises(ValueError, match=r"lower has shape \(3,\)"):
        sf.cramer_distance(sf.Normal([0, 1], 1), pair[1], lower=[1, 2, 3])


def test_the_entropy_of_the_crps_holds_for_tails_that_barely_have_a_mean():
    # It is the mean less the CRPS at the lower end of the support.
    index = np.array([0.3, 0.98, 1.5])
    truths = sf.GPD(0, 2, index, 0.3), sf.LogLogistic(1, index), sf.LogLaplace(1, index)
    rows = jax.jit(lambda ds: [(sf.entropy(sf.crps, d), d.mean() - sf.crps(d, 0)) for d in ds])
    for found, expected in rows(truths):
        assert_allclose(found, expected, rtol=1e-10)
