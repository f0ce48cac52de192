import functools
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import scorefit as sf
from scorefit.verification.extremes.flood_model import FloodModel
from scorefit.verification.extremes.floods import flood_frequency
from scorefit.verification.plots.floods import plot_flood_trend, plot_return_levels

YEARS = np.arange(1901.0, 2021.0)
LAW = stats.genextreme(-0.1, 300 + 2 * (YEARS - 1960), 80)
FLOWS = LAW.rvs(random_state=0)


@functools.cache
def trending():
    y, years = np.append(FLOWS, np.nan), np.append(YEARS, 2021)
    return flood_frequency(y, years, trend="loc", score=sf.log_score, resamples=200)


@functools.cache
def log_pearson():
    return flood_frequency(FLOWS, YEARS, family=sf.PearsonIII, log=True, resamples=0)


@pytest.mark.slow
def test_a_trending_gev_has_the_greatest_likelihood():
    def loss(p):
        return -stats.genextreme.logpdf(FLOWS, -p[2], p[0] + p[3] * (YEARS - 1960.5), p[1]).mean()

    options = {"xatol": 1e-7, "fatol": 1e-13, "maxiter": 5000, "maxfev": 5000}
    best = optimize.minimize(loss, [300, 80, 0.1, 2], method="Nelder-Mead", options=options).x
    result = trending()
    np.testing.assert_allclose(list(result.fit.params.values()), best, rtol=1e-4)
    levels = stats.genextreme.isf(1 / result.periods, -best[2], best[0] + 59.5 * best[3], best[1])
    np.testing.assert_allclose(result.return_levels, levels, rtol=1e-4)
    np.testing.assert_allclose(result.record_levels[-1], levels, rtol=1e-4)
    np.testing.assert_allclose(result.adjusted, FLOWS + best[3] * (2020 - YEARS), rtol=1e-4)
    assert (result.cases, result.skipped, result.fit.skipped) == (120, 1, 1)


def test_intervals_hold_the_true_levels_and_reach_further_up_than_down():
    result = trending()
    true = LAW.isf(1 / result.periods[:, None])[:, -1]
    assert result.resamples == 200
    assert ((result.lower < true) & (true < result.upper)).all()
    assert (result.upper + result.lower > 2 * result.return_levels)[-3:].all()
    assert (result.upper - result.lower)[0] < 100


@pytest.mark.exhaustive
def test_log_pearson_minimises_the_crps_of_the_logarithms():
    z = np.log(FLOWS)
    grid = np.linspace(z.min() - 3, z.max() + 3, 20_001)
    observed = np.searchsorted(np.sort(z), grid) / len(z)

    def loss(mean, sd, skew):
        cdf = stats.pearson3.cdf(grid, skew, mean, sd)
        return np.trapezoid(cdf**2 - 2 * cdf * observed + observed, grid)

    result = log_pearson()
    best = np.array(list(result.fit.params.values()))
    assert result.fit.loss == pytest.approx(loss(*best), rel=1e-4)
    for step in np.diag([0.01, 0.01, 0.1]):
        assert min(loss(*best + step), loss(*best - step)) > loss(*best)
    levels = result.fit.predict(2020.0).quantile(1 - 1 / result.periods)
    np.testing.assert_allclose(result.return_levels, levels)
    assert np.isnan(result.lower).all()


@pytest.mark.slow
def test_a_fit_loads_in_a_fresh_process(tmp_path):
    result = trending()
    result.fit.save(tmp_path / "flood.json")
    code = "import sys, scorefit as sf; print(float(sf.load(sys.argv[1]).predict(2020).loc))"
    command = [sys.executable, "-c", code, tmp_path / "flood.json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    params = result.fit.params
    assert float(done.stdout) == pytest.approx(params["loc"] + 59.5 * params["loc_trend"])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("family", "log", "score"),
    [(sf.GEV, False, sf.crps), (sf.PearsonIII, True, sf.crps), (sf.PearsonIII, True, sf.log_score)],
)
def test_both_trends_are_recovered_from_a_long_record(family, log, score):
    years = np.linspace(1900, 2100, 4000)
    law = stats.genextreme(-0.2) if family is sf.GEV else stats.pearson3(0.2)
    time = years - 2000
    z = 5 + 0.004 * time + 0.4 * np.exp(0.003 * time) * law.rvs(4000, random_state=0)
    options = {"family": family, "log": log, "score": score, "at": [2000, 2050], "resamples": 5}
    result = flood_frequency(np.exp(z) if log else z, years, trend="both", **options)
    errors = result.fit.standard_errors
    for (name, value), true in zip(
        result.fit.params.items(), [5, 0.4, 0.2, 0.004, 0.003], strict=True
    ):
        assert abs(value - true) < 3.5 * errors[name]
    assert result.lower.shape == result.return_levels.shape == (2, 8)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (FLOWS[:9], {}, "at least 10 years"),
        (FLOWS * 0, {}, "all the same"),
        (FLOWS * np.inf, {}, "finite"),
        (-FLOWS, {"log": True}, "positive flows"),
        (FLOWS, {"years": YEARS[1:]}, "one length"),
        (FLOWS, {"years": YEARS * 0, "trend": "loc"}, "two different years"),
        (FLOWS, {"trend": True}, "trend must be"),
        (FLOWS, {"family": "gev"}, "family must be"),
        (FLOWS, {"periods": [1, 10]}, "above 1"),
        (FLOWS, {"at": np.nan}, "finite years"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        flood_frequency(y, **options)


def test_a_model_refuses_a_negative_scale():
    with pytest.raises(ValueError, match="scale must be positive"):
        FloodModel(scale=-1.0)


def test_a_shape_on_its_bound_is_reported():
    assert "bound" in FloodModel(shape=1.0).review()[0]
    assert not FloodModel(sf.PearsonIII, shape=1.0).review()


def test_the_pictures_show_their_results():
    result, axes = trending(), Figure().subplots(2)
    curve, points = plot_return_levels(result, axes[0]).lines
    np.testing.assert_array_equal(curve.get_ydata(), result.return_levels)
    assert points.get_xydata().max(0) == pytest.approx([120.2 / 0.6, result.adjusted.max()])
    assert (np.diff(points.get_ydata()[np.argsort(points.get_xdata())]) > 0).all()
    line = plot_flood_trend(result, axes[1], periods=100).lines[1]
    np.testing.assert_array_equal(line.get_ydata(), result.record_levels[:, 5])
    with pytest.raises(ValueError, match="no period of 3"):
        plot_flood_trend(result, axes[1], periods=3)
