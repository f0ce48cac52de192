"""Turn a formula into a score that users can call with whatever they have."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.boundary import evaluate, is_inside
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.arrays import as_floats, broadcast_shape
from scorefit.numerics.domains import Domain

Score = Callable[..., Array]
F = TypeVar("F", bound=Score)


def univariate(forecast: Any, score: str) -> Forecast:
    """Accept any distribution of one number."""
    return as_distribution(forecast, f"the forecast passed to {score}")


def scoring_rule(
    accept: Callable[[Any, str], Forecast] = univariate, **domains: Domain
) -> Callable[[F], F]:
    """Decorate `formula(forecast, y, **options)`.

    The score checks its input, compiles the formula, and gives NaN for a missing observation or
    an invalid traced value.

    Args:
        accept: Takes the user's forecast and the score's name, and returns the forecast to score
            or raises an error that says what to use.
        **domains: The allowed values of each numeric option. These broadcast against the cases.
    """

    def decorate(formula: F) -> F:
        name, signature = formula.__name__, inspect.signature(formula)

        @functools.wraps(formula)
        def checked(forecast: Forecast, y: Array, **options: Any) -> Array:
            value = formula(forecast, y, **options)
            for option, domain in domains.items():
                if options.get(option) is not None:
                    value = jnp.where(domain.contains(options[option]), value, jnp.nan)
            return value

        @functools.wraps(formula)
        def score(forecast: Any, y: Any, *args: Any, **options: Any) -> Array:
            try:
                arguments = signature.bind(forecast, y, *args, **options).arguments
            except TypeError as error:
                raise TypeError(f"{name}: {error}") from None
            options = dict(list(arguments.items())[2:])
            forecast = accept(forecast, name)
            for option, domain in domains.items():
                if options.get(option) is not None:
                    options[option] = as_floats(options[option], f"{name}'s {option}")
                    domain.check(f"{name}'s {option}", options[option])
                    shapes = {"the forecast": forecast.batch_shape, option: options[option].shape}
                    broadcast_shape(shapes, name)
            return evaluate(formula if is_inside() else checked, forecast, y, options)

        return cast(F, score)

    return decorate
