"""From columns to CSV text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

_SIGNED_NUMBER = re.compile(r"[+-](\d+([.,]\d*)?|\.\d+)([eE][+-]?\d+)?")
# Where a spreadsheet splits at semicolons or tabs, a cell can also start in the midst of our text.
_INNER_START = re.compile(r'([;\t\r\n][ "]*)(?=[=+@-])')


def format_csv(columns: Sequence[tuple[str, np.ndarray]]) -> str:
    """CSV with every digit of each number, and an empty cell for NaN."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(_inert(name) for name, _ in columns)
    writer.writerows(zip(*(_cells(values) for _, values in columns), strict=True))
    return buffer.getvalue()


def _cells(values: np.ndarray) -> Iterable[str]:
    if values.dtype.kind == "f":
        return ("" if math.isnan(value) else repr(value) for value in values.tolist())
    return map(_inert, values.tolist())


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    bare = text.strip()
    text = _INNER_START.sub(r"\1'", text.replace("\r\n", "\n").replace("\r", "\n"))
    if (
        len(bare) > 1
        and bare[0] in "=+-@\uff1d\uff0b\uff0d\uff20"
        and not _SIGNED_NUMBER.fullmatch(bare)
    ):
        return f"'{text}"
    return text
