"""The functions that a formula may call. They see only rows with no missing value."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import smooths

# Gives the numbers that a function learnt from the training table, computing them if this is it.
Memory = Callable[[Callable[[], Any]], np.ndarray]

_MOST_COLUMNS = 100


class Basis(NamedTuple):
    """Several columns that make one term, and what to call each.

    A smooth also says which columns share a penalty, and gives its arguments and any `by`.
    """

    values: np.ndarray
    names: list[str]
    blocks: list[str] | None = None
    arguments: tuple[np.ndarray, ...] = ()
    by: np.ndarray | None = None


def numbers(value: Any) -> np.ndarray:
    """The value as floats, so that no arithmetic runs on text or on integers of any length."""
    if isinstance(value, Basis):
        raise ValueError("a spline, polynomial or set of harmonics must be a term of its own")
    array = np.asarray(value)
    if array.dtype.kind == "M":
        raise ValueError("dates are not numbers; use harmonics, dayofyear, month, year or hour")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"it needs numbers, but got {array.ravel()[:1].tolist()[0]!r}")
    return array.astype(float)


def _column(x: Any) -> np.ndarray:
    x = numbers(x)
    if x.ndim != 1 or not np.isfinite(x).all():
        raise ValueError("its first argument must be a column of finite values (a log of zero?)")
    return x


def _whole(value: Any, name: str, least: int = 1) -> int:
    if np.ndim(value) or value not in range(least, _MOST_COLUMNS + 1):
        raise ValueError(f"{name} must be a whole number from {least} to {_MOST_COLUMNS}")
    return int(value)


def _numbered(columns: Any) -> Basis:
    return Basis(np.column_stack(columns), [str(i + 1) for i in range(len(columns))])


def _knots(x: np.ndarray, df: Any, spare: int, knots: Any, lower: Any, upper: Any) -> np.ndarray:
    """The bounds, with the given knots or df − spare quantiles between them."""
    if (df is None) == (knots is None):
        raise ValueError("give either df or knots")
    lower, upper = (x.min() if lower is None else lower), (x.max() if upper is None else upper)
    if knots is None:
        count, inside = _whole(df, "df", max(spare, 1)) - spare, x[(x >= lower) & (x <= upper)]
        levels = np.linspace(0, 1, count + 2)[1:-1]
        knots = np.quantile(inside if len(inside) else x, levels)
        # Ties, such as dry days, would put several knots in one place.
        if (np.diff([lower, *knots, upper]) <= 0).any() and len(inside):
            knots = np.quantile(np.unique(inside), levels)
    every = np.array([lower, *np.sort(np.ravel(numbers(knots))), upper], float)
    if (np.diff(every) <= 0).any() or len(every) > _MOST_COLUMNS + 2:
        raise ValueError(
            f"it needs up to {_MOST_COLUMNS} distinct knots strictly between the bounds, "
            f"{lower:g} and {upper:g}"
        )
    return every


def _spline(name: str, x: np.ndarray, knots: np.ndarray, **options: Any) -> list[np.ndarray]:
    from formulaic import transforms

    ends = {"lower_bound": knots[0], "upper_bound": knots[-1], "extrapolation": "extend"}
    return list(getattr(transforms, name)(x, knots=list(knots[1:-1]), **ends, **options).values())


def _b_spline(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Basis:
    x, degree = _column(x), _whole(degree, "degree")
    df = degree if df is None and knots is None else df
    every = memory(lambda: _knots(x, df, degree, knots, lower_bound, upper_bound))
    return _numbered(_spline("basis_spline", x, every, degree=degree))


def _cubic_spline(
    cyclic: bool,
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Basis:
    x, name = _column(x), "cyclic_cubic_spline" if cyclic else "natural_cubic_spline"
    every = memory(lambda: _knots(x, df, 0 if cyclic else 1, knots, lower_bound, upper_bound))
    # The columns sum to one, so the first is left to the intercept.
    return _numbered(_spline(name, x, every)[1:])


def _poly(memory: Memory, x: Any, degree: Any = 1, raw: Any = False) -> Basis:
    """Polynomials that are orthonormal on the training values, by the three-term recurrence."""
    x, degree = _column(x), _whole(degree, "degree")
    if raw:
        return _numbered([x**power for power in range(1, degree + 1)])

    def recurrence(known: Any) -> tuple[list[np.ndarray], list[float]]:
        steps = [len(x) ** -0.5 if known is None else known[0]]
        columns, norm = [np.zeros_like(x), np.full_like(x, steps[0])], 0.0
        for k in range(degree):
            centre = x @ columns[-1] ** 2 if known is None else known[2 * k + 1]
            column = (x - centre) * columns[-1] - norm * columns[-2]
            norm = float(np.linalg.norm(column)) if known is None else known[2 * k + 2]
            columns.append(column / norm)
            steps += [centre, norm]
        return columns[2:], steps

    def learn() -> list[float]:
        if len(np.unique(x)) <= degree:
            raise ValueError("degree must be less than the number of distinct values")
        return recurrence(None)[1]

    return _numbered(recurrence(memory(learn))[0])


def _smooth(
    memory: Memory, *columns: Any, k: Any = None, by: Any = None, period: Any = None
) -> Basis:
    if len(columns) not in (1, 2):
        raise ValueError("s takes one column or two")
    if by is not None and np.asarray(by).dtype.kind == "O":
        raise ValueError("by must be a number; for a smooth at each level, write s(x):factor")
    _check_period(period)
    columns, by = tuple(map(_column, columns)), None if by is None else _column(by)
    count = _whole((10, 7)[len(columns) - 1] if k is None else k, "k", 4)
    ranges = memory(lambda: [end for x in columns for end in (x.min(), np.ptp(x) or 1.0)])
    shares = [(x - ranges[2 * i]) / ranges[2 * i + 1] for i, x in enumerate(columns)]
    margins = [smooths.open_columns(share, count) for share in shares]
    if period is not None:
        margins[-1] = smooths.cyclic_columns(columns[-1] / period, count)
    values, names, blocks = smooths.products(margins, by is not None)
    return Basis(values if by is None else values * by[:, None], names, blocks, columns, by)


def _center(memory: Memory, x: Any) -> np.ndarray:
    x = _column(x)
    return x - memory(lambda: [x.mean()])[0]


def _scale(memory: Memory, x: Any) -> np.ndarray:
    x = _column(x)
    mean, sd = memory(lambda: [x.mean(), x.std(ddof=1) if np.ptp(x) else 1.0])
    return (x - mean) / sd


def _dates(x: Any) -> Any:
    import pandas as pd

    if np.ndim(x) != 1 or x.dtype.kind not in "MO":
        raise ValueError("it needs a column of dates")
    dates = pd.to_datetime(x, format="ISO8601", utc=True, errors="coerce")
    if dates.hasnans:
        raise ValueError(f"it needs dates such as 2024-01-31, but got {x[dates.isna()][0]!r}")
    return dates.tz_localize(None)


def _date_part(name: str, x: Any) -> np.ndarray:
    return np.asarray(getattr(_dates(x), name), float)


def _check_period(period: Any) -> None:
    if period is not None and (np.ndim(period) or not numbers(period) > 0):
        raise ValueError("period must be a positive number")


def _harmonics(x: Any, order: Any = 1, period: Any = None) -> Basis:
    _check_period(period)
    if np.asarray(x).dtype.kind not in "MO":
        x = _column(x)
        if period is None and np.abs(x).max() > 367:
            raise ValueError(f"{x[np.abs(x).argmax()]:.10g} is no day of the year; give period")
    elif period is None:
        x = _date_part("day_of_year", x)
    else:
        x = (_dates(x).to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    angle, orders = 2 * np.pi * x / (period or 365.25), range(1, _whole(order, "order") + 1)
    waves = {f"{f.__name__}{k}": f(k * angle) for k in orders for f in (np.sin, np.cos)}
    return Basis(np.column_stack(list(waves.values())), list(waves))


def _elementwise(function: Any, count: int) -> Callable[..., np.ndarray]:
    # NumPy would take one more argument as the array to write to.
    def call(*values: Any) -> np.ndarray:
        if len(values) != count:
            raise ValueError(f"{function.__name__} takes {count} argument{'s' * (count > 1)}")
        return function(*map(numbers, values))

    return call


def _unchanged(x: Any) -> Any:
    return x


_ARGUMENTS = {
    1: "abs arccos arcsin arcsinh arctan cbrt ceil cos cosh deg2rad exp expm1 floor log log10 "
    "log1p log2 sign sin sinh sqrt square tan tanh",
    2: "arctan2 hypot maximum minimum power",
    3: "clip where",
}

STATELESS: dict[str, Callable[..., Any]] = {
    **{
        prefix + name: _elementwise(getattr(np, name), count)
        for count, names in _ARGUMENTS.items()
        for name in names.split()
        for prefix in ("", "np.")
    },
    **{n: functools.partial(_date_part, n) for n in ("hour", "month", "year")},
    "dayofyear": functools.partial(_date_part, "day_of_year"),
    "I": _unchanged,
    "harmonics": _harmonics,
}

STATEFUL: dict[str, Callable[..., Any]] = {
    "bs": _b_spline,
    "cc": functools.partial(_cubic_spline, True),
    "center": _center,
    "cr": functools.partial(_cubic_spline, False),
    "ns": functools.partial(_cubic_spline, False),
    "poly": _poly,
    "s": _smooth,
    "scale": _scale,
}

# These say what kind of term their argument is, so nothing may be wrapped around them.
MARKERS = ("C", "factor", "offset", "re")
