import functools

import numpy as np
import pytest
from scipy import special, stats

import scorefit as sf
from scorefit.models.watershed.model import Fluxes, Pace, WatershedModel
from scorefit.models.watershed.runoff.hymod import Hymod
from scorefit.models.watershed.runoff.snow import CemaNeige
from scorefit.models.watershed.uncertainty.ensemble_runs import EnsembleOfRuns
from tests.models.watershed.tank import Tank

DAYS = 1000
FAIR = functools.partial(sf.crps, estimator="fair")
RNG = np.random.default_rng(0)
WEATHER = {"precip": RNG.exponential(12, DAYS) * (RNG.random(DAYS) < 0.4), "pet": np.ones(DAYS)}
STORMS = WEATHER["precip"][:, None] * RNG.lognormal(0, 0.4, (DAYS, 6))


def run(precip, model=None):
    model = model or Tank(share=0.5, rate=0.6)
    return np.asarray(model.simulate(WEATHER | {"precip": precip}).discharge)


@pytest.fixture(scope="module")
def fitted():
    factors = np.random.default_rng(1).lognormal(-0.125, 0.5, (6, DAYS))
    ys = [run(WEATHER["precip"] * factor) for factor in factors]
    return sf.fit_many(EnsembleOfRuns(Tank(), 8), [WEATHER] * 6, ys, score=FAIR, starts=1), ys


def test_the_fair_crps_recovers_a_simulated_error_of_the_rain(fitted):
    result, _ = fitted
    assert result.converged.all()
    # One record gives the spread with a standard deviation of 0.04.
    means = {name: values.mean() for name, values in result.params.items()}
    assert means == pytest.approx({"share": 0.5, "rate": 0.6, "precip_spread": 0.5}, 0.12)


def test_a_saved_ensemble_draws_the_same_noise_without_the_padding(fitted, tmp_path):
    result, y = fitted[0][0], fitted[1][0]
    result.save(tmp_path / "model.json")
    forecast = sf.load(tmp_path / "model.json").predict(WEATHER)
    assert forecast.members.shape == (DAYS, 8)
    assert np.mean(FAIR(forecast, y)) == pytest.approx(result.loss)


def test_each_member_is_the_run_under_its_own_forcing():
    model = EnsembleOfRuns(Tank(share=0.5, rate=0.6), perturb=())
    expected = np.stack([run(precip) for precip in STORMS.T], 1)
    np.testing.assert_allclose(model(WEATHER | {"precip": STORMS}).members, expected, atol=1e-10)


def test_a_perturbed_parameter_has_normal_quantiles_as_its_logits():
    model = EnsembleOfRuns(
        Tank(share=0.3, rate=0.6), np.int64(5), perturb="share", spreads={"share": 0.7}
    )
    shares = np.sort(model(WEATHER).members.sum(0)) / run(WEATHER["precip"]).sum() * 0.5
    z = stats.norm.ppf([0.1, 0.3, 0.5, 0.7, 0.9])
    np.testing.assert_allclose(special.logit(shares), special.logit(0.3) + 0.7 * z / z.std())


class Clock(WatershedModel):
    """Its discharge is the length of a sub-step."""

    stores = ("river",)
    pace = Pace(1, 3, 50, taper=0)

    def fluxes(self, step, weather):
        inflow = 1 + weather["precip"]
        return Fluxes(*step.exact("river", inflow, lambda level, span: [span + 0 * level]), 0.0)


def test_noise_in_the_rain_leaves_the_sub_steps_alone_behind_snow_too():
    weather = WEATHER | {"temperature": 6 * np.sin(np.arange(DAYS))}
    spans = EnsembleOfRuns(CemaNeige(Clock()), 2)(weather).members
    assert spans.min() < 0.2
    np.testing.assert_array_equal(spans[:, 0], spans[:, 1])


def test_the_spread_of_a_frozen_model_is_recovered():
    # Each day's observation comes from its own random share.
    shares = special.expit(0.6 * np.random.default_rng(2).normal(size=DAYS))
    model = EnsembleOfRuns(Tank(share=0.5, rate=0.6), 20, perturb="share", freeze=True)
    result = sf.fit(model, WEATHER, run(WEATHER["precip"]) * shares / 0.5)
    assert result.converged
    assert result.params == pytest.approx({"share": 0.5, "rate": 0.6, "share_spread": 0.6}, 0.1)
    assert result.model.model.share == 0.5


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:.*bound")
def test_hymod_is_calibrated_under_an_ensemble_of_forcings():
    truth = Hymod(su_max=150, kf=1.2)
    x, y = WEATHER | {"precip": STORMS[:, 1:]}, run(STORMS[:, 0], truth)
    result = sf.fit(EnsembleOfRuns(Hymod(), perturb=()), x, y, score=FAIR)
    assert result.converged
    assert result.loss <= np.mean(FAIR(EnsembleOfRuns(truth, perturb=())(x), y))
    assert result.params["kf"] == pytest.approx(1.2, rel=0.15)


@pytest.mark.parametrize(
    ("options", "precip", "message"),
    [
        ({"members": 1}, STORMS, "members must be a whole number, at least 2"),
        ({"perturb": "x1"}, STORMS, "the choices are precip, share, rate"),
        ({"spreads": {"rate": 1}}, STORMS, "not among the names in perturb"),
        ({"spreads": {"precip": -1}}, STORMS, "spread of precip must be"),
        ({"members": 4}, STORMS, r"4 members, but precip has shape \(1000, 6\)"),
        ({"perturb": ()}, WEATHER["precip"], "all runs would be alike"),
        ({}, np.where(np.arange(6) == 2, np.nan, STORMS), "member 2: .* missing at row 0"),
    ],
)
def test_bad_input_is_named(options, precip, message):
    with pytest.raises(ValueError, match=message):
        EnsembleOfRuns(Tank(), **options)(WEATHER | {"precip": precip})


def test_a_value_outside_its_bounds_is_not_silently_moved():
    with pytest.raises(ValueError, match=r"give bounds that hold them all: rate"):
        EnsembleOfRuns(Tank(rate=5.0), perturb="share", freeze=True)
