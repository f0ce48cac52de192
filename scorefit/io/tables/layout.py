"""Find the table among the rows of a file: below any title, and above any totals and notes."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np

from scorefit.io.tables.cells import MISSING, TEXT, rows_of
from scorefit.io.tables.dates import looks_like_date
from scorefit.io.tables.limits import check_shape
from scorefit.io.tables.numerals import is_number
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import option, warn

Row = tuple[int, list[str]]

# Python's strings take several times the room of NumPy's, so rows are packed as they come.
_CELLS_AT_ONCE = 2000
_HEAD_ROWS = 200
_MOST_NOTES = 20
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average) ?:?", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|[-%]|.*°.*|deg ?[cf]?|yyyy.*|dd.mm.*"
    r"|([mck]?m\^?[23²³]?|in|inch(es)?|ft\^?[3³]?|cfs|[kcf]|[hk]?pa|kg|w|m?l|kt)"
    r"([/ ].{1,9}|[.*·]?(s|h|d|day)\^?(-1|⁻¹))?|cms|cumecs|celsius|kelvin|[ºo]c|℃",
    re.IGNORECASE,
)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so hardly a name."""
    return is_number(cell := cell.strip()) or looks_like_date(cell)


def looks_like_unit(text: str) -> bool:
    """Whether some text is a unit, of whatever quantity."""
    return bool(_UNIT.fullmatch(text))


def assemble(rows: Iterator[Row], source: str, header_line: int | None) -> Table:
    """The table that some rows hold. Its header is on `header_line`, or else is looked for."""
    if header_line is not None:
        rows = itertools.dropwhile(lambda row: row[0] < header_line, rows)
    comments = []
    for row in rows:
        if header_line is not None or not row[1][0].startswith(("#", "```")):
            rows = itertools.chain([row], rows)
            break
        comments = [row]
    head = list(itertools.islice(rows, _HEAD_ROWS))
    if header_line is not None and (not head or head[0][0] != header_line):
        raise ValueError(f"{source}, line {header_line} is empty; check {option('header_line')}")
    if comments and head and len(comments[0][1]) >= len(head[0][1]) and is_value(head[0][1][0]):
        # NumPy writes its header as a comment.
        line, (first, *others) = comments[0]
        bare = first.lstrip("# ")
        names = [bare, *others] if bare or len(others) < len(head[0][1]) else others
        head.insert(0, (line, names))
    if not head:
        raise ValueError(f"{source} is empty")
    start = 0 if header_line is not None else _header(head, source)
    (line, header), body = head[start], head[start + 1 :]
    names = [" ".join(name.split()) for name in header]
    while len(names) > 1 and not names[-1]:
        names.pop()
    units = {}
    if len(body) > 1 and _is_units(body[0][1], body[1][1]):
        below, cells = body.pop(0)
        warn(f"{source}, line {below} is taken as units, not as data")
        units = {name: cell.strip("# ") for name, cell in zip(names, cells, strict=False)}
    table = _packed(itertools.chain(body, rows), source, names, len(header), line)
    return dataclasses.replace(_without_footer(table), _units=units)


def _filled(cells: list[str]) -> set[int]:
    return {i for i, cell in enumerate(cells) if cell.strip()}


def _has_value(cells: list[str]) -> bool:
    return any(map(is_value, cells))


def _is_units(cells: list[str], below: list[str]) -> bool:
    pairs = zip(cells, below, strict=False)
    over = [cell.strip() for cell, value in pairs if cell.strip() and is_number(value.strip())]
    return bool(over) and all(map(looks_like_unit, over)) and not _has_value(cells)


def _header(head: list[Row], source: str) -> int:
    """The first row with a name for nearly every column that the later rows use."""
    later = [_filled(cells) for _, cells in head[len(head) // 2 :]]
    used = set().union(*later)
    width = len(head[len(head) // 2][1])

    def share(i: int) -> float:
        # pandas and R leave the first column, their index, without a name.
        named = _filled(head[i][1])
        index = {0} if len(named) > 1 or width == 2 else set()
        return len((named | index) & used) / len(used)

    start = next((i for i in range(len(head)) if share(i) > 0.75), 0)
    words = [sum(not is_value(c) for c in row if c.strip()) for _, row in head[start : start + 2]]
    if _has_value(head[start][1]) and words[0] <= words[-1]:
        # It may be data, under a header that leaves many columns without a name.
        above = (i for i in reversed(range(start)) if not _has_value(head[i][1]))
        # A title stands in the first cell, and the one name beside an index in the last.
        filled = ((i, _filled(head[i][1])) for i in above)
        start = next((i for i, at in filled if len(at) > 1 or max(used) in at - {0}), start)
    for i in range(start + 1, min(start + _MOST_NOTES, len(head) - 1)):
        # Details such as "Station,Innsbruck" fill a narrow table, as may a row of group names.
        (line, cells), below = head[i], head[i + 1][1]
        apart = i == start + 1 or line > head[i - 1][0] + 1
        names = [cell.strip() for cell in cells if cell.strip()]
        distinct = len(set(names) - set(MISSING)) == len(names) > 1
        if not (apart and distinct and share(i) == 1) or _has_value(cells):
            continue
        if sum(map(is_value, below)) > 1 and not _is_units(cells, below):
            warn(f"{source}: line {line} is taken as the header; or give {option('header_line')}")
            return i
    line, cells = head[start]
    if all(is_value(cell) for cell in cells if cell.strip()):
        raise ValueError(
            f"{source}, line {line}: values, where a header should name the columns; add one, "
            f"or give its line with {option('header_line')}"
        )
    return start


def _packed(rows: Iterator[Row], source: str, names: list[str], width: int, top: int) -> Table:
    cells, lines, count = [], [], 0
    note: Row | None = None

    def ragged(line: int, row: list[str]) -> ValueError:
        return ValueError(
            f"{source}, line {line}: {len(row)} cells, but the header (line {top}) has {width}; "
            f"mend the row, or give {option('separator')} or {option('header_line')}"
        )

    while block := list(itertools.islice(rows, _CELLS_AT_ONCE // width + 1)):
        kept: list[str] = []
        for line, row in block:
            if len(row) != width or row[0][:1] == "#":
                lone = not "".join(row[1:]).strip()
                comment = row[0].startswith("#") and (lone or len(row) != width)
                if (comment and not re.match(r"#[A-Z]", row[0])) or row[0].startswith("```"):
                    continue
                if len(row) < len(names) and not _has_value(row):
                    note = note or (line, row)
                    continue
                if len(row) < len(names) or "".join(row[width:]).strip():
                    raise ragged(line, row)
                row = (row + [""] * width)[:width]
            if note:
                raise ragged(*note)
            kept += row
            lines.append(line)
        check_shape(source, count := len(lines), width)
        cells.append(np.array(kept, dtype=TEXT).reshape(-1, width))
    if not count:
        raise ragged(*note) if note else ValueError(f"{source} has a header but no rows")
    if note:
        warn(f"{source}: the text from line {note[0]} on is taken as a note and left out")
    grid, names = np.concatenate(cells), names + [""] * (width - len(names))
    wanted = [i for i, name in enumerate(names) if name or np.any(grid[:, i] != "")]
    grid = grid if len(wanted) == width else grid[:, wanted]
    return Table(source, tuple(names[i] for i in wanted), grid, np.array(lines))


def _without_footer(table: Table) -> Table:
    """A spreadsheet's closing row of sums would otherwise pass for one more case."""
    end, first = len(table), table.cells[:, 0]
    while end > max(1, len(table) - _MOST_NOTES):
        row = [cell.strip() for cell in table.cells[end - 1].tolist()]
        summary = any(
            _SUMMARY.fullmatch(cell) and (table.cells[:end, i] == cell).sum() <= 1
            for i, cell in enumerate(row)
        )
        # Text where the rows above have a date or a number, and nothing beside it.
        lone = len(row) > 1 and not any(row[1:]) and row[0] not in MISSING
        if not (summary or (lone and not row[0][:1].isdigit() and is_value(first[0]))):
            break
        if not summary and is_value(row[0]):
            break
        end -= 1
    if end < len(table):
        warn(f"{table.source}: totals or notes from line {table.lines[end]} on are left out")
    totals = np.isin(first[:end], np.array(["Total", "TOTAL", "Subtotal", "Sum"], TEXT))
    if totals.any() and is_value(first[0]):
        raise ValueError(
            f"{table.source}, line {table.lines[totals.argmax()]}: a summary, not a case; remove it"
        )
    return rows_of(table, slice(end))
