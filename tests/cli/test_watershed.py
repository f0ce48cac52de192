import io

import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models import Hymod


def test_the_leaf_river_is_fitted_as_in_python_then_verified_and_predicted(cli, data_dir, tmp_path):
    table, model = data_dir / "leaf_river_forcing.csv", tmp_path / "model.json"
    options = ["--model=hymod", "--obs=discharge", "--warmup=65", "--starts=1", "--json"]
    fitted = cli("fit", "watershed", table, *options, "--out", model).json()

    frame = pd.read_csv(table)
    y = frame["discharge"].mask(frame.index < 65)
    expected = sf.fit(Hymod(), frame, y, score=sf.squared_error, starts=1)
    assert fitted["params"] == pytest.approx(dict(expected.params), rel=1e-12)
    assert fitted["cases"] == len(frame) - 65

    written = pd.read_csv(io.StringIO(cli("predict", model, table).out))
    assert list(written) == ["date", "discharge", "mean"]
    error = written["mean"] - y
    assert (error**2).mean() == pytest.approx(fitted["loss"], rel=1e-9)

    scores = cli("verify", model, table, "--json").json()
    assert scores["cases"] == fitted["cases"]
    assert scores["rmse"] == pytest.approx(np.sqrt(fitted["loss"]), rel=1e-9)
    assert scores["crps"] == pytest.approx(error.abs().mean(), rel=1e-9)
    assert cli("verify", model, table, "--warmup=0", "--json").json()["cases"] == len(frame)
    assert "--members" in cli("verify", model, table, "--members=pet").mistake()
