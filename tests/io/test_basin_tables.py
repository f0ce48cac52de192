"""Simulated files, in the layouts of other tools and data sets."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scorefit.io import read_basin, read_table
from scorefit.io.hydrology.peaks import read_peaks
from scorefit.models import oudin_pet

NAN = np.nan
DAYS = ["2001-06-20", "2001-06-21"]
CFS = 28.316846592e-3  # In m³/s.
# Each table holds this day. Over 43.2 km², 2 m³/s is 4 mm/day.
DAY = {"precip": 12.7, "pet": 3, "temperature": 10, "discharge": 4}
AREA = {"area": 43.2}
CAMELS = "45\n100\n43200000\nYear Mnth Day Hr dayl(s) prcp(mm/day) tmax(C) tmin(C)\n" + "".join(
    f"2001 06 {day} 12\t5e4\t1.5\t20\t10\n" for day in (20, 21)
)
WATER_DATA = """time_series_id,monitoring_location_id,parameter_code,statistic_id,time,value,unit_of_measure,qualifier
a,USGS-007,00060,00003,2001-06-21,50,ft^3/s,"['ESTIMATED', 'ICE']"
b,USGS-007,00065,00003,2001-06-20,1.7,ft,
c,USGS-007,00060,00001,2001-06-20,170,ft^3/s,
d,USGS-008,00060,00003,2001-06-20,9,ft^3/s,
a,USGS-007,00060,00003,2001-06-20,100,ft^3/s,
"""  # noqa: E501
PEAKS = """# Sites in this file include:
agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht
5s\t15s\t10d\t6s\t8s\t33s\t8s
USGS\t007\t1889-06-00\t\t9000\t7,Bd\t20
USGS\t007\t1901-00-00\t\t100\tBm
USGS\t007\t1901-11-00\t\t200\t2,Bd
USGS\t007\t1903-09-30\t06:30\t300\t5,8\t3
USGS\t007\t1903-10-01\t\t400
USGS\t007\t1905-03-01\t\t\t\t4
"""


@pytest.fixture
def write(tmp_path):
    def save(text, name="basin.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def weather(write):
    return write("date,precip,pet\n" + "".join(f"{day},2,1\n" for day in DAYS), "weather.csv")


def told(reader, *arguments, **options):
    """The result, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return reader(*arguments, **options), "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("DatesR,P,T,E,Qls,Qmm\n2001-06-20,12.7,10,3,7,4", {}),
        ("date,P,T,E,Q,Qmm\n20/06/2001,12.7,10,3,7,4", {}),
        ("date,P,T,E,Qls,Qmm\n2001-06-20,12.7,10,3,2000,7", AREA),
        ("date,P,T,E,Q,Qmm\n2001-06-20,12.7,10,3,2000,7", AREA | {"flow_unit": "l/s"}),
        ("Date;rainfall[mm];TURC [mm d-1];T;Discharge[ls-1]\n20.06.2001;12.7;3;10;2000", AREA),
        ("date,tmax,tmean,Prec,PET,Q\n#,°C,°C,mm/day,mm,m³/s\n20.06.2001,30,10,12.7,3,2", AREA),
        (
            "date,precip,pet,temperature,discharge\n,in,cm,K,ML/d\n2001-06-20,.5,.3,283.15,172.8",
            AREA,
        ),
        (
            "date,precipitation,pet,temperature,discharge_spec,discharge_vol,peti\n"
            "2001-06-20,12.7,3,10,4,7,7",
            {},
        ),
        (
            "date,discharge_vol_obs,precipitation_mean,precipitation_min,temperature_mean,"
            "temperature_min,pet_hargreaves\n2001-06-20,2,12.7,7,10,7,3",
            AREA,
        ),
        (
            "date;discharge_vol(m3/s);discharge_spec(mm/d);precipitation(mm/d);"
            "temperature_mean(°C);pet_sim(mm/d)\n2001-06-20;7;4;12.7;10;3",
            {},
        ),
        (
            "# Station code : A1\ntsd_date;tsd_q_l;tsd_q_mm;tsd_prec;tsd_prec_solid_frac;tsd_temp;"
            "tsd_pet_ou;tsd_pet_pm\n20010620;7;4;12.7;0;10;3;7",
            {},
        ),
        (
            "year month day p_chirps pet_gleam tmin_cpc tmax_cpc streamflow_m3s\n"
            "2001 6 20 12.7 3 5 15 2",
            AREA,
        ),
        (
            "date,precipitation_AWAP,et_morton_wet_SILO,tmax_AWAP,tmin_AWAP,streamflow_MLd\n"
            "2001-06-20,12.7,3,15,5,172.8",
            AREA,
        ),
        (
            "YYYY;MM;DD;2m_temp_mean;2m_dp_temp_mean;total_et;prec;pet;qobs\n"
            "2001;6;20;10;7;7;12.7;3;2",
            AREA | {"flow_unit": "m3/s"},
        ),
        (f"time,prcp_in,ET0 (mm),temp_F,Q in cfs\n2001-06-20,0.5,3,50,{2 / CFS}", AREA),
        (
            "Datum;Regen;pet;Verdunstung;Luft;Abfluss (m³/s)\n20.06.2001;12,7;7;3;10;2",
            AREA
            | {
                "columns": dict(
                    zip(DAY, ["regen", "Verdunstung", "Luft", "Abfluss (m³/s)"], strict=True)
                )
            },
        ),
    ],
)
def test_the_usual_names_and_units_give_the_same_day(write, text, options):
    if "\n#," in text or "\n," in text:
        text += "\n" + text.rpartition("\n")[2].replace("20.06", "21.06").replace("06-20", "06-21")
    basin, said = told(read_basin, write(text + "\n"), **options)
    assert basin.data.date[0] == pd.Timestamp(DAYS[0])
    assert basin.data.iloc[0, 1:].to_dict() == pytest.approx(DAY)
    assert "precip is '" in said


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("P,rain,Q", {}, "may be any of 'P', 'rain'; choose with --precip"),
        ("P [W/m2],E,Q", {}, "in 'W/m2', which is not a known unit"),
        ("P,E,discharge [m]", {"columns": {"discharge": "discharge [m]"}}, "not a known unit"),
        ("P,E,Q [cfs]", {"columns": {"discharge": "Q [cfs]"}}, "give --area"),
        ("P,E,Qmm", AREA, "--area needs --flow-unit"),
        ("a,b,c", {}, "no column 'precip'; name it with --precip"),
        ("a,b,c", {"columns": {"precip": "a", "pet": "a"}}, "both precip and pet"),
        ("a,b,c", {"columns": {"rain": "a"}}, "the key 'rain'"),
    ],
)
def test_a_doubt_about_a_column_is_named(write, header, options, message):
    with pytest.raises(ValueError, match=message):
        read_basin(write(f"date,{header}\n{DAYS[0]},1,2,3\n"), **options)


def test_a_doubt_about_a_column_that_is_not_needed_leaves_it_out(write):
    basin, said = told(read_basin, write(f"date,precip,T,temp,Qls,q_in\n{DAYS[0]},1,2,3,4,5\n"))
    assert list(basin.data) == ["date", "precip"]
    assert "any of 'T', 'temp'" in said and "give --area" in said


def test_a_column_of_latitude_gives_the_evaporation(write):
    basin = read_basin(write(f"date,precip,temperature,lat\n{DAYS[0]},1,9,-41.5\n"))
    assert_allclose(basin.data.pet, oudin_pet(9, -41.5, DAYS[:1]))
    assert basin.latitude == -41.5


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,P,E,Qmm", "20/06/2001 {:02}:00,0.5,0.125,0.25"),
        ("date,time,precip,pet,discharge", "2001-06-20,{:02}:00,0.5,0.125,0.25"),
        ("time,P [mm/day],E [mm/h],Q [m3/s]", "2001-06-20T{:02}:00Z,12,0.125,3"),
    ],
)
def test_hourly_amounts_become_daily_rates(write, header, row):
    path = write("\n".join([header, *map(row.format, range(3))]))
    data = told(read_basin, path, **(AREA if "m3" in header else {}))[0].data
    assert_array_equal(data.date, pd.date_range(DAYS[0], periods=3, freq="h"))
    assert_allclose(data[["precip", "pet", "discharge"]], [[12, 3, 6]] * 3)


def test_hourly_rows_follow_on_and_take_only_hourly_flow(write):
    def hours(header, cells, times=(0, 1, 2), name="basin.csv"):
        return write(header + "".join(f"\n{DAYS[0]}T0{h}:00,{cells}" for h in times), name)

    table, flow = hours("date,P,E", "1,0.1"), hours("time,Q [m3/s]", 2, (2, 1), "flow.csv")
    assert_allclose(told(read_basin, table, flow=flow, **AREA)[0].data.discharge, [NAN, 4, 4])
    daily = write(f"date,Qmm\n{DAYS[0]},1\n{DAYS[1]},1\n", "flow.csv")
    with pytest.raises(ValueError, match=r"a flow every day, but .* a row every hour"):
        read_basin(table, flow=daily)
    with pytest.raises(ValueError, match=r"line 5.*a row every hour"):
        told(read_basin, hours("date,P,E", "1,0.1", (0, 1, 2, 4)))
    with pytest.raises(ValueError, match="too large for mm every hour"):
        read_basin(hours("date,precip,pet", "1,3"))


def test_mopex_has_blanks_in_its_dates_and_gaps_of_its_own(write):
    rows = [
        "1970 930  -99.0000    0.1000    1.0000  -99.0000  -99.0000",
        "197010 1    2.1200    0.1000  -99.0000   -1.5000   -9.5000",
        "197010 2    0.0000    0.2000    0.2500    2.0000   -2.0000",
    ]
    basin = read_basin(write("\r\n".join(rows), "007.dly"))
    assert basin.id == "007" and basin.data.date[0] == pd.Timestamp("1970-10-01")
    assert_array_equal(basin.data[list(DAY)], [[2.12, 0.1, -5.5, NAN], [0, 0.2, 0, 0.25]])


def test_a_lone_camels_forcing_takes_its_flow_from_another_file(write):
    forcing = write(CAMELS, "007_lump_cida_forcing_leap.txt")
    basin = read_basin(forcing)
    assert (basin.id, basin.area, basin.latitude) == ("007", 43.2, 45)
    assert_allclose(basin.data.pet, oudin_pet(15, 45, DAYS))
    assert "discharge" not in basin.data
    found = read_basin(forcing, flow=write(WATER_DATA)).data.discharge
    assert_allclose(found, [200 * CFS, 100 * CFS])
    with pytest.raises(ValueError, match="of station 008, not 007"):
        read_basin(forcing, flow=write("008 2001 06 21 50.00 A\n"))
    write("007 2001 06 21    50.00 A\n", "007_streamflow_qc.txt")
    assert_allclose(read_basin(forcing).data.discharge, [NAN, 100 * CFS])


def test_water_data_gives_the_mean_discharge_of_one_site(write, weather):
    for text in (WATER_DATA, WATER_DATA.replace(",000", ",")):
        for site in ("007", "USGS-007"):
            basin = read_basin(weather, site, flow=write(text), **AREA)
            assert basin.id == "007"
            assert_allclose(basin.data.discharge, [200 * CFS, 100 * CFS])
    with pytest.warns(UserWarning, match="2 discharge series; the longest, a,"):
        read_basin(weather, flow=write(WATER_DATA.replace("008", "007")), **AREA)
    for text, site, message in (
        (WATER_DATA, None, "choose one with --basin"),
        (WATER_DATA.replace("00003", "00011"), "008", "no mean daily discharge"),
        (WATER_DATA.replace("50,ft^3/s", "50,m^3/s"), "007", "several units"),
        ("time,value,unit_of_measure\n2001-06-20,1.7,ft\n", None, "no unit of flow: 'ft'"),
    ):
        with pytest.raises(ValueError, match=message):
            read_basin(weather, site, flow=write(text), **AREA)
    with pytest.raises(ValueError, match="as --flow"):
        read_basin(write(WATER_DATA))


def test_a_plain_file_of_times_and_values_needs_its_unit(write, weather):
    flow = write(f"time,value\n{DAYS[1]},2\n")
    assert_allclose(
        read_basin(weather, flow=flow, flow_unit="m3/s", **AREA).data.discharge, [NAN, 4]
    )
    with pytest.raises(ValueError, match="with --flow-unit"):
        read_basin(weather, flow=flow, **AREA)


@pytest.mark.parametrize("saved_again", [False, True])
def test_rdb_peaks_are_those_of_the_systematic_record_by_water_year(write, saved_again):
    text = PEAKS
    if saved_again:
        rows = [[f'"{c}"' if "," in c else c for c in row.split("\t")] for row in text.split("\n")]
        text = "\n".join(map(",".join, rows)).replace("1903-09-30", "9/30/1903")
    peaks, said = told(read_peaks, write(text), read_table)
    assert (peaks.id, peaks.unit) == ("007", "cfs")
    assert_array_equal([peaks.years, peaks.flows], [[1901, 1902, 1903, 1904], [100, 200, 300, 400]])
    assert "historic is left out (1889)" in said and "bound on the flow is taken" in said


def test_water_data_peaks_leave_out_the_stages(write):
    text = """monitoring_location_id,parameter_code,time,water_year,year,value,unit_of_measure,qualifier
USGS-007,00060,1953-11-11,1954,1953,1060,ft^3/s,
USGS-007,00065,1953-11-11,1954,1953,49.9,ft,['GHNOTASSCPKQ']
USGS-007,00060,1889-01-01,1889,1889,9000,ft^3/s,"['MONTHUNKNOWN', 'HISTORIC']"
USGS-007,00060,1953-01-11,1953,1953,700,ft^3/s,
"""  # noqa: E501
    with pytest.warns(UserWarning, match="historic"):
        peaks = read_peaks(write(text), read_table)
    assert_array_equal([peaks.years, peaks.flows], [[1953, 1954], [700, 1060]])


@pytest.mark.parametrize(
    ("text", "unit", "options"),
    [
        ("year,peak\n2002,7\n2001,5\n2003,\n", None, {}),
        ("Jahr;Abfluss [m³/s]\n2001;5,0\n2002;7\n", "m3/s", {}),
        (
            "water_year,peak_date,stage,peak_cfs\n2001,2000-11-02,1,5\n2002,2002-03-01,1,7\n",
            "cfs",
            {},
        ),
        ("date,flow\n2000-10-01,5\n2002-09-30,7\n", None, {}),
        ("date,a,b\n2001-11-01,1,5\n2002-02-01,1,7\n", None, {"column": "b", "year_start": 1}),
    ],
)
def test_a_plain_table_of_peaks(write, text, unit, options):
    peaks = read_peaks(write(text), read_table, **options)
    assert (peaks.years.tolist(), peaks.flows.tolist(), peaks.unit) == ([2001, 2002], [5, 7], unit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,flow\n2001-11-01,5\n2002-02-01,7\n", "lines 2 and 3: two peaks.*--year-start"),
        ("year,peak\n2001.5,5\n", "is not a year"),
        ("peak\n5\n", "needs a column 'year'"),
        ("year,a,b\n2001,5,6\n", "give --obs"),
    ],
)
def test_mistakes_with_peaks_are_named(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_peaks(write(text), read_table)


def test_a_daily_record_gives_the_maxima_of_its_whole_years(write):
    days = pd.date_range("2000-01-01", "2003-09-30", name="date")
    flow = pd.Series(np.random.default_rng(0).gamma(2, size=len(days)), days, name="Q")
    peaks, said = told(read_peaks, write(flow.to_csv()), read_table)
    assert_array_equal(peaks.years, [2001, 2002, 2003])
    assert_array_equal(peaks.flows, flow.resample("YE-SEP").max()[1:])
    assert "left out (2000)" in said
