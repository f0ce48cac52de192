"""Fits share their compiled code. The data are simulated."""

import jax
import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models import BMA, EMOS, Adaptive, Hymod, Regression
from tests.fitting import samples


def ensemble(rng, cases):
    signal = rng.normal(0, 3, cases)
    return signal[:, None] + rng.normal(size=(cases, 3)), signal + rng.normal(size=cases)


def emos(rng, cases):
    return sf.fit(EMOS(), *ensemble(rng, cases)).summary()


def bma(rng, cases):
    return sf.fit(BMA(), *ensemble(rng, cases), score=sf.log_score).summary()


def regression(rng, cases):
    x, y = ensemble(rng, cases)
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": y})
    return sf.fit(Regression("y ~ a | b"), table, score=sf.log_score).summary()


def watershed(rng, cases):
    rain = rng.gamma(0.5, 10, cases)
    flow = np.convolve(rain, 0.1 * 0.8 ** np.arange(30))[:cases]
    forcing = {"precip": rain, "pet": np.full(cases, 2.0)}
    # One step, since it depends on the data whether a search goes on to a second optimiser.
    with pytest.warns(sf.FitWarning):
        return sf.fit(Hymod(), forcing, flow, sf.squared_error, starts=1, max_steps=1).summary()


# The short records have the programs that test_operations.py needs.
@pytest.mark.parametrize(
    ("fit", "length"), [(emos, 60), (bma, 60), (regression, 250), (watershed, 250)]
)
def test_other_data_of_the_same_or_a_similar_length_compile_nothing(fit, length, compilations):
    rng = np.random.default_rng(0)
    summaries = [fit(rng, length)]
    compilations.clear()
    summaries += [fit(rng, cases) for cases in (length, length - 3, length + 3)]
    assert compilations == []
    assert len(set(summaries)) == 4


@pytest.mark.parametrize("kind", ["dated", "assimilating"])
def test_a_forecast_of_a_similar_length_from_a_state_compiles_nothing(kind, compilations):
    result = sf.load(samples.path_of(kind))
    rows = samples.ROWS[70:103].assign(discharge=1.5)
    result.predict(rows)
    compilations.clear()
    forecast = result.predict(rows[:-2])
    assert compilations == []
    whole = pd.concat([samples.DAILY[:70], rows[:-2]])
    unpadded = jax.jit(lambda: result.model(whole).mean())()
    np.testing.assert_allclose(forecast.mean(), unpadded[70:], 1e-9)


def test_a_compilation_is_counted(compilations):
    jax.jit(lambda: 1)()
    assert len(compilations) == 1


@pytest.mark.slow
def test_a_daily_run_with_another_number_of_stations_compiles_nothing_and_counts_each_row_once(
    compilations,
):
    rng = np.random.default_rng(0)
    members, y = ensemble(rng, 600)
    table = pd.DataFrame(members, columns=list("abc")).assign(y=y, station=np.arange(600) % 60)
    table["day"] = np.arange(600) // 60
    model = Adaptive(EMOS(), list("abc"), observed="y", time="day", lead=1)
    with pytest.warns(sf.FitWarning):
        model = sf.fit(model, table, optimizer=sf.solvers.BFGS(), max_steps=1).model
    first, second = table[:298], table[300:597]
    _, state = sf.advance(model, first)
    compilations.clear()
    sf.advance(model, second)
    assert compilations == []
    both = pd.concat([first, second])
    unpadded = jax.jit(lambda: model(both).mean())()
    np.testing.assert_allclose(sf.advance(model, second, state)[0].mean(), unpadded[298:], 1e-9)
