"""A regional run that goes on from a state, against plain forecasts of whole records."""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.fitting.saving.codec import decode, encode
from scorefit.models import GR4J, LSTM, CemaNeige, Regional
from scorefit.models.watershed.regional.ragged import sweep_ragged
from scorefit.models.watershed.regional.state import RegionalState
from scorefit.runtime.arrays import replace
from tests.models.watershed.regional.basins import ATTRIBUTES, IDS, ROWS, X
from tests.models.watershed.regional.test_members import Learned, random
from tests.models.watershed.tank import Tank

DAY = ROWS.groupby("basin").cumcount()
LEFT = ROWS.groupby("basin").cumcount(ascending=False)


def having_seen(model):
    """With random weights, and with the climate of all basins, as after a fit."""
    model, rng = random(model), np.random.default_rng(1)
    weights = tuple(
        own | {"offsets": rng.normal(0, 0.1, (16, own["offsets"].shape[1]))}
        for own in model.weights
    )
    seen = {"described": model.__encode__(X)["described"], "gauged": np.arange(16) % 4 > 0}
    return replace(model, weights=weights, basins=tuple(IDS), **seen)


@functools.cache
def small():
    return having_seen(Regional(LSTM(Tank(), hidden=3), seeds=2, components=2, varying="rate"))


def given(rows, attributes=ATTRIBUTES):
    return {"forcing": rows, "attributes": attributes}


def moments(forecast):
    return np.c_[forecast.log_loc, forecast.log_scale]


def in_turn(model, parts):
    """The forecasts of some parts of `ROWS`, by the rows' labels; and the last state."""
    found, state = [], None
    for rows in parts:
        forecast, state = sf.advance(model, given(rows), state)
        found.append(pd.DataFrame(moments(forecast), rows.index))
        state = decode(json.loads(json.dumps(encode(state))))
    return pd.concat(found), state


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        Regional(seeds=2),
        pytest.param(Regional(LSTM(hidden=4), seeds=2), marks=pytest.mark.exhaustive),
        pytest.param(
            Regional(
                [GR4J(), LSTM(CemaNeige(Learned(), bands=(-300, 300)), hidden=4)],
                seeds=2,
                components=3,
                varying=["x3", "rate", "melt_rate"],
            ),
            marks=pytest.mark.exhaustive,
        ),
    ],
    ids=["default", "lstm", "several"],
)
def test_ragged_records_and_then_single_days_give_one_run(model):
    model = having_seen(model)
    found, _ = in_turn(model, [ROWS[LEFT > 11], *(ROWS[k == LEFT] for k in range(11, -1, -1))])
    assert_allclose(found.sort_index(), moments(model(X)), rtol=1e-9, atol=1e-11)


@pytest.mark.slow
def test_basins_may_come_in_any_order_and_number():
    model, early = small(), ROWS.basin.isin(IDS[5:])
    parts = [
        ROWS[early & (DAY < 370)],
        ROWS[ROWS.basin.isin(["001", "007"]) & (DAY < 380) & (~early | (DAY >= 370))],
    ]
    rest = ROWS.drop(pd.concat(parts).index)
    parts.append(rest[rest.basin.isin(["001", "007", "015"])].sample(frac=1, random_state=0))
    parts[2] = parts[2][DAY[parts[2].index] < 400]
    found, state = in_turn(model, parts)
    assert_allclose(found, moments(model(X))[found.index], rtol=1e-9, atol=1e-11)
    assert state.basins.live.sum() == 12 and len(state.basins.live) <= 16

    own = ROWS[(ROWS.basin == "009") & (DAY >= 370)]
    forecast, _ = sf.advance(model["009"], own[["precip", "pet", "temperature"]], state)
    assert_allclose(moments(forecast), moments(model(X))[own.index], rtol=1e-9)


@pytest.mark.slow
def test_a_new_basin_keeps_its_first_climate_and_only_a_cold_start_draws_a_warning():
    model, rows = small(), ROWS[ROWS.basin == "009"].assign(basin="a longer id")
    table = pd.concat([ATTRIBUTES, ATTRIBUTES[9:10].assign(basin="a longer id")])
    first, storm = rows[:400], rows[400:401].assign(precip=200.0)
    _, state = sf.advance(model, given(first, table))
    forecast, state = sf.advance(model, given(storm, table), state)
    # A basin that the fit saw without a gauge has a fixed climate, and is otherwise new.
    described = model.__encode__(given(first, table))["described"]
    knowing = replace(model, basins=("a longer id",), described=described, gauged=np.zeros(1, bool))
    whole = knowing(given(pd.concat([first, storm]), table))
    assert_allclose(moments(forecast), moments(whole)[-1:], rtol=1e-9)
    with pytest.warns(sf.FitWarning, match="less than a year of forcing for basin 000:"):
        sf.advance(model, given(ROWS[:1]), state)


def test_the_state_of_another_model_is_refused():
    model, x = small(), given(ROWS[ROWS.basin == "009"][:400])
    state = sf.advance(model, x)[1]
    other = replace(model, weights=jax.tree.map(lambda w: w + 0.01, model.weights))
    fewer = RegionalState(state.mark, jax.tree.map(lambda v: v, state.basins))
    del fewer.basins.values["carried"][0]["lstm"]
    for wrong in ((other, x, state), (model, x, fewer)):
        with pytest.raises(ValueError, match="comes from another model"):
            sf.advance(*wrong)
    with pytest.raises(ValueError, match="advance gave for this Regional, but got a dict"):
        sf.advance(model, x, {"river": 0.0})


@pytest.mark.parametrize("rows", [1, 7, 81, 99])
def test_each_ragged_record_stops_at_its_own_end(rows):
    series, lengths = np.random.default_rng(0).random((rows, rows)), np.arange(rows) + 1

    def sweep(total, some):
        return total + some.cumsum(0), total + some.sum(0)

    sums, ends = jax.jit(functools.partial(sweep_ragged, sweep))(np.ones(rows), series, lengths)
    assert_allclose(np.triu(sums), np.triu(1 + series.cumsum(0)))
    assert_allclose(ends, 1 + np.triu(series).sum(0))
