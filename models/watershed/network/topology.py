"""Check how sub-basins are joined, and put them in the order in which water passes them."""

import graphlib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from scorefit.fitting.subsets.labels import station_key


def pairs_of(given: Any, what: str) -> list[tuple[Any, Any]]:
    """The items of a mapping or of a Series."""
    if not hasattr(given, "items") or hasattr(given, "columns"):
        raise TypeError(f"{what} must be a mapping from sub-basins, not a {type(given).__name__}")
    return list(given.items())


def check_known(named: Iterable[str], known: Collection[str], what: str) -> None:
    """Raise if `what` names a sub-basin that the network lacks."""
    for name in named:
        if name not in known:
            raise ValueError(
                f"{what} names the unknown sub-basin {name!r}; the network has "
                + ", ".join(map(repr, list(known)[:20]))
            )


def check_each_once(named: Sequence[str], known: Collection[str], what: str) -> None:
    """Raise unless `what` names each of the `known` sub-basins exactly once."""
    check_known(named, known, what)
    for name in known:
        if (count := named.count(name)) != 1:
            fault = "more than one entry" if count else "no entry"
            raise ValueError(f"{what} has {fault} for the sub-basin {name!r}")


def read_links(downstream: Any) -> dict[str, str | None]:
    """Where each sub-basin drains to, with every one after all those upstream of it."""
    pairs = pairs_of(downstream, "downstream")
    links = {str(name): _target(target) for name, target in pairs}
    check_each_once([str(name) for name, _ in pairs], links, "downstream")
    order = graphlib.TopologicalSorter[str](dict.fromkeys(links, ()))
    for name, target in links.items():
        if target is None:
            continue
        if target not in links:
            raise ValueError(
                f"{name!r} drains to the unknown sub-basin {target!r}; if that is the outlet, "
                f"add {target!r}: None to downstream"
            )
        order.add(target, name)
    try:
        return {name: links[name] for name in order.static_order()}
    except graphlib.CycleError as error:
        raise ValueError(f"the rivers form a cycle: {' → '.join(error.args[1])}") from None


def _target(value: Any) -> str | None:
    import pandas as pd

    # A table marks an outlet by a gap, which turns a column of numbered sub-basins into floats.
    if pd.isna(value) is True:
        return None
    return station_key(value)


def read_areas(areas: Any, names: Collection[str]) -> tuple[float, ...]:
    """The area of each of `names`."""
    pairs = [(str(name), area) for name, area in pairs_of(areas, "areas")]
    check_each_once([name for name, _ in pairs], names, "areas")
    for name, area in pairs:
        if not (isinstance(area, numbers.Real) and 0 < float(area) < math.inf):
            raise ValueError(f"the area of {name!r} must be a positive number of km², not {area!r}")
    return tuple(float(dict(pairs)[name]) for name in names)


def accumulated(links: Mapping[str, str | None], values: Any) -> np.ndarray:
    """Each sub-basin's value, on the first axis, plus those of all that lie upstream."""
    totals, places = np.array(values, float), {name: i for i, name in enumerate(links)}
    for name, target in links.items():
        if target is not None:
            totals[places[target]] += totals[places[name]]
    return totals
