"""From a sheet of an Excel or OpenDocument workbook to rows of text."""

import datetime
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from typing import Any

from scorefit.io.tables import limits
from scorefit.io.tables.layout import Row
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.unpacking import ZIP, drain, parsing
from scorefit.runtime.messages import listed, option

SIGNATURES = (ZIP, b"\xd0\xcf\x11\xe0")


def read_rows(content: bytes, source: str, sheet: str | None, mark: str) -> Iterator[Row]:
    """Each row that is not blank, with numbers written in full and with the decimal `mark`."""
    from python_calamine import CalamineWorkbook

    with parsing(source, "a workbook"):
        if content.startswith(ZIP):
            _check_size(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        rows = _sheet(book, source, sheet).to_python(skip_empty_area=False)
    for line, row in enumerate(rows, 1):
        cells = [_text(value, mark) for value in row]
        if "".join(cells).strip():
            yield line, cells


def _check_size(content: bytes, source: str) -> None:
    """Calamine allocates the whole rectangle that a sheet's cells span, and aborts if it cannot."""
    size = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for part in archive.infolist():
            # The stated size may be false, and `zipfile` would stop there while calamine does not.
            part.file_size = 2 * limits.MOST_BYTES
            with archive.open(part) as file:
                xml = drain(file, source, lambda: len(content), size)
            size += len(xml)
            if b"sheetData" not in xml:
                continue
            rows = columns = 0
            for cell in re.finditer(rb"""\sr=["']([A-Za-z]{0,9})(\d{1,12})""", xml):
                column = 0
                for letter in cell[1].upper():
                    column = 26 * column + letter - 64
                # A cell with a format and no value takes no room.
                if xml[xml.find(b">", cell.end()) - 1] != ord("/") and column:
                    rows, columns = max(rows, int(cell[2])), max(columns, column)
            limits.check_shape(source, rows, columns)


def _sheet(book: Any, source: str, name: str | None) -> Any:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    if name is not None:
        if len(found := namesakes(str(name), book.sheet_names)) != 1:
            raise ValueError(f"{source} has no sheet {name!r}; it has {listed(book.sheet_names)}")
        return book.get_sheet_by_name(found[0], load_merged_cells=False)
    sheets = (
        book.get_sheet_by_name(each.name, load_merged_cells=False)
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
    )
    filled = [sheet for sheet in sheets if sheet.height]
    if not filled:
        raise ValueError(f"{source} is empty")
    if len(filled) > 1:
        names = listed([sheet.name for sheet in filled])
        raise ValueError(f"{source} has the sheets {names}; choose one with {option('sheet')}")
    return filled[0]


def _text(value: Any, mark: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return unicodedata.normalize("NFC", str(value))
