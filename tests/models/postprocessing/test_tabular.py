"""How tables are read by the roles of their columns, and dealt into blocks."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from scorefit.fitting.subsets.labels import read_leads
from scorefit.models import Boosting
from scorefit.models.postprocessing.tabular.blocks import assign_blocks
from scorefit.models.postprocessing.tabular.roles import Rows

DATES = pd.date_range("2001", periods=40, freq="10D")
TABLE = pd.DataFrame({"when": DATES, "kind": list("ab") * 20, "x": np.arange(40.0)})


def bound(table, **roles):
    return Boosting(**roles).__bind__([table], [np.full(len(table), np.nan)])[0]


@given(st.lists(st.integers(0, 30), min_size=2, max_size=60), st.integers(0, 9))
def test_blocks_are_spans_of_time_and_never_part_one_time(times, seed):
    times = np.array(times, float)
    blocks = assign_blocks(np.ones(len(times), bool), seed, Rows(None, None, 0 * times, times))
    assert set(blocks) == set(range(blocks.max() + 1)) and 1 <= blocks.max() < 5
    if len(set(times)) >= 5 and np.unique(times, return_counts=True)[1].max() < len(times) / 2:
        assert (
            np.sign(np.subtract.outer(blocks, blocks)) * np.subtract.outer(times, times) >= 0
        ).all()
        assert all(len(set(blocks[times == time])) == 1 for time in times)


def test_an_archive_is_cut_in_order_at_each_station_and_another_table_at_random():
    station, scored = np.repeat([0, 1], [50, 100]), np.arange(150) != 3
    blocks = assign_blocks(scored, 0, Rows(np.zeros((150, 2)), None, station))
    assert blocks[3] == -1
    assert_array_equal(blocks[50:], np.repeat(np.arange(5), 20))
    blocks = assign_blocks(scored, 0, Rows(None, None, station))
    assert len(set(blocks[:20]) - {-1}) == 5 and np.ptp(np.bincount(blocks[scored])) <= 1


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        DATES.strftime("%Y-%m-%d"),
        DATES.date,
        DATES.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    ],
)
def test_a_column_of_dates_gives_the_season_in_any_form(times):
    model = bound(table := TABLE.assign(when=times))
    assert (model.time, model.predictors, model.cycles) == ("when", ("kind", "x"), ("season",))
    assert_allclose(model.__encode__(table).others, model.__encode__(TABLE).others)


def test_a_cycle_is_a_predictor_only_once_the_record_has_gone_round_it():
    assert bound(TABLE[:20]).cycles == ()
    assert bound(TABLE.assign(when=pd.date_range("2001", periods=40, freq="6h"))).cycles == (
        "time of day",
    )


def test_an_unseen_category_is_a_gap():
    others = bound(TABLE).__encode__(TABLE[:3].assign(kind=["b", "z", None])).others
    assert_array_equal(others[:, :2], [[0, 1], [np.nan] * 2, [np.nan] * 2])


@pytest.mark.parametrize(
    "values",
    [
        ["0h", "36 h", None],
        ["0d", "1.5d", np.nan],
        pd.to_timedelta(["0h", "36h", None]),
        [datetime.timedelta(0), datetime.timedelta(1.5), None],
    ],
)
def test_lead_times_are_read_in_any_form(values):
    found, durations = read_leads(pd.Series(values), "lead")
    assert durations
    assert_allclose(found, [0, 1.5, np.nan])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: bound(TABLE.assign(issued=DATES)), "name the column of valid times"),
        (lambda: bound(TABLE, predictors="when"), "'when' holds dates"),
        (lambda: bound(TABLE).__encode__(TABLE.assign(when=3)), "held dates in training"),
        (lambda: bound(TABLE, lead="x").__encode__(TABLE.assign(x="6h")), "held plain numbers"),
        (lambda: bound(TABLE, lead="kind"), "durations such as '36h', but has"),
        (lambda: bound(TABLE.assign(x=["1", "2h"] * 20), lead="x"), "mixes plain numbers"),
        (lambda: bound(TABLE.assign(x=["1", "n/a"] * 20)), "column 'x'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
