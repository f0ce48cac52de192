"""ROC, spread, Murphy diagrams, components, neighbourhoods and references, against peers."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scores import continuous, probability
from sklearn import metrics

import scorefit as sf
import scorefit.xarray as sx
from scorefit import verification as vf
from scorefit.io import read_hub
from scorefit.verification.comparison.baseline import climatology_scores
from scorefit.verification.fields.references import references

RNG = np.random.default_rng(0)
SIGNAL = RNG.normal(5, 2, 400)
X, Y, WEIGHTS = SIGNAL[:, None] + RNG.normal(0.3, 1, (400, 7)), RNG.normal(SIGNAL), RNG.random(400)


def test_the_roc_curve_is_that_of_scikit_learn():
    found, chance = vf.roc_curve(sf.Ensemble(X), Y, threshold=6, weights=WEIGHTS), (X > 6).mean(1)
    theirs = metrics.roc_curve(Y > 6, chance, sample_weight=WEIGHTS, drop_intermediate=False)
    assert_allclose(
        [found.false_alarm_rates, found.hit_rates, found.probabilities], theirs, atol=1e-13
    )
    assert_allclose(found.area, metrics.roc_auc_score(Y > 6, chance, sample_weight=WEIGHTS))
    assert_allclose(
        vf.roc_curve(chance, Y > 6).area,
        probability.roc_auc(xr.DataArray(chance), xr.DataArray(1.0 * (Y > 6))),
    )
    assert np.isnan(vf.roc_curve([0.2, 0.7], [0, 0]).area)


@pytest.mark.parametrize("size", [2, 5, 30])
def test_a_calibrated_ensemble_of_any_size_has_as_much_spread_as_error(size):
    draws = RNG.uniform(0.5, 3, (40_000, 1)) * RNG.normal(size=(40_000, size + 1))
    found = vf.spread_error(sf.Ensemble(draws[:, 1:]), draws[:, 0])
    assert_allclose(found.spread**2, draws[:, 1:].var(1, ddof=1).mean() * (size + 1) / size)
    assert abs(found.ratio - 1) < 0.015


def test_spread_and_error_agree_in_each_bin_of_a_calibrated_law():
    scale = RNG.uniform(0.5, 3, 40_000)
    found = vf.spread_error(sf.Normal(0.0, scale), RNG.normal(0, scale), bins=5)
    assert_allclose(found.errors, found.spreads, rtol=0.03)
    assert_allclose(found.counts, 8000, rtol=0.15)
    assert vf.spread_error(sf.Ensemble([[1.0, 2.0], [1.0, np.nan]]), 0.0).skipped == 1


@pytest.mark.parametrize("functional", ["quantile", "expectile"])
def test_a_murphy_diagram_is_that_of_scores_and_has_the_score_as_its_area(functional):
    x, y, at = X[:, 0].round(), Y.round(), np.arange(0, 10, 0.5)
    theirs = continuous.murphy_score(
        xr.DataArray(x), xr.DataArray(y), list(at), functional=functional, alpha=0.8
    )
    options = {"functional": functional, "level": 0.8}
    assert_allclose(vf.murphy_diagram(x, y, at=at, **options).scores, theirs["total"], atol=1e-13)
    found = vf.murphy_diagram(sf.Ensemble(X), Y, at=np.arange(-5, 15, 1e-3), **options)
    score = getattr(sf, f"{functional}_score")(sf.Ensemble(X), Y, level=0.8).mean()
    assert_allclose(found.scores.sum() * 1e-3 * (1 + (functional == "expectile")), score, rtol=1e-3)


def test_the_murphy_diagram_of_an_event_has_a_quarter_of_the_brier_score_as_its_area():
    found = vf.murphy_diagram(sf.Normal(SIGNAL, 1.0), Y, threshold=6)
    brier = sf.brier_score(sf.Normal(SIGNAL, 1.0), Y, threshold=6).mean()
    assert_allclose(4 * np.trapezoid(found.scores, found.thresholds), brier, rtol=0.01)


def test_the_components_are_those_of_the_peers():
    forecast = sf.Normal(X[:, 0], 1.0)
    lower, upper, x, y = (
        xr.DataArray(np.array(a)) for a in (*map(forecast.quantile, (0.1, 0.9)), X[:, 0], Y)
    )
    theirs, ours = (
        continuous.interval_score(lower, upper, y, 0.8),
        vf.decompose_interval_score(forecast, Y, alpha=0.2),
    )
    names = "total", "interval_width_penalty", "overprediction_penalty", "underprediction_penalty"
    assert_allclose(
        [ours.score, ours.dispersion, ours.overprediction, ours.underprediction],
        [theirs[n] for n in names],
    )
    assert_allclose(
        vf.decompose_interval_score(forecast, Y).score,
        sf.weighted_interval_score(forecast, Y).mean(),
    )
    theirs, ours = continuous.kge(x, y, include_components=True), vf.decompose_kge(forecast, Y)
    assert_allclose(
        [ours.kge, ours.correlation, ours.variability, ours.bias],
        [theirs[n] for n in ("kge", "rho", "alpha", "beta")],
    )
    options = {"version": 2012, "weights": WEIGHTS}
    assert_allclose(vf.decompose_kge(forecast, Y, **options).kge, sf.kge(forecast, Y, **options))


@given(seed=st.integers(0, 10_000))
def test_the_isotonic_fit_is_the_least_squares_one(seed):
    rng = np.random.default_rng(seed)
    members = np.sort(rng.normal(size=(9, 1)) + rng.normal(size=(9, 2))).round(seed % 3)
    y, weights = rng.normal(members.mean(1), 2).round(1), rng.uniform(0.1, 1, 9)
    low, high = np.nonzero((members[:, None] <= members).all(-1))
    subsets = (np.arange(512)[:, None] >> np.arange(9)) % 2
    upper = subsets[(subsets[:, low] <= subsets[:, high]).all(1)]
    shared, potential = weights * upper[:, None] * (1 - upper), 0.0
    # The fit is the max over upper sets of the min over lower sets of the mean on both.
    for threshold, gap in zip(np.unique(y), np.diff(np.unique(y)), strict=False):
        means = shared @ (y > threshold) / np.maximum(shared.sum(-1), 1e-9)
        fit = [means[inside == 1][:, inside == 0].min(1).max() for inside in upper.T]
        potential += gap * np.average((fit - 1.0 * (y > threshold)) ** 2, weights=weights)
    found = vf.decompose_isotonic(sf.Ensemble(members), y, weights=weights)
    assert_allclose(found.potential, potential, rtol=1e-8)
    assert min(found.miscalibration, found.discrimination) > -1e-12


def test_the_isotonic_decomposition_takes_any_forecast_up_to_a_limit():
    shifted, points = (
        vf.decompose_isotonic(sf.Normal(SIGNAL, 1.0), Y),
        vf.decompose_isotonic(SIGNAL, Y),
    )
    assert_allclose(shifted.discrimination, points.discrimination)
    twice = np.where(
        np.arange(40)[:, None] % 2,
        np.tile(X[:40, :3], 2),
        np.pad(X[:40, :3], [(0, 0), (0, 3)], constant_values=np.nan),
    )
    assert_allclose(
        *(vf.decompose_isotonic(sf.Ensemble(x), Y[:40]).potential for x in (twice, X[:40, :3]))
    )
    with pytest.raises(ValueError, match="up to 4,000 distinct forecasts"):
        vf.decompose_isotonic(sf.Ensemble(RNG.normal(size=(4001, 2))), np.zeros(4001))


@pytest.mark.parametrize("lead", range(1, 6))
def test_the_frankfurt_ensemble_has_its_published_decomposition(data_dir, lead):
    rain = pd.read_csv(data_dir / "benchmarks/frankfurt_rain.csv.gz").query(
        f"date >= '2015' and lead_days == {lead}"
    )
    published = pd.read_csv(data_dir / "benchmarks/published/frankfurt_rain_arnold2024.csv")
    published = published.query(f"method == 'ens' and horizon == {lead}").set_index("category")[
        "value"
    ]
    found = vf.decompose_isotonic(
        sf.Ensemble(rain.loc[:, "hres":].to_numpy()), rain["obs"].to_numpy()
    )
    ours = [found.score, found.miscalibration, found.discrimination, found.uncertainty]
    assert_allclose(ours[::3], published[["crps", "unc"]], atol=1e-6)
    # These rest on a numerical fit. Ours is exact, by the test above, and theirs scatters about it.
    assert_allclose(ours[1:3], published[["mcb", "dsc"]], atol=2e-5)


def test_the_fractions_skill_score_is_its_definition_on_any_layout():
    x, y = ndimage.gaussian_filter(RNG.normal(size=(2, 3, 12, 14)), (0.5, 0, 1, 1))
    ours, theirs = (
        ndimage.uniform_filter(1.0 * (a > 0.1), (1, 3, 5))[:, 1:-1, 2:-2] for a in (x, y)
    )
    score = functools.partial(vf.fractions_skill_score, threshold=0.1, window=(3, 5))
    assert_allclose(score(x, y).skill, 2 * np.sum(ours * theirs) / np.sum(ours**2 + theirs**2))
    assert_allclose(
        score(x, y).score, np.nanmean(sf.fractions_score(x, y, threshold=0.1, window=(3, 5)))
    )
    fields = [xr.DataArray(a, dims=("time", "lat", "lon")) for a in (x, y)]
    by_time = score(fields[0].transpose("lon", ...).chunk(lat=5), fields[1], dim=["lat", "lon"])
    assert_allclose(by_time.skill, [score(*pair).skill for pair in zip(x, y, strict=True)])
    with pytest.raises(ValueError, match="at least 3 by 5 points"):
        score(x[:, :2], y[:, :2])


def test_the_new_pictures_draw_their_results():
    forecast = sf.Ensemble(X)
    for plot, result, field in [
        (vf.plot_roc, vf.roc_curve(forecast, Y, threshold=5), "hit_rates"),
        (vf.plot_murphy, vf.murphy_diagram(forecast, Y), "scores"),
        (vf.plot_spread_error, vf.spread_error(forecast, Y), "errors"),
    ]:
        assert_array_equal(
            plot({"a": result}, Figure().subplots()).lines[-1].get_ydata(), getattr(result, field)
        )


@pytest.fixture(scope="module")
def seasons():
    days = pd.date_range("2001-01-01", "2004-12-31 12:00", freq="12h")
    cycle = 10 * np.cos(2 * np.pi * days.day_of_year / 365.25) + days.hour / 2
    values = np.asarray(cycle)[:, None] + [0, 30] + RNG.normal(size=(len(days), 2))
    return xr.DataArray(values, {"time": days, "station": ["a", "b"]})


def test_a_seasonal_climatology_knows_the_season_hour_and_place_but_not_the_year(seasons):
    rows = seasons.to_series().reset_index(name="y")
    usual = vf.climatology(rows["y"], time=rows["time"], by=rows["station"])
    row = rows.index[(rows["time"] == "2002-01-03 12:00") & (rows["station"] == "b")][0]
    others = rows.query("station == 'b' and time.dt.hour == 12")
    days = (others["time"] - rows["time"][row]).dt.days
    near = (abs((days + 182) % 365.2425 - 182) <= 15.5) & (abs(days) > 16)
    members = np.asarray(usual.members[row])
    assert_array_equal(members[~np.isnan(members)], np.sort(others["y"][near]))
    scores = climatology_scores(rows["y"].to_numpy(), rows["time"].to_numpy(), rows["station"])
    assert_allclose(scores, sf.crps(usual, rows["y"], estimator="fair"))
    # The truth has noise of sd 1, and the cycle moves a little within a window.
    assert (
        np.pi**-0.5 < scores.mean() < 0.7 < 9 < sf.crps(vf.climatology(rows["y"]), rows["y"]).mean()
    )
    labelled = vf.climatology(seasons.chunk(time=999), dim="time")
    assert_allclose(
        sx.score(sf.crps, labelled, seasons, estimator="fair")
        .transpose("time", ...)
        .values.ravel(),
        scores,
    )
    assert_allclose(
        references(seasons, seasons)["climatology"].transpose("time", ...).values.ravel(), scores
    )


def test_a_short_record_has_a_climatology_without_the_case_itself():
    days = np.array(["2020-01-01", "2020-01-02", "2020-01-02", "2020-01-03", "2020-07-01"], "M8[D]")
    members = vf.climatology([1.0, 2.0, 2.0, 3.0, 9.0], time=days).members
    assert [row[~np.isnan(row)].tolist() for row in members] == [
        [2, 3],
        [1, 3],
        [1, 3],
        [1, 2],
        [1, 2, 3],
    ]
    assert_allclose(vf.climatology([1.0, 2.0], weights=[1, 3]).mean(), 1.75)


def test_persistence_is_what_was_observed_at_issue(seasons):
    rows = seasons[:9].to_series().reset_index(name="y").sample(frac=1, random_state=0)
    found = vf.persistence(rows["y"], lead="24h", time=rows["time"], by=rows["station"])
    assert_array_equal(
        pd.Series(found, rows.index).sort_index(), seasons[:9].shift(time=2).values.ravel()
    )
    by_step = vf.persistence(seasons, lead=["12h", "48h"])
    errors = vf.rank_forecasts({"last": by_step}, seasons, dim=["time", "station"]).mean.squeeze()
    assert_allclose(errors, [abs(seasons - seasons.shift(time=n)).mean() for n in (1, 4)])
    with pytest.raises(ValueError, match="give their stations"):
        vf.persistence(rows["y"], time=rows["time"])


def test_a_record_too_large_to_hold_gives_its_nearest_years(seasons, monkeypatch):
    y, lazy = seasons.sel(time="2001-06"), seasons.chunk(time=500)
    wanted = references(y, seasons.sel(time=slice("2002-12")))["climatology"]
    monkeypatch.setattr("scorefit.verification.fields.references._MOST_HELD", 2 * 240)
    with pytest.warns(UserWarning, match="the nearest 240 of"):
        assert_allclose(references(y, lazy)["climatology"].mean(), wanted.mean(), rtol=0.1)
    with pytest.warns(UserWarning, match="no climatology"):
        assert references(seasons, lazy) == {}


def test_persistence_takes_a_forecasts_own_steps_and_can_be_its_reference(seasons):
    truth = seasons[:40]
    steps = xr.Dataset(coords={"step": pd.to_timedelta([12, 24], "h")}).step
    last = vf.persistence(truth, lead=steps)
    forecasts = {"biased": last + 100, "last": last}
    ranked = vf.rank_forecasts(forecasts, truth, reference="last", dim=["time", "station"])
    assert ranked.skill.dims == ("step", "forecast")
    assert ranked.isel(step=0).names == ("last", "biased")


def test_a_hubs_quantiles_have_the_parts_of_their_interval_score(tmp_path):
    task = {"location": "01", "target_end_date": "2024-01-13", "output_type": "quantile"}
    rows = pd.DataFrame(task | {"output_type_id": [0.1, 0.5, 0.9], "value": [90, 100, 110]})
    pd.concat([rows, rows.assign(location="02")]).to_csv(tmp_path / "team.csv", index=False)
    (tmp_path / "target.csv").write_text("date,location,value\n2024-01-13,01,104\n")
    hub = read_hub(tmp_path / "team.csv", tmp_path / "target.csv").common()
    assert hub.y.tolist() == [104]
    parts = vf.decompose_interval_score(hub.forecasts["team"], hub.y, alphas=[0.2])
    assert_allclose([parts.dispersion, parts.underprediction], 4 / 3)


def test_a_climatology_needs_some_station():
    with pytest.raises(ValueError, match="by is missing for every observation"):
        vf.climatology([1.0, 2.0], by=[None, None])
