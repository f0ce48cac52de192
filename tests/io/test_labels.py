import datetime

import numpy as np
import pytest

from scorefit.io import read_table
from scorefit.io.tables.cells import holds_numbers
from scorefit.io.tables.dates import read_times


@pytest.fixture
def column(tmp_path):
    def write(*cells):
        (tmp_path / "t.csv").write_text("c,n\n" + "".join(f"{cell},1\n" for cell in cells))
        return read_table(tmp_path / "t.csv")

    return write


def test_dates_are_read_in_every_customary_form(column):
    cells = ["2004-02-29", "20040229", "2004022900", "2004-02-29T01:00+01:00", "NA"]
    expected = np.array(["2004-02-29"] * 4 + ["NaT"], "datetime64[us]")
    np.testing.assert_array_equal(read_times(column(*cells), "c"), expected)
    np.testing.assert_array_equal(read_times(column(1, 2.5, ""), "c"), [1, 2.5, np.nan])


@pytest.mark.parametrize("wrong", ["20040230", "13/13/2004", "12"])
def test_one_wrong_date_does_not_turn_the_others_into_numbers(column, wrong):
    with pytest.raises(ValueError, match=r"line 4.*is not a date"):
        read_times(column("20040101", "20040102", wrong), "c")


def test_ids_stay_text(column):
    assert column("007 ", "7", "").labels("c").tolist() == ["007", "7", None]
    assert not holds_numbers(column("007", "7"), "c")
    assert not holds_numbers(column("KSEA", "KPDX", "46027"), "c")
    assert holds_numbers(column("0", "0.5", "trace", "NA"), "c")


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%Y", '"%B %d, %Y"',
        "%m/%d/%Y %I:%M:%S %p", "%d-%m-%Y %H:%M", "%Y-%m-%d %H:%M UTC",
    ],
)  # fmt: skip
def test_one_telling_date_settles_the_order_of_all(column, form):
    days = [datetime.datetime(2003, 2, 1), datetime.datetime(2003, 2, 13)]
    assert read_times(column(*(day.strftime(form) for day in days)), "c").tolist() == days


def test_dates_in_either_order_need_the_option(column, tmp_path):
    with pytest.raises(ValueError, match=r"line 3.*dmy or as mdy.*--dates"):
        read_times(column("01/01/2003", "01/02/2003"), "c")
    for order, day in (("dmy", "2003-02-01"), ("mdy", "2003-01-02")):
        assert read_times(read_table(tmp_path / "t.csv", dates=order), "c")[1] == np.datetime64(day)
    with pytest.raises(ValueError, match="is not a date in the order"):
        read_times(column("13/01/2003", "01/14/2003"), "c")


def test_day_numbers_and_short_years_are_read_with_a_warning(column, tmp_path):
    with pytest.warns(UserWarning, match="1999 to 2000"):
        assert read_times(column("31-Dec-99", "01-Jan-00"), "c")[1] == np.datetime64("2000-01-01")
    (tmp_path / "t.csv").write_text("date\n36526.5\n")
    with pytest.warns(UserWarning, match="day numbers"):
        assert read_times(read_table(tmp_path / "t.csv"), "date") == np.datetime64("2000-01-01T12")
    assert read_times(read_table(tmp_path / "t.csv", dates="numbers"), "date") == 36526.5


def test_a_date_is_made_from_its_parts(tmp_path):
    (tmp_path / "t.csv").write_text("Year Mnth Day Hr\n2004 2 29.0 6\n2004 NA 1 0\n")
    expected = np.array(["2004-02-29T06", "NaT"], "datetime64[us]")
    np.testing.assert_array_equal(read_times(read_table(tmp_path / "t.csv"), "date"), expected)
