import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.verification.comparison.value import expected_cost

MIDPOINTS = (np.arange(600) + 0.5) / 600


@given(st.integers(0, 999))
def test_the_area_under_an_ensembles_curve_is_its_crps(seed):
    random = np.random.default_rng(seed)
    members, y = random.integers(0, 4, (3, 4, 5)).astype(float), random.normal(size=(3, 4))
    members[random.uniform(size=members.shape) < 0.3] = np.nan
    members[0, 0] = y[1, 1] = np.nan
    # Every share of up to five members is a multiple of 1/600, so the midpoint rule is exact.
    result = expected_cost(sf.Ensemble(members), y, ratios=MIDPOINTS)
    scores = np.asarray(sf.crps(sf.Ensemble(members), y))
    assert_allclose(result.cost.mean(), np.nanmean(scores))
    assert result.skipped == np.isnan(scores).sum()


def test_the_area_under_a_censored_forecasts_curve_is_its_crps():
    forecast, y = sf.Censored(sf.Normal(np.array([-1.0, 0, 2]), 1.0), lower=0), [0, 1.5, 0.2]
    area = expected_cost(forecast, y, ratios=MIDPOINTS).cost.mean()
    assert_allclose(area, sf.crps(forecast, y).mean(), rtol=1e-4)


def test_weighted_members_and_ratios_in_any_order():
    forecast = sf.Ensemble([[5.0, 1.0, np.nan, 9.0]], [3, 7, 4, 0])
    result = expected_cost(forecast, [2.0], ratios=[0.3, 0.01, 0.9, 0.3])
    assert_allclose(result.cost, [2 * 0.7 * 1, 2 * 0.01 * 3, 2 * 0.1 * 1, 2 * 0.7 * 1])
    assert np.isnan(result.relative).all()


def test_a_point_forecast_gives_a_line_and_the_mean_observation_gives_one():
    point, y = np.random.default_rng(0).gamma(2, size=(2, 6000))
    result = expected_cost(point, y)
    line = np.abs(point - y).mean() + (2 * result.ratios - 1) * (point - y).mean()
    assert_allclose(result.cost, line)
    assert_allclose(expected_cost(y.mean(), y).relative, 1)


def test_digits_are_kept_when_jax_is_in_single_precision():
    with jax.enable_x64(False):
        result = expected_cost(sf.Normal(1e8 + 0.25, 1.0), [1e8], ratios=[0.5])
    assert_allclose(result.cost, 0.25)


@pytest.mark.parametrize("ratios", [[0.0], [1.0], [np.nan], [], [[0.5]]])
def test_ratios_are_checked(ratios):
    with pytest.raises(ValueError, match="ratios"):
        expected_cost([1.0], [1.0], ratios=ratios)
