"""From the bytes of CSV or one of its relatives to rows of text."""

import codecs
import collections
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from scorefit.io.tables.layout import Row, is_value
from scorefit.io.tables.limits import MOST_COLUMNS, check_shape
from scorefit.runtime.messages import option, warn

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}

_HEAD = 1 << 18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    rb"CDF[\x01\x02\x05]|\x89HDF": "a netCDF or HDF5 file",
    rb"GRIB..[\x00-\xff][\x01\x02]": "a GRIB file",
    rb"%PDF": "a PDF document",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "HTML or XML",
    rb'\s*(\[\s*)?\{\s*["}]': "JSON",
}


def read_rows(
    content: bytes, source: str, separator: str | None, encoding: str | None
) -> tuple[Iterator[Row], str]:
    """Each row that is not blank, and the separator."""
    for signature, kind in _OTHER_FORMATS.items():
        if re.match(signature, content[:1000]):
            raise ValueError(f"{source} is {kind}, not a table in CSV, Excel or Parquet")
    content = _as_utf8(content, source, encoding)
    if re.search(rb"[\x01-\x08\x0e-\x19]", content[:1000]):
        raise ValueError(f"{source} is not text, an Excel workbook or a Parquet file")
    # Excel obeys a first line such as sep=; and so it is written for Excel's sake.
    if told := re.match(rb'"?sep=([\t -~])"?[,;\t]*(?=[\r\n])', content, re.IGNORECASE):
        separator, content = separator or told[1].decode(), content[told.end() :]
    separator = separator or _separator(content[:_HEAD].decode(errors="ignore"))
    if separator != " ":
        breaks = max(content.count(b"\n"), content.count(b"\r"))
        cells = content.count(separator.encode()) + breaks
        check_shape(source, cells, 1)
        check_shape(source, 1, cells // (breaks + 1))
    return _rows(_with_dittos_quoted(content, separator), source, separator), separator


def _reader(content: bytes, separator: str) -> Any:
    text = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    return csv.reader(text, delimiter=separator, strict=True, skipinitialspace=True)


def _lone_marks(separators: str) -> str:
    """The pattern of a cell that is one quotation mark."""
    edge = re.escape(separators) + r"\r\n"
    return rf'(?<![^{edge}]) ?"(?= *(?:[{edge}]|\Z))'


def _with_dittos_quoted(content: bytes, separator: str) -> bytes:
    """Take lone quotation marks as text, if that gives more rows of the usual width.

    As CSV, the first would open a cell that swallows all rows up to the next.
    """
    if b'"' not in content:
        return content
    mended, count = re.subn(_lone_marks(separator).encode(), b'""""', content)

    def whole_rows(content: bytes) -> int:
        try:
            widths = collections.Counter(len(row) for row in _reader(content, separator) if row)
        except csv.Error:
            return 0
        return max(widths.values())

    return mended if count and whole_rows(mended) > whole_rows(content) else content


def _as_utf8(content: bytes, source: str, encoding: str | None) -> bytes:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    wide = 4 * abs(even - odd) > len(content[:200])
    known = encoding or marked or (wide and ("utf-16-be" if even > odd else "utf-16-le"))
    if not known and content.isascii() and b"\0" not in content:
        return content
    try:
        try:
            text = content.decode(known or "utf-8")
        except UnicodeDecodeError:
            if known:
                raise
            text = content.decode("cp1252")
            # Western words have single accents; other scripts, or stray UTF-8, come in runs.
            if odd_text := re.search(r"[^\x00-\x7f]{3,}|[ÂÃ][^\x00-\x7f]", text):
                warn(
                    f"{source} is read as cp1252, which gives {odd_text[0][:20]!r}; "
                    f"if that is wrong, give {option('encoding')}"
                )
        # Fixed-width exports pad with NUL, and macOS stores accents apart from their letters.
        text = re.sub(r"\0+(?=[\s,;|\"]|$)", "", text.lstrip("\ufeff"))
        return unicodedata.normalize("NFC", text).encode()
    except LookupError:
        raise ValueError(f"{option('encoding')}: {encoding!r} is not a known encoding") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(
            f"{source}, line {line}: not {known or 'UTF-8 or cp1252'} text; "
            f"give {option('encoding')}"
        ) from None


def _separator(head: str) -> str:
    """The separator that splits most rows and leaves the largest share of whole values."""
    lines = [line for line in head.splitlines() if line.strip() and line[0] != "#"]
    lines = lines[:200] or head.splitlines()[:200]
    commas = all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in lines[1:])
    if commas and lines and not set(lines[0]) & set(",;\t|") and not is_value(lines[0]):
        return ";"  # One column, with decimal commas.

    def merit(separator: str) -> tuple[bool, float, int]:
        # A ditto mark is the only quotation mark on its line, or one of several such.
        plain = (re.sub(_lone_marks(separator), "x", line) for line in lines)
        chosen = (line if '"' in other else other for line, other in zip(lines, plain, strict=True))
        reader = csv.reader(chosen, delimiter=separator, skipinitialspace=True)
        try:
            rows = [row for row in reader if len(row) > 1]
        except csv.Error:
            rows = []
        unnamed = rows and head[0] != "#" and all(is_value(cell) for cell in rows[0] if cell)
        if not rows or (separator == " " and unnamed):
            return False, 0.0, 0
        alike = collections.Counter(map(len, rows)).most_common(1)[0][1]
        cells = [cell for row in rows[-20:] for cell in row[:50] if cell.strip()]
        # Spaces also lie within values, so they separate only where nothing else does.
        share = sum(map(is_value, cells)) / max(len(cells), 1) if separator != " " else -1.0
        return 2 * len(rows) >= len(lines), share, alike

    merits = {separator: merit(separator) for separator in SEPARATORS.values()}
    if not merits[" "][0]:
        del merits[" "]
    return max(merits, key=merits.__getitem__)


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether each line of a row would have all the row's cells, some of them values."""
    first, *others = (line.split(separator) for line in separator.join(row).splitlines())
    full = len(row) > 1 and all(len(cells) == len(row) for cells in (first, *others))
    return full and all(any(map(is_value, cells)) for cells in others)


def _rows(content: bytes, source: str, separator: str) -> Iterator[Row]:
    reader, line = _reader(content, separator), 1
    try:
        for row in reader:
            if len(row) > MOST_COLUMNS:
                check_shape(source, 1, len(row))
            if reader.line_num > line and _swallows_rows(row, separator):
                warn(
                    f"{source}: lines {line} to {reader.line_num} look like rows, but quotation "
                    "marks make them one; remove the marks if they are not meant so"
                )
            if row and (row[0].strip() or "".join(row).strip()):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{source}, line {line}: not valid CSV ({error}); look for a stray quotation mark"
        ) from None
