"""Apart from those of CAMELS-US, the files are simulated, in the layout of each format."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scorefit.io import list_basins, read_basin
from scorefit.models import oudin_pet

NAN = np.nan
DAYS = [f"2001-06-{day}" for day in range(20, 25)]
LITRES_A_CUBIC_FOOT = 28.316846592
RDB = """# Data provided for site 00123400
agency_cd\tsite_no\tdatetime\t7_00065_00003\t7_00065_00003_cd\t8_00060_00003\t8_00060_00003_cd
5s\t15s\t20d\t14n\t10s\t14n\t10s
USGS\t00123400\t2001-06-19\t1.5\tA\t70\tA
USGS\t00123400\t2001-06-20\t1.5\tA\t100\tA:e
USGS\t00123400\t2001-06-21\t1.5\tA\tIce\tP
USGS\t00123400\t2001-06-22\t1.5\tA\t-999999\tP
USGS\t00123400\t2001-06-23\t1.5\tA
USGS\t00123400\t2001-06-24\t\t\t0.00\tP
"""
SECOND_SITE = """#
agency_cd\tsite_no\tdatetime\t9_00060_00003\t9_00060_00003_cd
5s\t15s\t20d\t14n\t10s
USGS\t00567800\t2001-06-22\t50\tA
"""
GRDC = """# Title:                 GRDC STATION DATA FILE
# GRDC-No.:              0999001
# Station:               MÜHLE
# Latitude (DD):       -41.5
# Catchment area (km²):      43.2
# Data Set Content:      MEAN DAILY DISCHARGE (Q)
# Unit of measure:                  m³/s
# Data lines: 3
# DATA
YYYY-MM-DD;hh:mm; Value
2001-06-21;--:--;      1.500
2001-06-22;--:--;   -999.000
2001-06-24;--:--;      4.000
"""


@pytest.fixture
def write(tmp_path):
    def save(name, text, encoding="utf-8"):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding)
        return path

    return save


@pytest.fixture
def weather(write):
    return write("weather.csv", "date,precip,temperature\n" + "".join(f"{d},2,15\n" for d in DAYS))


@pytest.mark.parametrize("forcing", ["daymet", "maurer", "nldas"])
def test_camels_is_read_as_pandas_reads_it(data_dir, forcing):
    root = data_dir / "camels_us"
    assert list_basins(root, forcing=forcing) == ["01022500", "01547700", "02064000", "03015500"]
    basin = read_basin(root, "01022500", forcing=forcing)
    assert (basin.id, basin.area, basin.latitude) == ("01022500", 587.675987, 44.82)
    (file,) = root.glob(f"basin_mean_forcing/{forcing}/01022500*")
    raw = pd.read_csv(file, sep=r"\s+", skiprows=3).to_numpy()
    assert_array_equal(basin.data.date, pd.date_range("2000-01-01", periods=len(raw)))
    assert_allclose(basin.data.precip, raw[:, 5])
    assert_allclose(basin.data.pet, oudin_pet(raw[:, 8:10].mean(1), 44.82, basin.data.date))
    cfs = np.loadtxt(root / "usgs_streamflow/01022500_streamflow_qc.txt", usecols=4)
    assert_allclose(basin.data.discharge[:1096], cfs * LITRES_A_CUBIC_FOOT * 86400 / 587675987)
    assert basin.data.discharge[1096:].isna().all()


def test_camels_is_found_as_the_archive_unpacks_it(write, tmp_path):
    rows = "".join(f"2001 06 {day} 12\t5e4\t1.5\t9\t0\t20\t10\t9\n" for day in (20, 21, 22))
    header = "45\n100\n86400000\ndayl(s) prcp(mm/day) srad(W/m2) swe(mm) tmax(C) tmin(C) vp(Pa)\n"
    write("a/b/basin_mean_forcing/maurer/01/007_lump_maurer_forcing_leap.txt", header + rows)
    flows = "007 2001 06 21 -999.00 M\n007 2001 06 22 1000.00 A\n"
    write("a/b/usgs_streamflow/01/007_streamflow_qc.txt", flows)
    data = read_basin(tmp_path).data
    assert_allclose(data.discharge, [NAN, NAN, LITRES_A_CUBIC_FOOT])
    assert (data.temperature == 15).all() and (data.precip == 1.5).all()
    assert read_basin(tmp_path, area=43.2).data.discharge[2] == pytest.approx(2 * data.discharge[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "choose one with --basin"),
        ({"basin": "1022500"}, "did you mean '01022500'"),
        ({"basin": "01022500", "forcing": "era5"}, "'daymet', 'maurer', 'nldas'"),
        ({"basin": "01022500", "flow_unit": "m3/s"}, "settles the unit"),
        ({"basin": "01022500", "area": 587675987}, "area in km²"),
    ],
)
def test_mistakes_with_camels_are_named(data_dir, options, message):
    with pytest.raises(ValueError, match=message):
        read_basin(data_dir / "camels_us", **options)


@pytest.fixture
def caravan():
    columns = {
        "total_precipitation_sum": [NAN, 0.1, 2.37, 0, 5],
        "temperature_2m_mean": [NAN, 10.1, 11, 12, 13],
        "potential_evaporation_sum_ERA5_LAND": [NAN, 9, 9, -0.02, 9],
        "potential_evaporation_sum_FAO_PENMAN_MONTEITH": [NAN, 1.1, 2, 3, 4],
        "streamflow": [1, 0.7, NAN, 2, 3],
    }
    return pd.DataFrame(columns, pd.DatetimeIndex(DAYS, name="date"))


def test_caravan_takes_fao_evaporation_and_its_attributes(caravan, write, tmp_path):
    file = write("timeseries/csv/sim/sim_007.csv", caravan.to_csv())
    attributes = "gauge_id,area,gauge_lat,gauge_name\nsim_006,1,2,A\nsim_007,12.5,-33,B\n"
    write("attributes/sim/attributes_other_sim.csv", attributes)
    assert list_basins(tmp_path) == list_basins(file.parent) == ["sim_007"]
    for basin in (read_basin(file), read_basin(tmp_path, "sim_007"), read_basin(tmp_path, "007")):
        assert (basin.id, basin.area, basin.latitude) == ("sim_007", 12.5, -33)
        assert_array_equal(basin.data.pet, [1.1, 2, 3, 4])
        assert_array_equal(basin.data.discharge, [0.7, NAN, 2, 3])
    with pytest.raises(ValueError, match="no basin 'sim_006'"):
        read_basin(file, "sim_006")


def test_an_early_caravan_falls_back_on_era5_with_a_warning(caravan, write):
    early = caravan.drop(columns=caravan.columns[3])
    early.columns = early.columns.str.removesuffix("_ERA5_LAND")
    with pytest.warns(UserWarning, match="too high"):
        assert_array_equal(read_basin(write("sim_1.csv", early.to_csv())).data.pet, [9, 9, 0, 9])


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_caravans_netcdf_equals_its_csv(caravan, write, tmp_path, monkeypatch):
    pytest.importorskip("netCDF4")
    caravan.astype("float32").to_xarray().to_netcdf(file := tmp_path / "sim_1.nc")
    expected = read_basin(write("sim_1.csv", caravan.to_csv())).data
    pd.testing.assert_frame_equal(read_basin(file).data, expected, check_exact=True)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ValueError, match=r"scorefit\[xarray\]"):
        read_basin(file)


def test_rdb_is_joined_by_date_and_its_remarks_are_gaps(weather, write):
    basin = read_basin(weather, flow=write("flow.txt", RDB), area=8.64)
    assert basin.id == "00123400"
    assert_allclose(basin.data.discharge, [LITRES_A_CUBIC_FOOT, NAN, NAN, NAN, 0])
    second = read_basin(weather, "00567800", flow=write("two.rdb", RDB + SECOND_SITE), area=4.32)
    assert_allclose(second.data.discharge, [NAN, NAN, LITRES_A_CUBIC_FOOT, NAN, NAN])
    with pytest.warns(UserWarning, match="1 negative flows .the first on line 5"):
        tidal = read_basin(weather, flow=write("t.rdb", RDB.replace("\t100", "\t-3")), area=1)
    assert np.isnan(tidal.data.discharge[0])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_grdc_brings_its_area_and_latitude(weather, write, encoding):
    basin = read_basin(weather, flow=write("flow.txt", GRDC.replace("\n", "\r\n"), encoding))
    assert (basin.id, basin.area, basin.latitude) == ("0999001", 43.2, -41.5)
    assert_allclose(basin.data.discharge, [NAN, 3, NAN, NAN, 8])
    assert_allclose(basin.data.pet, oudin_pet(15, -41.5, DAYS))


def test_older_grdc_files_give_corrected_values(weather, write):
    rows = ["YYYY-MM-DD;hh:mm; Original; Calculated; Flag", "2001-06-20;--:--; 1; 2; 1"]
    rows += ["2001-06-21;--:--; 3; -999; -999", "2001-06-22;--:--; 4; 4; 99"]
    old = write("old.day", GRDC.partition("YYYY")[0] + "\n".join(rows))
    assert_allclose(read_basin(weather, flow=old).data.discharge, [4, 6, NAN, NAN, NAN])


@pytest.mark.parametrize(
    ("unit", "flow"),
    [("m³/s", 2), ("L/s", 2000), ("cfs", 2000 / LITRES_A_CUBIC_FOOT), ("ML/d", 172.8)],
)
def test_each_unit_gives_the_same_depth(weather, write, unit, flow):
    apart = write("flow.csv", f"date,level,Flow\n{DAYS[4]},1,0\n{DAYS[0]},1,{flow}\n")
    found = read_basin(weather, flow=apart, flow_unit=unit, area=100).data.discharge
    assert_allclose(found, [1.728, NAN, NAN, NAN, 0])
    within = write("all.csv", f"date,precip,pet,discharge\n{DAYS[0]},1,1,{flow}\n")
    assert_allclose(read_basin(within, flow_unit=unit, area=100).data.discharge, 1.728)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_spreadsheet_may_change_the_separator(weather, write, separator):
    for text, own in ((RDB, "\t"), (GRDC, ";")):
        files = write("a.txt", text), write("b.txt", "A title\n" + text.replace(own, separator))
        pd.testing.assert_frame_equal(*(read_basin(weather, flow=f, area=9).data for f in files))


@pytest.mark.parametrize("row", ["{};1,5;2,5", "{};1;2"])
def test_flow_joins_a_table_with_decimal_commas_on_local_days(write, row):
    table = write("weather.csv", "date;precip;pet\n" + "\n".join(map(row.format, DAYS[:2])))
    flow = write("flow.csv", f"date,flow\n{DAYS[1]}T00:00:00+01:00,1.728\n")
    found = read_basin(table, flow=flow, flow_unit="mm/day").data.discharge
    assert_array_equal(found, [NAN, 1.728])


def test_the_options_of_a_table_settle_a_basins_too(write):
    table = write("basin.csv", "date,precip,pet,discharge\n01/02/2003,1,1,Ice\n02/02/2003,1,1,2\n")
    data = read_basin(table, dates="dmy", missing="Ice").data
    assert data.date.dt.day.tolist() == [1, 2]
    assert_array_equal(data.discharge, [NAN, 2])
    with pytest.raises(TypeError, match="no option 'date'"):
        read_basin(table, date="dmy")


MISTAKES = {
    "give --area": (RDB, {}),
    "choose one with --basin": (RDB + SECOND_SITE, {"area": 1}),
    "no site '123400'": (RDB, {"area": 1, "basin": "123400"}),
    "is in cfs, not m3/s": (RDB, {"area": 1, "flow_unit": "m3/s"}),
    "no mean daily discharge": (RDB.replace("00060_00003", "00060"), {"area": 1}),
    "line 5.*'1,000' is not a number": (RDB.replace("\t100", "\t1,000"), {"area": 1}),
    "line 6.*repeats a day": (RDB.replace("06-21", "06-20"), {"area": 1}),
    "no day in common": (RDB.replace("2001", "1991"), {"area": 1}),
    "daily file": (GRDC.replace("DAILY", "MONTHLY"), {}),
    "needs the basin's area": (GRDC.replace("43.2", "-999.0"), {}),
    "cut short": (GRDC.replace("lines: 3", "lines: 4"), {}),
    "with --flow-unit": ("date,flow\n2001-06-20,1\n", {"area": 1}),
    "not a unit of flow": ("date,flow\n2001-06-20,1\n", {"area": 1, "flow_unit": "m3"}),
    "name the column": ("date,a,b\n2001-06-20,1,2\n", {"area": 1, "flow_unit": "cfs"}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_with_a_flow_file_are_named(weather, write, message):
    text, options = MISTAKES[message]
    with pytest.raises(ValueError, match=message):
        read_basin(weather, flow=write("flow.txt", text), **options)


def test_a_gauges_file_is_not_taken_for_forcing(write):
    with pytest.raises(ValueError, match="as --flow"):
        read_basin(write("flow.txt", GRDC))
