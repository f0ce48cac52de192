"""What every statistic must do with weights, labels and chunks. A new one adds a line."""

import dataclasses
import functools
import inspect

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scorefit as sf
import scorefit.xarray as sx
from scorefit import verification as vf
from scorefit.models import EMOS, GR4J, ensemble_copula_coupling, schaake_shuffle

P = functools.partial
ERROR = sf.AdditiveGaussian(0.0, 2.0, 0.5)
# The call, and the fields in which a weight of 2 equals a repeated case.
OF_FORECASTS = {
    "interval_coverage": (vf.interval_coverage, "coverage expected below above width"),
    "coefficient_of_variation": (vf.coefficient_of_variation, "value"),
    "spread_error": (vf.spread_error, "spread error ratio spreads errors counts"),
    "rank_histogram": (vf.rank_histogram, "counts"),
    "reliability_diagram": (
        P(vf.reliability_diagram, threshold=20),
        "frequencies counts base_rate",
    ),
    "isotonic reliability": (
        P(vf.reliability_diagram, threshold=20, bins="isotonic"),
        "frequencies",
    ),
    "roc_curve": (P(vf.roc_curve, threshold=20), "hit_rates false_alarm_rates area"),
    "murphy_diagram": (vf.murphy_diagram, "thresholds scores"),
    "murphy at": (P(vf.murphy_diagram, functional="quantile", at=[19, 21]), "scores"),
    "expected_cost": (P(vf.expected_cost, ratios=[0.1, 0.6]), "cost relative"),
    "event_table": (P(vf.event_table, threshold=20), "table heidke_skill threat_score"),
    "contingency_table": (P(vf.contingency_table, thresholds=[19, 21]), "table peirce_skill"),
    "decompose_brier": (P(vf.decompose_brier, threshold=20), "score reliability resolution"),
    "decompose_score": (P(vf.decompose_score, thresholds=[19, 21], bins=2), "score reliability"),
    "decompose_crps": (vf.decompose_crps, "score reliability uncertainty widths"),
    "decompose_isotonic": (vf.decompose_isotonic, "score miscalibration discrimination"),
    "decompose_interval_score": (vf.decompose_interval_score, "score dispersion overprediction"),
    "decompose_kge": (vf.decompose_kge, "kge correlation variability bias"),
    "extremes_index": (P(vf.extremes_index, thresholds=[19.0]), "index scale shape"),
    "score_distributions": (P(vf.score_distributions, truth=ERROR), "mean"),
    "rank_forecasts": (
        lambda f, y, **k: vf.rank_forecasts({"a": f, "b": 20.0}, y, reference="b", **k),
        "mean skill",
    ),
}
OF_NUMBERS = {
    "skill_score": (vf.skill_score, "skill mean"),
    "block_bootstrap": (vf.block_bootstrap, "estimate"),
    "diebold_mariano": (vf.diebold_mariano, "difference"),
    "score_distance": (vf.score_distance, "distance difference"),
    "rank_scores": (lambda a, b, **k: vf.rank_scores({"a": a, "b": b}, **k), "mean"),
    "pareto_tail": (lambda a, _, **k: vf.pareto_tail(a, thresholds=[19.0], **k), "scale shape"),
}
ALL = OF_FORECASTS | OF_NUMBERS
OVER = ["time", "lat", "lon"]


@pytest.fixture(scope="module")
def grid():
    rng = np.random.default_rng(0)
    coords = {"time": pd.date_range("2020-01-01", periods=12), "level": [500, 850]}
    coords |= {"lat": [-60.0, 0.0, 60.0], "lon": [0.0, 180.0]}
    signal = xr.DataArray(rng.normal(20, 2, (12, 2, 3, 2)), coords)
    ensemble = signal.expand_dims(number=4, axis=1) + rng.normal(size=(12, 4, 2, 3, 2))
    y = (signal + rng.normal(size=signal.shape)).where(rng.random(signal.shape) > 0.1)
    ensemble[3, :, 0, 1] = np.nan
    return ensemble, y


def same(first, second, fields):
    for field in fields:
        a, b = getattr(first, field), getattr(second, field)
        if not isinstance(a, str | None) and field not in (
            "names",
            "groups",
            "scores" * isinstance(a, dict),
        ):
            a, b = (list(each.values()) if isinstance(each, dict) else each for each in (a, b))
            assert_allclose(
                a,
                b,
                rtol=1e-6 if field in ("scale", "shape", "index") else 1e-9,
                atol=1e-12,
                err_msg=field,
            )


def test_every_statistic_takes_weights_and_dimensions():
    made = "extremes_benchmark log_score_laws score_power simulate_observations persistence"
    for name in vf.__all__:
        if name.islower() and not name.startswith("plot_") and name not in made.split():
            taken = set(inspect.signature(getattr(vf, name)).parameters)
            assert "weights" in taken or name == "fan"
            assert "dim" in taken or name in ("basin_skill", "write_report")


@pytest.mark.parametrize("name", ALL)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_a_weight_of_two_repeats_a_case_and_one_of_zero_drops_it(name, seed):
    rng, (call, fields) = np.random.default_rng(seed), ALL[name]
    signal = rng.normal(20, 2, (60, 1))
    members, y = signal + rng.normal(size=(60, 4)), rng.normal(signal[:, 0])
    weights = rng.permutation(np.arange(60) % 4)
    rows = np.repeat(np.arange(60), weights)
    wrap = sf.Ensemble if name in OF_FORECASTS else lambda x: x[:, 0]
    weighted = call(wrap(members), y, weights=weights)
    same(weighted, call(wrap(members[rows]), y[rows]), fields.split())
    assert (weighted.cases, weighted.skipped) == (45, 15)


@pytest.mark.parametrize("name", ALL)
def test_chunks_in_any_order_give_the_plain_result_at_each_label(name, grid):
    (ensemble, y), (call, fields) = grid, ALL[name]
    forecast = ensemble if name in OF_FORECASTS else ensemble.isel(number=0, drop=True)
    shuffled = y.isel(lat=[2, 0, 1]).transpose("lon", ...).chunk(time=7)
    found = call(forecast.chunk(time=5, lat=2), shuffled, weights="area", dim=OVER)
    part = forecast.sel(level=850).transpose(*OVER, ...).values
    weights = np.array([0.5, 1, 0.5])[:, None]
    plain = call(
        sf.Ensemble(part) if name in OF_FORECASTS else part,
        y.sel(level=850).values,
        weights=1.5 * weights,
    )
    same(found.sel(level=850), plain, [field.name for field in dataclasses.fields(plain)])
    first = fields.split()[0]
    if name != "score_distributions":
        assert getattr(found, first).dims[0] == "level"
        assert found.to_dataset()["cases"].sel(level=850) == plain.cases


def test_each_chunk_is_read_once(grid):
    reads = []
    ensemble, y = grid
    lazy = ensemble.chunk(time=3)
    lazy.data = lazy.data.map_blocks(lambda chunk: reads.append(1) or chunk, meta=np.empty(0))
    with dask.config.set(scheduler="synchronous"):
        vf.rank_forecasts({"a": lazy, "b": y + 1}, y, weights="area", dim=OVER)
    assert len(reads) == 4


def test_a_label_without_cases_is_a_gap_and_forecasts_keep_their_names(grid):
    ensemble, y = grid
    near = y + xr.DataArray([0.1, 9.0, 0.1], {"lat": y.lat})
    found = vf.rank_forecasts(
        {"near": near, "raw": ensemble}, y.where(y.lat < 50), dim=["time", "level", "lon"]
    )
    assert found.sel(lat=0).names == ("raw", "near")
    assert_allclose(found.mean.sel(forecast="near"), [0.1, 9.0, np.nan])
    assert found.cases.sel(lat=60) == 0 and found.skipped.sel(lat=60) == 48
    with pytest.raises(ValueError, match="lack of cases"):
        found.sel(lat=60)


def test_labels_may_group_and_order_the_cases(grid):
    ensemble, y = grid
    scores = sx.score(sf.crps, ensemble, y)
    found = vf.rank_forecasts({"a": ensemble}, y, by=(y.time.dt.day + 1) % 7)
    monday = scores.isel(time=(y.time.dt.day + 1) % 7 == 0)
    assert_allclose(found.groups[0].mean, monday.mean())
    assert found.groups[0].skipped == monday.isnull().sum()
    normal = sx.Forecast(sf.Normal, ensemble.mean("number"), 1.0)
    evidence = vf.bayes_factors({"a": normal, "b": sf.Normal(20.0, 2.0)}, y, dim=OVER)
    wanted = sx.score(sf.log_score, normal, y).sum(OVER)
    assert_allclose(evidence.prequential.sel(forecast="a").isel(entry=-1), wanted)
    skill = vf.basin_skill(ensemble, y, "lat")
    assert_allclose(skill["crps"], scores.mean(["time", "level", "lon"]))


def test_the_pit_keeps_its_labels_and_does_not_depend_on_chunks(grid):
    ensemble, y = grid
    found = vf.pit(ensemble, y, weights="area")
    again = vf.pit(ensemble.transpose("lon", ...).chunk(time=5), y).values
    xr.testing.assert_equal(found.values, again.transpose(*found.values.dims))
    assert ((5 * found.values // 1) == (ensemble < y).sum("number")).sum() == found.cases
    assert (
        stats.kstest((5 * found.values % 1).values.ravel(), "uniform", nan_policy="omit").pvalue
        > 0.01
    )
    from matplotlib.figure import Figure

    heights = [
        bar.get_height() for bar in vf.plot_pit(found, Figure().subplots(), bins=2).containers[0]
    ]
    assert_allclose(
        heights[0], 2 * found.weights.where(found.values < 0.5).sum() / found.weights.sum()
    )


def test_weighted_tests_count_the_effective_cases():
    rng = np.random.default_rng(0)
    y, weights = rng.normal(size=(300, 200)), rng.exponential(size=200) ** 2
    members = rng.normal(size=(300, 200, 3))
    p_values = [
        [
            vf.rank_histogram(sf.Ensemble(x), each, weights=weights).p_value,
            vf.probability_plot(sf.Normal(0.0, 1.0), each, weights=weights).p_value,
        ]
        for x, each in zip(members, y, strict=True)
    ]
    assert np.all(abs(np.mean(np.array(p_values) < 0.1, 0) - 0.1) < 0.06)


@pytest.mark.slow
def test_methods_for_one_series_go_point_by_point():
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=40)
    y = xr.DataArray(rng.gumbel(10, 1, (2, 40)), {"lat": [0.0, 50.0], "time": days})
    forecast = sx.Forecast(sf.Normal, y + rng.normal(size=y.shape), 1.0)
    one, own = sf.Normal(forecast.parameters()["loc"].values[1], 1.0), y.values[1]
    for call, field in [
        (vf.kendall_test, "p_value"),
        (vf.christoffersen_test, "misses"),
        (vf.probability_plot, "statistics"),
        (vf.reliability_index, "value"),
        (P(vf.permuted_scores, resamples=5), "permuted_means"),
        (
            lambda _, y, **k: vf.flood_frequency(y, resamples=0, score=sf.log_score, **k),
            "return_levels",
        ),
    ]:
        found = getattr(call(forecast, y, weights="area", dim="time"), field)
        assert_allclose(found.sel(lat=50), getattr(call(one, own), field))
    chart = vf.fan(forecast, y, dim="time").sel(lat=50)
    assert_array_equal(chart.time, days)
    assert_allclose(chart.upper, vf.fan(one, own).upper)
    with pytest.raises(ValueError, match="equal weight"):
        vf.kendall_test(one, own, weights=np.arange(40))


def test_intervals_allow_for_dependence_in_space_and_for_overlapping_leads():
    rng, starts = np.random.default_rng(0), pd.date_range("2020-01-01", periods=120)
    shocks = rng.normal(size=(200, 124))
    lasting = sum(shocks[:, i : i + 120] for i in range(5))[..., None]
    coords = {"trial": range(200), "time": starts, "lon": range(20)}
    scores = xr.DataArray(lasting + rng.normal(size=(200, 120, 20)), coords)
    found = vf.block_bootstrap(scores.assign_coords(step=pd.Timedelta(days=5)), dim=["time", "lon"])
    assert 0.9 < ((found.lower < 0) & (found.upper > 0)).mean() < 0.99
    assert found.block_length.min() >= 11
    assert vf.block_bootstrap(scores[:2], dim=["trial", "lon"]).lower.isnull().all()


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"dim": "number"}, ValueError, "dim must name dimensions of the cases"),
        ({"weights": "areas"}, ValueError, "an array or 'area'"),
        ({"weights": np.ones(3), "dim": "time"}, TypeError, "weights must be a DataArray"),
        ({"weights": xr.DataArray([1, -1, 1], dims="lat")}, ValueError, "not negative"),
        ({"weights": xr.DataArray([1, 1], dims="height")}, ValueError, "dimension 'height'"),
    ],
)
def test_mistakes_are_named(grid, options, error, cause):
    with pytest.raises(error, match=cause):
        vf.spread_error(*grid, **options)


def test_area_weights_are_the_areas_of_the_cells():
    latitude = xr.DataArray(np.linspace(90, -90, 7), dims="latitude")
    pole = (latitude == 90).assign_coords(latitude=latitude) * 1.0
    assert_allclose(
        vf.block_bootstrap(pole, weights="area").estimate, (1 - np.sin(np.radians(75))) / 2
    )
    with pytest.raises(ValueError, match="for stations"):
        vf.block_bootstrap(pole.swap_dims(latitude="station"), weights="area")
    with pytest.raises(TypeError, match="need labelled arrays"):
        vf.block_bootstrap(1.0, weights="area")
    with pytest.raises(ValueError, match="units"):
        vf.spread_error(
            pole.expand_dims(number=2).assign_attrs(units="K"), pole.assign_attrs(units="degC")
        )


@pytest.fixture(scope="module")
def prediction(grid):
    ensemble, y = (each.isel(lon=0) for each in grid)
    return sx.fit(EMOS(), ensemble, y).predict(ensemble), ensemble, y


def test_a_labelled_forecast_can_be_selected_from(prediction):
    forecast, ensemble, y = prediction
    wanted = forecast.mean().sel(time=slice("2020-01-03", None), lat=60).isel(level=[1])
    part = (
        forecast.sel(time=slice("2020-01-03", None)).sel(lat=50, method="nearest").isel(level=[1])
    )
    xr.testing.assert_allclose(part.mean(), wanted)
    raw = sx.Forecast(sf.Ensemble, ensemble)
    assert_allclose(raw.isel(number=[0, 1]).mean(), ensemble[:, :2].mean("number"))
    for select, cause in [
        (lambda: raw.isel(number=0), "select a list"),
        (lambda: forecast.isel(number=[0]), "before predict"),
        (lambda: raw.sel(height=2), "no dimension 'height'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            select()
    assert_allclose(vf.pit(forecast, y).values, forecast.cdf(y))


@pytest.mark.slow
def test_a_watershed_model_on_a_grid_is_verified_along_its_series():
    rng, coords = (
        np.random.default_rng(0),
        {"time": pd.date_range("2020-01-01", periods=90), "site": [1, 2]},
    )
    rain = xr.DataArray(rng.exponential(4, (90, 2)), coords)
    forcing, flow = (
        xr.Dataset({"precip": rain, "pet": 0 * rain + 2}),
        rain.rolling(time=5).mean() / 3,
    )
    forecast = sx.fit(GR4J(), forcing, flow, sf.squared_error, starts=1, max_steps=2).predict(
        forcing
    )
    assert_allclose(
        vf.decompose_kge(forecast, flow, dim="time").kge, sx.score(sf.kge, forecast, flow)
    )
    found = vf.rank_forecasts({"a": forecast}, flow, dim="site").mean.squeeze()
    assert_allclose(found, sx.score(sf.crps, forecast, flow).mean("site"))
    with pytest.raises(ValueError, match="start it afresh"):
        forecast.isel(time=slice(30, None))


def test_a_labelled_forecast_is_coupled_by_name(prediction):
    forecast, ensemble, y = prediction
    coupled = ensemble_copula_coupling(forecast, ensemble.chunk(time=5))
    assert coupled.dims == ensemble.dims and coupled.chunks
    parameters = forecast.parameters().isel(time=0, level=0)
    margins = sf.Normal(parameters["loc"].values, parameters["scale"].values)
    plain = ensemble_copula_coupling(margins, ensemble[0, :, 0].values.T)
    assert_allclose(coupled[0, :, 0], plain.members)
    history = y.fillna(0.0) + np.random.default_rng(0).normal(size=y.shape)
    shuffled = schaake_shuffle(forecast, history).isel(time=0, level=0)
    assert_allclose(
        shuffled.transpose("member", "lat"), schaake_shuffle(margins, history[:, 0].values).members
    )
    assert schaake_shuffle(forecast, history, members=5).sizes["member"] == 5
    with pytest.raises(ValueError, match="history needs the dimension 'level'"):
        schaake_shuffle(forecast, history.isel(level=0))


def test_what_may_be_members_or_another_level_is_not_averaged_in_silence(grid):
    ensemble, y = grid
    with pytest.warns(UserWarning, match="each 'run' is taken as a point forecast"):
        vf.decompose_crps(ensemble.rename(number="run"), y)
    with pytest.raises(ValueError, match="differ in 'level'"):
        vf.rank_forecasts({"a": ensemble, "b": ensemble.sel(level=500)}, y)
    wide = xr.DataArray(np.zeros(100_001), dims="case").chunk(case=1000)
    with pytest.raises(ValueError, match="up to 100,000 cases"):
        vf.decompose_isotonic(wide, wide)
