"""A user's own models, GLUE results and posteriors on the command line. The data are simulated."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.fitting.saving import storage
from scorefit.models import BMA
from tests.fitting import samples
from tests.models.simulated import FLOW, FORCING, MEMBERS, TABLE, Y

CODE = """
import equinox as eqx, jax, pathlib
import scorefit as sf
from scorefit.models import BMA
from scorefit.models.watershed import Fluxes, Pace, WatershedModel

pathlib.Path("imported").touch()

class Line(sf.Model):
    slope: float = sf.parameter(default=0.0)
    scale: float = sf.parameter(sf.domains.positive, default=1.0)
    link: object = None

    def __call__(self, x):
        return sf.Normal(self.slope * (self.link or abs)(x["a"]), self.scale)

class Holder(sf.Model):
    inner: sf.Model = sf.parameter()

    def __call__(self, x):
        return self.inner(x)

class Bucket(WatershedModel):
    rate: float = sf.parameter(sf.domains.interval(0.001, 2, log=True), default=0.1)
    stores = ("river",)
    pace = Pace(1, 0, 1)

    def fluxes(self, step, weather):
        return Fluxes(step.linear("river", weather["precip"] / 2, self.rate), weather["precip"] / 2)

linked = Line(link=lambda a: 2 * a)

def held():
    return Holder(BMA())
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(CODE)
    TABLE.assign(y=Y).to_csv("table.csv", index=False)
    pd.DataFrame(FORCING | {"discharge": FLOW}).to_csv("basin.csv", index=False)
    yield
    sys.modules.pop("mine", None)


def means(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))["mean"]


def fit(cli, name, *more):
    options = "--module", "mine.py", "--model", name, "--obs", "y", "--score", "log"
    return cli("fit", "model", "table.csv", *options, "--out", "fit.json", "--json", *more).json()


def test_a_users_model_is_fitted_and_run(cli):
    found, rows = fit(cli, "Line"), ~np.isnan(TABLE.a + Y)
    slope = TABLE.a[rows] @ Y[rows] / (TABLE.a[rows] ** 2).sum()
    assert_allclose(found["params"]["slope"], slope)
    assert_allclose(
        means(cli("predict", "fit.json", "table.csv", "--module", "mine")), slope * TABLE.a
    )
    verified = cli("verify", "fit.json", "table.csv", "--module", "mine.py", "--json").json()
    assert_allclose(verified["log_score"], found["loss"])


@pytest.mark.slow
def test_a_holder_gets_the_members_of_what_it_holds(cli):
    found = fit(cli, "held", "--members", "a,b,c")
    assert_allclose(found["loss"], sf.fit(BMA(), MEMBERS, Y, sf.log_score).loss)


def test_a_saved_function_comes_from_a_model_that_is_named(cli):
    slope, command = fit(cli, "linked")["params"]["slope"], ("predict", "fit.json", "table.csv")
    assert "--like NAME" in cli(*command, "--module", "mine.py").mistake()
    assert_allclose(
        means(cli(*command, "--module", "mine.py", "--like", "linked")), 2 * slope * TABLE.a
    )


def test_a_users_watershed_model_is_calibrated(cli):
    options = "--module", "mine.py", "--model", "Bucket", "--out", "fit.json", "--json"
    rate = cli("fit", "watershed", "basin.csv", *options).json()["params"]["rate"]
    expected = sys.modules["mine"].Bucket(rate)(FORCING).mean()
    assert_allclose(means(cli("predict", "fit.json", "basin.csv", "--module", "mine.py")), expected)


@pytest.mark.slow
def test_a_saved_file_imports_nothing_and_a_scripts_class_is_found(cli, tmp_path):
    def predict(*more):
        command = [sys.executable, "-m", "scorefit", "predict", "fit.json", "table.csv", *more]
        return subprocess.run(command, capture_output=True, text=True)

    fit(cli, "Line")
    (tmp_path / "imported").unlink()
    refused = predict()
    assert refused.returncode == 2 and "--module" in refused.stderr
    assert not (tmp_path / "imported").exists()
    document = json.loads((tmp_path / "fit.json").read_text().replace("mine:Line", "__main__:Line"))
    document["sha256"] = storage._checksum(document["result"])
    (tmp_path / "fit.json").write_text(json.dumps(document))
    assert predict("--module", "mine.py").returncode == 0


@pytest.mark.parametrize(
    ("module", "name", "message"),
    [
        ("absent.py", "Line", "absent.py: no such file"),
        ("mine.py", "Lime", "'Lime' must be a model"),
        ("broken.py", "Line", "--module broken.py: ZeroDivisionError"),
        ("json.py", "Line", "another module is named json"),
        ("mine.py", "Line", "Line needs --obs"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, module, name, message):
    (tmp_path / "broken.py").write_text("1 / 0")
    (tmp_path / "json.py").write_text("")
    assert (
        message in cli("fit", "model", "table.csv", "--module", module, "--model", name).mistake()
    )


def test_a_column_that_the_model_reads_and_the_table_lacks_is_named(cli):
    fit(cli, "Line")
    TABLE.assign(y=Y).rename(columns={"a": "A"}).to_csv("other.csv", index=False)
    for command in (
        ("fit", "model", "other.csv", "--model", "Line", "--obs", "y"),
        ("predict", "fit.json", "other.csv"),
        ("verify", "fit.json", "other.csv"),
    ):
        assert "mine.py, line 15: found no 'a'" in cli(*command, "--module", "mine.py").mistake()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["glue", "posterior"])
def test_glue_results_and_posteriors_predict_and_are_verified(cli, kind):
    expected = sf.load(samples.path_of(kind)).predict(FORCING)
    assert_allclose(means(cli("predict", samples.path_of(kind), "basin.csv")), expected.mean())
    found = cli("verify", samples.path_of(kind), "basin.csv", "--obs", "discharge", "--json").json()
    assert_allclose(found["crps"], np.nanmean(sf.crps(expected, FLOW)))
