"""`read_basins`, on simulated files and against pandas' reading of them."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from scorefit.io import read_basin, read_basins

IDS = ["0042", "0107", "9"]
SERIES = ["precip", "temperature", "pet", "discharge"]


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    days = pd.date_range("2001-09-01", periods=20)
    table = pd.DataFrame({"basin": np.repeat(IDS, 20), "date": np.tile(days, 3)})
    table[SERIES] = rng.uniform(1, 20, (60, 4)).round(2)
    table.loc[5, "discharge"] = np.nan
    return table


@pytest.fixture
def attributes():
    columns = {
        "Lat": [-20.0, 45, 60, 1],
        "area": [86.4, 43.2, 864, 1],
        "rock": ["a", None, "b", "c"],
    }
    return pd.DataFrame({"gauge_id": [*IDS, "unused"]} | columns)[::-1]


@pytest.fixture
def read(tmp_path):
    def run(rows, attributes=None, kind="csv", **options):
        paths = [tmp_path / f"rows.{kind}"]
        getattr(rows, f"to_{kind}")(paths[0], index=False)
        if attributes is not None:
            paths.append(tmp_path / "attributes.csv")
            attributes.to_csv(paths[1], index=False)
        return read_basins(*paths, **options)

    return run


def assert_same(found, expected):
    assert found.columns.tolist() == expected.columns.tolist()
    for name in expected:
        np.testing.assert_array_equal(found[name].to_numpy(), expected[name].to_numpy())


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_shuffled_rows_come_back_by_basin_and_date(read, rows, attributes, kind):
    stored = rows.astype({"basin": "category", "precip": "float32"}).sample(frac=1, random_state=0)
    found, table = read(stored, attributes, kind)
    assert_same(found, rows)
    assert table.columns.tolist() == ["basin", "Lat", "area", "rock"]
    assert (table.basin.tolist(), table.Lat.tolist()) == (IDS, [-20, 45, 60])
    assert table.rock.isna().tolist() == [False, True, False]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_dates_in_parts_and_days_in_a_zone_are_the_local_days(read, rows, kind):
    parts = {part: getattr(rows.date.dt, part) for part in ("year", "month", "day")}
    assert_same(read(rows.drop(columns="date").assign(**parts), kind=kind)[0], rows)
    assert_same(read(rows.assign(date=rows.date.dt.tz_localize("Asia/Tokyo")), kind=kind)[0], rows)


def test_a_choice_of_basins_names_and_unit(read, rows, attributes):
    names = {"basin": "river", "discharge": "Q_m3s", "snow": "SWE"}
    stored = rows.assign(snow=1.0).rename(columns=names)
    found, table = read(stored, attributes, basins=["9", "107"], columns=names, flow_unit="m3/s")
    assert table.basin.tolist() == found.basin.cat.categories.tolist() == ["0107", "9"]
    np.testing.assert_allclose(found.discharge, rows.discharge[20:] * np.repeat([2, 0.1], 20))
    assert found.snow.eq(1).all()


@pytest.mark.parametrize(("unit", "factor"), [("mm", 1), ("in/day", 25.4), ("mm/h", 24)])
def test_a_flow_that_is_a_depth_needs_no_area(read, rows, unit, factor):
    np.testing.assert_allclose(read(rows, flow_unit=unit)[0].discharge, factor * rows.discharge)


def test_temperature_and_pet_are_worked_out_and_that_is_said(read, rows, attributes):
    stored = rows.drop(columns=["pet", "temperature"]).assign(Tmax=25.0, Tmin=15.0)
    with pytest.warns(UserWarning, match="has no pet, so Oudin's formula"):
        found, _ = read(stored, attributes)
    assert found.temperature.eq(20).all()
    # Example 8 of Allen et al. (1998): 32.2 MJ/m² reach 20° S on 3 September.
    assert found.pet[2] == pytest.approx(32.2 / 2.45 * 0.25, rel=2e-3)

    with pytest.warns(UserWarning, match="has no pet for '9', so"):
        found, _ = read(rows.assign(pet=rows.pet.where(rows.basin != "9")), attributes)
    assert found.pet[:40].equals(rows.pet[:40]) and found.pet.notna().all()


@pytest.mark.parametrize("kind", [int, float])
def test_ids_that_lost_their_zeros_in_one_file_get_them_back(read, rows, attributes, kind):
    attributes = attributes[1:]
    for pair in [
        (rows.astype({"basin": kind}), attributes),
        (rows, attributes.astype({"gauge_id": kind})),
    ]:
        with pytest.warns(UserWarning, match="only as numbers, such as .*'0(042|107)'"):
            found, table = read(*pair)
        assert_same(found, rows)
        assert (table.basin.tolist(), table.Lat.tolist()) == (IDS, [-20, 45, 60])


def changed(table, row, name, value):
    table = table.astype({name: object})
    table.loc[row, name] = value
    return table


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda r, a: (pd.concat([r, r[21:22]]), a),
            "lines 23 and 62: basin '0107' has 2001-09-02",
        ),
        (lambda r, a: (changed(r, 3, "basin", None), a), "line 5, .* is no basin's id"),
        (lambda r, a: (changed(r, [7, 9], "pet", "x"), a), "line 9, .*the first of 2 such"),
        (lambda r, a: (changed(r, 3, "basin", "42"), a), "one basin as '0042', '42'"),
        (lambda r, a: (r, a[:-1]), "no attributes for '0042' of"),
        (lambda r, a: (r, pd.concat([a, a[1:2]])), "line 6, .*'9' is there twice"),
        (lambda r, a: (r, changed(a, [2, 3], "gauge_id", ["09", "009"])), "any of '009', '09'"),
        (lambda r, a: (r.drop(columns="basin"), a), "no column 'basin'; name it with --by"),
        (lambda r, a: (r.drop(columns="pet"), None), "has no pet; .* column 'latitude'"),
        (lambda r, a: (r.drop(columns="pet"), changed(a, 1, "Lat", None)), "degrees for '0107'"),
    ],
)
def test_a_mistake_is_named(read, rows, attributes, change, message):
    with pytest.raises(ValueError, match=message):
        read(*change(rows, attributes))


def test_codes_and_negative_flows_in_parquet_are_gaps(read, rows):
    rows.loc[[8, 9], "discharge"] = -999, -0.5
    with pytest.warns(UserWarning, match="-999 is taken|1 negative flows .*line 10") as caught:
        found, _ = read(rows, kind="parquet")
    assert (len(caught), np.flatnonzero(found.discharge.isna()).tolist()) == (2, [5, 8, 9])


def test_caravan_joins_the_attributes_of_its_sources(tmp_path, rows):
    names = ["total_precipitation_sum", "temperature_2m_mean"]
    names += ["potential_evaporation_sum_FAO_PENMAN_MONTEITH", "streamflow"]
    ids = ["camels_0042", "camels_0107", "lamah_9"]
    for name, (_, part) in zip(ids, rows.groupby("basin"), strict=True):
        source = name.partition("_")[0]
        for folder in ("timeseries/csv", "attributes"):
            (tmp_path / folder / source).mkdir(parents=True, exist_ok=True)
        part = part.drop(columns="basin").rename(columns=dict(zip(SERIES, names, strict=True)))
        part.to_csv(tmp_path / f"timeseries/csv/{source}/{name}.csv", index=False)
    for file, text in {
        "camels/attributes_other_camels": "gauge_id,area\ncamels_0042,1\ncamels_0107,2",
        "camels/attributes_caravan_camels": "gauge_id,aridity\ncamels_0107,5\ncamels_0042,4",
        "lamah/attributes_other_lamah": "gauge_id,area\nlamah_9,3",
    }.items():
        (tmp_path / f"attributes/{file}.csv").write_text(text)
    found, table = read_basins(tmp_path)
    assert_same(found, rows.assign(basin=np.repeat(ids, 20)))
    np.testing.assert_array_equal(table[["area", "aridity"]], [[1, 4], [2, 5], [3, np.nan]])
    assert read_basins(tmp_path, basins="9")[1].basin.tolist() == ["lamah_9"]


def test_camels_comes_with_its_attributes_but_for_those_of_flow():
    if not (folder := Path(os.environ.get("SCOREFIT_DATA", "absent"), "camels_us")).is_dir():
        pytest.skip("needs the sample of CAMELS-US")
    with pytest.warns(UserWarning, match="Oudin's formula"):
        found, table = read_basins(folder, basins=["1022500", "03015500"], forcing="nldas")
    alone = read_basin(folder, "03015500", forcing="nldas").data
    assert_same(found[found.basin == "03015500"][alone.columns], alone)
    assert table.loc[0, ["basin", "gauge_lat", "huc_02"]].tolist() == ["01022500", 44.60797, "01"]
    assert "aridity" in table and "q_mean" not in table


def test_a_basin_of_camels_may_be_ungauged(tmp_path):
    (forcing := tmp_path / "basin_mean_forcing/daymet").mkdir(parents=True)
    (flow := tmp_path / "usgs_streamflow").mkdir()
    for name in ("01", "02"):
        text = "45\n100\n86400000\nYear Mnth Day Hr prcp tmax tmin\n2001 06 21 12 4 20 10\n"
        (forcing / f"{name}_lump_cida_forcing_leap.txt").write_text(text)
    (flow / "02_streamflow_qc.txt").write_text("02 2001 06 21 100 A\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        found, table = read_basins(tmp_path)
    said = " ".join(str(each.message) for each in caught)
    assert "no file of flow for '01'" in said and "no files of attributes" in said
    np.testing.assert_allclose(found.discharge, [np.nan, 2.8316846592])
    assert table.to_dict("list") == {"basin": ["01", "02"]}
