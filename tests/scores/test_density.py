import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import scorefit as sf


@jax.jit
def all_scores(forecast, y):
    return [
        sf.log_score(forecast, y),
        sf.linear_score(forecast, y),
        sf.quadratic_score(forecast, y),
        sf.spherical_score(forecast, y),
        sf.power_score(forecast, y, power=3.5),
        sf.pseudospherical_score(forecast, y, power=3.5),
    ]


def by_definition(p, integral):
    return [
        -np.log(p),
        -p,
        integral(2) - 2 * p,
        -p / integral(2) ** 0.5,
        2.5 * integral(3.5) - 3.5 * p**2.5,
        -((p / integral(3.5) ** (1 / 3.5)) ** 2.5),
    ]


@pytest.mark.slow
def test_a_point_mass_counts_beside_the_density():
    base = stats.norm(0.5, 2)
    expected = by_definition(
        np.array([base.cdf(0), base.pdf(3)]),
        lambda a: base.cdf(0) ** a + integrate.quad(lambda x: base.pdf(x) ** a, 0, 99)[0],
    )
    found = all_scores(sf.Censored(sf.Normal(0.5, 2), 0), np.array([0.0, 3.0]))
    assert_allclose(found, expected, rtol=1e-7)


def test_categories():
    probs = np.array([0.2, 0.5, 0.3])
    expected = by_definition(probs, lambda a: np.sum(probs**a))
    assert_allclose(all_scores(sf.Categorical(probs), np.arange(3)), expected, rtol=1e-12)


def test_several_variables():
    covariance, y = np.array([[2.0, 0.6], [0.6, 1.0]]), np.array([[0.5, -1.0], [2.0, 0.0]])
    peer = stats.multivariate_normal([1, 0], covariance)
    grid = peer.pdf(np.moveaxis(np.mgrid[-9:11:0.1, -9:9:0.1], 0, -1))
    expected = by_definition(peer.pdf(y), lambda a: np.sum(grid**a) * 0.01)
    assert_allclose(all_scores(sf.MultivariateNormal([1, 0], covariance), y), expected, rtol=1e-9)


def test_vrugts_gamma_example():
    forecast = sf.Gamma(3, 1)
    found = [s(forecast, 4) for s in (sf.quadratic_score, sf.spherical_score, sf.log_score)]
    assert_allclose(found, [-0.105550, -0.338385, 1.920558], atol=5e-7)
    assert_allclose(sf.crps(forecast, 4), 0.7585, atol=5e-5)


def test_an_impossible_outcome_has_a_finite_slope_in_the_power():
    def total(power):
        forecast = sf.Categorical([0.0, 0.4, 0.6])
        return sum(s(forecast, 0, power=power) for s in (sf.power_score, sf.pseudospherical_score))

    p = np.array([0.4, 0.6])
    assert_allclose(jax.jit(jax.grad(total))(2.0), np.sum(p**2 * (1 + np.log(p))))


@pytest.mark.parametrize(
    "score", [sf.log_score, sf.quadratic_score, sf.power_score, sf.censored_likelihood_score]
)
def test_an_ensemble_is_told_to_take_a_kernel_density(score):
    with pytest.raises(TypeError, match=r"KernelDensity\(members\)"):
        score(sf.Ensemble([1.0, 2.0]), 1.0)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"power must be in \(1, inf\)"):
        sf.power_score(sf.Normal(0, 1), 0, power=1)
    with pytest.raises(TypeError, match="energy_score"):
        sf.log_score(sf.MultivariateEnsemble(np.eye(2)), [0, 0])
