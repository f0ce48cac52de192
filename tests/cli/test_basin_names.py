import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf
from scorefit.cli.bands import band_heights
from scorefit.models import GR4J

RNG = np.random.default_rng(0)
QUICK = ("--model=gr4j", "--starts=1", "--json")


def simulated(rows, step):
    """A basin in mm/day, whose flow is that of GR4J with an x1 of 200."""
    rain = RNG.exponential(10, rows) * (RNG.random(rows) < 0.4)
    frame = pd.DataFrame({"precip": rain, "pet": 2.0})
    flow = GR4J(200, 0, 60, 2, timestep=step).simulate(frame).discharge
    days = pd.date_range("2001-01-01", periods=rows, freq=pd.Timedelta(days=step), name="date")
    return frame.assign(discharge=np.asarray(flow, float)).set_index(days)


def written(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.slow
def test_a_fit_remembers_its_columns_and_area(cli, tmp_path):
    table, clean, model = tmp_path / "own.csv", tmp_path / "clean.csv", tmp_path / "model.json"
    (basin := simulated(400, 1)).to_csv(clean)
    own = {"Regen": basin.precip, "precip": 0, "V": basin.pet, "Luft": 5}
    pd.DataFrame(own | {"Abfluss [l/s]": basin.discharge * 500}).to_csv(table)
    names = ("--precip=Regen", "--pet=V", "--temperature=Luft", "--obs=Abfluss [l/s]")
    assert "give --area" in cli("fit", "watershed", table, *names).mistake()
    done = cli("fit", "watershed", table, *names, "--area=43.2", *QUICK, "--out", model)
    assert done.json()["params"]["x1"] == pytest.approx(200, rel=1e-3)
    assert "the flow is 'Abfluss [l/s]', in l/s over 43.2 km²" in done.err

    for path in (table, clean):
        forecasts = written(cli("predict", model, path))
        assert_allclose(forecasts["discharge"], basin.discharge)
        assert_allclose(forecasts["mean"], basin.discharge, rtol=1e-3)
        assert cli("verify", model, path, "--json").json()["rmse"] < 1e-3
    assert cli("verify", model, table, "--precip=precip", "--json").json()["rmse"] > 0.5
    assert_allclose(
        written(cli("predict", model, table, "--area=86.4")).discharge * 2, basin.discharge
    )


@pytest.mark.slow
def test_hourly_rows_give_the_model_its_timestep(cli, tmp_path):
    table, model = tmp_path / "hours.csv", tmp_path / "model.json"
    basin = simulated(400, 1 / 24)
    (amounts := (basin / 24).set_axis(["P", "E", "Qmm"], axis=1)).to_csv(table)
    fixed = ("--fix=x2=0", "--fix=x3=60", "--fix=x4=2")
    fitted = cli("fit", "watershed", table, *QUICK, *fixed, "--warmup=2", "--out", model).json()
    assert fitted["params"]["x1"] == pytest.approx(200, rel=1e-3)
    assert (fitted["cases"], fitted["timestep"], fitted["unit"]) == (400 - 48, 1 / 24, "mm/day")
    assert dict(sf.load(model).model.bounds)["x4"] == pytest.approx((0.5 / 24, 20))

    done = cli("predict", model, table)
    assert_allclose(written(done)["mean"], basin.discharge, rtol=1e-3)
    assert "all results are in mm/day" in done.err
    assert cli("verify", model, table, "--json").json()["cases"] == 400 - 48
    amounts[:1].to_csv(table)
    assert written(cli("predict", model, table)).discharge[0] == pytest.approx(
        basin.discharge.iloc[0]
    )
    amounts.to_csv(table, index=False)
    assert "needs their times" in cli("predict", model, table).mistake()
    amounts.resample("D").sum().to_csv(table)
    assert "a row every hour, but" in cli("predict", model, table).mistake()


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(str(1000 + 10 * i) for i in range(101)),
        '"","x"\n"1",1000\n"2",1500\n"3",2000\n',
        "elevation (m);area above (%)\n2000;0\n1900;10\n1000;100\n",
    ],
)
def test_a_hypsometric_curve_gives_the_middles_of_equal_bands(tmp_path, text):
    (file := tmp_path / "curve.csv").write_text(text)
    assert_allclose(band_heights(None, str(file), None), [-400, -200, 0, 200, 400], atol=1e-9)
    assert_allclose(band_heights("2", "1000,1200,2000", 1000), [100, 600])
    assert_allclose(band_heights("900,1400,2100", None, None), [-500, 0, 700])


@pytest.mark.exhaustive
def test_the_bands_reach_the_snow_model(cli, tmp_path):
    table, model = tmp_path / "basin.csv", tmp_path / "model.json"
    simulated(400, 1).assign(T=RNG.normal(3, 5, 400)).to_csv(table)
    bands = ("--snow", "--bands=900,1400", "--elevation=1000", "--max-steps=1")
    cli("fit", "watershed", table, *QUICK, *bands, "--out", model).json()
    assert sf.load(model).model.bands == (-100, 400)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit watershed t.csv --attributes t.csv", "--attributes does not apply"),
        ("fit watershed t.csv --pet E --latitude 40", "does not go with --pet"),
        ("fit watershed t.csv --precip rain", "no column 'rain'"),
        ("fit watershed t.csv --precip P --obs P", "both the observations and an input"),
        ("fit watershed t.csv", "name it with --pet, or give --latitude"),
        ("fit watershed t.csv --bands 1,2", "without --snow"),
        ("fit watershed t.csv --snow --bands 5", "their number needs --hypsometry"),
        ("fit watershed t.csv --snow --hypsometry 1,3,2", "elevations in order"),
        ("fit watershed t.csv --snow --elevation 100", "--elevation needs"),
        ("fit watershed 007_forcing.txt", "holds no flow; give the gauge's 007_streamflow_qc.txt"),
        ("fit watershed 007_forcing.txt --precip prcp", "settles the columns"),
        ("verify t.csv --obs Q --members P,T --precip P", "--precip does not apply"),
        ("fit floods t.csv --at 2030", "--at needs --trend"),
        ("fit floods t.csv --level 95", "between 0 and 1"),
        ("fit floods t.csv --out t.csv", "would overwrite"),
        ("fit floods t.csv", "at least 10 years"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("date,P,T,Q\n2001-06-20,1,2,3\n")
    forcing = "45\n100\n40000000\nprcp(mm/day) tmax(C) tmin(C)\n2001 06 20 12 1 2 1\n"
    (tmp_path / "007_forcing.txt").write_text(forcing)
    assert message in cli(*command.split()).mistake()


def test_return_levels_are_those_of_scipys_maximum_likelihood(cli, tmp_path):
    peaks = np.random.default_rng(1).gumbel(100, 30, 50)
    table, model = tmp_path / "peaks.csv", tmp_path / "model.json"
    pd.DataFrame({"year": range(1951, 2001), "peak [m3/s]": peaks}).to_csv(table, index=False)
    command = ("fit", "floods", table, "--score=log", "--periods=10,100", "--resamples=0")
    found = cli(*command, "--json", "--out", model).json()
    expected = stats.genextreme(*stats.genextreme.fit(peaks, 0, loc=100, scale=30)).isf([0.1, 0.01])
    assert_allclose([row["flow"] for row in found["return_levels"]], expected, rtol=1e-4)
    assert (found["unit"], found["cases"], found["return_levels"][0]["lower"]) == ("m3/s", 50, None)
    assert dict(sf.load(model).params) == pytest.approx(found["params"])
    assert "Return levels in m3/s" in cli(*command).out


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("L0123001.csv", "--warmup 365"),
        ("L0123003.csv", "--warmup 30"),
        ("hymod_input.csv", "--area 1.783"),
        ("fulda_climate.csv", "--area 2976 --latitude 50.7 --warmup 365"),
    ],
)
def test_the_samples_of_other_tools_fit_unedited(cli, data_dir, name, options):
    if not (path := data_dir / "files" / name).is_file():
        pytest.skip(f"{path} is absent")
    assert cli("fit", "watershed", path, *QUICK, *options.split()).json()["train"]["nse"] > 0.5
