import numpy as np
import pytest
from scipy import stats

import scorefit as sf
from scorefit.models.watershed.runoff.hymod import Hymod
from scorefit.models.watershed.runoff.snow import CemaNeige
from scorefit.models.watershed.uncertainty.errors import Probabilistic
from tests.models.watershed.tank import Tank

DAYS = 1000
ERRORS = {"scale_floor": 0.1, "scale_slope": 0.15, "correlation": 0.8}
TRUTH = Tank(share=0.5, rate=0.3)


@pytest.fixture(scope="module")
def weather():
    rng = np.random.default_rng(0)
    precip = rng.exponential(12, DAYS) * (rng.random(DAYS) < 0.4)
    precip[:5] = 0
    return {"precip": precip, "pet": np.full(DAYS, 2.0)}


@pytest.fixture(scope="module")
def flow(weather):
    return np.asarray(TRUTH.simulate(weather).discharge)


def gauged(flow, seed):
    """Simulated observations with AR(1) errors, and a tenth of them missing."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=len(flow))
    for t in range(1, len(z)):
        z[t] = 0.8 * z[t - 1] + 0.6 * z[t]
    y = np.maximum(flow + (0.1 + 0.15 * flow) * z, 0)
    return np.where(rng.random(len(y)) < 0.1, np.nan, y)


@pytest.fixture(scope="module")
def joint(weather, flow):
    y = gauged(flow, 1)
    model = Probabilistic(Tank(), lower=0, persistence=True)
    return sf.fit(model, weather | {"discharge": y}, y), y


def test_a_joint_fit_by_crps_recovers_simulated_parameters(joint):
    result, _ = joint
    assert result.converged
    assert list(result.params) == ["share", "rate", *ERRORS]
    assert result.params["share"] == pytest.approx(0.5, rel=0.05)
    assert result.params["rate"] == pytest.approx(0.3, rel=0.05)
    assert result.params["scale_slope"] == pytest.approx(0.15, rel=0.2)
    assert result.params["scale_floor"] == pytest.approx(0.1, abs=0.04)
    assert result.params["correlation"] == pytest.approx(0.8, abs=0.05)


def test_a_fit_survives_saving(joint, weather, tmp_path):
    result, y = joint
    result.save(tmp_path / "model.json")
    x = weather | {"discharge": y}
    loaded = sf.load(tmp_path / "model.json").predict(x)
    np.testing.assert_array_equal(loaded.base.loc, result.predict(x).base.loc)
    assert np.nanmean(sf.crps(loaded, y)) == pytest.approx(result.loss)


def test_fit_many_takes_basins_of_unequal_length(joint, weather, flow):
    result, y = joint
    short = {name: values[:900] for name, values in weather.items()}
    other = gauged(flow[:900], 2)
    xs = [weather | {"discharge": y}, short | {"discharge": other}]
    many = sf.fit_many(Probabilistic(Tank(), lower=0, persistence=True), xs, [y, other])
    assert many.converged.all()
    assert many.loss[0] == pytest.approx(result.loss)
    assert many.params["share"][1] == pytest.approx(0.5, rel=0.1)


def test_basins_that_are_fitted_together_do_not_share_one_snowfall(weather, flow):
    xs = [weather | {"temperature": np.full(DAYS, degrees)} for degrees in (1.0, 10.0)]
    model = Probabilistic(CemaNeige(Tank()))
    bound, _ = model.__bind__(xs, [flow, flow])
    starts = [
        bound.start(bound.__features__(bound.__encode__(x))[0], flow, np.ones(DAYS)) for x in xs
    ]
    snowfall = [float(start.model.snowfall) for start in starts]
    assert snowfall == pytest.approx([365.25 * weather["precip"].mean() / 2, 0])


def test_a_forecast_reads_no_flow_of_its_own_day_or_later(joint, weather):
    result, y = joint
    changed = np.where(np.arange(DAYS) >= 500, 99.0, y)
    before, after = (result.predict(weather | {"discharge": v}).base.loc for v in (y, changed))
    np.testing.assert_array_equal(before[:501], after[:501])
    assert after[501] > before[501] + 10


def test_without_observed_flows_the_forecast_is_the_stationary_one(weather, flow):
    forecast = Probabilistic(TRUTH, lower=0, persistence=True, **ERRORS)(weather).base
    np.testing.assert_allclose(forecast.loc, flow, atol=1e-12)
    np.testing.assert_allclose(forecast.scale, 0.1 + 0.15 * flow)


@pytest.mark.parametrize("family", [sf.Normal, sf.LogNormal])
def test_the_log_scores_add_up_to_the_joint_density_across_gaps(family, weather, flow):
    y = gauged(flow, 3) + 0.05
    y[:3] = y[40:60] = np.nan
    model = Probabilistic(TRUTH, family, persistence=True, **ERRORS)
    total = np.nansum(sf.log_score(model(weather | {"discharge": y}), y))
    rows = np.flatnonzero(~np.isnan(y))
    y, loc, scale, jacobian = y[rows], flow[rows], 0.1 + 0.15 * flow[rows], 0
    if family is sf.LogNormal:
        mean, sd = loc + 0.01, scale
        loc, scale = np.log(mean**2 / np.hypot(mean, sd)), np.sqrt(np.log(1 + (sd / mean) ** 2))
        np.testing.assert_allclose(stats.lognorm(scale, 0, np.exp(loc)).stats(), [mean, sd**2])
        y, jacobian = np.log(y), np.log(y).sum()
    covariance = np.outer(scale, scale) * 0.8 ** np.abs(rows[:, None] - rows)
    assert total == pytest.approx(jacobian - stats.multivariate_normal(loc, covariance).logpdf(y))


def test_a_frozen_model_keeps_its_parameters_and_gets_student_errors(weather, flow):
    y = np.abs(flow + (0.01 + 0.1 * flow) * np.random.default_rng(4).standard_t(4, DAYS))
    model = Probabilistic(TRUTH, sf.StudentT, freeze=True, fixed="scale_floor", scale_floor=0.01)
    result = sf.fit(model, weather, y, score=sf.log_score)
    df, _, scale = stats.t.fit((y - flow) / (0.01 + 0.1 * flow), floc=0)
    assert result.converged
    assert (result.params["share"], result.params["rate"]) == (0.5, 0.3)
    assert result.model.scale_floor == 0.01
    assert result.params["df"] == pytest.approx(df, rel=0.03)
    assert result.params["scale_slope"] == pytest.approx(0.1 * scale, rel=0.02)


def test_a_lognormal_fit_copes_with_zero_flows(weather, flow):
    y = flow * np.exp(0.3 * np.random.default_rng(5).normal(size=DAYS) - 0.045)
    assert flow[0] == y[0] == 0
    result = sf.fit(Probabilistic(Tank(), sf.LogNormal), weather, y)
    assert result.converged
    assert result.params["share"] == pytest.approx(0.5, rel=0.05)
    assert result.params["scale_slope"] == pytest.approx(np.expm1(0.09) ** 0.5, rel=0.1)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:.*bound")
@pytest.mark.parametrize("score", [sf.crps, sf.log_score])
def test_hymod_with_student_errors_does_as_well_as_the_truth(score, weather):
    truth = Probabilistic(Hymod(su_max=150, b=1.0, kf=1.2), sf.StudentT, lower=0)
    forecast = truth(weather)
    y = np.asarray(forecast.quantile(np.random.default_rng(6).random(DAYS)))
    result = sf.fit(Probabilistic(Hymod(), sf.StudentT, lower=0), weather, y, score=score)
    assert result.converged
    assert result.loss <= np.mean(score(forecast, y))
    assert result.params["kf"] == pytest.approx(1.2, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((Hymod,), {}, r"write Hymod\(\)"),
        ((Probabilistic(TRUTH),), {}, "pass its .model"),
        ((TRUTH, "normal"), {}, "family must be one of"),
        ((TRUTH,), {"scale_floor": 0}, "scale_floor must be"),
        ((TRUTH,), {"scale_slope": np.nan}, "scale_slope must be"),
        ((TRUTH,), {"fixed": "rate"}, "no parameter 'rate'"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Probabilistic(*arguments, **options)


def test_persistence_needs_the_same_flows_in_the_forcing(weather, flow):
    model = Probabilistic(TRUTH, persistence=True)
    with pytest.raises(ValueError, match="as a column 'discharge'"):
        sf.fit(model, weather, flow)
    with pytest.raises(ValueError, match=r"at row .* unshifted"):
        sf.fit(model, weather | {"discharge": np.roll(flow, -1)}, flow)
    with pytest.raises(ValueError, match=r"discharge must be .* -999 at row 7"):
        model(weather | {"discharge": np.where(np.arange(DAYS) == 7, -999, flow)})


@pytest.mark.parametrize("score", [sf.nse, sf.squared_error])
def test_a_score_that_ignores_the_spread_is_refused(score):
    with pytest.raises(ValueError, match="ignores a forecast's spread"):
        Probabilistic(TRUTH).__solver__(score)
