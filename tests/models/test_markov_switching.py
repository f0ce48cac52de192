import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from scorefit.models import MarkovSwitchingAR

Y = np.array([0.5, 4.0, -3.0, 0.2, 0.6, 0.4])


@pytest.mark.slow
def test_the_sampler_agrees_with_prior_draws_weighted_by_every_path_of_regimes():
    rng, count = np.random.default_rng(0), 100_000
    coefficients = rng.normal(0, 0.6, (2, count))
    scales = np.sort(np.sqrt(4 / rng.chisquare(3, (2, count))), axis=0)
    stay = rng.beta(5, 2, (2, count))
    errors = Y[1:, None] - coefficients[0] - coefficients[1] * Y[:-1, None]
    density = stats.norm.pdf(errors, scale=scales[:, None])
    paths = np.array(list(itertools.product([0, 1], repeat=5)))
    joint = np.array(
        [
            density[path, range(5)].prod(0)
            * np.prod([stay[a] if a == b else 1 - stay[a] for a, b in itertools.pairwise(path)], 0)
            for path in paths
        ]
    )
    weights = joint.sum(0) / joint.sum()
    volatile = paths.T @ joint / np.maximum(joint.sum(0), 1e-300)
    values = np.vstack([coefficients, coefficients**2, np.log(scales), stay, volatile])
    wanted = values @ weights
    its_variance = (values - wanted[:, None]) ** 2 @ weights**2

    found = MarkovSwitchingAR.sample(
        Y, coefficient_scale=0.6, variance_prior=(4, 3), persistence_prior=(5, 2), draws=8000
    )
    parts = found.coefficients, found.coefficients**2, np.log(found.scales), found.persistence
    batches = np.hstack([*parts, found.volatile]).reshape(40, 200, -1).mean(1)
    error = np.sqrt(batches.var(0, ddof=1) / 40 + its_variance)
    assert error.max() < 0.02
    np.testing.assert_array_less(np.abs(batches.mean(0) - wanted), 4 * error)


def test_forecasts_and_paths_have_the_moments_of_the_process():
    count, slope = 100_000, 0.6
    draw = [1.0, slope], [1.0, 3.0], [0.9, 0.7], [False, True]
    posterior = MarkovSwitchingAR(*(np.tile(part, (count, 1)) for part in draw), last=5.0)
    chain = np.array([[0.9, 0.1], [0.3, 0.7]])
    shocks = [np.linalg.matrix_power(chain, step)[1] @ [1, 9] for step in (1, 2, 3)]
    response = np.tril(slope ** np.subtract.outer(range(3), range(3)))
    covariance = response @ np.diag(shocks) @ response.T
    mean = 2.5 + 2.5 * slope ** np.arange(1, 4)

    normals, paths = posterior.forecast(3).components, posterior.paths(3).members
    np.testing.assert_allclose(normals.loc[:, 0], mean)
    # Four standard errors of each.
    np.testing.assert_allclose((normals.scale**2).mean(1), np.diag(covariance), atol=0.07)
    np.testing.assert_allclose(paths.mean(0), mean, atol=0.04)
    np.testing.assert_allclose(np.cov(paths.T), covariance, atol=0.17)


@given(st.floats(-6, 6), st.integers(0, 99))
def test_the_default_priors_do_not_depend_on_the_units(power, seed):
    unit = 10.0**power
    plain, scaled = (
        MarkovSwitchingAR.sample(y, draws=10, warmup=0, seed=seed) for y in (Y, unit * (Y + 100))
    )
    np.testing.assert_allclose(scaled.scales, unit * plain.scales, rtol=1e-6)
    np.testing.assert_allclose(
        scaled.paths(2).members / unit - 100, plain.paths(2).members, rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y[:3], {}, "at least 4"),
        (Y.reshape(-1, 1), {}, "one series"),
        ([1, 2, np.nan, 3], {}, "nan at 2"),
        ([1, 1, 1, 3], {}, "must vary"),
        (Y, {"draws": 0}, "draws"),
        (Y, {"coefficient_scale": np.nan}, "coefficient_scale"),
        (Y, {"variance_prior": (0, 3)}, "variance_prior"),
        (Y, {"persistence_prior": 0.8}, "persistence_prior"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        MarkovSwitchingAR.sample(y, **options)
