"""Run copies of a watershed model side by side in many basins, and route their sum."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.fitting.problem.coordinates import entries, with_leaves

from ..model import Simulation, WatershedModel
from ..stepping.unit_hydrograph import delay
from . import quantities

Series = dict[str, Array]
# The stores' `levels`, by component and basin on the last axes, and each basin's routing `queue`.
Water = dict[str, Any]

_ROUTING_DAYS = 10


class Parameters(NamedTuple):
    """What the components are run with. Basins are on the last axis, and components before it.

    Attributes:
        usual: The values that do not change, which also set the initial stores.
        current: The same, with a first axis of rows for those that do change.
        shared: By path, the arrays that are the same in all basins.
        snowfall: Each basin's, in mm a year.
    """

    usual: Series
    current: Series
    shared: Series
    snowfall: Array


def _model_with(template: WatershedModel, own: Series, shared: Series) -> Any:
    values = own | shared
    paths = (path for path, *_ in entries(template))
    return with_leaves(template, (values.get(k, own.get(quantities.short(k))) for k in paths))


def _routing_times(span: float) -> Array:
    return (jnp.arange(math.ceil(_ROUTING_DAYS / span)) + 0.5) * span


def initial_water(template: WatershedModel, usual: Series, shared: Series) -> Water:
    """What `run_components` starts from by default."""
    own = {name: usual[name] for name in quantities.of_component(template)}
    each = jax.vmap(lambda one: _model_with(template, one, shared).initial_state(), -1, -1)
    queue = jnp.zeros((len(_routing_times(template.timestep)), own["area_share"].shape[-1]))
    return {"levels": jax.vmap(each, -1, -1)(own), "queue": queue}


def run_components(
    template: WatershedModel,
    given: Parameters,
    forcing: Series,
    detailed: bool,
    start: Water | None,
) -> tuple[Series, Array, Water]:
    """Run the components from `start`, or else from their initial stores.

    Returns:
        The fluxes, and if `detailed` the stores, by row and basin; the models' mean penalty; and
        the water that is held at the end.
    """
    shares, span = given.usual["area_share"], template.timestep

    def one(usual: Series, current: Series, weather: Series, held: Any) -> tuple[Simulation, Array]:
        model, now = (_model_with(template, own, given.shared) for own in (usual, current))
        held = model.initial_state() if held is None else held
        return now._sweep(weather, held, detailed), model.penalty()

    def lanes(array: Array) -> Array:
        """Components and basins on one last axis, so that each step is one short vector."""
        rows = array.shape[:-2]
        return jnp.broadcast_to(array, (*rows, *shares.shape)).reshape(*rows, -1)

    def total(array: Array) -> Any:
        return sum(map(jnp.multiply, shares, jnp.split(array, len(shares), -1)))

    names = quantities.of_component(template)
    usual, current = ({k: lanes(each[k]) for k in names} for each in given[:2])
    weather = {name: lanes(forcing[name][:, None]) for name in template.columns}
    weather |= _corrected(weather, current, lanes(given.snowfall[None]))
    held = None if start is None else jax.tree.map(lanes, start["levels"])
    run, penalty = jax.vmap(one, -1, -1)(usual, current, weather, held)

    shape, days = given.usual["routing_shape"].T, given.usual["routing_days"].T
    times = _routing_times(span)
    curve = jax.nn.softmax((shape - 1) * jnp.log(times) - times / days).cumsum(-1)
    route = jax.vmap(delay, (1, 0, 0), 1)
    queue = jnp.zeros_like(curve) if start is None else start["queue"].T
    outflow, transit, queue = route(total(run.discharge) * span, curve, queue)
    water = {"discharge": outflow / span, "evaporation": total(run.evaporation)}
    if detailed:
        others = {"precip": weather["precip"], "exchange": run.exchange, **run.stores}
        water |= {name: total(series) for name, series in others.items()} | {"in_transit": transit}
    levels = jax.tree.map(lambda level: level.reshape(*level.shape[:-1], *shares.shape), run.state)
    return water, jnp.mean(penalty), {"levels": levels, "queue": queue}


def _corrected(weather: Series, values: Mapping[str, Array], snowfall: Array) -> Series:
    """The columns of the forcing that a component changes or adds."""
    precip = weather["precip"]
    found = {"precip": precip * values["rain_multiplier"], "pacing": precip}
    if "pet_multiplier" in values:
        found["pet"] = weather["pet"] * values["pet_multiplier"]
    if "temperature_offset" in values:
        found["temperature"] = weather["temperature"] + values["temperature_offset"]
    if "snowfall_multiplier" in values:
        found["snowfall"] = (snowfall * values["snowfall_multiplier"])[None]
    return found
