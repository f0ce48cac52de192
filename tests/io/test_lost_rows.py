"""No row, column or meaning is lost between a file and a table."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scorefit.io import read_table

DAYS = pd.date_range("2020-01-01", periods=3)
NOTES = ['"', "dry", "", '"a, b"', '"two\nlines"', '5" of snow']


@given(
    st.lists(st.sampled_from(NOTES), min_size=2, max_size=8), st.sampled_from(",;\t"), st.booleans()
)
def test_notes_never_cost_a_row(tmp_path_factory, notes, separator, last):
    if '"' in notes:  # Beside quoted cells, a lone mark may just as well open one.
        notes = [note for note in notes if note[:1] != '"' or note == '"']
    rows = [["x", "note", "y"], *([str(i), note, f"{i}.5"] for i, note in enumerate(notes))]
    rows = [[x, y, note] for x, note, y in rows] if last else rows
    path = tmp_path_factory.mktemp("notes") / "table.csv"
    path.write_text("".join(separator.join(row) + "\n" for row in rows))
    assert read_table(path).numbers("y").tolist() == [i + 0.5 for i in range(len(notes))]


def test_a_ditto_mark_repeats_a_label_and_is_no_number(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text('y,site,note,z\r\n1,a,wet,1\r\n2,",",2\r\n3,b,"x, y",3\r\n4,",","\r\n')
    table = read_table(path)
    assert table.labels("site").tolist() == ["a", "a", "b", "b"]
    assert table.labels("note").tolist() == ["wet", "wet", "x, y", "x, y"]
    with pytest.raises(ValueError, match="line 5, column 'z'"):
        table.numbers("z")


def test_stray_marks_that_swallow_rows_are_pointed_out(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text('y,note\n1,"about\n2,dry\n3,snow 5"\n4,dry\n')
    with pytest.warns(UserWarning, match="lines 2 to 4 look like rows"):
        read_table(path)


@pytest.mark.parametrize(
    "index",
    [DAYS, DAYS.to_period(), DAYS.to_period().rename("date"), pd.Index(DAYS.date)],
    ids=["dates", "periods", "named periods", "days"],
)
@pytest.mark.parametrize("writer", ["to_parquet", "to_csv"])
def test_an_index_of_dates_is_kept(tmp_path, index, writer):
    getattr(pd.DataFrame({"y": [1.0, 2.0, 3.0]}, index), writer)(tmp_path / "table")
    assert read_table(tmp_path / "table").to_frame()["date"].tolist() == DAYS.tolist()


def test_parquet_types_keep_their_meaning(tmp_path):
    frame = pd.DataFrame(
        {
            "month": pd.PeriodIndex(["2020-01", None, "2020-03"], freq="M"),
            "lead": pd.to_timedelta([24, 1.5, None], "h"),
            "blob": [b"\xff\x00", b"ok", None],
            "y": np.float32([0.1, 0.2, 0.3]),
        },
        pd.RangeIndex(1990, 1993, name="season"),
    )
    frame.to_parquet(tmp_path / "table.parquet")
    table = read_table(tmp_path / "table.parquet")
    assert table.labels("month").tolist() == ["2020-01-01", None, "2020-03-01"]
    assert table.labels("lead").tolist() == ["24h", "1.5h", None]
    assert table.numbers("y").tolist() == [0.1, 0.2, 0.3]
    assert table.numbers("season").tolist() == [1990, 1991, 1992]
    with pytest.raises(ValueError, match="'24h' is not a number"):
        table.numbers("lead")


@pytest.mark.parametrize("with_schema", [True, False])
def test_repeated_text_past_the_limit_is_refused_before_it_is_spelt_out(tmp_path, with_schema):
    column = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int32), ["x" * 500_000])
    pq.write_table(pa.table({"note": column}), file := io.BytesIO(), store_schema=with_schema)
    (tmp_path / "table.parquet").write_bytes(file.getvalue())
    before = pa.default_memory_pool().max_memory()
    with pytest.raises(ValueError, match="more than 2,000,000,000 bytes"):
        read_table(tmp_path / "table.parquet")
    assert pa.default_memory_pool().max_memory() < before + 1e8


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_dates_without_a_name_need_not_be_the_first_level_of_an_index(kind, tmp_path):
    frame = pd.DataFrame({"rain": [1.5, 0.0, 2.5]}, [["hill", "port", "hill"], DAYS])
    getattr(frame, f"to_{kind}")(tmp_path / "table")
    assert read_table(tmp_path / "table").to_frame()["date"].tolist() == DAYS.tolist()
