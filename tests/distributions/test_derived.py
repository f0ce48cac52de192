"""Forecasts made from quantiles, kernels and transforms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scorefit as sf


def test_quantiles_come_back_exactly_and_ties_are_point_masses():
    levels, values = [0.1, 0.4, 0.7, 1.0], [0.0, 0.0, 0.3, 2.0]
    forecast = sf.Quantiles(levels, values)
    assert_array_equal(forecast.quantile(levels), values)
    assert_allclose(np.exp(forecast.log_prob([-1, 0, 0.1, 3])), [0, 0.4, 1, 0])
    assert forecast.has_mass([0, 0.3]).tolist() == [True, False]
    y = np.array([-1.0, 0.0, 0.2, 5.0])
    assert_allclose(sf.crps(forecast, y), jax.jit(forecast._integrated_crps)(y))
    with pytest.raises(ValueError, match="sort crossing quantiles"):
        sf.Quantiles([0.1, 0.9], [2, 1])


@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, 0.2), (-9, -3), (0.3, 7), (5, 9)])
def test_censored_quantiles_have_the_crps_and_the_moments_of_their_definition(bounds):
    values = np.array([[-1, 0, 0.3, 2], [0, 0, 0.3, 0.3], [-2, -1.9, -1, 1.5]])
    forecast = sf.Censored(sf.Quantiles([0.05, 0.1, 0.2, 0.4], values), *bounds)
    y = np.array([-4.0, 0.0, 0.25, 6.0])[:, None]
    assert_allclose(sf.crps(forecast, y), jax.jit(forecast._integrated_crps)(y), atol=1e-8)
    draws = forecast.quantile((np.arange(400_000)[:, None] + 0.5) / 400_000)
    assert_allclose(forecast.mean(), draws.mean(0), atol=2e-4)
    assert_allclose(forecast.variance(), draws.var(0), rtol=2e-4, atol=2e-4)


def test_kernel_density_uses_the_normal_reference_bandwidth():
    members = np.random.default_rng(0).standard_t(3, (4, 30))
    width = 1.06 * np.minimum(members.std(1, ddof=1), stats.iqr(members, 1) / 1.34) * 30**-0.2
    forecast = sf.KernelDensity(np.c_[members, np.full(4, np.nan)])
    assert_allclose(forecast.bandwidth, width)
    density = stats.norm.pdf(0.3, members, width[:, None]).mean(1)
    assert_allclose(sf.log_score(forecast, 0.3), -np.log(density))


def test_kernel_density_of_agreeing_or_missing_members():
    forecast = sf.KernelDensity([[0.0, 0.0], [0.0, 0.0], [np.nan, np.nan]])
    assert_allclose(sf.crps(forecast, [0, 2, 0]), [0, 2, np.nan], atol=1e-15)
    assert_allclose(sf.log_score(forecast, [0, 2, 0]), [0, np.inf, np.nan])


@pytest.mark.slow
def test_a_normal_on_the_log_scale_is_lognormal():
    def scores(forecast):
        y = np.array([-1.0, 0.0, 0.5, 30.0])
        return sf.crps(forecast, y), sf.log_score(forecast, y), forecast.mean()

    found, expected = scores(sf.Transformed(sf.Normal(1, 0.8), "log")), scores(sf.LogNormal(1, 0.8))
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, rtol=1e-7)
    assert sf.crps(sf.Transformed(sf.Logistic(0, 2.5), "log"), 1.0) == np.inf


def test_box_cox_keeps_the_point_masses_of_its_base():
    transform = sf.BoxCox(0.3, shift=1)
    assert_allclose(transform([0.0, 7.0, np.inf]), [*stats.boxcox([1.0, 8.0], 0.3), np.inf])
    base = sf.Censored(sf.Normal(1, 2), 0, transform(7.0))
    z = stats.boxcox(3.0, 0.3)
    expected = [
        stats.norm.cdf(0, 1, 2),
        stats.norm.pdf(z, 1, 2) * 3**-0.7,
        stats.norm.sf(stats.boxcox(8.0, 0.3), 1, 2),
    ]
    assert_allclose(np.exp(sf.Transformed(base, transform).log_prob([0, 2, 7])), expected)


@pytest.mark.parametrize(
    ("forecast", "expected"),
    [
        # With a scale of 1 the log-logistic's CRPS at y is y + 1 − 2 ln(1 + y).
        (sf.LogLogistic(0, [1.0, 2.0]), [4 - 2 * np.log(4), np.inf]),
        (sf.GPD(0, 1, [1.0, 2.0]), [4 - 2 * np.log(4), np.inf]),
        (sf.LogLaplace(0, [1.0, 2.0]), [2 + 1 / 3 - np.log(3), np.inf]),
    ],
)
def test_crps_is_finite_beyond_the_last_mean(forecast, expected):
    assert_allclose(sf.crps(forecast, 3.0), expected, rtol=1e-8)


def test_a_pareto_with_all_its_mass_at_one_point_has_no_tail():
    point = sf.GPD(1.0, 2.0, np.array([-0.5, 0.7, 1.5, 3.0]), mass=1.0)
    found = [point.mean(), point.variance(), sf.crps(point, 3.0), sf.entropy(sf.crps, point)]
    assert np.array_equal(found, np.repeat([[1], [0], [2], [0]], 4, axis=1))


@pytest.mark.parametrize("scale", [0.3, 0.49, 0.8, 0.92, 0.99])
def test_the_moments_of_a_heavy_tail_are_complete(scale):
    def moment(order):
        angle = np.pi * order * scale
        return np.exp(order * 1.5) * angle / np.sin(angle) if order * scale < 1 else np.inf

    forecast = sf.Transformed(sf.Logistic(1.5, scale), "log")
    assert forecast.mean() == pytest.approx(moment(1), rel=1e-6)
    assert forecast.variance() == pytest.approx(moment(2) - moment(1) ** 2, rel=1e-6)
    censored = sf.Censored(sf.GPD(0.0, 1.0, scale), lower=0.0)
    assert censored.mean() == pytest.approx(1 / (1 - scale), rel=1e-6)
