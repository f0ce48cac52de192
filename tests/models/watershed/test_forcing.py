import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models import Hymod

DAYS = pd.date_range("2001-01-01", periods=400)
TABLE = pd.DataFrame({"date": DAYS, "precip": 4.0, "pet": 2.0})
DATED = {
    "dates": lambda table: table,
    "text": lambda table: table.assign(date=table.date.dt.strftime("%Y-%m-%d")),
    "digits": lambda table: table.assign(date=table.date.dt.strftime("%Y%m%d").astype(int)),
    "index": lambda table: table.set_index("date").tz_localize("Europe/Vienna"),
    "periods": lambda table: table.set_index("date").to_period("D"),
    "mapping": lambda table: {name: table[name].to_numpy() for name in table},
}


@pytest.mark.parametrize("dated", DATED.values(), ids=DATED)
def test_unsorted_repeated_and_skipped_dates_are_named_with_their_row(dated):
    assert len(Hymod().__encode__(dated(TABLE))["precip"]) == 400
    for rows, message in [
        ([0, 1, 3, 2, 4], "not in order: row 3 is 2001-01-03"),
        ([0, 1, 1, 2], "repeat: row 2 is 2001-01-02"),
        ([0, 1, 2, 4], "skip or are uneven: row 3 is 2001-01-05"),
    ]:
        with pytest.raises(ValueError, match=message):
            Hymod().simulate(dated(TABLE.iloc[rows]))


def test_hourly_rows_need_an_hourly_model():
    hourly = TABLE.assign(date=pd.date_range("2001-01-01", periods=400, freq="h"))
    assert len(Hymod(timestep=1 / 24).__encode__(hourly)["pet"]) == 400
    with pytest.raises(ValueError, match="timestep"):
        Hymod().simulate(hourly)


@pytest.mark.parametrize(
    ("flow", "kind", "message"),
    [
        (np.full(400, 30.0), ValueError, "another unit.*30.*m³/s"),
        (np.r_[np.ones(399), -999], ValueError, "-999 at row 399"),
        (np.full(400, 0.0015), sf.FitWarning, "may be in another unit"),  # Warnings raise here.
    ],
)
def test_flow_in_another_unit_is_named(flow, kind, message):
    with pytest.raises(kind, match=message):
        sf.fit(Hymod(), TABLE, flow, score=sf.squared_error)
