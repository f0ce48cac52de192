"""Find numbers that stand for "missing", such as −999 and 1e20."""

import contextlib
import contextvars
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal

import numpy as np

from scorefit.runtime.arrays import as_floats, is_traced
from scorefit.runtime.blocks import extremes


def _also_in_float32(*codes: float) -> tuple[float, ...]:
    return (*codes, *(float(np.float32(code)) for code in codes if code % 1))


# The whole numbers near a power of two are the ends of integer types, and netCDF's fill values.
_LOW = _also_in_float32(
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -99999.9),
    *(-999999, -9999999, -99999999, -9.99e8, -999999999, -32767, -32768, 1 - 2**31, -(2**31)),
)
_HIGH = _also_in_float32(
    *(999.9, 999.99, 9999, 9999.9, 99999, 99999.9, 999999, 9999999, 99999999, 999999999),
    *(32767, 65535, 2**31 - 1, 2**32 - 1),
)
_CUSTOMARY = frozenset(_LOW + _HIGH)
_HUGE = 0.99e15
_TYPE_ENDS = (2.0**63, 2.0**64, float(np.finfo(np.float32).max), float(np.finfo(float).max))

Policy = Literal["array", "file", "keep"]
policy = contextvars.ContextVar[Policy]("policy", default="array")
"""How `screening` treats a customary code such as −999.

For an `"array"` it warns and keeps the value. For a `"file"`, whose reader has options to settle
doubts, it takes a sure code as a gap and refuses a doubtful one. With `"keep"` it does not look.
"""


@contextlib.contextmanager
def treated_as(chosen: Policy) -> Iterator[None]:
    """Set the `policy` for a while."""
    token = policy.set(chosen)
    try:
        yield
    finally:
        policy.reset(token)


def _huge_codes(values: np.ndarray) -> np.ndarray:
    """Where a few enormous numbers stand far apart from all the others."""
    sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
    huge = sizes >= _HUGE
    distinct, rest = np.unique(sizes[huge]), sizes.max(initial=0.0, where=~huge)
    if not 0 < len(distinct) <= 3 or distinct[0] < 1e6 * rest:
        return np.zeros(values.shape, bool)
    # With nothing to compare, only such as 1e20, 9.99e33 and netCDF's 9.969e36 count.
    logs = np.log10(distinct)
    usual = (abs(logs - logs.round()) < 0.005) | np.isclose(
        logs[:, None], np.log10(_TYPE_ENDS)
    ).any(1)
    return huge & (rest > 0 or usual.all())


def missing_codes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a customary code for "missing" is surely one, and where it may be one or be data."""
    low, high, huge = np.isin(values, _LOW), np.isin(values, _HIGH), _huge_codes(values)
    others = values[~low & ~high & ~huge & ~np.isnan(values)]
    least = others.min(initial=0.0)
    sure = low & (values / 10 < least)
    # Ordinary data pass through −99 too often for it to count unless it stands apart.
    doubtful = low & ~sure & ((values <= -999) | (values / 1.5 < least))
    if others.size:
        doubtful |= high & (values / 10 > np.abs(others).max())
    return sure | huge, doubtful


def _may_be_code(extreme: float) -> bool:
    return extreme in _CUSTOMARY or abs(extreme) >= _HUGE


def _gaps(values: np.ndarray, name: str, doubts: list[str]) -> np.ndarray | None:
    """Where an array has codes that are to be taken as missing; None if nowhere."""
    if not (values.size and any(_may_be_code(float(end)) for end in extremes(values))):
        return None
    values = values.astype(float)
    sure, doubtful = missing_codes(values)
    if policy.get() == "file":
        advice = "say that it is with --missing, or is not with --keep-codes"
        if doubtful.any():
            code = values[doubtful][0]
            raise ValueError(f"{name}: {code:g} may be a code for a missing value; {advice}")
    else:
        # A program has no other way to say that −999 is data, so only what cannot be data goes.
        advice, plain = "mark a gap with NaN", sure & (np.abs(values) >= _HUGE)
        for code in np.unique(values[(sure | doubtful) & ~plain]):
            message = f"{name}: {code:g} looks like a code for a missing value, but is kept"
            doubts.append(f"{message}; {advice}")
        sure = plain
    for code in np.unique(values[sure]):
        warnings.warn(f"{name}: {code:g} is taken as a missing value; {advice}", stacklevel=1)
    return sure if sure.any() else None


def _screened_table(table: Any, name: str, doubts: list[str], read: Collection[Any]) -> Any:
    places = [
        i
        for i, (label, kind) in enumerate(table.dtypes.items())
        if getattr(kind, "kind", "") in ("f", "i", "u") and (not read or label in read)
    ]
    if not places or not len(table):
        return table
    numeric = table if len(places) == table.shape[1] else table.iloc[:, places]
    values = numeric.to_numpy(float, na_value=np.nan)
    ends = zip(np.fmin.reduce(values).tolist(), np.fmax.reduce(values).tolist(), strict=True)
    for place, column, pair in zip(places, values.T, ends, strict=True):
        if any(map(_may_be_code, pair)):
            gaps = _gaps(column, f"{name}, column {table.columns[place]!r}", doubts)
            if gaps is not None:
                table = table.copy(deep=False)
                table.isetitem(place, np.where(gaps, np.nan, column))
    return table


def _screened(data: Any, name: str, doubts: list[str], read: Collection[Any] = ()) -> Any:
    if data is None or policy.get() == "keep":
        return data
    if type(data) is not np.ndarray:
        if isinstance(data, Mapping):
            parts = {k: _screened(part, f"{name}[{k!r}]", doubts) for k, part in data.items()}
            return data if all(parts[key] is data[key] for key in parts) else parts
        if type(data) is tuple and not all(map(np.isscalar, data)):
            return tuple(_screened(part, name, doubts) for part in data)
        if hasattr(data, "iloc") and data.ndim == 2:
            return _screened_table(data, name, doubts, read)
        if not (hasattr(data, "dtype") or isinstance(data, list | tuple)) or is_traced(data):
            return data
    try:
        values = np.asarray(as_floats(data, name))
    except TypeError:  # Whoever needs numbers here has its own words for that.
        return data
    if (gaps := _gaps(values, name, doubts)) is None:
        return data
    return data.where(~gaps) if hasattr(data, "where") else np.where(gaps, np.nan, values)


@contextlib.contextmanager
def screening(read: Collection[Any] = (), /, **named: Any) -> Iterator[list[Any]]:
    """Data of any kind, with NaN for what is plainly a code. The caller's own are not changed.

    The warnings of codes that are kept come last, since a model may refuse them with a clear error.
    If it is known which columns of the table `x` are `read`, the others are left alone.
    """
    doubts: list[str] = []
    yield [_screened(data, k, doubts, read if k == "x" else ()) for k, data in named.items()]
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=1)


def screened(data: Any, name: str) -> Any:
    """`screening` of one value, with its warnings at once."""
    with screening(**{name: data}) as (data,):
        return data
