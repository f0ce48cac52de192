import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import scorefit as sf

ADDITIVE = sf.AdditiveGaussian(0, 2, error_scale=1)
MULTIPLICATIVE = sf.MultiplicativeGamma(7, 1 / 2, error_shape=7, error_scale=8)


def test_bessac_and_naveaus_additive_example():
    forecast = sf.Normal(1, 3)
    assert_allclose(sf.corrected_crps(forecast, 1.5, truth=ADDITIVE), 0.8103007763, 1e-9)
    assert_allclose(sf.corrected_log_score(forecast, 1.5, truth=ADDITIVE), 2.0642174885, 1e-9)
    assert_allclose(sf.ferro_log_score(forecast, 1.5, error_scale=1), 1.9758841552, 1e-9)


@pytest.mark.slow
def test_bessac_and_naveaus_multiplicative_example():
    forecast = sf.Gamma(4, 1)
    assert_allclose(sf.crps(forecast, 3), 0.5449646235, 1e-9)
    assert_allclose(sf.corrected_log_score(forecast, 3, truth=MULTIPLICATIVE), 1.6043403214, 1e-9)
    found = sf.corrected_crps(forecast, [3, 0, -1], truth=MULTIPLICATIVE)
    at_zero = integrate.quad(lambda x: stats.gamma.sf(x, 4) ** 2, 0, 99)[0]
    assert_allclose(found, [0.6818598200, at_zero, np.nan], 1e-9)


def test_gammas_score_alike_with_one_loc_and_with_two():
    truth = stats.gamma(14, 0, 3 / 14)
    for loc in 0.0, 0.7:
        forecast = stats.gamma(4, loc)

        def expected(x, p=forecast):
            return (p.cdf(x) - truth.cdf(x)) ** 2 + truth.cdf(x) * truth.sf(x)

        found = sf.corrected_crps(sf.Gamma(4, 1, loc), [3, 3, 3], truth=MULTIPLICATIVE)
        assert_allclose(found, integrate.quad(expected, 0, 60, points=[0.7, 3])[0], 1e-8)


@pytest.mark.exhaustive
def test_the_closed_form_of_gammas_has_two_derivatives_in_loc():
    def score(loc):
        return sf.corrected_crps(sf.Gamma(4, 1, loc), 3, truth=MULTIPLICATIVE)

    both = jax.jit(lambda loc: jax.jvp(jax.value_and_grad(score), (loc,), (1.0,)))
    assert_allclose(both(0.0)[1], np.subtract(both(1e-4)[0], both(-1e-4)[0]) / 2e-4, rtol=1e-6)


NWP, WIND = sf.Normal(2.243813, 0.9425318), sf.AdditiveGaussian(2.551893, 1.230149, 0.5)


def test_corrected_scores_have_the_ideal_means_of_table_1():
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    y = WIND.loc + np.hypot(WIND.scale, WIND.error_scale) * nodes
    scores = [score(NWP, y, truth=WIND) for score in (sf.corrected_log_score, sf.corrected_crps)]
    assert_allclose(np.average(scores, 1, weights), [1.76489, 0.72908], atol=5e-6)


def test_the_wind_scores_of_table_1(data_dir):
    y = pd.read_csv(data_dir / "wisconsin_wind.csv")["wind"]
    scores = [
        sf.log_score(NWP, y),
        sf.corrected_log_score(NWP, y, truth=WIND),
        sf.crps(NWP, y),
        sf.corrected_crps(NWP, y, truth=WIND),
    ]
    assert_allclose(np.mean(scores, 1), [1.96895, 1.81155, 0.81831, 0.74955], atol=5e-6)
    assert_allclose(np.std(scores, 1, ddof=1), [1.522, 1.153, 0.672, 0.529], atol=5e-4)


@pytest.mark.parametrize(
    ("forecast", "score"),
    [
        (sf.Logistic(1, 0.3), sf.log_score),
        (sf.Censored(sf.Normal(1, 3), 0), sf.crps),
        (sf.Ensemble([0, np.nan, 1, 5], [1, 1, 2, 3]), sf.crps),
        (sf.Normal(1, 3), functools.partial(sf.quantile_score, level=0.6)),
    ],
)
def test_any_score_is_averaged_over_bayes_rule(forecast, score):
    edges = np.sort([*np.arange(-9.0, 12), stats.norm.ppf(0.6, 1, 3)])
    nodes, weights = np.polynomial.legendre.leggauss(20)
    widths = np.diff(edges)[:, None]
    x = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
    y = np.array([[1.5], [-2.0]])
    posterior = (widths * weights).ravel() * stats.norm.pdf(x, 0, 2) * stats.norm.pdf(y, x, 1)
    expected = posterior @ np.asarray(score(forecast, x)) / posterior.sum(1)
    found = sf.corrected_score(forecast, y[:, 0], truth=ADDITIVE, score=score)
    assert_allclose(found, expected, rtol=1e-7)


def test_a_truth_that_the_forecast_rules_out_scores_infinity():
    assert sf.corrected_log_score(sf.Censored(sf.Normal(1, 3), 0), 1.5, truth=ADDITIVE) == np.inf


@pytest.mark.parametrize("truth", [ADDITIVE, MULTIPLICATIVE])
@pytest.mark.exhaustive
def test_gradients_beside_a_missing_observation(truth):
    def total(loc):
        return jnp.nansum(sf.corrected_crps(sf.Logistic(loc, 1.0), [3, 0, np.nan], truth=truth))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(np.array([-1e-5, 0, 1e-5]))
    assert_allclose(slopes[1], (values[2] - values[0]) / 2e-5, rtol=1e-6, equal_nan=False)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="error_scale must be positive"):
        sf.AdditiveGaussian(0, 1, -1)
    with pytest.raises(TypeError, match="use corrected_log_score"):
        sf.ferro_log_score(sf.Logistic(0, 1), 0, error_scale=1)
    with pytest.raises(TypeError, match="the truth given the observation must be a distribution"):
        sf.corrected_crps(sf.Normal(0, 1), 0, truth=0.5)


class Climate(sf.Model):
    loc: float = sf.parameter(default=0.0)
    scale: float = sf.parameter(sf.domains.positive, default=1.0)

    def __call__(self, x):
        return sf.Normal(self.loc + 0 * x, self.scale)


def test_a_fit_by_a_corrected_score_leaves_out_the_error():
    y = 5**0.5 * stats.zscore(np.random.default_rng(0).normal(size=100))
    score = functools.partial(sf.corrected_log_score, truth=ADDITIVE)
    result = sf.fit(Climate(), np.zeros(101), np.append(y, np.nan), score)
    assert (result.converged, result.score) == (True, "corrected_log_score")
    assert_allclose(list(result.params.values()), [0, 2], atol=1e-7)
