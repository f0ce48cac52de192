"""Models of observation error. Each maps an observation to the distribution of the truth."""

from typing import Any

import jax.numpy as jnp

from scorefit.distributions.base import Distribution
from scorefit.distributions.forecast import Parametrized
from scorefit.distributions.gamma import Gamma
from scorefit.distributions.normal import Normal
from scorefit.numerics.domains import parameter, positive, real
from scorefit.runtime.arrays import as_floats


class ErrorModel(Parametrized):
    """A prior of the truth and a law of the error, with parameters that broadcast."""

    def _is_exact(self, y: Any) -> Any:
        """Whether an observation leaves no doubt of the truth. A plain False says never."""
        return False

    def _if_valid(self, value: Any) -> Any:
        """The value, or NaN for traced parameters that are outside their domains."""
        return jnp.where(self._is_valid(), value, jnp.nan)


class AdditiveGaussian(ErrorModel):
    """The truth is Normal(`loc`, `scale`), and is observed with Normal(0, `error_scale`) added.

    This is model A of Bessac and Naveau (2021). Called with observations, it gives the truth's
    distribution given each.

    Example:
        >>> round(float(AdditiveGaussian(0.0, 2.0, error_scale=1.0)(1.5).mean()), 6)
        1.2
    """

    loc: Any = parameter(real)
    scale: Any = parameter(positive)
    error_scale: Any = parameter(positive)

    def __call__(self, y: Any) -> Distribution:
        share = self.scale / jnp.hypot(self.scale, self.error_scale)
        loc = self.loc + share**2 * (as_floats(y, "y") - self.loc)
        return Normal(loc, self._if_valid(share * self.error_scale))


class MultiplicativeGamma(ErrorModel):
    """The truth is Gamma(`shape`, `scale`), and is observed times an inverse gamma error.

    This is model B of Bessac and Naveau (2021), whose β₀ is 1 / `scale`. The error has a density
    in proportion to u^(−a − 1) exp(−b / u), for a = `error_shape` and b = `error_scale`, and so
    has mean 1 if b = a − 1. Called with positive observations, it gives the truth's distribution
    given each. Corrected scores take an observed 0 as exact, and are NaN for a negative one.

    Example:
        >>> round(float(MultiplicativeGamma(7, 0.5, error_shape=7, error_scale=8)(3.0).mean()), 6)
        3.0
    """

    shape: Any = parameter(positive)
    scale: Any = parameter(positive)
    error_shape: Any = parameter(positive)
    error_scale: Any = parameter(positive)

    def __call__(self, y: Any) -> Distribution:
        y = as_floats(y, "y")
        positive.check("an observation with a multiplicative error", y)
        scale = jnp.where(y > 0, y / (y / self.scale + self.error_scale), jnp.nan)
        return Gamma(self.shape + self.error_shape, self._if_valid(scale))

    def _is_exact(self, y: Any) -> Any:
        return y == 0
