"""Let any object with a cdf and a density stand where a distribution is expected."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.runtime.compiled import Packed


class Adapted(Distribution):
    """A distribution from another library, or a plain class, with `cdf` and `log_prob`."""

    source: Any

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return jax.eval_shape(lambda source: source.value.cdf(0.0), Packed(self.source)).shape

    def _declared(self) -> Any:
        return iter(())

    def _parameters(self, prefix: str = "", extra_axes: int = 0) -> Any:
        shape = self.batch_shape
        yield f"{prefix}source", jnp.broadcast_to(0.0, shape), min(extra_axes, len(shape)), None

    def __getitem__(self, index: Any) -> Any:
        raise TypeError(f"subclass Distribution to index a {type(self.source).__name__}")

    def cdf(self, x: Any) -> Array:
        return self.source.cdf(x)

    def log_prob(self, x: Any) -> Array:
        return self.source.log_prob(x)


def as_distribution(value: Any, name: str) -> Distribution:
    """The value as a distribution of one number, or an error that says what to pass."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, type):
        raise TypeError(f"{name} must be a distribution, but got the class {value.__name__}")
    if hasattr(value, "cdf") and hasattr(value, "log_prob") and not getattr(value, "event_ndim", 0):
        return Adapted(value)
    raise TypeError(
        f"{name} must be a distribution of one number, such as Normal(loc, scale) or "
        f"Ensemble(members), but got {type(value).__name__}"
    )
