import bz2
import datetime
import gzip
import io
import lzma
import os
import random
import subprocess
import sys
import warnings
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from scorefit.io import read_table
from scorefit.io.tables import limits
from scorefit.io.tables.dates import check_daily, read_times

DAYS = [datetime.datetime(2003, 2, 1), datetime.datetime(2003, 2, 2)]
COLUMNS = {"date": DAYS, "station": ["007", "8"], "m": [1, 2], "x": [1.234, None]}
CSV = b"date,station,m,x\n2003-02-01,007,1,1.234\n2003-02-02,8,2,\n"


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(change=lambda book: None):
    book = openpyxl.Workbook()
    for row in [["Rain"], [], list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]:
        book.active.append(row)
    change(book)
    return saved(book.save)


def zipped(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


FILES = {
    "csv": CSV,
    "german": "Regen\n\nDatum;station;m;x\n1.2.2003;007;1,0;1,234\n2.2.2003;8;2;\n".encode(
        "utf-16"
    ),
    "gzip": gzip.compress(CSV, mtime=0),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"t.csv": CSV}),
    "xlsx": zipped(parts_of(workbook())),
    "parquet": saved(lambda file: pq.write_table(pa.table(COLUMNS), file)),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table.dat").write_bytes(content)
        return read_table(tmp_path / "table.dat", **options)

    return read


@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_frame(read, kind):
    frame = read(FILES[kind]).to_frame()
    assert frame.iloc[0].tolist() == [DAYS[0], "007", 1, 1.234]
    assert frame.isna().sum().tolist() == [0, 0, 0, 1]


def test_a_decimal_comma_leaves_a_workbooks_own_numbers_alone(read):
    assert read(FILES["xlsx"], decimal=",").numbers("x")[0] == 1.234


def test_one_of_several_sheets_must_be_chosen(read):
    content = workbook(lambda book: book.create_sheet("Notes").append(["text"]))
    with pytest.raises(ValueError, match=r"'Sheet', 'Notes'; choose one with --sheet"):
        read(content)
    assert read(content, sheet="sheet").lines.tolist() == [4, 5]


def test_a_far_cell_is_refused_before_the_sheet_is_allocated(read):
    with pytest.raises(ValueError, match="100,000,000 cells"):
        read(workbook(lambda book: book.active.cell(1_000_000, 16_000, 1)))


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(("limit", "size"), [("BYTES", 40), ("CELLS", 7), ("COLUMNS", 2)])
def test_each_limit_holds_in_each_format(read, monkeypatch, kind, limit, size):
    monkeypatch.setattr(limits, f"MOST_{limit}", size)
    with pytest.raises(ValueError, match=f"more than {size} {limit.lower()}, the limit"):
        read(FILES[kind])


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"xl/workbook.xml": data})])
def test_a_file_that_unpacks_out_of_proportion_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "_ANY_RATIO_UP_TO", 1000)
    with pytest.raises(ValueError, match="500 times its size"):
        read(pack(b"0" * 1_000_000))


def damaged(content, rng):
    content = bytearray(content)
    pieces = [*(bytes([c]) for c in b',;\t"\n\r #-/.:09\0\xff'), b"", b"Total", b"-999", b"1e999"]
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(pieces), rng.randbytes(1), content[at - 9 : at]])
        content[at : at + rng.choice([0, 1, len(piece), len(piece), 30])] = piece
    return bytes(content)


@pytest.mark.parametrize("kind", [*FILES, "sheet"])
def test_a_damaged_file_gives_a_table_or_a_message_with_its_name(read, kind):
    rng, parts, sheet = random.Random(0), parts_of(FILES["xlsx"]), "xl/worksheets/sheet1.xml"
    choices = [{}, {}, {"dates": "excel"}, {"member_column": "m", "value_column": "x"}]
    for _ in range(int(os.environ.get("SCOREFIT_FUZZ", 100))):
        content = damaged(FILES.get(kind, parts[sheet]), rng)
        content = zipped(parts | {sheet: content}) if kind == "sheet" else content
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                table = read(content, **rng.choice(choices))
                table.to_frame(), check_daily(table), read_times(table, table.columns[0])
            except ValueError as error:
                assert "table.dat" in str(error), content


@pytest.mark.slow
def test_reading_text_loads_no_other_reader(tmp_path):
    (path := tmp_path / "t.csv").write_bytes(CSV)
    code = (
        "import sys; from scorefit.io import read_table; read_table(sys.argv[1]).numbers('x')\n"
        "assert not {'pandas', 'pyarrow', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
