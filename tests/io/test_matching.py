"""Labelled arrays are matched by what their labels mean."""

import functools
import warnings

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import scorefit as sf
import scorefit.xarray as sx
from scorefit.models import EMOS, GR4J
from scorefit.runtime.units import conversion

DAYS = pd.date_range("2020-01-01", periods=12)
TRUTH = xr.DataArray(10.0 * np.arange(12), {"time": DAYS})
STEPS = pd.to_timedelta([1, 2], "D")
MEMBERS = xr.DataArray(np.zeros(3), dims="number")


def perfect(starts=10):
    """Forecasts by start and step, of a truth that rises by 10 a day."""
    values = 10.0 * (np.arange(starts)[:, None] + [1, 2])
    return xr.DataArray(values, {"time": DAYS[:starts], "step": STEPS}) + MEMBERS


def with_valid_time(x):
    return x.assign_coords(valid_time=x.time + x.step)


def in_hours(x):
    return x.assign_coords(step=("step", [24.0, 48.0], {"units": "hours"}))


LAYOUTS = {
    "cfgrib": with_valid_time,
    "start and step": lambda x: x,
    "hours": in_hours,
    "WeatherBench": lambda x: x.rename(step="prediction_timedelta"),
    "named start": lambda x: x.rename(time="init_time", step="lead_time"),
    "CDS": lambda x: x.rename(time="forecast_reference_time", step="forecast_period"),
    "one step": lambda x: with_valid_time(x).isel(step=1),
    "one step, no valid time": lambda x: x.isel(step=1),
    "one start": lambda x: x.isel(time=3),
    "one case": lambda x: x.isel(time=3, step=1),
    "Dask": lambda x: with_valid_time(x).chunk(time=3),
}
TRUTHS = {
    "time": TRUTH,
    "valid_time": TRUTH.rename(time="valid_time"),
    "reversed": TRUTH[::-1],
    "analysis": with_valid_time(TRUTH.assign_coords(step=pd.Timedelta(0))),
    "short forecast": TRUTH.assign_coords(time=DAYS - STEPS[0], step=STEPS[0]),
}


@pytest.mark.parametrize("truth", TRUTHS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_forecast_meets_the_observation_of_its_valid_time(layout, truth):
    x = LAYOUTS[layout](perfect())
    found = sx.score(sf.crps, x + 1, TRUTHS[truth])
    assert dict(found.sizes) == {dim: n for dim, n in x.sizes.items() if dim != "number"}
    assert (found == 1).all()


def test_a_valid_time_without_an_observation_has_no_score():
    found = sx.score(sf.crps, perfect(), TRUTH[:6])
    np.testing.assert_array_equal(found, [[0, 0]] * 4 + [[0, np.nan]])
    with pytest.raises(ValueError, match="share no valid time"):
        sx.score(sf.crps, perfect(), TRUTH[:1])


def test_observations_by_start_and_step_serve_any_forecast():
    y = perfect().isel(number=0)
    assert (sx.score(sf.crps, in_hours(perfect()), y) == 0).all()
    assert (sx.score(sf.crps, perfect(), in_hours(y)) == 0).all()
    found = sx.score(sf.crps, TRUTH + MEMBERS, y[::2])
    assert found.values.tolist() == [0] * 10
    with pytest.raises(ValueError, match="several values for one valid time"):
        sx.score(sf.crps, TRUTH + MEMBERS, y)


def test_a_lead_that_may_not_be_a_step_is_left_alone_with_a_warning():
    x = perfect().rename(step="lead")
    with pytest.warns(UserWarning, match="'time' is taken as the valid time for every 'lead'"):
        assert sx.score(sf.crps, x, TRUTH)[0].values.tolist() == [10, 20]
    assert sx.score(sf.crps, x.rename(time="valid_time"), TRUTH)[0].values.tolist() == [10, 20]


def test_a_fit_by_step_learns_from_the_valid_times_and_keeps_them():
    rng = np.random.default_rng(0)
    days = pd.date_range("2020-01-01", periods=202)
    y = xr.DataArray(rng.normal(0, 10, 202), {"valid_time": days})
    signal = np.stack([y[1:-1], y[2:]], 1)[..., None] + rng.normal(size=(200, 2, 4))
    x = xr.DataArray(signal, {"time": days[:200], "step": STEPS, "number": range(4)})
    result = sx.fit(EMOS(), with_valid_time(x), y)
    for step in (0, 1):
        direct = sf.fit(EMOS(), signal[:, step], y.values[1 + step :][:200])
        assert result.params["b"][step] == pytest.approx(direct.params["b"], rel=1e-6)
    scores = sx.score(sf.crps, result.predict(in_hours(x)), y)
    np.testing.assert_allclose(scores.mean("time"), result.loss, rtol=1e-9)


def test_dates_of_a_climate_model_are_matched_and_other_calendars_refused():
    days = xr.date_range("2020-02-25", periods=12, calendar="noleap", use_cftime=True)
    x, y = perfect().assign_coords(time=days[:10]), TRUTH.assign_coords(time=days)
    assert (sx.score(sf.crps, x, y) == 0).all()
    with pytest.raises(ValueError, match="different calendars, noleap and standard"):
        sx.score(sf.crps, y + MEMBERS, TRUTH)


def field(lat=(10.0, 20.0, 30.0), lon=(0.0, 90.0, 180.0, 270.0)):
    shape = 2, len(lat), len(lon)
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    return xr.DataArray(values, {"time": DAYS[:2], "lat": list(lat), "lon": list(lon)})


@given(
    st.sampled_from(["time", "valid_time", "date", "Time", "t"]),
    st.sampled_from(["lat", "latitude", "LAT", "y"]),
    st.sampled_from(["lon", "longitude", "x"]),
    st.permutations(range(3)),
    st.permutations(range(4)),
    st.sampled_from([np.float32, np.float64]),
    st.booleans(),
)
def test_no_renaming_shuffling_or_rounding_changes_a_score_in_silence(
    time, lat, lon, rows, columns, precision, westward
):
    truth = field(lat=50 + np.arange(3) / 12)
    y = truth.isel(lat=list(rows), lon=list(columns)).transpose("lon", "time", "lat")
    east = (y.lon.values + 180) % 360 - 180 if westward else y.lon.values
    y = y.assign_coords(lat=y.lat.values.round(3).astype(precision), lon=east)
    y = y.rename(time=time, lat=lat, lon=lon)
    if {time, lat, lon} & set("txy"):
        with pytest.raises(ValueError, match="each of one would be paired with each of the other"):
            sx.score(sf.crps, truth + MEMBERS, y)
    else:
        xr.testing.assert_equal(sx.score(sf.crps, truth + MEMBERS + 1, y), xr.ones_like(truth))


@pytest.mark.parametrize("decimals", [2, 3, 4, 6])
def test_rounded_latitudes_keep_all_their_points(decimals):
    x = field(lat=45 + np.arange(12) / 12)
    y = x.assign_coords(lat=x.lat.round(decimals))
    for first, second in ((x, y), (y, x)):
        assert (sx.score(sf.crps, first + MEMBERS, second) == 0).sum() == x.size


def test_points_that_are_left_out_are_named_and_a_shifted_grid_is_refused():
    x = field()
    with pytest.warns(UserWarning, match="only 2 of 3 labels of 'lat'.*'10.0'"):
        assert sx.score(sf.crps, x + MEMBERS, x[:, 1:]).sizes["lat"] == 2
    with pytest.raises(ValueError, match="share no label of 'lat'"):
        sx.score(sf.crps, x + MEMBERS, x.assign_coords(lat=x.lat + 0.125))


def test_levels_are_matched_in_any_unit():
    x = xr.DataArray([1.0, 2.0], {"level": ("level", [850, 500], {"units": "hPa"})})
    y = xr.DataArray([2.0, 1.0], {"plev": ("plev", [50000.0, 85000.0], {"units": "Pa"})})
    assert sx.score(sf.crps, x + MEMBERS, y).values.tolist() == [0, 0]


def test_stations_that_only_a_coordinate_names_cannot_be_swapped():
    x = xr.DataArray([1.0, 2.0], {"name": ("station", ["a", "b"])}, "station")
    with pytest.raises(ValueError, match="same 'name' in different orders"):
        sx.score(sf.crps, x + MEMBERS, x[::-1])


def test_a_climatology_still_serves_every_time():
    climate = field()[0].drop_vars("time") + MEMBERS.expand_dims(model=list("abcde"))
    assert sx.score(sf.crps, climate, field()).shape == (3, 4, 5, 2)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("K", "kelvin", None),
        ("degC", "°C", None),
        ("degrees_Celsius", "deg C", None),
        ("m s**-1", "m/s", None),
        ("kg m-2", "mm", None),
        ("m³/s", "m3 s-1", None),
        ("mm per day", "mm d-1", None),
        ("K", "degC", (1, -273.15)),
        ("degC", "degF", (1.8, 32)),
        ("m of water equivalent", "mm", (1000, 0)),
        ("kg m-2 s-1", "mm/day", (86400, 0)),
        ("hPa", "Pa", (100, 0)),
        ("km h-1", "knots", (1 / 1.852, 0)),
        ("1", "%", (100, 0)),
    ],
)
def test_units_are_known_however_they_are_spelt(first, second, expected):
    assert conversion(first, second, "x and y") == (expected and pytest.approx(expected))


def test_other_units_are_refused_and_unknown_ones_draw_a_warning():
    x, y = (TRUTH + MEMBERS).assign_attrs(units="K"), TRUTH.assign_attrs(units="degC")
    kelvin = y.assign_attrs(units="K")
    for call in (
        lambda: sx.score(sf.crps, x, y),
        lambda: sx.score(sf.crps, sx.Forecast(sf.Normal, kelvin, 1.0), y),
        lambda: sx.score(sf.brier_score, x, kelvin, threshold=y),
        lambda: sx.Forecast(sf.Ensemble, x).cdf(y),
        lambda: sf.crps(sf.Ensemble(x), y),
        lambda: sf.rmse(kelvin, y),
    ):
        with pytest.raises(ValueError, match="units 'K' and 'degC'"):
            call()
    with pytest.warns(UserWarning, match="taken to be the same"):
        sx.score(sf.crps, x, y.assign_attrs(units="furlongs"))


def test_a_saved_model_knows_the_units_and_the_grid_of_its_inputs(tmp_path):
    rng = np.random.default_rng(0)
    coords = {"time": range(60), "lat": [1 / 12, 2 / 12], "number": range(4)}
    x = xr.DataArray(rng.normal(280, 1, (60, 2, 4)), coords, attrs={"units": "K"})
    y = (x.mean("number") + rng.normal(size=(60, 2))).assign_attrs(units="K")
    sx.fit(EMOS(), x, y).save(tmp_path / "model.nc")
    result = sx.load(tmp_path / "model.nc")
    other = (x - 273.15).assign_attrs(units="degC").assign_coords(lat=[0.083, 0.167])
    with pytest.warns(UserWarning, match="'degC' and 'K'; the former is converted"):
        found = result.predict(other.rename(lat="latitude")).mean()
    np.testing.assert_allclose(found, result.predict(x).mean(), rtol=1e-12)
    with pytest.raises(ValueError, match="measure different things"):
        result.predict(x.assign_attrs(units="mm"))
    with pytest.warns(UserWarning, match="1 of the 2 labels of 'lat' in x have no fit"):
        result.predict(x.assign_coords(lat=[1 / 12, 5.0]))


def test_a_list_of_thresholds_may_be_labelled():
    x = xr.DataArray([10.0, 20, 30, 40], dims="number")
    bounds = xr.DataArray([25.0, 35.0], dims="edge")
    rps = sf.ranked_probability_score
    assert sx.score(rps, x, 45.0, thresholds=bounds) == 0.8125
    assert sx.score(functools.partial(rps, thresholds=bounds), x, 45.0) == 0.8125
    offset = xr.DataArray([0.0, 100.0], {"site": ["a", "b"]})
    found = sx.score(rps, x + offset, 45 + offset, thresholds=(bounds + offset)[:, ::-1])
    assert found.values.tolist() == [0.8125, 0.8125]
    alphas = xr.DataArray([0.1, 0.5], dims="interval")
    expected = sf.weighted_interval_score(sf.Ensemble(x.values), 45.0, alphas=[0.1, 0.5])
    assert sx.score(sf.weighted_interval_score, x, 45.0, alphas=alphas) == expected
    with pytest.raises(TypeError, match="threshold must be a number or a DataArray"):
        sx.score(sf.brier_score, x + offset, 45 + offset, threshold=np.array([25.0, 125.0]))


def test_the_weights_of_pairs_go_by_label():
    rng, sites = np.random.default_rng(0), list("abc")
    x = xr.DataArray(rng.normal(size=(4, 3)), {"number": range(4), "site": sites})
    weights = xr.DataArray(rng.random((3, 3)), {"site": sites, "other": sites})
    forecast = sf.MultivariateEnsemble(x.values)
    expected = sf.variogram_score(forecast, [1.0, 2.0, 4.0], weights=weights.values)
    y = xr.DataArray([1.0, 2.0, 4.0], {"site": sites})
    found = sx.score(
        sf.variogram_score, x, y, variable_dim="site", weights=weights[::-1, [1, 2, 0]]
    )
    assert found == pytest.approx(expected)


def test_float32_rain_lies_on_its_threshold():
    y = xr.DataArray(np.float32([0.1, 0.1, 0, 0.5]), dims="time")
    assert sx.score(sf.brier_score, MEMBERS, y, threshold=0.1).values.tolist() == [0, 0, 0, 1]
    assert sx.Forecast(sf.Ensemble, y.rename(time="number")).sf(0.1) == 0.25


def written(path, kind, values, **attrs):
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 3)
        variable = file.createVariable("y", kind, "time")
        variable.setncatts(attrs)
        variable.set_auto_maskandscale(False)
        variable[: len(values)] = values
    return path


@pytest.mark.parametrize(
    ("kind", "values", "attrs"),
    [
        ("f4", [1, 2], {}),
        ("f8", [1, 2, 1e20], {}),
        ("i2", [1, 2], {}),
        ("i2", [2, 4], {"scale_factor": 0.5}),
        ("f4", [1, 2, 70], {"valid_range": [0.0, 60.0]}),
        ("i2", [2, 4, 50], {"scale_factor": 0.5, "valid_max": np.int16(40)}),
        ("f4", [1, 2, -5], {"missing_value": np.float32(-5)}),
    ],
)
@pytest.mark.parametrize("options", [{}, {"chunks": {}}, {"mask_and_scale": False}], ids=str)
def test_the_gaps_of_a_netcdf_file_are_not_scored(tmp_path, kind, values, attrs, options):
    path = written(tmp_path / "y.nc", kind, values, **attrs)
    with xr.open_dataset(path, **options) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'y': .* is taken as a missing value")
        np.testing.assert_array_equal(sx.score(sf.crps, MEMBERS, file.y), [1, 2, np.nan])


def test_masks_within_dask_are_gaps():
    masked = dask.array.ma.masked_greater(dask.array.from_array(np.array([1.0, 7.0])), 5)
    found = sx.score(sf.crps, MEMBERS, xr.DataArray(masked, dims="time"))
    np.testing.assert_array_equal(found, [1, np.nan])
    np.testing.assert_array_equal(sf.crps(sf.Ensemble([0.0]), masked), [1, np.nan])


def test_a_gridded_forcing_may_not_skip_a_day():
    days = pd.date_range("2020-01-01", periods=71).delete(30)
    rain = xr.DataArray(np.ones(70), {"time": days})
    with pytest.raises(ValueError, match="skip or are uneven: row 30"):
        sx.fit(GR4J(), xr.Dataset({"precip": rain, "pet": rain}), rain / 2, sf.squared_error)
