import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import scorefit as sf
from scorefit.models import PrecipitationBMA
from scorefit.runtime.arrays import replace


@pytest.fixture(scope="module")
def northwest(data_dir):
    table = pd.read_csv(data_dir / "northwest_precipitation.csv")
    x, y = table.iloc[:, 3:].to_numpy(), table.observation.to_numpy()
    return [(x[rows], y[rows]) for rows in (table.date <= "2003-01-03", table.date >= "2003-01-05")]


@pytest.fixture(scope="module")
def fitted(northwest):
    return sf.fit(PrecipitationBMA(), *northwest[0], score=sf.log_score)


def test_northwest_matches_ensemblebma(northwest, fitted):
    y = northwest[0][1]
    of_roots = -fitted.loss * len(y) + np.log(3 * np.cbrt(y[y > 0]) ** 2).sum()
    assert fitted.converged and -2828.92 < of_roots < -2828


@pytest.mark.slow
def test_a_loaded_forecast_follows_the_definition_and_beats_the_members(
    northwest, fitted, tmp_path
):
    fitted.save(tmp_path / "rain.json")
    (x, y), p = northwest[1], fitted.params
    forecast = sf.load(tmp_path / "rain.json").predict(x)
    crps = np.asarray(sf.crps(forecast, y))
    raw = np.abs(x - y[:, None]).mean() - np.abs(x[:, None] - x[..., None]).mean() / 2
    assert crps.mean() < raw

    def cdf(amount, f):
        dry = special.expit(p["a0"] + p["a1"] * np.cbrt(f) + p["a2"] * (f == 0))
        mean, variance = p["b0"] + p["b1"] * np.cbrt(f), p["c0"] + p["c1"] * f
        wet = stats.gamma.cdf(np.cbrt(amount), mean**2 / variance, scale=variance / mean)
        return (dry + (1 - dry) * wet) @ p["weights"]

    for i in (y.argmin(), y.argmax(), np.flatnonzero(y)[0]):
        below = integrate.quad(lambda z, f: cdf(z, f) ** 2, 0, y[i], x[i])[0]
        above = integrate.quad(lambda z, f: (1 - cdf(z, f)) ** 2, y[i], np.inf, x[i])[0]
        assert_allclose(crps[i], below + above, rtol=1e-6)


def test_units_change_nothing(northwest, fitted):
    x, y = northwest[0]
    result = sf.fit(PrecipitationBMA(), x / 100, y / 100, score=sf.log_score)
    assert_allclose(result.params["weights"], fitted.params["weights"], atol=1e-4)
    assert_allclose(result.loss + np.log(100) * np.mean(y > 0), fitted.loss)


def test_fit_many_equals_separate_fits_and_an_all_dry_window_forecasts_no_rain(northwest):
    x, y = northwest[0][0][:256, :3].copy(), northwest[0][1][:256]
    x[::4, 1] = np.nan
    model, ys = PrecipitationBMA(groups=[0, 1, 1]), [y, 0 * y]
    results = sf.fit_many(model, [x, x], ys, score=sf.log_score)
    alone = [sf.fit(model, x, y, score=sf.log_score).loss for y in ys]
    assert_allclose(results.loss, alone, atol=1e-6)
    assert 0 < results.loss[1] < 1e-3


def test_negative_amounts_are_refused(northwest):
    x, y = northwest[0]
    for name, data in (("x", (x - 1, y)), ("y", (x, y - 1))):
        with pytest.raises(ValueError, match=f"PrecipitationBMA's {name} must be zero or positive"):
            sf.fit(PrecipitationBMA(), *data)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [None, "aab"])
def test_the_fit_by_crps_is_the_least_of_the_closed_form(northwest, groups):
    x, y = (np.array(part)[:300] for part in northwest[0])
    rng = np.random.default_rng(0)
    x, weights = x[:, :3], rng.uniform(0.5, 2, 300)
    x[rng.permutation(300)[:40], rng.integers(3, size=40)] = np.nan
    result = sf.fit(PrecipitationBMA(groups=groups and list(groups)), x, y, weights=weights)

    def loss(steps):
        shares, variance = result.model.weights * np.exp(steps[2:]), result.model.variance
        model = replace(result.model, weights=shares, variance=variance * np.exp(steps[:2]))
        return np.average(sf.crps(model(x), y), weights=weights)

    moves = 0.003 * np.eye(2 + len(result.model.weights))
    assert result.converged
    assert result.loss == pytest.approx(loss(0 * moves[0]), rel=1e-8)
    assert min(map(loss, [*moves, *-moves])) > result.loss * (1 - 1e-8)
    assert result.refit(x, y, weights=weights).loss == pytest.approx(result.loss, rel=1e-8)
