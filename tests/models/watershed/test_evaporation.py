import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from scorefit.models.watershed.evaporation import oudin_pet


def test_the_radiation_is_that_of_the_fao_example():
    # Allen et al. (1998), example 8: 32.2 MJ/m² at 20°S on 3 September.
    assert oudin_pet(15, -20, "2001-09-03") * 2.45 * 100 / 20 == pytest.approx(32.2, abs=0.05)


@given(st.floats(-90, 90), st.integers(1, 366))
@example(90, 172)
@example(-90, 172)
@example(75, 355)
@example(-75, 355)
def test_the_radiation_is_the_sunshine_summed_over_the_day(latitude, day):
    phi, season = np.radians(latitude), 2 * np.pi * day / 365
    tilt, hours = 0.409 * np.sin(season - 1.39), np.linspace(0, 2 * np.pi, 20000, endpoint=False)
    sun = np.sin(phi) * np.sin(tilt) + np.cos(phi) * np.cos(tilt) * np.cos(hours)
    radiation = 0.082 * 1440 * (1 + 0.033 * np.cos(season)) * np.maximum(sun, 0).mean()
    assert oudin_pet(5, latitude, day) == pytest.approx(radiation / 24.5, abs=1e-6)


def test_frost_gives_nothing_and_gaps_stay_gaps():
    pet = oudin_pet([-20, np.nan, 10], 45, ["2001-06-01", "2001-06-02", None])
    np.testing.assert_array_equal(pet, [0, np.nan, np.nan])


@pytest.mark.parametrize(
    "dates",
    [
        ["2004-12-31"],
        [datetime.date(2004, 12, 31)],
        np.array(["2004-12-31"], "datetime64[D]"),
        pd.Series(pd.to_datetime(["2004-12-31 01:00+09:00"])),
        pd.period_range("2004-12-31", periods=1),
    ],
)
def test_dates_of_any_kind_are_days_of_the_year(dates):
    np.testing.assert_array_equal(oudin_pet([9], 45, dates), oudin_pet([9], 45, [366]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((285, 45, 1), r"temperature \(°C\) must be"),
        ((10, 120, 1), "latitude"),
        ((10, 45, 20010101), "a day of the year must be"),
        ((10, 45, ["2001-01-01", "02/01/2001"]), "got '02/01/2001' at row 1"),
        (([1, 2], 45, [1, 2, 3]), "shapes do not match"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        oudin_pet(*arguments)
