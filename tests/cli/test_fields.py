"""`verify` on grids: weights, regions, periods, leads, several files, and GRIB."""

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scores.probability import crps_for_ensemble

import scorefit as sf
import scorefit.xarray as sx
from scorefit import verification as vf
from scorefit.labelled import chunks
from scorefit.verification.fields import counting
from scorefit.verification.report import material
from tests.verification.test_report import Page, words_in

RNG = np.random.default_rng(0)
DAYS, STEPS = pd.date_range("2020-01-01", periods=26), pd.to_timedelta([1, 2], "D")
PLACE = {"level": [500, 850], "lat": [-75.0, -45, -15, 15, 45, 75], "lon": [0.0, 120, 240]}
TRUTH = xr.DataArray(
    RNG.normal(280, 3, (26, 2, 6, 3)), {"time": DAYS, **PLACE}, attrs={"units": "K"}
)
FRAME = xr.DataArray(np.zeros((24, 2)), {"time": DAYS[:24], "step": STEPS})
PAIRED = TRUTH.rename(time="valid").sel(valid=FRAME.time + FRAME.step).drop_vars("valid")
AREA = np.cos(np.radians(TRUTH.lat))
VERIFY = "verify good.nc --members t --observations truth.nc"


def ensemble(noise, size):
    members = PAIRED + RNG.normal(0, noise, PAIRED.shape)
    members = members.expand_dims(number=size, axis=2)
    return (members + RNG.normal(0, noise, members.shape)).assign_attrs(units="K")


GOOD, POOR = ensemble(1, 4), ensemble(2, 3)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.write(xr.Dataset({"t": GOOD, "z": 2 * GOOD}), "good.nc")
    sx.write(xr.Dataset({"t": TRUTH, "z": 2 * TRUTH, "land": 1.0 * (TRUTH.lon > 100)}), "truth.nc")


def crps(members, weights=AREA, **picks):
    pair = (each.sel(picks) for each in (members, PAIRED))
    weights = weights.sel({k: v for k, v in picks.items() if k in weights.dims})
    return float(crps_for_ensemble(*pair, "number", weights=weights))


def test_scores_by_lead_level_and_region_are_those_of_scores(cli):
    regions = "--region global --region tropics --region west=-90:90,-130:10"
    found = cli(*f"{VERIFY} --obs t,z --members t,z --weights area {regions} --json".split()).json()
    assert found["crps"] == pytest.approx(crps(GOOD), rel=1e-12)
    assert found["regions"]["tropics"]["crps"] == pytest.approx(crps(GOOD, lat=[-15, 15]))
    part = found["variables"]["z 850"]["regions"]["west"]["leads"]["2d"]
    picks = {"level": 850, "lon": [0, 240], "step": STEPS[1]}
    assert part["crps"] == pytest.approx(2 * crps(GOOD, **picks)) and part["cases"] == 24 * 12
    stale = abs(TRUTH[:24] - PAIRED).sel(picks).weighted(AREA).mean()
    assert part["persistence_crps"] == pytest.approx(2 * float(stale))
    assert (
        part["persistence_skill_lower"]
        < part["persistence_skill"]
        < part["persistence_skill_upper"]
    )
    usual = sx.score(sf.crps, vf.climatology(TRUTH, dim="time"), TRUTH, estimator="fair")
    wanted = usual.sel(level=850, lon=[0, 240], time=DAYS[2:]).weighted(AREA).mean()
    assert part["climatology_crps"] == pytest.approx(2 * float(wanted))
    assert found["spread_ratio"] == pytest.approx(
        vf.spread_error(GOOD, TRUTH, weights="area").ratio
    )


def test_a_period_goes_by_valid_time_and_weights_may_be_a_variable(cli):
    found = cli(*f"{VERIFY} --period 2020-01-10:2020-01-11 --weights land --json".split()).json()
    valid = FRAME.time + FRAME.step
    inside = (valid >= DAYS[9]) & (valid <= DAYS[10])
    assert found["crps"] == pytest.approx(crps(GOOD, 1.0 * inside * (TRUTH.lon > 100)))
    assert found["cases"] == 4 * 24 and found["climatology_skill_lower"] is None


def test_several_forecasts_are_ranked_whatever_their_layout(cli):
    other = (
        (POOR - 273.15)
        .assign_attrs(units="degC")
        .rename(time="init_time", step="lead_time", lat="latitude")
    )
    sx.write(
        other.isel(latitude=slice(None, None, -1)).transpose("lon", ...).rename("t"), "poor.zarr"
    )
    sx.write(POOR.isel(number=0).rename("t"), "single.nc")
    command = (
        "verify good.nc single.nc poor.zarr --members t --observations truth.nc --weights area"
    )
    found = cli(*command.split(), "--json").json()
    ranked = {each["name"]: each for each in found["ranking"]}
    assert list(ranked) == ["good", "poor", "single"] and found["reference"] == "poor"
    assert ranked["good"]["skill"] == pytest.approx(1 - crps(GOOD) / crps(POOR))
    assert ranked["single"]["crps"] == pytest.approx(crps(POOR.isel(number=[0])))
    assert ranked["good"]["p_value"] < 0.01
    assert "skill over reference" in cli(*command.split(), "--reference", "single").out


@pytest.mark.slow
def test_the_report_has_a_scorecard_maps_leads_and_dates(cli, tmp_path):
    cli(*f"{VERIFY} --weights area --report r.html --threshold 282 --json".split()).json()
    page = Page(tmp_path / "r.html")
    skill = vf.rank_forecasts(
        {"a": GOOD, "b": vf.persistence(TRUTH, lead=GOOD.step)},
        TRUTH,
        reference="b",
        weights="area",
        dim=["time", "lat", "lon"],
    )
    names = [given["alt"] for tag, given in page.tags if tag == "img"]
    assert {
        "Map of skill at lead 2d",
        "Skill against persistence by lead time",
        "Reliability diagram",
    } <= set(names)
    assert "Jan" in words_in(page.pictures[names.index("Mean CRPS through time")])
    assert page.after("t 500").endswith("▲") and "issued from 2020-01-01 to 2020-01-24" in "".join(
        page.texts
    )
    wanted = f"{100 * skill.skill.sel(level=850, forecast='a')[1]:.1f}%"
    vf.write_report(
        "p.html",
        {"<b>": GOOD.sel(level=850)},
        TRUTH.sel(level=850).rename("<i>"),
        weights="area",
        reference="persistence",
    )
    page = Page(tmp_path / "p.html")
    assert page.texts[page.texts.index("<i>") + 2].startswith(wanted)
    assert not {"b", "i"} & {tag for tag, _ in page.tags}


def test_maps_hold_the_mean_score_at_each_point_or_station():
    options = counting.SurveyOptions(pictures=True)
    wanted = sx.score(sf.crps, GOOD, TRUTH).isel(level=1, step=1).mean("time")
    flipped = GOOD.isel(lat=slice(None, None, -1)).chunk(time=7)
    found = counting.surveyed("t", {"a": flipped}, TRUTH, None, options).layers()[1]
    assert_allclose(found.on_map(1, None)["a"], wanted.sel(lon=found.layout.cells.longitudes % 360))
    sites = [a.stack(site=["lat", "lon"]).reset_index("site") for a in (GOOD, TRUTH)]
    found = counting.surveyed("t", {"a": sites[0]}, sites[1], None, options).layers()[1]
    assert_allclose(found.on_map(1, None)["a"], wanted.values.ravel())


@pytest.mark.slow
def test_each_score_is_computed_once(cli, monkeypatch):
    scored = []

    def counted(forecast, y):
        scored.append(np.size(y))
        return sf.crps(forecast, y)

    monkeypatch.setattr(counting, "crps", counted)
    monkeypatch.setattr(material, "crps", counted)
    cli(*f"{VERIFY} --region north --region south --report r.html --json".split()).json()
    assert scored == [2048]  # The 1,728 cases, filled up to one block.
    GOOD[:, :, :, 0, 0, 0].to_series().unstack().assign(y=280.0).to_csv("t.csv")
    assert (
        cli(*["verify", "t.csv", "--obs", "y", "--members", "0,1,2,3", "--report", "r.html"]).status
        == 0
    )
    assert scored == [2048, 48]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("order", [("time", "number", ...), (..., "number")])
def test_the_route_for_very_large_ensembles_gives_the_same(monkeypatch, order, gaps):
    members = ensemble(1, 17).isel(time=slice(6)).astype("float32").transpose(*order)
    members = members.copy(data=np.ascontiguousarray(members))
    members[0, 0, 0, 0] = np.nan if gaps else 280

    def figures():
        found = counting.surveyed(
            "t", {"a": members.chunk(time=3)}, TRUTH, "area", counting.SurveyOptions(pictures=True)
        )
        return [*found.means("a").values(), *found.totals(("pit", None, "a")).mean("pit")]

    wanted = figures()
    monkeypatch.setattr(chunks, "_BULK_VALUES", 1)
    monkeypatch.setattr(chunks, "_BULK_ROWS", 72)
    monkeypatch.setattr("scorefit.labelled.forecast._MOST_CASES", 64)
    assert_allclose(figures(), wanted, rtol=1e-11)
    assert_allclose(wanted[2], crps(members.astype(float), time=DAYS[:6]), rtol=1e-11)


@pytest.mark.slow
def test_a_calendar_without_leap_days_has_periods_and_references(cli):
    for name, array in {"good.nc": GOOD, "truth.nc": TRUTH}.items():
        sx.write(array.convert_calendar("noleap").rename("t"), f"noleap_{name}")
    options = ["--members", "t", "--period", "2020-01-05:", "--report", "r.html", "--json"]
    ours, usual = (
        cli("verify", f"{p}good.nc", "--observations", f"{p}truth.nc", *options).json()
        for p in ("noleap_", "")
    )
    for key in "cases", "crps", "persistence_skill", "climatology_skill":
        assert ours[key] == pytest.approx(usual[key])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--region moon", "a region is one of"),
        ("--region 80:89", "no point lies in the region"),
        ("--weights depth", "--weights takes area or a variable"),
        ("--period 2031:", "holds no case"),
        ("--reference other", "the reference must be one of"),
        ("--obs t,z", "must name one for each"),
        ("--target x", "--target does not apply"),
    ],
)
def test_mistakes(cli, options, message):
    assert message in cli(*f"{VERIFY} {options}".split()).mistake()


def test_a_dimension_that_may_hold_members_is_not_averaged_over(cli):
    sx.write(GOOD.rename(number="run").rename("t"), "runs.nc")
    assert "--member-dim" in cli(*VERIFY.replace("good", "runs").split()).mistake()


def write_grib(path, fields):
    with open(path, "wb") as file:
        for keys, values in fields:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            box = {"Ni": 3, "Nj": 6, "jScansPositively": 1, "bitsPerValue": 24}
            box |= {
                "latitudeOfFirstGridPointInDegrees": -75,
                "latitudeOfLastGridPointInDegrees": 75,
            }
            box |= {
                "longitudeOfFirstGridPointInDegrees": 0,
                "longitudeOfLastGridPointInDegrees": 240,
            }
            box |= {"iDirectionIncrementInDegrees": 120, "jDirectionIncrementInDegrees": 30}
            for key, value in (keys | box).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, np.ravel(values))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)


@pytest.mark.slow
def test_grib_is_read_with_its_control_run_and_its_other_variables(cli, tmp_path):
    members, fields = GOOD.isel(time=slice(3), level=0, drop=True), []
    for (day, lead, number), name in ((i, n) for i in np.ndindex(3, 2, 4) for n in ("2t", "10u")):
        keys = {"productDefinitionTemplateNumber": 1, "shortName": name, "number": number}
        keys |= {"typeOfProcessedData": "pf" if number else "cf", "dataDate": 20200101 + day}
        fields.append((keys | {"dataTime": 0, "step": 24 * (lead + 1)}, members[day, lead, number]))
    write_grib("ens.grib2", fields)
    sx.write(TRUTH.isel(level=0, drop=True).rename("t2m"), "surface.nc")
    command = [
        "verify",
        "ens.grib2",
        "--members",
        "t2m",
        "--observations",
        "surface.nc",
        "--weights",
        "area",
        "--json",
    ]
    assert cli(*command).json()["crps"] == pytest.approx(
        crps(GOOD, time=DAYS[:3], level=500), rel=1e-5
    )
    assert not list(tmp_path.glob("*.idx"))
    (tmp_path / "ens.grib2").write_bytes((tmp_path / "ens.grib2").read_bytes()[:-40])
    assert "cut short or damaged" in cli(*command).mistake()


def test_a_real_lagged_ensemble_in_grib(cli, data_dir):
    path = data_dir / "files/forecast_monthly_ukmo.grib"
    members = xr.open_dataset(path, engine="cfgrib", indexpath="", decode_timedelta=True).t2m
    times = np.unique(members.valid_time)
    truth = xr.full_like(members[0, 0, 0], 283.0).reset_coords(drop=True).expand_dims(time=times)
    sx.write(truth, "flat.nc")
    found = cli("verify", path, "--members", "t2m", "--observations", "flat.nc", "--json").json()
    wanted = np.asarray(sf.crps(sf.Ensemble(members.values.astype(float), axis=0), 283.0))
    assert (found["crps"], found["cases"]) == (
        pytest.approx(np.nanmean(wanted)),
        np.isfinite(wanted).sum(),
    )


@pytest.mark.slow
def test_a_table_has_skill_by_lead_a_map_of_its_stations_and_dates(cli, tmp_path):
    rows = GOOD.isel(level=0, lon=0, drop=True).to_series().unstack("number").add_prefix("m")
    rows = rows.assign(y=PAIRED.isel(level=0, lon=0).to_series()).reset_index()
    rows = rows.assign(
        date=rows.time + rows.step, lead_hours=24 * rows.step.dt.days, lon=5.0, w=rows.lat + 90
    )
    rows.drop(columns=["time", "step"]).to_csv("rows.csv", index=False)
    found = cli(
        *[
            "verify",
            "rows.csv",
            "--obs",
            "y",
            "--members",
            "m*",
            "--weights",
            "w",
            "--report",
            "r.html",
            "--json",
        ]
    ).json()
    weights, picks = TRUTH.lat + 90, {"level": 500, "lon": 0, "step": STEPS[1]}
    assert found["leads"]["48"]["crps"] == pytest.approx(crps(GOOD, weights, **picks))
    stale = abs(TRUTH[1:24] - PAIRED).sel(picks).weighted(weights).mean()
    assert found["leads"]["48"]["persistence_crps"] == pytest.approx(float(stale))
    page = Page(tmp_path / "r.html")
    pictures = dict(
        zip((given["alt"] for tag, given in page.tags if tag == "img"), page.pictures, strict=True)
    )
    assert "Latitude" in words_in(pictures["Map of skill"])
    assert "Date" in words_in(pictures["Forecasts and observations through time"])
    assert "Lead time (days)" in words_in(pictures["Skill against persistence by lead time"])


def test_one_span_gives_a_table_persistence(cli):
    y = TRUTH[:, 0, 0, 0].values
    pd.DataFrame({"date": DAYS, "y": y, "m": 280.0}).to_csv("one.csv", index=False)
    found = cli(
        *[
            "verify",
            "one.csv",
            "--obs",
            "y",
            "--members",
            "m",
            "--lead",
            "48h",
            "--report",
            "r.html",
            "--json",
        ]
    ).json()
    assert found["leads"]["2d"]["persistence_crps"] == pytest.approx(abs(y[2:] - y[:-2]).mean())
