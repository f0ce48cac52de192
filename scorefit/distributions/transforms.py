"""Rising maps from the scale of the data to the scale on which a model is fitted."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.forecast import Parametrized
from scorefit.numerics.domains import nonnegative, parameter, positive, real
from scorefit.numerics.elementary import expm1_ratio, log1p_ratio
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.compiled import compiled


class Transform(Parametrized):
    """A smooth, rising map of the numbers above some least one. Call it to transform data.

    A subclass declares its parameters with `parameter`, and defines `forward` and `inverse` in JAX
    for points strictly above the `edge`. It overrides `edge` unless it maps all numbers on to all
    numbers, and `growth` unless it is linear far out.
    """

    @abc.abstractmethod
    def forward(self, x: Array) -> Array:
        """The transformed value."""

    @abc.abstractmethod
    def inverse(self, z: Array) -> Array:
        """The original value."""

    def edge(self) -> tuple[Any, Any]:
        """The least original value, and what it is mapped to. Either may be −∞."""
        return -np.inf, -np.inf

    def growth(self) -> Any:
        """The power of x with which the map grows far out; 0 for a logarithm."""
        return 1.0

    def __call__(self, x: Any) -> Array:
        """The transformed data: NaN below the least value."""
        return _apply(self, as_floats(x, "x"))


@compiled(keep_digits=True)
def _apply(transform: Transform, x: Array) -> Array:
    least, image = transform.edge()
    inside, beyond = (x > least) & (x < jnp.inf), jnp.where(x == jnp.inf, jnp.inf, jnp.nan)
    above = transform.forward(jnp.where(inside, x, jnp.maximum(least, 0.0) + 1))
    return jnp.where(inside, above, jnp.where(x == least, image, beyond))


class Power(Transform):
    """z = (x + shift)^exponent, such as 0.5 for the square root.

    Example:
        >>> round(float(Power(0.5)(9.0)), 6)
        3.0
    """

    exponent: Any = parameter(positive)
    shift: Any = parameter(real, default=0.0)

    def forward(self, x: Array) -> Array:
        return (x + self.shift) ** self.exponent

    def inverse(self, z: Array) -> Array:
        return z ** (1 / self.exponent) - self.shift

    def edge(self) -> tuple[Any, Any]:
        return 0 - self.shift, 0.0

    def growth(self) -> Any:
        return self.exponent


class BoxCox(Transform):
    """z = ((x + shift)^exponent − 1) / exponent, which is ln(x + shift) at exponent 0.

    Example:
        >>> round(float(BoxCox(0.5)(9.0)), 6)
        4.0
    """

    exponent: Any = parameter(nonnegative)
    shift: Any = parameter(real, default=0.0)

    def forward(self, x: Array) -> Array:
        log = jnp.log(x + self.shift)
        return log * expm1_ratio(self.exponent * log)

    def inverse(self, z: Array) -> Array:
        return jnp.exp(z * log1p_ratio(self.exponent * z)) - self.shift

    def edge(self) -> tuple[Any, Any]:
        bent = self.exponent > 0
        return 0 - self.shift, jnp.where(bent, -1 / jnp.where(bent, self.exponent, 1.0), -jnp.inf)

    def growth(self) -> Any:
        return self.exponent


def as_transform(transform: Any) -> Transform:
    """A transform from itself, or from the name of a common one."""
    named = {"sqrt": (Power, 0.5), "cbrt": (Power, 1 / 3), "log": (BoxCox, 0.0)}
    if isinstance(transform, Transform):
        return transform
    if not isinstance(transform, str) or transform not in named:
        raise ValueError(
            "the transform must be 'sqrt', 'cbrt', 'log' or a Transform such as BoxCox(0.3), "
            f"but got {transform!r}"
        )
    kind, exponent = named[transform]
    return kind(exponent)
