"""Give each sub-basin its runoff model, and run them all."""

import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from scorefit.fitting.problem.coordinates import entries, with_leaves
from scorefit.runtime.arrays import PyTree
from scorefit.runtime.compiled import Packed

from ..model import WatershedModel
from ..uncertainty.wrapper import discharge_of
from .topology import check_each_once

Groups = tuple[tuple[str, ...], ...]


def read_models(model: Any, names: Sequence[str]) -> tuple[Groups, tuple[WatershedModel, ...]]:
    """The groups of sub-basins that share their parameters, and the model of each group."""
    given = dict(model.items()) if hasattr(model, "items") else {tuple(names): model}
    groups = tuple(tuple(map(str, key if isinstance(key, tuple) else [key])) for key in given)
    if () in groups:
        raise ValueError("model has an entry for no sub-basin")
    check_each_once([name for group in groups for name in group], names, "model")
    for each in given.values():
        if not isinstance(each, WatershedModel):
            found = f"the class {each.__name__}" if isinstance(each, type) else type(each).__name__
            raise TypeError(f"a sub-basin needs a runoff model such as GR4J(), but got {found}")
    if len(steps := {each.timestep for each in given.values()}) > 1:
        raise ValueError(
            f"all models must have one timestep, but got {min(steps):g} and {max(steps):g}"
        )
    return groups, tuple(given.values())


def with_parameters(model: WatershedModel, source: WatershedModel) -> WatershedModel:
    """A model with the fitted values of another of its kind."""
    return with_leaves(model, (value for _, value, _ in entries(source)))


def run_sub_basins(
    runs: Sequence[tuple[WatershedModel, PyTree, PyTree]],
) -> list[tuple[Array, PyTree]]:
    """The discharge and final state for each model, forcing and state.

    Those that differ only in their numbers take turns in one loop, and so are compiled once.
    """
    packed, alike, found = [Packed(run) for run in runs], defaultdict(list), {}
    for place, each in enumerate(packed):
        alike[each.rest, tuple(map(jnp.shape, each.arrays))].append(place)
    for places in alike.values():
        together = stacked([packed[place] for place in places])
        results = lax.map(lambda one: discharge_of(*one.value), together)
        for turn, place in enumerate(places):
            found[place] = jax.tree.map(operator.itemgetter(turn), results)
    return [found[place] for place in range(len(runs))]


def stacked(trees: Sequence[PyTree]) -> PyTree:
    """Pytrees of one form as one, with a new first axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
