"""Proper scoring rules as differentiable losses, and models fitted by them.

A model maps inputs to a forecast, a score maps a forecast and an observation to a loss, and `fit`
minimises the mean loss. Names load on first use, so that the command line starts without JAX.
"""

from typing import TYPE_CHECKING, Any

from scorefit.runtime.lazy import load as _load

__version__ = "0.1.0"

_EXPORTING = ("distributions", "scores", "fitting", "loading", "testing")
# Where to look for a class that a saved file names.
_DEFINING = ("distributions", "scores", "models", "verification")
_LISTED = ("datasets", "io", "models", "verification")
# `help` reads all that `dir` lists, and the last two cannot be imported without their extras.
_SUBPACKAGES = (*_EXPORTING, *_LISTED, "cli", "numerics", "runtime", "sklearn", "xarray")

if TYPE_CHECKING:
    from scorefit.distributions import *  # noqa: F403
    from scorefit.fitting import *  # noqa: F403
    from scorefit.loading import *  # noqa: F403
    from scorefit.scores import *  # noqa: F403
    from scorefit.testing import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return _load(f"scorefit.{name}")
        if name == "__all__":
            return sorted(public for part in _EXPORTING for public in __getattr__(part).__all__)
        for part in () if name.startswith("_") else _EXPORTING:
            if name in (package := __getattr__(part)).__all__:
                globals()[name] = getattr(package, name)
                return globals()[name]
        raise AttributeError(f"module 'scorefit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), *_LISTED, "__version__"]
