import numpy as np
import pytest

from scorefit.io import read_table
from scorefit.io.dates import read_times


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


@pytest.mark.parametrize("wrong", ["20040230", "1/2/2004", "12"])
def test_one_wrong_date_does_not_turn_the_others_into_numbers(column, wrong):
    with pytest.raises(ValueError, match=r"line 4.*is not a date"):
        read_times(column("20040101", "20040102", wrong), "c")


def test_ids_stay_text(column):
    assert column("007 ", "7", "").labels("c").tolist() == ["007", "7", None]
    assert not column("007", "7").holds_numbers("c")
    assert not column("KSEA", "KPDX", "46027").holds_numbers("c")
    assert column("0", "0.5", "trace", "NA").holds_numbers("c")
