"""Ready-made models for `scorefit.fit`, and what goes with them."""

from scorefit.runtime.lazy import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
