"""Turn a formula into a score that users can call with whatever they have."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.base import Distribution
from scorefit.distributions.boundary import evaluate, is_inside, run_inside
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.arrays import as_floats, broadcast_shape, is_traced
from scorefit.numerics.domains import Domain, describe_first

Score = Callable[..., Array]
F = TypeVar("F", bound=Score)


def univariate(forecast: Any, score: str) -> Distribution:
    """Accept any distribution of one number."""
    return as_distribution(forecast, f"the forecast passed to {score}")


def scoring_rule(
    accept: Callable[[Any, str], Forecast] = univariate,
    *,
    kinks: Callable[..., list[Any]] | None = None,
    lists: tuple[str, ...] = (),
    ordered: tuple[str, str] | None = None,
    **domains: Domain,
) -> Callable[[F], F]:
    """Decorate `formula(forecast, y, **options)`.

    The score checks its input, compiles the formula, and gives NaN for a missing observation or
    an invalid traced value. Its attribute `kinks(forecast, **options)` is for use within a formula.

    Args:
        accept: Takes the user's forecast and the score's name, and returns the forecast to score
            or raises an error that says what to use.
        kinks: Takes the forecast and all options, and lists the values of y at which the score
            jumps or has a kink, other than the forecast's own breaks. They may be infinite.
        lists: The numeric options that are one list of values for all cases.
        ordered: Two numeric options, of which the first must be the smaller.
        **domains: The allowed values of each numeric option. These broadcast against the cases.
    """

    def decorate(formula: F) -> F:
        name, signature = formula.__name__, inspect.signature(formula)
        defaults = {
            k: p.default for k, p in signature.parameters.items() if p.default is not p.empty
        }

        def ends(options: dict) -> list[Any]:
            return [options.get(option, defaults.get(option)) for option in ordered or ()]

        @functools.wraps(formula)
        def checked(forecast: Forecast, y: Array, **options: Any) -> Array:
            value = formula(forecast, y, **options)
            for option, domain in domains.items():
                if options.get(option) is not None:
                    valid = domain.contains(options[option])
                    value = jnp.where(jnp.all(valid) if option in lists else valid, value, jnp.nan)
            return jnp.where(jnp.less(*ends(options)), value, jnp.nan) if ordered else value

        def prepare(forecast: Forecast, options: dict) -> dict:
            shapes = {"the forecast": forecast.batch_shape}
            for option, domain in domains.items():
                if options.get(option) is None:
                    if defaults.get(option) is not None:
                        options.pop(option, None)
                    continue
                value = options[option] = as_floats(options[option], f"{name}'s {option}")
                domain.check(f"{name}'s {option}", value)
                if option not in lists:
                    shapes[option] = value.shape
                elif value.ndim > 1 or value.size == 0:
                    raise ValueError(
                        f"{name}'s {option} must be a list of numbers, but has shape {value.shape}"
                    )
            broadcast_shape(shapes, name)
            if ordered and not is_traced(ends(options)):
                low, high = map(np.asarray, ends(options))
                if (wrong := np.asarray(low >= high)).any():
                    raise ValueError(
                        f"{name}'s {ordered[0]} must be less than {ordered[1]}, "
                        f"but {describe_first(low, wrong)}"
                    )
            return options

        @functools.wraps(formula)
        def score(forecast: Any, y: Any, *args: Any, **options: Any) -> Array:
            try:
                arguments = signature.bind(forecast, y, *args, **options).arguments
            except TypeError as error:
                raise TypeError(f"{name}: {error}") from None
            forecast = accept(forecast, name)
            options = prepare(forecast, dict(list(arguments.items())[2:]))
            return evaluate(formula if is_inside() else checked, forecast, y, options)

        def find_kinks(forecast: Any, **options: Any) -> list[Any]:
            if kinks is None:
                return []
            forecast = accept(forecast, name)
            return run_inside(kinks, forecast, **defaults | prepare(forecast, options))

        vars(score)["kinks"] = find_kinks
        return cast(F, score)

    return decorate


def unbind(score: Score) -> tuple[Score, dict[str, Any]]:
    """The function of a score, and the options that `functools.partial` has bound to it."""
    options: dict[str, Any] = {}
    while isinstance(score, functools.partial):
        options = score.keywords | options
        score = score.func
    return score, options


def kinks_of(score: Score, forecast: Any) -> list[Any]:
    """The kinks of any score: one with bound options, or a user's own that declares none."""
    function, options = unbind(score)
    return function.kinks(forecast, **options) if hasattr(function, "kinks") else []
