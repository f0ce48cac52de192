"""The sets of values that a parameter may take, declared once for checking and for fitting.

Give one to `scorefit.parameter`, as in `scale: float = sf.parameter(sf.domains.positive)`.

| domain | allows |
|---|---|
| `real` | any finite number |
| `standardized` | the same, if it has no unit and is of order one |
| `positive` | numbers above 0 |
| `nonnegative` | 0 too |
| `probability` | 0 to 1 |
| `count` | whole numbers from 0 |
| `simplex` | shares of a whole, on the last axis |
| `interval(lower, upper)` | a closed interval |
| `Domain(...)` | any other interval |
"""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

__all__ = [
    "Domain",
    "count",
    "interval",
    "nonnegative",
    "positive",
    "probability",
    "real",
    "simplex",
    "standardized",
]


@dataclasses.dataclass(frozen=True)
class Domain:
    """An interval of allowed values.

    Attributes:
        lower: The lower end.
        upper: The upper end.
        closed: Whether each end is itself allowed.
        integer: Whether only whole numbers are allowed.
        simplex: Whether the values along the last axis are shares of a whole.
        log: Whether a search should move on the logarithm of the value.
        scaled: Whether a change of about one is a moderate step whatever the data's units.
        missing: Whether NaN is allowed, and means that the value is missing.
    """

    lower: float = -math.inf
    upper: float = math.inf
    closed: tuple[bool, bool] = (False, False)
    integer: bool = False
    simplex: bool = False
    log: bool = False
    scaled: bool = False
    missing: bool = False

    @property
    def _is_everything(self) -> bool:
        """Whether no value at all is excluded, so that there is nothing to check."""
        unbounded = (self.lower, self.upper, self.closed) == (-math.inf, math.inf, (True, True))
        return unbounded and self.missing and not self.integer

    def contains(self, value: Any) -> Any:
        """Say of each element of a NumPy or JAX array whether it is allowed."""
        above = value >= self.lower if self.closed[0] else value > self.lower
        below = value <= self.upper if self.closed[1] else value < self.upper
        inside = above & below
        if self.integer:
            inside = inside & (value == value.round())
        return inside | (value != value) if self.missing else inside

    def check(self, name: str, value: Any) -> None:
        """Raise `ValueError` if a concrete value is outside. NaN passes: it marks a gap."""
        if isinstance(value, jax.core.Tracer) or self._is_everything:
            return
        value = np.asarray(value)
        if value.size == 0:
            return
        if not self.integer and self._holds_extremes(value):
            return
        wrong = ~(self.contains(value) | np.isnan(value))
        if wrong.any():
            raise ValueError(f"{name} must be {self}, but {describe_first(value, wrong)}")

    def _holds_extremes(self, value: np.ndarray) -> bool:
        """Settle the usual case with as few passes over a large array as possible."""
        if (self.lower, self.upper) == (-math.inf, math.inf):
            with np.errstate(all="ignore"):
                return bool(np.isfinite(np.einsum(value, range(value.ndim), ())))
        return bool(self.contains(value.min()) and self.contains(value.max()))

    def __str__(self) -> str:
        kind = "a whole number " if self.integer else ""
        if self.lower == -math.inf and self.upper == math.inf:
            return kind.strip() or ("a number" if any(self.closed) else "finite")
        if self.lower == 0 and self.upper == math.inf:
            sign = "zero or positive" if self.closed[0] else "positive"
            return f"{kind}{'and ' if kind else ''}{sign}{'' if self.closed[1] else ' and finite'}"
        left, right = "[" if self.closed[0] else "(", "]" if self.closed[1] else ")"
        return f"{kind}in {left}{self.lower:g}, {self.upper:g}{right}"


def describe_first(value: np.ndarray, wrong: np.ndarray) -> str:
    """Name the first offending element, as in "got -1 at index 3"."""
    index = tuple(int(i) for i in np.argwhere(wrong)[0])
    where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
    return f"got {np.broadcast_to(value, wrong.shape)[index]:g}{where}"


def interval(lower: float, upper: float, log: bool = False) -> Domain:
    """The closed interval from `lower` to `upper`; with `log`, a fit moves on the logarithm."""
    if not lower < upper:
        raise ValueError(f"an interval needs lower < upper, but got {lower:g} and {upper:g}")
    if log and lower <= 0:
        raise ValueError(f"a logarithmic interval needs lower > 0, but got {lower:g}")
    closed = (math.isfinite(lower), math.isfinite(upper))
    return Domain(float(lower), float(upper), closed, log=log)


real = Domain()
"""Any finite number."""
standardized = Domain(scaled=True)
"""Any finite number that has no unit and is of order one, such as a skewness."""
positive = Domain(0.0, log=True)
"""A finite number above 0. A fit moves on its logarithm."""
nonnegative = Domain(0.0, closed=(True, False))
"""A finite number that is 0 or more."""
probability = interval(0, 1)
"""A number from 0 to 1, both included."""
count = Domain(0.0, closed=(True, False), integer=True)
"""A whole number that is 0 or more."""
simplex = Domain(0.0, closed=(True, False), simplex=True)
"""Shares of a whole, on the last axis. A fit keeps their sum at 1."""

# These are private: they are for the library's own bounds, members and levels.
extended_real = Domain(closed=(True, True))
anything = Domain(closed=(True, True), missing=True)
open_unit = Domain(0.0, 1.0)


def parameter(domain: Domain = real, *, axes: int = 0, **options: Any) -> Any:
    """Declare a field of a forecast or a model as a parameter with the given domain.

    Args:
        domain: The values it may take, from `scorefit.domains`.
        axes: How many trailing axes belong to one case, such as 1 for ensemble members.
        **options: Passed to `equinox.field`, such as `default`.
    """
    if not isinstance(domain, Domain):
        raise TypeError(
            f"a parameter's first argument is its domain, such as domains.positive, but got "
            f"{domain!r}; give a default value as default="
        )
    return eqx.field(metadata={"domain": domain, "axes": axes}, **options)


def declared_domains(module: Any) -> dict[str, Domain]:
    """The domain of each field of a module, or of its class, that `parameter` declared."""
    fields = dataclasses.fields(module) if dataclasses.is_dataclass(module) else ()
    return {field.name: field.metadata["domain"] for field in fields if "domain" in field.metadata}
