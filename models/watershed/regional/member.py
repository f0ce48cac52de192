"""One network of a regional model: from attributes to parameters, and from those to flow."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import quantities
from .components import Parameters, Series, initial_water, run_components
from .layers import lstm, minimal_gru, random_matrix
from .quantities import Quantity

Weights = dict[str, Any]
# All that a run carries from row to row, with basins on the last axis: those that the member has
# of `water`, `memory` and `lstm`.
Carried = dict[str, Any]

WIDTH = 128
_MEMORY = 16
_SPREAD = ("scale_floor", "scale_slope")
# Slows the last layer, whose many weights all move each output at each step.
_OUTPUT_GAIN = 0.3


class Basins(NamedTuple):
    """What a network is told about some basins, which are on the first axis.

    Attributes:
        inputs: Their standardised attributes.
        place: Each one's row among the learned offsets, or −1 to treat it as ungauged.
        snowfall: In mm a year.
        dropout: A factor for each cell of the two hidden layers.
        held_out: Whether the network of attributes is to learn nothing from it.
    """

    inputs: Array
    place: Array
    snowfall: Array
    dropout: Any = None
    held_out: Any = None


class Run(NamedTuple):
    """Series by row and basin.

    Attributes:
        flow: The centre of the forecast.
        errors: The parameters of the error model.
        water: The conceptual model's fluxes, and if asked for its stores.
        courses: If asked for, the means over components of the parameters that vary.
        penalty: That of a user's model.
        end: What is carried on after the last row.
    """

    flow: Array
    errors: Series
    water: Series
    courses: Series
    penalty: Any
    end: Carried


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
        """What the small recurrent network moves. An LSTM moves the spread by itself."""
        own = _SPREAD if self.cells else ()
        return [k for k in self.table() if k in self.varying and k not in (*own, *self.fixed)]

    def _shared(self) -> dict[str, Quantity]:
        return {} if self.runoff is None else quantities.of_runoff(self.runoff)[1]

    def _sizes(self) -> dict[str, int]:
        """The parts of a basin's code, which is the output of the network of attributes."""
        sizes = {name: size for name, (_, size) in self.table().items()}
        return sizes | {"/memory": 3 * _MEMORY * bool(self._changing()), "/lstm": 4 * self.cells}

    def initial(self, rng: np.random.Generator, inputs: int, basins: int) -> Weights:
        """Random weights, for this many inputs and basins."""
        sizes, weather = self._sizes(), len(self.columns)
        # Components that began alike would stay alike.
        bias = {k: rng.normal(size=n) * 0.5 * (n == self.components > 1) for k, n in sizes.items()}
        # The memories begin with time scales from a day to a season.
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
        if cells := self.cells:
            read = random_matrix(rng, weather + 2 * (self.runoff is not None), 4 * cells)
            weights["lstm"] = np.vstack([read, random_matrix(rng, cells, 4 * cells, 0.5)])
            weights["head"] = random_matrix(rng, cells, 3, 0.1)
        weights |= {f"shared.{k}": np.zeros(np.shape(q.start)) for k, q in self._shared().items()}
        return {name: value.astype(np.float32) for name, value in weights.items()}

    def code(self, weights: Weights, basins: Basins) -> Series:
        """By name, the raw outputs, with basins on the last axis: XLA makes vectors along that."""
        hidden = basins.inputs
        for layer, name in enumerate(("first", "second")):
            hidden = jax.nn.relu(hidden @ weights[name] + weights["hidden_bias"][layer])
            hidden = hidden if basins.dropout is None else hidden * basins.dropout[:, layer]
        own = weights["gauged_bias"] + jnp.asarray(weights["offsets"])[basins.place]
        code = hidden @ weights["last"] * _OUTPUT_GAIN + weights["last_bias"]
        if basins.held_out is not None:
            code = jnp.where(basins.held_out[:, None], jax.lax.stop_gradient(code), code)
        code += jnp.where(basins.place[:, None] >= 0, own, 0)
        sizes = self._sizes()
        parts = jnp.split(code.T, np.cumsum(list(sizes.values()))[:-1])
        found = {k: part * (k not in self.fixed) for k, part in zip(sizes, parts, strict=True)}
        return found | {"/spread": jnp.asarray(weights["spread_bias"])[1 * (basins.place >= 0)]}

    def values(self, code: Series) -> Series:
        """The parameters, by component and basin, after any axis of rows."""
        found = {name: quantity.at(code[name]) for name, (quantity, _) in self.table().items()}
        found |= {k: found[k] * jnp.exp(code["/spread"]) for k in _SPREAD if k not in self.fixed}
        if "area_share" in found:
            found["area_share"] = jax.nn.softmax(found["area_share"], 0)
        return found

    def _shared_values(self, weights: Weights) -> Series:
        return {k: each.at(weights[f"shared.{k}"]) for k, each in self._shared().items()}

    def usual_start(self, weights: Weights, basins: Basins) -> Carried:
        """What `run` starts from by default."""
        count, found = len(basins.place), Carried()
        if self.runoff is not None:
            values = self.values(self.code(weights, basins))
            found["water"] = initial_water(self.runoff, values, self._shared_values(weights))
        if self._changing():
            found["memory"] = jnp.zeros((_MEMORY, count))
        if self.cells:
            found["lstm"] = jnp.zeros((2, self.cells, count))
        return found

    def run(
        self,
        weights: Weights,
        basins: Basins,
        forcing: Series,
        weather: Array,
        detailed: bool = False,
        start: Carried | None = None,
    ) -> Run:
        """Run basins side by side. `weather` is their standardised `forcing`, stacked.

        A `detailed` run also gives the stores, and the parameters that vary.
        """
        code = usual = self.code(weights, basins)
        start, end = start or {}, Carried()
        if changing := self._changing():
            gru = weights["memory"], weights["recall"], code["/memory"].T
            hidden, end["memory"] = minimal_gru(*gru, weather, start.get("memory"))
            changes = hidden @ weights["changes"]
            code = code | {k: code[k] + changes[:, None, :, i] for i, k in enumerate(changing)}
        run = Run(jnp.zeros(weather.shape[:2], weather.dtype), {}, {}, {}, 0.0, {})
        if self.runoff is not None:
            shared = self._shared_values(weights)
            given = Parameters(self.values(usual), self.values(code), shared, basins.snowfall)
            water, penalty, end["water"] = run_components(
                self.runoff, given, forcing, detailed, start.get("water")
            )
            run = run._replace(flow=water["discharge"], water=water, penalty=penalty)
        if self.cells:
            flow, outputs, end["lstm"] = self._by_lstm(
                weights, code, weather, run, start.get("lstm")
            )
            moving = [name in self.varying and name not in self.fixed for name in _SPREAD]
            spread = {
                k: code[k] + outputs[:, None, :, i] * moving[i] for i, k in enumerate(_SPREAD)
            }
            run, code = run._replace(flow=flow), code | spread
        values = self.values(code)

        def mean(name: str) -> Array:
            shares = values["area_share"] if values[name].shape[-2] > 1 else 1
            return jnp.broadcast_to((values[name] * shares).sum(-2), run.flow.shape)

        errors = {name: mean(name) for name in quantities.of_errors(self.family)}
        shown = [name for name in values if name in (*self.varying, "rain_multiplier")] * detailed
        return run._replace(errors=errors, courses={name: mean(name) for name in shown}, end=end)

    def _by_lstm(
        self, weights: Weights, code: Series, weather: Array, run: Run, start: Array | None
    ) -> tuple[Array, Array, Array]:
        """The flow, the changes of the two parameters of the spread, and the final state."""
        root: Any = 1.0
        if self.runoff is not None:
            # Roots even out the flows of wet and dry basins; the 0.01 mm/day bounds their slopes.
            root = jnp.sqrt(run.flow + 0.01)
            fluxes = jnp.stack([root - 1, run.water["evaporation"] / 2 - 1], -1)
            weather = jnp.concatenate([weather, fluxes], -1)
        hidden, end = lstm(weights["lstm"], code["/lstm"].T, weather, start)
        outputs = hidden @ weights["head"]
        return (jax.nn.softplus(4 * (root + outputs[..., 0])) / 4) ** 2, outputs[..., 1:], end
