"""Checks and conversions of the settings that models share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import is_traced


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    if not isinstance(names, Iterable):
        raise TypeError(f"expected a name or a list of names, but got {names!r}")
    return (names,) if isinstance(names, str) else tuple(names)


def check_value(name: str, value: Any, domain: Domain) -> None:
    """`domain.check`, for a value that may not be missing either."""
    domain.check(name, value)
    if not is_traced(value) and np.isnan(value).any():
        raise ValueError(f"{name} must be {domain}, but got nan")


def check_number(name: str, value: Any, domain: Domain) -> None:
    """`check_value`, for a parameter that is one number."""
    if np.shape(value) != ():
        raise ValueError(f"{name} must be one number, but has shape {np.shape(value)}")
    check_value(name, value, domain)
