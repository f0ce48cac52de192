"""Forecasts and scores at standard lengths. The data are simulated."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import scorefit as sf
from scorefit.distributions.padding import first_cases
from scorefit.models import EMOS, GR4J


@pytest.mark.slow
def test_a_similar_length_compiles_nothing(compilations):
    rng = np.random.default_rng(0)
    x, y = rng.gamma(2, size=(1000, 3)), rng.gamma(2, size=1000)
    result = sf.fit(EMOS(), x[:60], y[:60])

    def work(rows):
        forecast, flow = result.predict(x[:rows]), GR4J()({"precip": y[:rows], "pet": x[:rows, 0]})
        levels = forecast.quantile(np.array([[0.1], [0.9]]))
        found = [forecast.std(), *np.asarray(levels), sf.crps(sf.Ensemble(x[:rows]), y[:rows])]
        found += [flow.mean(), sf.weighted_interval_score(forecast, y[:rows], alphas=[0.2, 0.5])]
        return np.array(found), sf.kge(flow, y[:rows])

    whole = work(1000)[0]
    compilations.clear()
    for rows in (961, 975, 999):
        part, kge = work(rows)
        np.testing.assert_array_equal(part, whole[:, :rows])
        ratios = part[4].std() / y[:rows].std(), part[4].mean() / y[:rows].mean()
        distance = np.linalg.norm(np.subtract([np.corrcoef(part[4], y[:rows])[0, 1], *ratios], 1))
        assert float(kge) == pytest.approx(1 - distance, rel=1e-12)
    assert compilations == []


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([(), (5,), (1, 5), (3, 1), (3, 5), (7, 1, 1)]), min_size=3, max_size=3)
)
def test_parameters_of_any_shapes_broadcast_as_in_numpy(shapes):
    rng = np.random.default_rng(0)
    loc, scale, y = (rng.uniform(1, 2, shape) for shape in shapes)
    found = sf.Normal(loc, scale).cdf(y)
    assert isinstance(found, jax.Array)
    np.testing.assert_allclose(found, stats.norm.cdf(y, loc, scale), rtol=1e-12, strict=True)


def test_an_option_or_a_users_function_may_have_a_value_for_each_case():
    factors, forecast = np.arange(1.0, 71), sf.Ensemble(np.ones((70, 1)))
    found = sf.brier_score(forecast, np.full(70, 3.0), threshold=factors / 10 + 0.05)
    np.testing.assert_array_equal(found, (factors >= 10) & (factors < 30))
    found = sf.threshold_weighted_crps(forecast, np.zeros(70), chain=lambda x: x * factors)
    np.testing.assert_allclose(found, factors)


def test_large_arrays_of_a_similar_length_compile_nothing(compilations):
    y = np.linspace(-3, 3, 700_000)
    sf.Logistic(0.0, 1.0).cdf(y)
    compilations.clear()
    for part in (y[3:], y[:-5001]):
        np.testing.assert_allclose(sf.Logistic(0.0, 1.0).cdf(part), stats.logistic.cdf(part), 1e-12)
    assert compilations == []


def test_a_forecast_that_all_cases_share_is_not_cut():
    assert first_cases(sf.Ensemble(np.arange(64.0)), 10, 64).mean() == 31.5
    assert first_cases(sf.Normal(2.0, 1.0), 10, 64).loc == 2
    assert first_cases(sf.Ensemble(np.ones((64, 64))), 10, 64).members.shape == (10, 64)
