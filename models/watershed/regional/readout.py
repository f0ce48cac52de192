"""Read the parameters, stores and fluxes out of a regional model."""

import collections
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from scorefit.fitting.holders import encoded
from scorefit.runtime.compiled import compiled

from .components import Series
from .encoding import ids_of
from .member import Run

if TYPE_CHECKING:
    from .model import Regional

_FLUXES = ("precip", "evaporation", "exchange", "discharge", "correction")


def averaged(runs: Sequence[Run]) -> Series:
    """The means over models and their seeds. A store that a model lacks counts as empty."""
    found: dict[str, Any] = collections.defaultdict(int)
    conceptual = [run for run in runs if run.water]
    for run in runs:
        for name, series in run.water.items():
            found[name] += series.mean(0) / len(conceptual)
        for name, series in run.courses.items():
            found[name] += series.mean(0) / sum(name in other.courses for other in runs)
    flow = sum(run.flow.mean(0) for run in runs) / len(runs)
    return {**found, "correction": flow - found.get("discharge", 0)}


@compiled(keep_digits=True)
def _values(model: "Regional", described: Array, place: Array) -> list[Series]:
    basins = model._basins(described, place)
    pairs = zip(model._members(), model.weights, strict=True)
    return [member.values(member.code(weights, basins)) for member, weights in pairs]


def _of_the_fit(model: "Regional") -> tuple[Any, Any]:
    return model.described, jnp.where(model.gauged, jnp.arange(len(model.basins)), -1)


@compiled(keep_digits=True)
def typical_parameters(model: "Regional") -> Series:
    """See `Regional.params`. Components count by their shares."""
    if not model.basins:
        return {}
    found: dict[str, list[Array]] = collections.defaultdict(list)
    for member, values in zip(model._members(), _values(model, *_of_the_fit(model)), strict=True):
        for name in (name for name in member.table() if name != "area_share"):
            shares = values["area_share"] if len(values[name]) > 1 else 1
            found[name].append((values[name] * shares).sum(0))
    return collections.OrderedDict((k, jnp.median(sum(v) / len(v))) for k, v in found.items())


def parameters(model: "Regional", x: Any) -> pd.DataFrame:
    """See `Regional.parameters`."""
    if x is None and model.weights is not None:
        ids, (described, place) = list(model.basins), _of_the_fit(model)
    else:
        inputs = encoded(model, x)
        ids, described, place = ids_of(inputs), inputs["described"], model._places(inputs["ids"])
    tables, members = [], model._members()
    for number, values in enumerate(_values(model, described, place)):
        names = list(members[number].table())
        columns = np.broadcast_arrays(*(values[name].T for name in names))
        levels = ids, [number], range(columns[0].shape[1])
        index = pd.MultiIndex.from_product(levels, names=[model.basin, "network", "component"])
        tables.append(pd.DataFrame(dict(zip(names, map(np.ravel, columns), strict=True)), index))
    return pd.concat(tables).sort_index()


@compiled(keep_digits=True)
def _readings(model: "Regional", inputs: Any) -> Series:
    found = model._by_row(inputs, True)[1]
    corrected = any(member.cells for member in model._members())
    return {name: series for name, series in found.items() if corrected or name != "correction"}


def simulate(model: "Regional", x: Any) -> pd.DataFrame:
    """See `Regional.simulate`."""
    found = _readings(model, encoded(model, x))
    rows = x["forcing"] if isinstance(x, Mapping) and "forcing" in x else x
    names = [name for name in _FLUXES if name in found] + sorted(found.keys() - set(_FLUXES))
    return pd.DataFrame({k: found[k] for k in names}, rows.index if hasattr(rows, "iloc") else None)
