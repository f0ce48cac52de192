"""Forecasts, models and results print their values. A notebook shows the same `repr`."""

import jax
import numpy as np
import pytest
import xarray as xr

import scorefit as sf
import scorefit.xarray as sx
from scorefit import verification as vf
from scorefit.models import GR4J, Lag, Probabilistic

LONG = np.arange(1000) / 4


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (sf.Normal(1.5, [1.0, 2.0]), "Normal(loc=1.5, scale=[1, 2])"),
        (
            sf.Normal(LONG, 2.0),
            "Normal(loc=[0, 0.25, 0.5, ..., 249.25, 249.5, 249.75] (1000 values), scale=2)",
        ),
        (
            sf.Censored(sf.Logistic(0.5, 2.0), lower=0),
            "Censored(base=Logistic(loc=0.5, scale=2), lower=0, upper=inf)",
        ),
    ],
)
def test_a_forecast_prints_its_parameters(value, text):
    assert repr(value) == str(value) == text


def test_large_values_print_in_a_few_lines():
    members = sf.Ensemble(LONG.reshape(100, 10))
    text = repr(members)
    assert "249.75]] (100 × 10 values)" in text and len(text.splitlines()) <= 8
    assert len(repr(vf.pit(members, LONG[::10])).splitlines()) <= 8


def test_models_runs_and_rankings_print_their_values():
    assert "x1=212.5" in repr(Probabilistic(GR4J(x1=212.5))) and "days=1.25" in repr(Lag(1.25))
    run = GR4J().simulate({"precip": LONG, "pet": 0 * LONG})
    assert f"{run.discharge[-1]:.5g}] (1000 values)" in repr(run)
    ranking = vf.rank_scores({"high": LONG + 1, "low": LONG})
    assert repr(ranking) == ranking.summary()


def test_a_labelled_forecast_prints_its_labels_and_values():
    loc = xr.DataArray([1.25, 9.0], {"site": ["hill", "port"]})
    assert all(each in repr(sx.Forecast(sf.Normal, loc, 1.0)) for each in ("hill", "1.25"))


def test_a_traced_forecast_prints_its_shapes():
    texts = []
    jax.eval_shape(lambda loc: texts.append(repr(sf.Normal(loc, 1.0))), LONG)
    assert "[1000]" in texts[0]
