"""Go on from where each basin's last run ended."""

import itertools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.fitting.holders import resumed
from scorefit.fitting.online.entries import Entries
from scorefit.runtime.arrays import is_traced

from . import encoding
from .components import Series
from .member import Basins, Carried, Member, Weights
from .ragged import sweep_ragged

if TYPE_CHECKING:
    from .model import Regional

_ANOTHER = (
    "the state comes from another model, or from this one before it was trained further; start "
    "again with no state, and with a year of earlier forcing as a warm-up"
)


class RegionalState(eqx.Module):
    """Where each basin's run has got to.

    Attributes:
        mark: A few of the shared weights, which tell one fit from another.
        basins: For each basin, the code points of its id in `ids`, the `climate` that it began
            with, and what is `carried` by each model, with seeds on the second axis.
    """

    mark: Any
    basins: Entries


def _mark(model: "Regional") -> list[Any]:
    """It leaves out the offsets, so that a state also serves `model[id]`."""
    return [weights["last_bias"][:8].astype(np.float32) for weights in model.weights]


def continued(model: "Regional") -> dict[str, np.ndarray]:
    """The climate of each basin that the run which is being encoded has a state for."""
    parts = jax.tree.leaves(resumed.get(), lambda part: isinstance(part, RegionalState))
    states = [part for part in parts if isinstance(part, RegionalState)]
    if not states or is_traced((states, model.weights)):
        return {}
    mark = np.concatenate(_mark(model))
    for state in states:  # A holder may have several regional models.
        if np.array_equal(np.asarray(state.mark, np.float32), mark):
            saved = state.basins.values
            basins = zip(encoding.ids_of(saved), np.asarray(saved["climate"]), strict=True)
            return dict(itertools.compress(basins, np.asarray(state.basins.live)))
    raise ValueError(_ANOTHER)


def run_on(model: "Regional", features: Any, state: Any) -> tuple[Series, RegionalState]:
    """The moments of each row's forecast, and the state of all basins so far."""
    assert model.descriptors is not None
    ids, mark = features["ids"], jnp.concatenate(_mark(model))
    climate = features["described"][:, : len(model.descriptors.climate)]
    if state is None:
        found, carried = _run(model, features, None, jnp.full(len(ids), -1))
        own = {"ids": ids, "climate": climate, "carried": carried}
        return found, RegionalState(mark, Entries(jnp.ones(len(ids), bool), own))
    if not isinstance(state, RegionalState):
        raise ValueError(
            "the state must be one that advance gave for this Regional, "
            f"but got a {type(state).__name__}"
        )
    live, saved = state.basins.live, state.basins.values
    if state.mark.shape != mark.shape or saved["climate"].shape[1:] != climate.shape[1:]:
        raise ValueError(_ANOTHER)
    place = encoding.places_among(ids, saved["ids"], live)
    climate = jnp.where(place[:, None] >= 0, saved["climate"][place], climate)
    described = features["described"].at[:, : climate.shape[1]].set(climate)
    found, carried = _run(model, features | {"described": described}, saved["carried"], place)
    same = (state.mark.astype(np.float32) == mark).all()
    found["center"] = jnp.where(same, found["center"], jnp.nan)

    live = live.at[jnp.where(place >= 0, place, len(live))].set(False, mode="drop")
    earlier, ids = encoding.of_one_width(saved["ids"], ids)
    new = Entries(jnp.ones(len(ids), bool), {"ids": ids, "climate": climate, "carried": carried})
    old = Entries(live, saved | {"ids": earlier})
    both = jax.tree.map(lambda *parts: jnp.concatenate(parts), old, new)
    return found, RegionalState(state.mark, both)


def _run(model: "Regional", features: Any, saved: Any, place: Array) -> tuple[Series, Any]:
    """Run each basin from its `place` in what is `saved`, or with −1 from the usual start."""
    rows = features["rows"]
    lengths = (rows != rows[:, -1:]).sum(1) + 1
    models = list(model._models())
    if saved is not None and len(saved) != len(models):
        raise ValueError(_ANOTHER)

    def block(chosen: Array, basins: Basins, forcing: Series) -> tuple[Series, Any]:
        def of_model(member: Member, weights: Weights, earlier: Any) -> tuple[Series, Carried]:
            def of_seed(own: tuple[Weights, Carried]) -> tuple[Series, Carried]:
                def sweep(start: Carried, forcing: Series) -> tuple[Series, Carried]:
                    run = model._run(member, own[0], basins, forcing, False, start)
                    return model._moments(run), run.end

                if rows.size == len(features["cell"]):  # All records have one length.
                    return sweep(own[1], forcing)
                return sweep_ragged(sweep, own[1], forcing, lengths[chosen])

            start = lax.map(lambda own: member.usual_start(own, basins), weights)
            if earlier is not None:
                start = _resumed(start, earlier, place[chosen])
            return lax.map(of_seed, (weights, start))

        runs = [of_model(*each, saved and saved[i]) for i, each in enumerate(models)]
        found = model._joined([moments for moments, _ in runs])
        return jax.tree.map(lambda v: jnp.moveaxis(v, -1, 0), (found, [end for _, end in runs]))

    found, ends = model._in_blocks(features, block)
    carried = jax.tree.map(lambda end: lax.collapse(end, 0, 2)[: len(rows)], ends)
    return encoding.by_row(features, found), carried


def _resumed(usual: Carried, earlier: Carried, place: Array) -> Carried:
    """What was carried in an `earlier` run, for the basins that have a `place` in it."""
    own = jax.tree.map(lambda array: jnp.moveaxis(array[place], 0, -1), earlier)
    if jax.tree.map(jnp.shape, own) != jax.tree.map(jnp.shape, usual):
        raise ValueError(_ANOTHER)
    return jax.tree.map(lambda old, new: jnp.where(place >= 0, old, new), own, usual)
