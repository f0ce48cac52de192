"""Forecasts: immutable pytrees whose parameters broadcast."""

from scorefit.numerics import domains as domains
from scorefit.runtime.lazy import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
