"""How large a table may be. It is held in memory, at some 30 bytes a cell."""

MOST_BYTES = 2_000_000_000
MOST_CELLS = 100_000_000
MOST_COLUMNS = 100_000

# Real tables shrink some 3 to 30 times when packed, and a run of one byte about 1000 times.
_MOST_RATIO = 500
_ANY_RATIO_UP_TO = 50_000_000
_ADVICE = "split it, or use netCDF or Zarr, which are read in chunks"


def check_bytes(source: str, size: int, packed: int | None = None) -> None:
    """Refuse a file that is too large, as it lies or once its `packed` bytes are unpacked."""
    if size > MOST_BYTES:
        raise ValueError(f"{source} holds more than {MOST_BYTES:,} bytes, the limit; {_ADVICE}")
    if packed is not None and size > max(_ANY_RATIO_UP_TO, _MOST_RATIO * packed):
        raise ValueError(
            f"{source} unpacks to more than {_MOST_RATIO} times its size, the limit; "
            "if it is a table, unpack it or save it as CSV"
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > MOST_COLUMNS:
        raise ValueError(f"{source} has more than {MOST_COLUMNS:,} columns, the limit; {_ADVICE}")
    if rows * columns > MOST_CELLS:
        raise ValueError(f"{source} spans more than {MOST_CELLS:,} cells, the limit; {_ADVICE}")
