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
from scorefit.distributions.boundary import case_shape, evaluate, run_inside
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.domains import Domain, describe_first
from scorefit.runtime.arrays import as_floats, broadcast_shape, is_traced
from scorefit.runtime.labels import check_labels
from scorefit.runtime.precision import EDGES, as_written

Score = Callable[..., Array]
F = TypeVar("F", bound=Score)


def univariate(forecast: Any, score: str) -> Distribution:
    """Accept any distribution of one number."""
    return as_distribution(forecast, f"the forecast passed to {score}")


def check_order(owner: str, ends: dict[str, Any]) -> None:
    """Raise unless the first of two named bounds is the smaller, as far as can be seen."""
    broadcast_shape({name: np.shape(end) for name, end in ends.items()}, owner)
    if is_traced(ends):
        return
    (first, second), (low, high) = ends, map(np.asarray, ends.values())
    if (wrong := np.asarray(low >= high)).any():
        found = describe_first(low, wrong)
        raise ValueError(f"{owner}'s {first} must be less than {second}, but {found}")


def check_score(score: object, owner: str) -> None:
    """Raise unless a score that was passed as an option can be called."""
    if not callable(score):
        raise TypeError(
            f"{owner}'s score must be a function such as scorefit.crps or scorefit.energy_score"
        )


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
    an invalid traced value. Its attribute `kinks(forecast, **options)` is for use within a formula,
    `check_options(options)` raises as a call would, and `lists` is as given here.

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
                if option in options:
                    valid = domain.contains(options[option])
                    value = jnp.where(jnp.all(valid) if option in lists else valid, value, jnp.nan)
            return jnp.where(jnp.less(*ends(options)), value, jnp.nan) if ordered else value

        def check_options(given: dict) -> dict:
            options = dict(given)
            for option, domain in domains.items():
                if option not in given:
                    continue
                if given[option] is None and option in defaults:
                    del options[option]
                    continue
                value = as_floats(given[option], f"{name}'s {option}")
                options[option] = as_written(value) if option in EDGES and not value.ndim else value
                domain.check(f"{name}'s {option}", value)
                if option in lists and (value.ndim > 1 or value.size == 0):
                    raise ValueError(
                        f"{name}'s {option} must be a list of numbers, but has shape {value.shape}"
                    )
            if ordered:
                check_order(name, dict(zip(ordered, ends(options), strict=True)))
            return options

        def check_shapes(forecast: Forecast, y: Any, options: dict) -> None:
            shapes = {k: options[k].shape for k in domains if k in options and k not in lists}
            if any(shapes.values()):
                cases = case_shape(forecast, y, "y", name)
                broadcast_shape({"the forecast with y": cases, **shapes}, name)

        @functools.wraps(formula)
        def score(forecast: Any, y: Any, *args: Any, **options: Any) -> Array:
            try:
                arguments = signature.bind(forecast, y, *args, **options).arguments
            except TypeError as error:
                raise TypeError(f"{name}: {error}") from None
            check_labels(name, arguments, broadcast=not getattr(forecast, "event_ndim", 0))
            forecast, y = accept(forecast, name), as_floats(y, "y")
            options = check_options(dict(list(arguments.items())[2:]))
            check_shapes(forecast, y, options)
            return evaluate(checked, forecast, y, options)

        def find_kinks(forecast: Any, **options: Any) -> list[Any]:
            if kinks is None:
                return []
            forecast = accept(forecast, name)
            return run_inside(kinks, forecast, **defaults | check_options(options))

        vars(score).update(kinks=find_kinks, check_options=check_options, lists=lists)
        return cast(F, score)

    return decorate


def unbind(score: Score) -> tuple[Score, dict[str, Any]]:
    """The function of a score, and the options that `functools.partial` has bound to it."""
    options: dict[str, Any] = {}
    while isinstance(score, functools.partial):
        options = score.keywords | options
        score = score.func
    return score, options


def kinks_of(score: Score, forecast: Any, **options: Any) -> list[Any]:
    """The kinks of any score: one with bound options, or a user's own that declares none."""
    function, bound = unbind(score)
    return function.kinks(forecast, **bound | options) if hasattr(function, "kinks") else []
