"""Declare the fields of a post-processing model."""

from typing import Any

import equinox as eqx

from scorefit.numerics.domains import Domain

# A standardised coefficient that may be zero, but not negative.
NOT_NEGATIVE = Domain(0.0, closed=(True, False), scaled=True)


def setting(default: Any, **options: Any) -> Any:
    """A field that is given by keyword, and on which the compiled code depends."""
    return eqx.field(default=default, static=True, kw_only=True, **options)


def fitted(default: Any = None, **options: Any) -> Any:
    """A field that a fit fills in, and that the model's `repr` leaves out."""
    return eqx.field(default=default, kw_only=True, repr=False, **options)
