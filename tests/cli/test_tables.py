"""The commands that read a table by the roles of its columns. The data are simulated."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.models import Auto, Boosting, NeuralRegression, Regression

rng = np.random.default_rng(0)
MEMBERS = ["m1", "m2", "m3"]
TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2001", periods=60, freq="8D").repeat(4),
        "station": np.tile(["007", "7"], 120),
        "lead": np.tile(["0h", "0h", "36h", "36h"], 60),
        "kind": rng.choice(["x", "y"], 240),
        "wind": rng.normal(size=240).round(2),
        "share": rng.integers(1, 3, 240) * 1.0,
    }
)
TABLE[MEMBERS] = (rng.gamma(2, 2, (240, 1)) * rng.lognormal(0, 0.2, (240, 3))).round(2)
TABLE["rain"] = np.maximum(TABLE.m1 + TABLE.wind - 2 + rng.normal(size=240), 0).round(1)
ROLES = {"members": MEMBERS, "predictors": ["kind", "wind"], "lead": "lead", "time": "date"}
FORMULA = "rain ~ s(mean) + . - lead + re(station) | log(sd)"
COMMANDS = {
    "boosting --obs rain --lead lead --lower 0": Boosting(lower=0, **ROLES),
    "neural --obs rain --lead lead --time date --predictors kind,wind --seeds 2 --max-steps 30": (
        NeuralRegression(seeds=2, **ROLES)
    ),
    "regression --lower 0 --transform sqrt --score log --ridge auto": Regression(
        FORMULA, lower=0, transform="sqrt", ridge="auto", members=MEMBERS,
        predictors=["lead", "kind", "wind"],
    ),
    "auto --obs rain --lead lead --lower 0": Auto(lower=0, **ROLES),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_gives_the_forecast_of_python(cli, command, tmp_path):
    """Dates are written day first, and a second column of them is passed over."""
    model, table = COMMANDS[command], TABLE[:: 9 if command.startswith("auto") else 1]
    written = table.assign(date=table.date.dt.strftime("%d.%m.%Y"), issued=table.date)
    written.to_csv(tmp_path / "rows.csv", index=False)
    written.drop(columns=["rain", "share"]).to_csv(tmp_path / "new.csv", index=False)
    name, *options = command.split()
    options += ["--station", "station"] * (name == "neural")
    options += ["--formula", FORMULA] * (name == "regression")
    options += ["--members", "m?", "--weights", "share", "--out", tmp_path / "model.json"]
    fitted = cli("fit", name, tmp_path / "rows.csv", *options, "--json").json()
    more = {"max_steps": 30} if name == "neural" else {}
    score = sf.log_score if name == "regression" else sf.crps
    result = sf.fit(model, table, table.rain, score, table.share, **more)
    assert_allclose(fitted["loss"], result.loss, 1e-6)

    outcome = cli("predict", tmp_path / "model.json", tmp_path / "new.csv", "--exceed", "2")
    rows, forecast = pd.read_csv(io.StringIO(outcome.out), dtype=str), result.predict(table)
    assert rows.station.tolist() == table.station.tolist() and {"date", "lead"} <= set(rows)
    assert_allclose(rows["p>2"].astype(float), forecast.sf(2.0), atol=1e-6)
    verified = cli("verify", tmp_path / "model.json", tmp_path / "rows.csv", "--json").json()
    assert_allclose(verified["crps"], sf.crps(forecast, table.rain.to_numpy()).mean(), 1e-5)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("auto --obs rain", "'copy' of x is y itself"),
        ("auto --obs rain --lead nothing", "no column 'nothing'"),
        ("auto --obs rain --effort 0", "effort must be a positive"),
        ("boosting --obs rain --predictors wind,rain", "both the observations and a predictor"),
        ("boosting --obs rain", "'copy' of x is y itself"),
        ("neural --obs rain --components 2", "needs --family mixture"),
        ("regression --formula rain~wind --lasso best", "--lasso takes"),
        ("regression --formula rain~wind --predictors wind", "the formula has none"),
        ("regression --formula rain~wind --effects e.txt", "ends in .png"),
        ("regression --formula rain~wind --time date", "--time needs --window"),
    ],
)
def test_mistakes_are_named(cli, command, message, tmp_path):
    TABLE.assign(copy=TABLE.rain).to_csv(tmp_path / "rows.csv", index=False)
    name, *options = command.split()
    assert message in cli("fit", name, tmp_path / "rows.csv", *options).mistake()


def test_a_model_of_a_mapping_runs_on_a_table(cli, tmp_path):
    x = {"members": TABLE[MEMBERS].to_numpy(), "wind": TABLE.wind}
    (result := sf.fit(Boosting(), x, TABLE.rain)).save(tmp_path / "model.json")
    TABLE.to_csv(tmp_path / "rows.csv", index=False)
    verify = "verify", tmp_path / "model.json", tmp_path / "rows.csv", "--members", "m?"
    assert "give --obs" in cli(*verify).mistake()
    assert_allclose(cli(*verify, "--obs", "rain", "--json").json()["crps"], result.loss, 1e-6)


def test_effects_are_plotted_with_a_users_names_as_plain_text(cli, tmp_path):
    rows = TABLE.assign(kind=TABLE.kind.map({"x": r"$\nothing$", "y": "y"}))
    rows.rename(columns={"wind": r"$\w$"}).to_csv(tmp_path / "rows.csv", index=False)
    formula = r"rain ~ s(`$\w$`):kind + kind + harmonics(date) + re(station)"
    options = "--formula", formula, "--effects", tmp_path / "effects.svg"
    assert cli("fit", "regression", tmp_path / "rows.csv", *options).status == 0
    assert r"loc: s($\w$):kind" in (tmp_path / "effects.svg").read_text()
