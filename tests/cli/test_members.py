import io

import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models import Isotonic, MemberByMember
from tests.models.simulated import MEMBERS, RAIN, TABLE

COLUMNS = "--obs", "rain", "--members", "a,b,c"


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = TABLE.assign(rain=RAIN, height=np.arange(128.0) % 7)
    table.to_csv("table.csv", index=False)
    return table


def written(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.parametrize(
    ("arguments", "model"),
    [
        (("isotonic", "--obs", "rain", "--predictors", "b"), Isotonic(predictors="b")),
        (
            ("isotonic", *COLUMNS, "--subsamples", 4, "--share", 0.7),
            Isotonic(members=list("abc"), subsamples=4, share=0.7),
        ),
        (
            ("member-by-member", *COLUMNS, "--predictors", "height", "--transform", "sqrt"),
            MemberByMember(members=list("abc"), predictors="height", transform="sqrt"),
        ),
    ],
)
def test_the_commands_agree_with_the_library(cli, table, arguments, model):
    expected = sf.fit(model, table, RAIN)
    fitted = cli("fit", *arguments, "table.csv", "--out", "model.json", "--json").json()
    verified = cli("verify", "model.json", "table.csv", "--json").json()
    assert [fitted["loss"], verified["crps"]] == pytest.approx([expected.loss] * 2, rel=1e-6)
    found = written(cli("predict", "model.json", "table.csv", "--quantiles", 0.7))["q0.7"]
    np.testing.assert_allclose(found, expected.predict(table).quantile(0.7), atol=1e-4)


@pytest.mark.slow
def test_predict_writes_the_calibrated_members_in_their_own_order(cli, table):
    cli("fit", "member-by-member", "table.csv", *COLUMNS, "--lower", 0, "--out", "model.json")
    command = "predict", "model.json", "table.csv", "--coupling", "own"
    result = sf.fit(MemberByMember(lower=0), MEMBERS, RAIN)
    for more, raw in (((), MEMBERS), (("--members", "c,a"), MEMBERS[:, [2, 0]])):
        found = written(cli(*command, *more)).filter(regex=r"^m\d")
        np.testing.assert_allclose(found, result.predict(raw).members, atol=1e-4)
    assert "forecast's 3 members" in cli(*command, "--ensemble", 5).mistake()


def test_mistakes_are_named(cli, table):
    fit = "fit", "isotonic", "table.csv", "--obs", "rain"
    assert "either --predictors" in cli(*fit).mistake()
    assert "picks 2 columns" in cli(*fit, "--predictors", "a,b").mistake()
    assert "--subsamples" in cli(*fit, "--predictors", "a", "--share", 0.2).mistake()
    assert cli(*fit, "--predictors", "b", "--by", "site", "--out", "model.json").status == 0
    own = cli("predict", "model.json", "table.csv", "--coupling", "own")
    assert "equally likely members" in own.mistake()
