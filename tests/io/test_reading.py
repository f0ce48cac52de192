import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scorefit.io import read_table
from scorefit.io.tables.dates import check_daily
from scorefit.io.tables.writing import format_csv

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "id,x\n007,1.5\n008,-2e3\n",
        "\ufeffid,x\r\n007,1.5\r\n008,-2e3",
        "id,x\r007,1.5\r008,-2e3\r",
        '"id", "x"\n"007", "1.5"\n"008", -2000 \n',
        "\nid ,x,\n007,1.5,\n,,\n\n008,-2E+03,\n\n",
        "ID;X\n007;1,5\n008;-2000\n",
        "id;x\n007;1,5\n008;\u22122.000,0\n",
        'id,x\n007,"1,5"\n008,-2000\n',
        'id,x\n007,1.5\n008,"-2,000.0"\n',
        "id|x\n007|1.5\n008|-2000\n",
        " id    x\n007   1.5\n008 -2000 \n",
        "sep=:\nid:x\n007:1.5\n008:-2000\n",
        "Rain, by station\n\nid;x\n007;1,5\n008;-2 000\n",
        "Report,\n,\nid,x\n007,1.5\n008,-2000\n",
        "# made by a, b and c\nid,x\n007,1.5\n# checked\n008,-2000\n",
        "# id x\n007 1.5\n008 -2000\n",
        "Made by,me\nid,x,1,2\n007,1.5,0,0\n008,-2000,0,0\n",
        ",id,x\n0,007,1.5\n1,008,-2000\n",
        *["id\tx\r\n007\t1,5\r\n008\t-2000".encode(name) for name in ("utf-16", "utf-16-be")],
        "id,x,°C\n007,1.5,1\n008,-2000,2\n".encode("cp1252"),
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
        ("1,2\n3,4\n", "a header should name the columns"),
        ("a;x\n1;1.234\n", "line 2.*decimals or thousands.*--decimal .decimal= in Python"),
        ('a,x\n1,2.5\n1,"1,234"\n', "line 3.*decimals or thousands"),
        ("a;x\n1,5;1.234\n", "decimals or thousands"),
        ("a;x\n1;1.5\n1;2,5\n", "line 3.*not a number"),
        ("a,x\n1,2\nTotal,2\n3,4\n", "line 3: a summary"),
        ("a,x\n1,2\ncut\n3,4\n", "line 3: 1 cells"),
        (b"\x89HDF\r\n", "netCDF"),
        ("a,x\n1,2\n3\n", "line 3: 1 cells, but the header .line 1. has 2"),
        ("a,x\n1,2,3\n", "line 2: 3 cells"),
        ('a,x\n"1,2\n3,4\n', "line 2: not valid CSV"),
        (b"a,x\n\x81,2\n", "line 2: not UTF-8 or cp1252 text; give --encoding"),
        (b"PK\x03\x04\x14\x00", "cannot be read as a packed file"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        ("a,xx\n1,2\n", "no column 'x'; did you mean 'xx'"),
        ("a,b\n1,2\n", "no column 'x'; its columns are 'a', 'b'"),
        ('a,x\n"two\nlines",1\n\n1,Ice\n', "line 5, column 'x': 'Ice' is not a number"),
        *[
            (f'a,x\n1,"{cell}"\n', "is not a number")
            for cell in ["1,2,3", "inf", "1e999", "1_000", "TRUE", "5 mm"]
        ],
        ("a,x\n1,-870\n1,-999\n", "line 3.*code for a missing value.*--missing.*--keep-codes"),
        ("a,x\n1,3\n1,9999\n", "line 3.*code for a missing value"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content).numbers("x")


def test_gaps_are_nan_and_stay_as_written(read):
    table = read("a,x\n1,\n1,NA\n1,NaN\n1,0\n")
    np.testing.assert_array_equal(table.numbers("x"), [np.nan, np.nan, np.nan, 0])
    assert table.text("x").tolist() == ["", "NA", "NaN", "0"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x\n-999\n-870\n", {"keep_codes": True}, [-999, -870]),
        ("x\n-999.0\n-870\nIce\n", {"missing": [-999, "Ice"]}, [np.nan, -870, np.nan]),
        ("a;x\n1;1.234\n", {"decimal": ","}, [1234]),
        ("a;x\n1;1.234\n", {"decimal": "point"}, [1.234]),
        ("x\n1,5\n2\n", {}, [1.5, 2]),
        ("a,b\n1,2\nc,x\n3,4\n", {"header_line": 3}, [4]),
        ("a:x\n1:2\n", {"separator": ":"}, [2]),
        ("x,X\n1,2\n", {}, [1]),
    ],
)
def test_options_settle_what_is_ambiguous(read, content, options, expected):
    np.testing.assert_array_equal(read(content, **options).numbers("x"), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,x\n1,2\n3,4\nTotal,6\nMean,3\n", "from line 4 on are left out"),
        ("a,x\n1,2\n3,4\n\nSource: a gauge\n", "from line 5 on is taken as a note"),
        ("a,x\n,mm/day\n1,2\n3,4\n", "line 2 is taken as units"),
        ("Station,Innsbruck\nHeight,578\n\na,x\n1,2\n3,4\n", "line 4 is taken as the header"),
        ("a,x\n1,2\n2,-9999\n3,4\n", "-9999 is taken as a missing value"),
        ("a,x\nМосква,2\nb,4\n".encode("cp1251"), "--encoding"),
    ],
)
def test_what_is_left_out_or_assumed_is_said(read, content, message):
    with pytest.warns(UserWarning, match=message):
        values = read(content).numbers("x")
    assert values[~np.isnan(values)].tolist() == [2, 4]


def test_a_frame_has_dates_numbers_and_ids(read):
    content = "Date;station;code;zip;x\n31.01.2003;12;007;6020;1,5\n01.02.2003;13;8;6021;\n"
    frame = read(content).to_frame(text=["ZIP"])
    assert frame["Date"].dt.month.tolist() == [1, 2]
    assert frame.iloc[0, 1:].tolist() == ["12", "007", "6020", 1.5]
    assert frame["x"].dtype == np.float64


LONG = "day,m,obs,fc\n1,10,5,1.5\n1,2,5,2.5\n2,2,6,3.5\n2,10,6,4.5\n"


@pytest.mark.parametrize(
    ("content", "cases"), [(LONG, None), (LONG.replace("1,10,5", "1,10,"), ["DAY"])]
)
def test_long_form_gives_a_column_a_member(read, content, cases):
    table = read(content, member_column="M", value_column="fc", case_columns=cases)
    assert table.columns == ("day", "obs", "fc.2", "fc.10")
    assert table.to_frame().to_numpy().tolist() == [[1, 5, 2.5, 1.5], [2, 6, 3.5, 4.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG + "2,2,6,9\n", "line 6.*comes twice"),
        (LONG.replace("4.5", "x"), "line 5.*not a number"),
        ("row,m,fc\n1,a,1\n2,b,1\n", "no two rows agree.*--case-columns"),
    ],
)
def test_a_faulty_long_form_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, member_column="m", value_column="fc")


def test_a_long_table_keeps_its_order_and_lines(read):
    table = read("x\n" + "".join(f"{i}\n" for i in range(25_000)))
    np.testing.assert_array_equal(table.numbers("x"), np.arange(25_000))
    assert table.lines[-1] == 25_001


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        ("rain*", ["rain.2", "rain.1"]),
        ("rain.1, rain.?", ["rain.1", "rain.2"]),
        ("RAIN.*", ["rain.2", "rain.1"]),
        ("t[K]", ["t[K]"]),
        ("a,b", ["a,b"]),
        ("*", ["rain.2", "rain.1", "t[K]", "a,b"]),
    ],
)
def test_select_takes_names_and_patterns(read, patterns, expected):
    table = read(',rain,rain.2,rain.1,t[K],"a,b"\n0,1,2,3,4,5\n')
    assert table.select(patterns, skip=["rain"]) == table.select(patterns, skip="rain") == expected


@pytest.mark.parametrize(
    ("patterns", "message"),
    [("r*", "other than rain matches"), ("fc1.*", "long form"), (",", "names no column")],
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


@pytest.mark.parametrize("content", ["date\n1\n", "a,b\n1,2\n,\n3,4\n"])
def test_days_that_cannot_be_checked_give_a_warning(read, content):
    with pytest.warns(UserWarning, match="taken as consecutive days"):
        check_daily(read(content))


def test_written_text_cannot_become_a_formula():
    text = format_csv([("=a", np.array(["=1+1", "@x", "-1+A1", "-1.5e3", "007"]))])
    assert text.split() == ["'=a", "'=1+1", "'@x", "'-1+A1", "-1.5e3", "007"]
    text = format_csv([("a", np.array(["b;=1+1", "c\r=1"]))])
    assert text == "a\nb;'=1+1\n\"c\n'=1\"\n"


@quick
@given(st.lists(st.floats(allow_infinity=False) | st.just(np.nan), min_size=1))
def test_numbers_survive_writing_and_reading_exactly(read, values):
    text = format_csv([("id", np.full(len(values), "a")), ("x", np.array(values))])
    np.testing.assert_array_equal(read(text, keep_codes=True).numbers("x"), values)
