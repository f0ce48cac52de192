"""Models that turn an ensemble, or other predictors, into a calibrated forecast."""

from scorefit.runtime.lazy import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
