import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf

LOC = np.array([1.0, -2.0, 0.5])
COVARIANCE = np.array([[2.0, 0.6, -0.4], [0.6, 1.0, 0.3], [-0.4, 0.3, 0.5]])
NORMAL, PEER = sf.MultivariateNormal(LOC, COVARIANCE), stats.multivariate_normal(LOC, COVARIANCE)
ENSEMBLE = sf.MultivariateEnsemble([[0, 0], [4, 8], [9, np.nan]], [3, 1, 5])


def test_normal_density_and_cdf_match_scipy():
    x = np.array([[0.5, -1, 1], [2, -2.5, 0], [np.inf, -1, np.inf], [0, -np.inf, 0]])
    assert_allclose(NORMAL.log_prob(x), [*PEER.logpdf(x[:2]), -np.inf, -np.inf])
    assert_allclose(NORMAL.cdf(x), [*PEER.cdf(x[:2]), stats.norm.cdf(1), 0], atol=1e-4)


def test_normal_expectations():
    @jax.jit
    def found(d):
        length = sf.MultivariateNormal(np.zeros(3), np.eye(3))._expect(
            lambda x: (x**2).sum(-1) ** 0.5
        )
        return d._expect(d.log_prob), d._power_integral(2.0), length

    log_prob, square, length = found(NORMAL)
    assert_allclose(-log_prob, PEER.entropy(), rtol=1e-12)
    assert_allclose(square, stats.multivariate_normal(LOC, 2 * COVARIANCE).pdf(LOC))
    assert_allclose(length, stats.chi(3).mean(), rtol=1e-3)


def test_an_ensemble_leaves_out_a_member_with_any_nan():
    found = jax.jit(lambda d: (d.mean(), d.variance(), d.cdf([[np.inf, 1], [9, 9]])))(ENSEMBLE)
    assert_allclose(found, [[1, 2], [3, 12], [0.75, 1]])
    assert_allclose(jax.jit(lambda d: d._expect(lambda x: x.prod(-1)))(ENSEMBLE), 8)
    assert np.isnan(sf.MultivariateEnsemble([[np.nan, 1]]).mean()).all()


def test_samples_have_the_forecast_moments():
    draws = np.asarray(NORMAL.sample(jax.random.key(0), 20_000))
    assert_allclose(draws.mean(0), LOC, atol=0.05)
    assert_allclose(np.cov(draws.T), COVARIANCE, atol=0.08)
    draws = np.asarray(ENSEMBLE.sample(jax.random.key(0), 20_000))
    rows, counts = np.unique(draws, axis=0, return_counts=True)
    assert rows.tolist() == [[0, 0], [4, 8]]
    assert_allclose(counts / 20_000, [0.75, 0.25], atol=0.015)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: sf.MultivariateNormal([0, 0], [[1, 1], [1, 1]]), "positive definite"),
        (lambda: sf.MultivariateNormal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: sf.MultivariateNormal([0, 0], np.eye(3)), r"\(3, 3\)"),
        (lambda: sf.MultivariateEnsemble([1, 2]), "2 axes"),
        (lambda: sf.MultivariateEnsemble([[1, np.inf]]), "finite"),
        (lambda: sf.MultivariateEnsemble([[1, 2]], [1, 1]), "1 members"),
        (lambda: NORMAL.log_prob([0, 0]), "3 variables"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
