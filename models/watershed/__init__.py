"""Conceptual watershed models, their calibration, and the pieces from which to write one."""

from scorefit.runtime.lazy import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
