import dataclasses
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scorefit as sf
from scorefit.fitting.posterior.density import coordinates, values_at
from scorefit.models import Hymod, sample_posterior
from scorefit.models.watershed.uncertainty.errors import Probabilistic
from scorefit.numerics import domains

RNG = np.random.default_rng(0)
X = RNG.uniform(1, 2, 14) * 1e4
Y = 3e-4 * X + RNG.normal(0, 0.5, 14)
Y[[3, 8]] = np.nan


class Line(sf.Model):
    """The data say nothing of the last three parameters, whose posterior is thus their prior."""

    slope: float = sf.parameter(domains.real, default=0.0)
    scale: float = sf.parameter(domains.positive, default=1.0)
    rate: float = sf.parameter(domains.interval(1, 50, log=True), default=1.0)
    share: float = sf.parameter(domains.interval(0, 1), default=0.5)
    shares: np.ndarray = sf.parameter(domains.simplex, default_factory=lambda: np.ones(3) / 3)

    def __call__(self, x):
        return sf.Normal(self.slope * x, self.scale)

    def params(self):
        return super().params() | {"constant": 2.0}


def log_prior(params):
    return -jnp.log(params["scale"]) + 2 * jnp.log(params["share"])


def exact():
    """The conjugate posterior of a line through the origin, under the prior 1 / scale."""
    x, y = X[~np.isnan(Y)], Y[~np.isnan(Y)]
    slope = x @ y / (x @ x)
    return slope, np.sum((y - slope * x) ** 2) / 11, x @ x


@pytest.fixture(scope="module")
def result():
    return sample_posterior(Line(), X, Y, log_prior=log_prior, draws=2000)


def test_the_draws_follow_the_exact_posterior(result):
    slope, variance, squares = exact()
    draws = result.params
    assert draws["shares"].shape == (4, 2000, 3)
    for values, law in [
        (draws["slope"], stats.t(11, slope, np.sqrt(variance / squares))),
        (draws["scale"] ** 2, stats.invgamma(11 / 2, scale=11 * variance / 2)),
        (draws["rate"], stats.uniform(1, 49)),
        (draws["share"], stats.beta(3, 1)),
        (draws["shares"][..., 0], stats.beta(1, 2)),
    ]:
        # The 0.1% point of the statistic for 3,000 independent draws.
        assert stats.kstest(values.ravel(), law.cdf).statistic < 0.036
    assert result.converged
    assert result.cases == 12


def test_the_prediction_is_the_exact_student_t(result):
    slope, variance, squares = exact()
    forecast = result.predict(np.array([1e4, 9e4]), members=4000)
    for x, members in zip([1e4, 9e4], np.asarray(forecast.members), strict=True):
        law = stats.t(11, slope * x, np.sqrt(variance * (1 + x**2 / squares)))
        assert stats.kstest(members, law.cdf).statistic < 0.036


def test_rhat_is_the_rank_normalised_split_one(result):
    def plain(draws):
        z = stats.norm.ppf((stats.rankdata(draws) - 3 / 8) / (draws.size + 1 / 4)).reshape(8, 1000)
        return np.sqrt(0.999 + z.mean(1).var(ddof=1) / z.var(1, ddof=1).mean())

    draws = result.params["shares"][..., 1]
    expected = max(plain(draws), plain(np.abs(draws - np.median(draws))))
    assert result.rhat["shares"][1] == pytest.approx(expected, abs=1e-6)
    assert np.isnan(result.rhat["constant"])


def test_each_bad_diagnostic_is_reported(result):
    for changes, message in [
        ({"rhat": result.rhat | {"rate": 1.02}}, "R-hat above 1.01) on rate"),
        ({"ess_tail": result.ess_tail | {"shares": np.array([900, 399, 900])}}, "400 for shares"),
        ({"diverged": np.eye(4, 2000, dtype=bool)}, "4 of 8,000 transitions diverged"),
    ]:
        bad = dataclasses.replace(result, **changes)
        assert not bad.converged
        assert message in bad.summary()


def test_a_step_that_is_too_long_gives_warnings(result):
    with pytest.warns(sf.FitWarning) as caught:
        bad = sample_posterior(
            Line(), X, Y, log_prior=log_prior, draws=2000, target_acceptance=0.02
        )
    assert bad.divergences > 0
    assert [str(warning.message) for warning in caught] == bad.problems


def test_a_saved_posterior_predicts_the_same(result, tmp_path):
    result.save(tmp_path / "posterior.json")
    loaded = sf.load(tmp_path / "posterior.json")
    assert loaded.summary() == result.summary()
    found, expected = (r.predict(np.array([1e4, 9e4]), members=4000) for r in (loaded, result))
    np.testing.assert_array_equal(found.members, expected.members)


def test_coordinates_lead_back_to_the_values():
    model = Line(-3.0, 0.2, 7.0, 0.9, np.array([0.1, 0.2, 0.7]))
    values = jax.jit(lambda u: values_at(model, u)[0])(coordinates(model))
    for name, value in values.items():
        np.testing.assert_allclose(value, getattr(model, name), rtol=1e-12)


def test_a_missing_blackjax_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(ImportError, match=r"scorefit\[bayes\]"):
        sample_posterior(Line(), X, Y)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"model": Hymod()}, TypeError, r"Probabilistic\(Hymod"),
        ({"chains": 1}, ValueError, "chains must be a whole number, at least 2"),
        ({"target_acceptance": 1}, ValueError, "target_acceptance"),
        ({"log_prior": 0.0}, TypeError, "must be a function"),
        ({"log_prior": lambda params: params["shares"]}, ValueError, "one number"),
        ({"log_prior": lambda params: -jnp.inf}, ValueError, "log_prior must be finite"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        sample_posterior(**{"model": Line(), "x": X, "y": Y} | changes)


@pytest.mark.exhaustive
def test_a_watershed_posterior_covers_the_parameters_of_simulated_flows(data_dir):
    forcing = pd.read_csv(data_dir / "leaf_river_forcing.csv")[["precip", "pet"]][:365]
    truth = Probabilistic(Hymod(su_max=200, b=0.4, a=0.7, ks=0.03, kf=1.0), sf.LogNormal)
    y = np.array(truth(forcing).sample(jax.random.key(0)))
    result = sample_posterior(
        Probabilistic(Hymod(), sf.LogNormal), forcing, y, chains=2, warmup=300
    )
    assert result.converged
    for name, value in truth.params().items():
        low, high = np.quantile(result.params[name], [0.001, 0.999])
        assert low < value < high
    forecast = result.predict(forcing)
    inside = (forecast.quantile(0.05) <= y) & (y <= forecast.quantile(0.95))
    assert 0.85 < inside.mean() < 0.95
