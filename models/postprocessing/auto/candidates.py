"""The models that suit a table, given its size and the roles of its columns."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.distributions import Logistic, Normal, Quantiles
from scorefit.fitting import Model

from ..boosting.model import Boosting
from ..neural.model import NeuralRegression
from ..regression.model import Regression

# With more predictors than this, a lasso picks among them and none gets a smooth.
_MANY_PREDICTORS = 15
# With more than this, a regression would take too long.
_MOST_PREDICTORS = 500
_FEWEST_CASES, _MANY_CASES = 30, 2500
_PLACE = re.compile("lon|long|lng|longitude|lat|latitude", re.IGNORECASE)


def suitable(
    table: Mapping[str, Any],
    roles: Mapping[str, Any],
    cases: float,
    bounds: tuple[Any, Any],
    effort: float,
) -> dict[str, Model]:
    """The candidates by name.

    Args:
        table: What `Recipe.table` made of the training data.
        roles: For each of its columns x0, x1, ...: the user's name for it, or its role.
        cases: How many rows a fit has.
        bounds: Those of the candidates.
        effort: As for `Auto`.
    """
    stations = np.ptp(table["site"]) > 0
    special = ("members", "site", "mean", "season", "hour")
    plain = [name for name in table if name not in special and np.ptp(table[name]) > 0]
    # The logistic's tails suit what is censored, such as rain.
    family: Any = Normal if bounds == (None, None) else Logistic
    found: dict[str, Model] = {}
    if cases >= _FEWEST_CASES and (plain or stations or "members" in table):
        inputs: dict[str, Any] = {"predictors": plain, "station": "site" if stations else None}
        if effort >= 0.5:
            found["deep network"] = NeuralRegression(family, *bounds, hidden=[64] * 3, **inputs)
        found["quantile network"] = NeuralRegression(Quantiles, *bounds, **inputs)
        inputs["rate"] = min(0.3, (0.15 if cases > _MANY_CASES else 0.1) / effort)
        if effort >= 0.5:
            found["random trees"] = Boosting(
                family, *bounds, random_splits=True, leaf_size=5, **inputs
            )
        found["trees"] = Boosting(family, *bounds, **inputs)

    mean, random = ["mean"] * ("mean" in table), ["re(site)"] * bool(stations)
    # Within s(...) the ensemble's mean is safe from the penalty on the other predictors.
    level = ["s(mean, k=4)"] * len(mean)
    spread = [name for name in plain if len(plain) <= 100 and not name.startswith("member")]
    narrow = len(plain) <= _MOST_PREDICTORS

    def regression(first: list[str], second: list[str], **penalty: Any) -> Regression:
        formula = f"~ {' + '.join(['1', *first])} | {' + '.join(['1', *second])}"
        return Regression(formula, family, *bounds, **penalty)

    if cases >= _FEWEST_CASES and narrow:
        smooths, varying, rest = _smooths(table, roles, plain)
        if smooths:
            slopes = ["re(site):mean"] * bool(stations and mean)
            first = [*smooths, *varying, *rest, *random, *slopes]
            second = [*smooths, *(name for name in rest if name in spread), *random]
            found["smooths"] = regression(first, second, ridge="auto")
        if len(plain) > _MANY_PREDICTORS:
            found["lasso"] = regression([*level, *plain, *random], [*mean, *spread], lasso="auto")
    if (plain or mean or random) and narrow:
        found["linear"] = regression([*level, *plain, *random], [*mean, *spread], ridge="auto")
    return found | {"climatology": regression([], [], ridge="auto")}


def most_steps(model: Model, cases: int, effort: float) -> int | None:
    """The budget of a candidate. A tree takes longer with more cases, and a minibatch does not."""
    if isinstance(model, Regression):
        return None
    steps = 300 if cases > _MANY_CASES else 700
    if isinstance(model, NeuralRegression):
        steps = 700 if model.family is Quantiles else 2500
    return math.ceil(steps * effort)


def _smooths(
    table: Mapping[str, Any], roles: Mapping[str, Any], plain: list[str]
) -> tuple[list[str], list[str], list[str]]:
    """The smooths for all parameters, those for the location alone, and what stays linear."""
    rest, smooths, only = list(plain), ["s(mean)"] * ("mean" in table), []

    def taken(wanted: Any, count: int) -> list[str]:
        names = [name for name in rest if wanted(roles.get(name))]
        rest[:] = [name for name in rest if len(names) != count or name not in names]
        return names if len(names) == count else []

    modifiers = [f"{cycle}, period=1" for cycle in ("season", "hour") if cycle in table]
    for cycle in ("season", "time of day"):
        taken(lambda role, cycle=cycle: role == (cycle,), 2)
    modifiers += [f"{name}, k=6" for name in taken(lambda role: role == ("lead",), 1)]
    smooths += [f"s({each})" for each in modifiers]
    only += [f"s({each}, by=mean)" for each in modifiers if "mean" in table]
    if place := taken(lambda role: isinstance(role, str) and _PLACE.fullmatch(role), 2):
        only.append(f"s({', '.join(place)})")
    fine = [name for name in rest if name[0] == "x" and len(np.unique(table[name])) > 4]
    if len(fine) <= _MANY_PREDICTORS:
        smooths += [f"s({name})" for name in fine]
        rest = [name for name in rest if name not in fine]
    return smooths, only, rest
