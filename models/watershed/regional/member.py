"""One network of a regional model: from attributes to parameters, and from those to flow."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting.problem.coordinates import entries, with_leaves

from ..model import Simulation
from ..stepping.unit_hydrograph import delay
from . import quantities
from .layers import fading_memory, lstm, random_matrix
from .quantities import Quantity

Weights = dict[str, Any]
Series = dict[str, Array]

WIDTH = 128
_MEMORY = 16
_ROUTING_DAYS = 10
_SPREAD = ("scale_floor", "scale_slope")
# Slows the last layer, whose many weights all move each output at each step.
_OUTPUT_GAIN = 0.3


class Basins(NamedTuple):
    """What a network is told about some basins, which are on the first axis.

    Attributes:
        inputs: Their standardised attributes.
        place: Each one's row among the learned offsets, or −1 to treat it as ungauged.
        snowfall: In mm a year.
        kept: For dropout, a factor for each cell of the two hidden layers.
        apart: Whether the network of attributes is to learn nothing from it.
    """

    inputs: Array
    place: Array
    snowfall: Array
    kept: Any = None
    apart: Any = None


class Run(NamedTuple):
    """Series by row and basin.

    Attributes:
        flow: The centre of the forecast.
        errors: The parameters of the error model.
        readings: If asked for, the conceptual model's fluxes, stores and varying parameters.
        penalty: That of a user's model.
    """

    flow: Array
    errors: Series
    readings: Series
    penalty: Any


class Member(eqx.Module):
    """The form of a network. Its weights are kept apart, as they are what a fit changes.

    Attributes:
        runoff: The conceptual model, if there is one.
        cells: How many the LSTM has, if there is one.
        components: As in `Regional`, and so are `varying`, `fixed` and `family`.
        columns: Those of the forcing.
    """

    runoff: Any
    cells: int = eqx.field(static=True)
    components: int = eqx.field(static=True)
    varying: tuple[str, ...] = eqx.field(static=True)
    fixed: tuple[str, ...] = eqx.field(static=True)
    family: type = eqx.field(static=True)
    columns: tuple[str, ...] = eqx.field(static=True)

    def table(self) -> dict[str, tuple[Quantity, int]]:
        """Each parameter, and how many values it has in a basin."""
        whole, each = quantities.of_errors(self.family), {}
        if self.runoff is not None:
            whole, each = quantities.WHOLE_BASIN | whole, quantities.of_component(self.runoff)
        found = {name: (quantity, self.components) for name, quantity in each.items()}
        return found | {name: (quantity, 1) for name, quantity in whole.items()}

    def _changing(self) -> list[str]:
        """What the small recurrent network moves. An LSTM sees to the spread by itself."""
        own = _SPREAD if self.cells else ()
        return [k for k in self.table() if k in self.varying and k not in (*own, *self.fixed)]

    def _sizes(self) -> dict[str, int]:
        """The parts of a basin's code, which is the output of the network of attributes."""
        sizes = {name: size for name, (_, size) in self.table().items()}
        return sizes | {"/memory": 3 * _MEMORY * bool(self._changing()), "/lstm": 4 * self.cells}

    def initial(self, rng: np.random.Generator, inputs: int, basins: int) -> Weights:
        """Random weights, for this many inputs and basins."""
        table, sizes, weather = self.table(), self._sizes(), len(self.columns)
        # Components that began alike would stay alike.
        bias = {k: rng.normal(size=n) * 0.5 * (n == self.components > 1) for k, n in sizes.items()}
        days = np.geomspace(1.5, 100, _MEMORY) / getattr(self.runoff, "timestep", 1)
        bias["/memory"][:_MEMORY] = -np.log(days)[: sizes["/memory"]]
        bias["/lstm"][: self.cells] = np.log(np.geomspace(1, 100, self.cells))
        bias["/lstm"][self.cells : 2 * self.cells] = -bias["/lstm"][: self.cells] / 2
        size = sum(sizes.values())
        weights = {
            "first": random_matrix(rng, inputs, WIDTH, 1.4),
            "second": random_matrix(rng, WIDTH, WIDTH, 1.4),
            "last": random_matrix(rng, WIDTH, size, 0.1),
            "hidden_bias": np.zeros((2, WIDTH)),
            "last_bias": np.concatenate(list(bias.values())),
            "gauged_bias": np.zeros(size),
            "offsets": np.zeros((basins, size)),
            "spread_bias": np.zeros(2),
        }
        if changing := self._changing():
            weights["memory"] = random_matrix(rng, weather, 3 * _MEMORY)
            weights["recall"] = random_matrix(rng, _MEMORY, _MEMORY)
            weights["changes"] = random_matrix(rng, _MEMORY, len(changing), 0.1)
        if self.cells:
            read = weather + 2 * (self.runoff is not None)
            parts = (
                random_matrix(rng, read, 4 * self.cells),
                random_matrix(rng, self.cells, 4 * self.cells, 0.5),
            )
            weights["lstm"], weights["head"] = (
                np.vstack(parts),
                random_matrix(rng, self.cells, 3, 0.1),
            )
        for path, quantity in (
            {} if self.runoff is None else quantities.of_runoff(self.runoff)[1]
        ).items():
            weights[f"shared.{path}"] = np.zeros(np.shape(quantity.start))
        return {name: value.astype(np.float32) for name, value in weights.items()}

    def code(self, weights: Weights, basins: Basins) -> Series:
        """By name, the raw outputs, with basins on the last axis: XLA makes vectors along that."""
        hidden = basins.inputs
        for layer, name in enumerate(("first", "second")):
            hidden = jax.nn.relu(hidden @ weights[name] + weights["hidden_bias"][layer])
            hidden = hidden if basins.kept is None else hidden * basins.kept[:, layer]
        own = weights["gauged_bias"] + jnp.asarray(weights["offsets"])[basins.place]
        code = hidden @ weights["last"] * _OUTPUT_GAIN + weights["last_bias"]
        if basins.apart is not None:
            code = jnp.where(basins.apart[:, None], jax.lax.stop_gradient(code), code)
        code += jnp.where(basins.place[:, None] >= 0, own, 0)
        sizes = self._sizes()
        parts = jnp.split(code.T, np.cumsum(list(sizes.values()))[:-1])
        found = {k: part * (k not in self.fixed) for k, part in zip(sizes, parts, strict=True)}
        return found | {"/spread": jnp.where(basins.place < 0, *weights["spread_bias"])}

    def values(self, code: Series) -> Series:
        """The parameters, by component and basin, after any axis of rows."""
        found = {name: quantity.at(code[name]) for name, (quantity, _) in self.table().items()}
        found |= {k: found[k] * jnp.exp(code["/spread"]) for k in _SPREAD if k not in self.fixed}
        return found | (
            {"area_share": jax.nn.softmax(found["area_share"], 0)} if "area_share" in found else {}
        )

    def run(
        self, weights: Weights, basins: Basins, forcing: Series, weather: Array, read: bool = False
    ) -> Run:
        """Run basins side by side. `weather` is their standardised `forcing`, stacked."""
        code = usual = self.code(weights, basins)
        if changing := self._changing():
            changes = _changes(weights, code["/memory"].T, weather)
            code = code | {k: code[k] + changes[:, None, :, i] for i, k in enumerate(changing)}
        flow, readings, penalty = jnp.zeros(weather.shape[:2], weather.dtype), {}, 0.0
        if self.runoff is not None:
            found = self.values(usual), self.values(code)
            readings, penalty = self._conceptual(weights, *found, basins.snowfall, forcing, read)
            flow = readings["discharge"]
        if self.cells:
            # Roots even out the flows of wet and dry basins; the 0.01 mm/day bounds their slopes.
            root = jnp.sqrt(flow + 0.01)
            if self.runoff is not None:
                told = jnp.stack([root - 1, readings["evaporation"] / 2 - 1], -1)
                weather = jnp.concatenate([weather, told], -1)
            outputs = lstm(weights["lstm"], code["/lstm"].T, weather) @ weights["head"]
            start = 1.0 if self.runoff is None else root
            flow = (jax.nn.softplus(4 * (start + outputs[..., 0])) / 4) ** 2
            for i, name in enumerate(_SPREAD, 1):
                if name in self.varying and name not in self.fixed:
                    code = code | {name: code[name] + outputs[:, None, :, i]}
        values = self.values(code)
        errors = {name: values[name][..., 0, :] for name in quantities.of_errors(self.family)}
        return Run(
            flow, {k: jnp.broadcast_to(v, flow.shape) for k, v in errors.items()}, readings, penalty
        )

    def _conceptual(
        self,
        weights: Weights,
        usual: Series,
        values: Series,
        snowfall: Array,
        forcing: Series,
        read: bool,
    ) -> tuple[Series, Array]:
        """The sums over the components, and the mean penalty."""
        template, count, span = self.runoff, self.components, self.runoff.timestep
        shared = quantities.of_runoff(template)[1]
        shared = {path: quantity.at(weights[f"shared.{path}"]) for path, quantity in shared.items()}

        def model_with(own: Series) -> Any:
            paths = (path for path, *_ in entries(template))
            return with_leaves(
                template, (shared[k] if k in shared else own[quantities.short(k)] for k in paths)
            )

        def one(usual: Series, values: Series, weather: Series) -> tuple[Simulation, Array]:
            model = model_with(usual)
            run = model_with(values)._sweep(weather, model.initial_state(), read)
            return run, model.penalty()

        def lanes(array: Array) -> Array:
            """Components and basins on one last axis, so that each step is one short vector."""
            array = jnp.broadcast_to(array, (*array.shape[:-2], count, array.shape[-1]))
            return array.reshape(*array.shape[:-2], -1)

        def total(array: Array) -> Array:
            shares = usual["area_share"]
            return sum(
                share * part
                for share, part in zip(shares, jnp.split(array, count, -1), strict=True)
            )

        names = quantities.of_component(template)
        first, own = ({k: lanes(each[k]) for k in names} for each in (usual, values))
        weather = {name: lanes(forcing[name][:, None]) for name in template.columns}
        weather |= _corrected(weather, own, lanes(snowfall[None]))
        run, penalty = jax.vmap(one, -1, -1)(first, own, weather)

        shape, days = usual["routing_shape"].T, usual["routing_days"].T
        times = (jnp.arange(math.ceil(_ROUTING_DAYS / span)) + 0.5) * span
        curve = jax.nn.softmax((shape - 1) * jnp.log(times) - times / days).cumsum(-1)
        route = jax.vmap(delay, (1, 0, 0), 1)
        outflow, transit, _ = route(total(run.discharge) * span, curve, jnp.zeros_like(curve))
        readings = {"discharge": outflow / span, "evaporation": total(run.evaporation)}
        if read:
            readings |= {"precip": total(weather["precip"]), "exchange": total(run.exchange)}
            readings |= {name: total(level) for name, level in run.stores.items()}
            readings["channel"] = transit
            for name in {"rain_multiplier", *self._changing()} & own.keys():
                readings[name] = jnp.broadcast_to(total(own[name]), outflow.shape)
        return readings, jnp.mean(penalty)


def _changes(weights: Weights, context: Array, weather: Array) -> Array:
    """The small recurrent network's outputs, by row, basin and parameter."""
    parts = zip(jnp.split(weights["memory"], 3, 1), jnp.split(context, 3, 1), strict=True)
    rates, values, present = (
        sum((weather[..., i, None] * row for i, row in enumerate(matrix)), bias)
        for matrix, bias in parts
    )
    memory = fading_memory(jax.nn.sigmoid(rates), values)
    return jax.nn.relu(memory @ weights["recall"] + present) @ weights["changes"]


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
