"""Keep the score of a fit as data, so that a saved result can be fitted again by it."""

import functools
import inspect
from typing import Any

import jax
import numpy as np

import scorefit.scores as ours
from scorefit.runtime.arrays import is_array
from scorefit.runtime.user_code import users_parts
from scorefit.scores.rule import Score, unbind

# Options that act on nothing but ensembles of several members.
_OF_ENSEMBLES = {"estimator", "alpha"}


def options_to_save(score: Score) -> dict[str, Any] | bool:
    """The options of one of our scores; False for any other, or if an option is code."""
    function, options = unbind(score)
    named = getattr(ours, getattr(function, "__name__", ""), None) is function
    plain = (is_array(v) or np.isscalar(v) for v in jax.tree.leaves(options))
    is_data = all(plain) and not users_parts(options) and not getattr(score, "args", ())
    return options if named and is_data else False


def restored(name: str, options: dict[str, Any] | bool | None, of_ensembles: bool) -> Score:
    """Undo `options_to_save`. The options are None in a file that is older than that field."""
    if name in vars(ours)["__all__"] and options is not False:
        function = getattr(ours, name)
        if isinstance(options, dict):
            return functools.partial(function, **options) if options else function
        unknown = set(list(inspect.signature(function).parameters)[2:]) - {"weights"}
        if not unknown or (
            "estimator" in unknown and unknown <= _OF_ENSEMBLES and not of_ensembles
        ):
            return function
    raise ValueError(f"the saved result does not hold {name} with its options; pass score=")
