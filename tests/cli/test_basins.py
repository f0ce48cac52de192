import io
import shutil

import pandas as pd
import pytest

import scorefit as sf
from scorefit.io import read_basin
from scorefit.models import Hymod

IDS = ["01022500", "01547700", "02064000", "03015500"]
FIT = ("fit", "watershed", "--warmup=365", "--starts=1")


@pytest.fixture(scope="module")
def camels(data_dir):
    return data_dir / "camels_us"


@pytest.fixture(scope="module")
def fitted(cli, camels, tmp_path_factory):
    models = tmp_path_factory.mktemp("camels") / "models"
    return cli(*FIT, camels, "--json", "--out", models).json()["basins"]


@pytest.fixture(scope="module")
def basin(camels):
    return read_basin(camels, IDS[3])


def test_the_four_camels_basins_calibrate_with_one_command(cli, camels, fitted, basin):
    assert list(fitted) == IDS
    assert all(each["converged"] and each["train"]["nse"] > 0.3 for each in fitted.values())
    own, y = fitted[IDS[3]], basin.data.discharge.mask(basin.data.index < 365)
    with pytest.warns(sf.FitWarning, match="bound"):
        expected = sf.fit(Hymod(), basin.data, y, score=sf.squared_error, starts=1)
    assert own["params"] == pytest.approx(dict(expected.params), rel=1e-12)
    assert cli(*FIT, camels, "--basin", IDS[3], "--json").json()["params"] == own["params"]

    written = pd.read_csv(io.StringIO(cli("predict", own["model"], camels, "--basin", IDS[3]).out))
    assert ((written["mean"] - y) ** 2).mean() == pytest.approx(own["loss"])
    verified = cli("verify", own["model"], camels, "--basin", IDS[3], "--json").json()
    assert verified["rmse"] == pytest.approx(own["train"]["rmse"])
    assert "--basin" in cli("predict", own["model"], camels).mistake()


def test_a_bad_basin_does_not_spoil_the_rest(cli, camels, fitted, tmp_path):
    copy = shutil.copytree(camels, tmp_path / "camels", copy_function=shutil.copyfile)
    (copy / f"usgs_streamflow/{IDS[1]}_streamflow_qc.txt").write_text("01547700 2000 01\n")
    done = cli(*FIT, copy, f"--basin={IDS[1]},{IDS[3]}", "--out", tmp_path / "models")
    _, bad, good = done.out.splitlines()
    assert done.status == 1 and "failed" in bad and "line 1" in bad
    assert good.split()[:2] == [IDS[3], f"{fitted[IDS[3]]['train']['nse']:.4f}"]
    assert [file.name for file in (tmp_path / "models").iterdir()] == [f"{IDS[3]}.json"]


def test_the_same_record_gives_the_same_fit_in_every_format(cli, fitted, basin, tmp_path):
    data, loss = basin.data.set_index("date"), pytest.approx(fitted[IDS[3]]["loss"], rel=1e-7)
    names = {
        "precip": "total_precipitation_sum",
        "pet": "potential_evaporation_sum_FAO_PENMAN_MONTEITH",
        "discharge": "streamflow",
    }
    (folder := tmp_path / "caravan/timeseries/csv/sim").mkdir(parents=True)
    data.rename(columns=names).to_csv(folder / "sim_1.csv")
    assert cli(*FIT, folder / "sim_1.csv", "--json").json()["loss"] == loss
    every = cli(*FIT, tmp_path / "caravan", "--basin=all", "--json").json()
    assert every["basins"]["sim_1"]["loss"] == loss

    table, flow, model = tmp_path / "table.csv", tmp_path / "flow.txt", tmp_path / "model.json"
    cubic = data.discharge * basin.area / 86.4
    data.drop(columns="discharge").assign(gauged=cubic).to_csv(table)
    units = ("--flow-unit=m3/s", f"--area={basin.area}")
    assert cli(*FIT, table, "--obs=gauged", *units, "--json", "--out", model).json()["loss"] == loss
    assert cli("verify", model, table, *units, "--json").json()["rmse"] ** 2 == loss
    assert "flow in m3/s" in cli("verify", model, table).mistake()
    assert "flow in m3/s" in cli("predict", model, table).mistake()
    data.drop(columns="discharge").assign(GAUGED=cubic, other=cubic).to_csv(table)
    assert "flow in m3/s" in cli("verify", model, table).mistake()
    assert cli("verify", model, table, "--obs=other", *units, "--json").json()["rmse"] ** 2 == loss

    head = f"# GRDC-No.: 1\n# Latitude (DD): {basin.latitude}\n# Catchment area: {basin.area}\n"
    rows = "".join(f"{day:%Y-%m-%d};--:--;{value}\n" for day, value in cubic.items())
    flow.write_text(f"{head}YYYY-MM-DD;hh:mm; Value\n{rows}")
    data[["precip", "temperature"]].to_csv(table)
    assert cli(*FIT, table, "--flow", flow, "--json").json()["loss"] == loss
    assert "overwrite" in cli(*FIT, table, "--flow", flow, "--out", flow).mistake()
    assert "overwrite" in cli("predict", model, table, "--flow", flow, "--out", flow).mistake()
    assert "overwrite" in cli("verify", model, table, "--flow", flow, "--report", flow).mistake()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--basin 1022500", "did you mean '01022500'"),
        ("--basin 01022500,9", "no basin '9'"),
        ("--basin ,", "names no basin"),
        ("--area 100", "for one basin"),
        ("--latitude 40", "for one basin"),
        ("--out model.json", "give a folder"),
        ("--train 1970:1971", "no basin could be fitted"),
    ],
)
def test_mistakes_are_named(cli, camels, options, message):
    assert message in cli(*FIT, camels, *options.split()).mistake()
