import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf

NORMAL = sf.Normal(0, 1)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: sf.Normal(0, -1), ValueError, "scale must be positive.*got -1"),
        (lambda: sf.Logistic(0, [1, 0]), ValueError, "scale.*got 0 at index 1"),
        (lambda: sf.Normal([1, np.inf], 1), ValueError, "loc must be finite.*inf"),
        (lambda: sf.Normal(np.zeros(3), np.ones(4)), ValueError, r"loc.*\(3,\).*scale.*\(4,\)"),
        (lambda: sf.Normal("a", 1), TypeError, "loc.*text"),
        (lambda: sf.Censored(NORMAL, 2, 1), ValueError, "lower must be less than upper"),
        (lambda: sf.Censored(sf.Normal, 0), TypeError, "the class Normal"),
        (lambda: sf.Truncated(NORMAL, 0, 1, 0.6, 0.6), ValueError, "sum to at most 1"),
        (lambda: sf.Truncated(NORMAL, lower_mass=0.1), ValueError, "lower is infinite"),
        (lambda: sf.Mixture([1, -1], [NORMAL] * 2), ValueError, "weights.*got -1"),
        (lambda: sf.Mixture([1, 1, 1], [NORMAL] * 2), ValueError, "one weight for each"),
        (lambda: sf.Ensemble(1.0), ValueError, "members must have at least 1 axis"),
        (lambda: sf.Ensemble([]), ValueError, "at least one member"),
        (lambda: sf.Ensemble([1, 2], [1]), ValueError, "2 members"),
        (lambda: sf.KernelDensity(sf.MultivariateEnsemble(np.eye(2))), TypeError, "members"),
        (lambda: sf.parameter(1.0), TypeError, "default="),
        (lambda: NORMAL.quantile(1.5), ValueError, "level.*1.5"),
        (lambda: sf.crps(sf.Normal(np.zeros(3), 1), np.zeros(4)), ValueError, r"\(3,\).*\(4,\)"),
        (lambda: sf.crps(np.zeros((3, 2)), np.zeros(3)), TypeError, "Ensemble"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_traced_values_outside_their_domain_give_nan():
    def results(scale):
        forecast = sf.Censored(sf.Normal(1.0, scale), 0)
        return jnp.stack([sf.crps(forecast, 1.0), forecast.cdf(1.0), forecast.quantile(0.5)])

    good, bad = jax.vmap(results)(jnp.array([1.0, -1.0]))
    assert np.isfinite(good).all() and np.isnan(bad).all()


def test_indexing_picks_cases_and_keeps_components():
    centres = np.arange(6.0).reshape(3, 2)
    forecast = sf.Censored(sf.Mixture([0.5, 0.5], sf.Normal(centres, 1.0)), lower=0)
    assert forecast.batch_shape == (3,)
    picked = forecast[np.array([True, False, True])]
    assert_allclose(picked.cdf(2.0), stats.norm.cdf(2, centres[[0, 2]]).mean(1))
    wide = sf.Mixture(np.full((3, 2), 0.5), sf.Normal(centres, 2.0))
    assert_allclose(wide[:2].variance(), [4.25, 4.25])
    assert wide[:1].batch_shape == (1,) and wide[0].batch_shape == ()
    with pytest.raises(IndexError):
        forecast[3]


def test_a_mixture_with_a_heavy_tail_is_infinite_or_finite_as_its_component_is():
    heavy = sf.GPD(0, 1, [1.5])
    assert sf.Mixture([1, 1], [heavy, NORMAL]).variance() == np.inf
    assert_allclose(sf.crps(sf.Mixture([1], [heavy]), 3.0), sf.crps(heavy, 3.0))


def test_truncation_to_an_impossible_interval_has_no_quantile():
    assert_allclose(sf.Truncated(sf.Uniform(0, 1), [0.5, 2]).quantile(0.5), [0.75, np.nan])


def test_only_the_documented_members_of_forecasts_are_public():
    used = "batch_shape event_shape event_ndim cdf sf log_cdf log_sf log_prob quantile sample"
    defined = "mean variance std support has_mass breaks tail_indices violations closed_crps axis"
    for kind in (getattr(sf, name) for name in sf.distributions.__all__):
        if isinstance(kind, type) and issubclass(kind, sf.Forecast):
            known = {*used.split(), *defined.split(), *(f.name for f in dataclasses.fields(kind))}
            assert {name for name in dir(kind) if name[0] != "_"} <= known, kind


def test_missing_values_of_pandas_and_masked_arrays_are_nan():
    masked = np.ma.array([0.0, 5.0], mask=[False, True])
    for y in (masked, pd.Series([0, None], dtype="Int64"), [0, None]):
        assert_allclose(sf.crps(NORMAL, y), [0.2336949773, np.nan])


def test_an_object_with_a_cdf_and_a_density_is_a_forecast():
    class Foreign:
        def cdf(self, x):
            return jax.scipy.stats.norm.cdf(x, 1.0, 2.0)

        def log_prob(self, x):
            return jax.scipy.stats.norm.logpdf(x, 1.0, 2.0)

    ours = sf.Censored(sf.Normal(1, 2), 0)
    assert_allclose(sf.crps(sf.Censored(Foreign(), 0), [0, 3]), sf.crps(ours, [0, 3]), rtol=1e-9)


def test_large_float64_data_keep_their_digits_when_jax_is_set_to_float32():
    with jax.enable_x64(False):
        score = sf.crps(sf.Normal(np.array([101325.001]), 0.01), np.array([101325.002]))
    assert score.dtype == np.float32
    assert_allclose(score, sf.crps(sf.Normal(0, 0.01), 0.001), rtol=1e-6)


@pytest.mark.parametrize("skip", [0, 1, 5])
def test_large_input_at_any_address_is_scored_alike_in_blocks(skip, monkeypatch):
    monkeypatch.setattr("scorefit.runtime.blocks._MOST_ROWS", 2**16)
    rng = np.random.default_rng(skip)
    members, y = rng.normal(size=(300_007, 3))[skip:], rng.normal(size=300_007 - skip)
    pairs = np.abs(members[:, :, None] - members[:, None]).mean((1, 2))
    expected = np.abs(members - y[:, None]).mean(1) - pairs / 2
    assert_allclose(sf.crps(sf.Ensemble(members), y), expected, rtol=1e-12)


def test_a_family_with_only_a_cdf_and_a_density_can_be_wrapped_and_scored():
    class Cauchy(sf.Distribution):
        scale: float = sf.parameter(sf.domains.positive)

        def cdf(self, x):
            return jnp.arctan2(self.scale, -x) / jnp.pi

        def log_prob(self, x):
            return jnp.log(self.scale / jnp.pi / (self.scale**2 + x**2))

    assert_allclose(sf.crps(sf.Censored(Cauchy(1.0), lower=0), 0.0), np.log(2) / np.pi, rtol=1e-5)
