import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scorefit.io import read_table
from scorefit.io.dates import check_daily
from scorefit.io.writing import format_csv

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "id,x\n007,1.5\n008,-2e3\n",
        "\ufeffid,x\r\n007,1.5\r\n008,-2e3",
        "id,x\r007,1.5\r008,-2e3\r",
        '"id", "x"\n"007", "1.5"\n"008", -2000 \n',
        "\nid ,x,\n007,1.5,\n,,\n\n008,-2E+03,\n\n",
    ],
)
def test_ways_of_saving_give_the_same_table(read, content):
    table = read(content)
    assert table.text("id").tolist() == ["007", "008"]
    assert table.numbers("x").tolist() == [1.5, -2000.0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "t.csv is empty"),
        ("\n \n", "t.csv is empty"),
        ("a,x\n", "a header but no rows"),
        ("a;x\n1,5;2,5\n", "semicolons"),
        ("a\tx\n1\t2\n", "tabs"),
        ("a,x\n1,2\n3\n", "line 3: 1 cells, but the header .line 1. has 2"),
        ("a,x\n1,2,3\n", "line 2: 3 cells"),
        ('a,x\n"1,2\n3,4\n', "line 2: not valid CSV"),
        ("a,x\n1,2\n".encode("utf-16"), "UTF-16"),
        ("a,x\nZürich,2\n".encode("cp1252"), "line 2: not UTF-8"),
        (b"PK\x03\x04\x14\x00", "Excel"),
        ("Report,\na,x\n1,2\n", "no title above it"),
        ("a,x\n1,2\n3,4\nTotal,6\n", "line 4: the last row is a summary"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        ("a,X\n1,2\n", "no column 'x'; did you mean 'X'"),
        ("a,b\n1,2\n", "no column 'x'; its columns are 'a', 'b'"),
        ('a,x\n"two\nlines",1\n\n1,Ice\n', "line 5, column 'x': 'Ice' is not a number"),
        *[
            (f'a,x\n1,"{cell}"\n', "is not a number")
            for cell in ["1,5", "inf", "1e999", "1_000", "TRUE", "5 mm"]
        ],
        ("a,x\n1,3\n1,-999\n1,-9999\n", "line 3.*code for a missing value.*first of 2"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content).numbers("x")


def test_gaps_are_nan_and_stay_as_written(read):
    table = read("a,x\n1,\n1,NA\n1,NaN\n1,0\n")
    np.testing.assert_array_equal(table.numbers("x"), [np.nan, np.nan, np.nan, 0])
    assert table.text("x").tolist() == ["", "NA", "NaN", "0"]


def test_a_missing_code_among_similar_values_is_data(read):
    assert read("x\n-999\n-870\n40\n").numbers("x").tolist() == [-999, -870, 40]


def test_a_long_table_keeps_its_order_and_lines(read):
    table = read("x\n" + "".join(f"{i}\n" for i in range(25_000)))
    np.testing.assert_array_equal(table.numbers("x"), np.arange(25_000))
    assert table.lines[-1] == 25_001


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        ("rain*", ["rain.2", "rain.1"]),
        ("rain.1, rain.?", ["rain.1", "rain.2"]),
        ("t[K]", ["t[K]"]),
        ("a,b", ["a,b"]),
        ("*", ["rain.2", "rain.1", "t[K]", "a,b"]),
    ],
)
def test_select_takes_names_and_patterns(read, patterns, expected):
    table = read(',rain,rain.2,rain.1,t[K],"a,b"\n0,1,2,3,4,5\n')
    assert table.select(patterns, skip=["rain"]) == expected


@pytest.mark.parametrize(
    ("patterns", "message"),
    [("r*", "other than rain matches"), ("FC*", "case differ"), (",", "names no column")],
)
def test_select_says_why_nothing_matches(read, patterns, message):
    with pytest.raises(ValueError, match=message):
        read("rain,fc1\n1,2\n").select(patterns, skip=["rain"])


@pytest.mark.parametrize(
    "third", ["2000-03-02", "2000-02-29", "2000-02-27", "2000-02-29 12:00", "?"]
)
def test_rows_that_are_not_consecutive_days_are_refused(read, third):
    check_daily(read("Date\n2000-02-28\n2000-02-29\n2000-03-01\n"))
    with pytest.raises(ValueError, match="line 4, column 'Date'"):
        check_daily(read(f"Date\n2000-02-28\n2000-02-29\n{third}\n"))


@pytest.mark.parametrize("content", ["date\n01/02/2003\n", "a,b\n1,2\n,\n3,4\n"])
def test_days_that_cannot_be_checked_give_a_warning(read, content):
    with pytest.warns(UserWarning, match="taken as consecutive days"):
        check_daily(read(content))


def test_written_text_cannot_become_a_formula():
    text = format_csv([("=a", np.array(["=1+1", "@x", "-1+A1", "-1.5e3", "007"]))])
    assert text.split() == ["'=a", "'=1+1", "'@x", "'-1+A1", "-1.5e3", "007"]


@quick
@given(st.lists(st.floats(min_value=-90, allow_infinity=False) | st.just(np.nan), min_size=1))
def test_numbers_survive_writing_and_reading_exactly(read, values):
    text = format_csv([("id", np.full(len(values), "a")), ("x", np.array(values))])
    np.testing.assert_array_equal(read(text).numbers("x"), values)


@quick
@given(st.text('x,;"\n\r 1.e-\0é', max_size=30))
def test_any_text_gives_numbers_or_a_message_with_the_file_name(read, body):
    try:
        table = read(f"x\n{body}")
        assert table.numbers("x").shape == (len(table),)
    except ValueError as error:
        assert "t.csv" in str(error)
