"""From `--score` and `--score-option` to a score, and its mean."""

import functools
import inspect
from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli import options
from scorefit.fitting.problem.objective import is_whole_series

# The other arguments take data, functions, or choices that only an ensemble has.
_NUMBERS = (
    "level",
    "alpha",
    "threshold",
    "lower",
    "upper",
    "power",
    "exponent",
    "bandwidth",
    "delta",
)
_LISTS = ("alphas", "thresholds")
_WHOLE = ("version",)


def build_score(name: str, given: list[str] | None) -> Any:
    """The score of that public name, with its options bound."""
    score, bound = getattr(sf, name), dict[str, Any]()
    parameters = dict(inspect.signature(score).parameters)
    if "estimator" in parameters:
        parameters.pop("alpha", None)  # That of an ensemble's almost fair estimator.
    known = [option for option in (*_NUMBERS, *_LISTS, *_WHOLE) if option in parameters]
    for option, text in options.pairs("--score-option", given).items():
        if option not in known:
            takes = ", ".join(known) or "no option"
            raise ValueError(f"{name} has no option {option!r}; it takes {takes}")
        values = options.numbers(f"--score-option {option}", text)
        if option not in _LISTS and len(values) > 1:
            raise ValueError(f"--score-option {option} takes one number, but got {text!r}")
        whole = option in _WHOLE and values[0].is_integer()
        bound[option] = (
            tuple(values) if option in _LISTS else int(values[0]) if whole else values[0]
        )
    for option in set(known) - set(bound):
        if parameters[option].default is inspect.Parameter.empty or "threshold" in option:
            raise ValueError(f"{name} needs --score-option {option}=VALUE")
    return functools.partial(score, **bound) if bound else score


def mean_score(score: Any, forecast: Any, y: np.ndarray, weights: np.ndarray) -> float:
    """The weighted mean score, or the score of the whole series, of the rows that have weight."""
    if not weights.any():
        return np.nan
    if is_whole_series(score):
        return float(score(forecast, np.where(weights > 0, y, np.nan), weights=weights))
    rows = weights > 0
    return float(np.average(np.asarray(score(forecast, y))[rows], weights=weights[rows]))
