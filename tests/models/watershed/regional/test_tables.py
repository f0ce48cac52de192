"""What Regional makes of the tables that users give it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scorefit as sf
from scorefit.fitting.problem.records import bind
from scorefit.models import Regional
from scorefit.models.watershed.regional.windows import Records
from tests.models.watershed.regional.basins import (
    ATTRIBUTES,
    FLOW,
    MODEL,
    ROWS,
    X,
    attributes,
    rows,
)
from tests.models.watershed.tank import Tank

BOUND, RECORD = bind(MODEL, X, FLOW)


def changed(column, row, value):
    return column.astype(object if isinstance(value, str) else column.dtype).where(
        column.index != row, value
    )


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (X | {"attributes": ATTRIBUTES.drop([3, 7])}, "no row for basins 003 and 007"),
        (attributes(basin=range(16)), "no row for basins 000.*leading zeros"),
        (X | {"attributes": ATTRIBUTES.iloc[[*range(16), 4]]}, "more than one row for basin 004"),
        (attributes(paved=changed(ATTRIBUTES.paved, 2, "n.a.")), "basin 002 has 'n.a.'"),
        (attributes(paved=changed(ATTRIBUTES.paved, 2, np.inf)), "basin 002 has 'inf'"),
        (
            rows(date=changed(ROWS.date, 405, ROWS.date[404])),
            "basin 001 has the date 2001-01-08 twice, in rows 404 and 405",
        ),
        (
            rows(date=changed(ROWS.date, 405, pd.Timestamp("2020-01-01"))),
            "basin 001.*skip.*2001-01-10",
        ),
        (rows(date=changed(ROWS.date, 405, pd.NaT)), "row 405 .* basin 001, has no date"),
        (rows(precip=changed(ROWS.precip, 405, np.nan)), "basin 001.*missing.*2001-01-09"),
        (rows(pet=changed(ROWS.pet, 0, -1.0)), "basin 000.*pet must be"),
        (rows(basin=changed(ROWS.basin, 9, None)), "row 9 of the forcing has no basin"),
        (rows(date=np.arange(len(ROWS))), "needs a column 'date'"),
        (X | {"forcing": ROWS.drop(columns="pet")}, "no column 'pet'; its columns are: basin"),
        (X | {"forcing": ROWS.drop(columns="basin")}, "no column 'basin'"),
        (X | {"forcing": ROWS[1:]}, "rows, but y has shape"),
        ({"forcing": ROWS}, 'no "attributes"'),
        (ROWS, "Regional needs x as"),
    ],
)
def test_a_fault_is_named(x, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sf.fit(MODEL, x, FLOW)


def test_flow_in_another_unit_is_traced_to_its_basin():
    with pytest.raises(ValueError, match=r"basin 004.*another unit"):
        sf.fit(MODEL, X, np.where(ROWS.basin == "004", 50, 1) * FLOW)


@pytest.mark.parametrize(
    "x",
    [
        rows(date=ROWS.date.dt.strftime("%Y-%m-%d"), basin=ROWS.basin.astype("category")),
        rows(date=ROWS.date.dt.date, basin=ROWS.basin + " "),
        {"forcing": ROWS.set_index(["basin", "date"]), "attributes": ATTRIBUTES.set_index("basin")},
        {name: {k: table[k].to_numpy() for k in table} for name, table in X.items()},
        X | {"attributes": ATTRIBUTES.iloc[::-1, ::-1].convert_dtypes()},
        attributes(paved=ATTRIBUTES.paved.map(repr), name=ATTRIBUTES.basin + " River"),
        # As many columns as the forcing has, of which one has the same name.
        attributes(a=1, b=2, c=3),
    ],
)
def test_other_forms_of_the_tables_give_the_same_inputs(x):
    found = bind(BOUND, x, FLOW, anew=False)[1].inputs
    for name in ("rows", "cell", "described", "ids"):
        assert_allclose(found[name], RECORD.inputs[name], rtol=1e-12)


def test_attributes_become_standardised_numbers_and_indicators():
    table = {"area": 10.0 ** np.arange(16), "name": ATTRIBUTES.basin + " River", "same": 1}
    model, record = bind(MODEL, attributes(**table), ROWS.seen)
    names = model.descriptors.names
    values, missing = np.split(
        np.asarray(model.descriptors.standardised(record.inputs["described"])), 2, 1
    )
    found = dict(zip(names, values.T, strict=True))
    steps = (np.arange(16) - 7.5) / np.arange(16).std()
    assert_allclose([found["paved"], found["area"]], [steps, steps], atol=1e-12)
    assert_array_equal(found["rock = chalk"], [1, -1] * 8)
    assert not found["same"].any() and not any("name" in name for name in names)
    assert_array_equal(missing[:, names.index("noise")], ATTRIBUTES.noise.isna())
    rain = ROWS.groupby("basin").precip.mean()
    assert_allclose(
        np.exp(record.inputs["described"][:, names.index("log mean precip")]), rain + 0.01
    )


def test_an_attribute_made_from_flow_is_used_only_if_it_is_named():
    x = attributes(runoff_ratio=ATTRIBUTES.paved, Q95=ATTRIBUTES.paved)
    with pytest.warns(sf.FitWarning, match="runoff_ratio and Q95. They are left out"):
        assert bind(MODEL, x, FLOW)[0].descriptors.numbers == ("paved", "noise")
    with pytest.warns(sf.FitWarning, match="attribute Q95.*overstates"):
        assert bind(Regional(Tank(), predictors="Q95"), x, FLOW)[0].descriptors.numbers == ("Q95",)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (attributes(paved=changed(ATTRIBUTES.paved, 5, 2.5)), "005 has paved 2.5, against 0 to 1"),
        (attributes(rock=changed(ATTRIBUTES.rock, 5, "lava")), "005 has the new rock 'lava'"),
        (rows(precip=ROWS.precip * np.where(ROWS.basin == "005", 5, 1)), "of basin 005 lie far"),
        (
            attributes(
                **{k: changed(ATTRIBUTES[k], 5, np.nan) for k in ("paved", "rock", "noise")}
            ),
            "all attributes of basin 005 are missing",
        ),
    ],
)
def test_a_basin_unlike_those_in_training_gets_a_warning(x, message):
    with pytest.warns(sf.FitWarning, match=message):
        BOUND.__encode__(x)


@settings(max_examples=10)
@given(st.integers(1, 700), st.integers(0, 400), st.integers(0, 9))
def test_windows_stay_within_a_basin_and_tiles_score_each_row_once(window, warmup, seed):
    rng = np.random.default_rng(seed)
    weights = ~np.isnan(FLOW) * rng.integers(3, size=len(FLOW))
    records = Records(RECORD.inputs, np.arange(len(FLOW)), weights, window, warmup)
    total = np.zeros(len(FLOW))
    for each in records.tiled(64):
        np.add.at(total, each.y, each.weights)
    assert_array_equal(total, weights)
    drawn = records.drawn(rng, 8)
    first = np.searchsorted(ROWS.basin, ROWS.basin)
    for numbers, shares in zip(drawn.y, drawn.weights, strict=True):
        assert ROWS.basin[numbers].nunique() == 1 and set(np.diff(numbers)) <= {0, 1}
        assert 0 < np.count_nonzero(shares) <= window
        assert shares.nonzero()[0][0] >= warmup or numbers[0] == first[numbers[0]]
