"""A river network as a model: runoff from each sub-basin, routed to every outlet."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Ensemble
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.inputs import each_problem
from scorefit.fitting.model import checked, is_staged
from scorefit.numerics.domains import Domain, nonnegative, parameter, real
from scorefit.runtime.arrays import Data, PyTree, replace
from scorefit.runtime.compiled import compiled
from scorefit.runtime.printing import readable
from scorefit.scores.rule import Score

from ..forcing import check_flow, naming
from ..model import WatershedModel
from ..options import check_value
from .reaches import Lag, Reach, passage_of, read_reaches
from .routing import route
from .rows import layout_of, record_of
from .sub_basins import read_models, run_sub_basins, stacked, with_parameters
from .topology import accumulated, check_known, read_areas, read_links

_CUBIC_METRES = 1000  # In a millimetre over a square kilometre.
_SECONDS = 86_400


class NetworkSimulation(NamedTuple):
    """A run of a `RiverNetwork`. Each array has a value for each row of the forcing.

    Attributes:
        discharge: The mean flow at the sub-basin's outlet, in mm/day over all the area upstream.
        flow: The same in m³/s.
        runoff: What the sub-basin itself adds, in mm/day over its own area.
        reach: The m³ in the reach below the outlet at the end of the time step; 0 if there is none.
        state: The final state, from which `simulate` can continue.
    """

    discharge: Array
    flow: Array
    runoff: Array
    reach: Array
    state: dict[str, Any]

    def __repr__(self) -> str:
        return readable(self)


class RiverNetwork(Model):
    """Sub-basins, each with a runoff model, whose outlets are joined by reaches.

    The forcing is a long table with a row for each sub-basin and `date`, in any order. The forecast
    of a row is the flow at that sub-basin's outlet, in mm/day over all the area upstream, so that a
    large river counts no more in a fit than a small one. Observations are NaN where there is no
    gauge. From m³/s, multiply by 86.4 and divide by the sub-basin's entry in `upstream_areas`.

    Without weights each observation counts alike, so wet gauges and long records count most. To
    maximise the mean of the gauges' NSE, fit by `squared_error`, and weigh each row by
    1 / (the variance of its gauge's flow × the number of its observations). `nse` and `kge`
    themselves pool all rows as one series. `cross_validate(..., blocks=labels)`, with a label for
    each gauge, leaves out one gauge at a time.

    A wrong travel time can line up the wrong floods, so a fit also tries each on a grid. That takes
    about 130 runs of the network a reach, so the time grows with the square of their number. The
    loss has a kink wherever a lag is a whole number of steps, on which a fit can end as `stalled`.

    The parameters have names such as `x1` if all share one model, `hills.x1`, `hills+moor.x1` and
    `reach.hills.days`. Each sub-basin keeps its own snowfall, even if it shares its parameters.

    A reach starts empty, and neither gains nor loses water. Travel times do not change with the
    flow. Rivers join but do not split, and there are no reservoirs, withdrawals or backwater.
    `predict` starts from the default stores without a warning, so put a year of forcing first.

    Args:
        model: One runoff model, whose parameters all sub-basins share; or a mapping that gives each
            its own. Those in a tuple, as in `{("a", "b"): GR4J(), "c": HBV()}`, share one. All
            need the same timestep. Let an ungauged sub-basin share with a gauged one, as the flow
            downstream says little about it.
        downstream: For each sub-basin, the one that it drains to, or None for an outlet.
        areas: Each sub-basin's own area in km², without those upstream.
        routing: A `Lag` (the default) or a `Muskingum`, from which each reach gets parameters of
            its own; or a mapping with one for each sub-basin that drains to another, since a reach
            is named by its upper end.
        basin: The column that names the sub-basin.

    Example:
        >>> from scorefit.models import GR4J
        >>> areas = {"hills": 120, "town": 80}
        >>> network = RiverNetwork(GR4J(), downstream={"hills": "town", "town": None}, areas=areas)
        >>> network.upstream_areas
        {'hills': 120.0, 'town': 200.0}
    """

    sequential: ClassVar[bool] = True

    models: tuple[WatershedModel, ...] = parameter(real)
    reaches: tuple[Reach, ...] = parameter(real)
    # Each sub-basin's copy of its group's model, with what that takes from the sub-basin's own
    # record, such as CemaNeige's snowfall. Its fitted values come from `models`.
    settled: tuple[WatershedModel, ...] = parameter(real, repr=False)
    groups: tuple[tuple[str, ...], ...] = eqx.field(static=True, kw_only=True)
    links: tuple[tuple[str, str | None], ...] = eqx.field(static=True, kw_only=True)
    areas: tuple[float, ...] = eqx.field(static=True, kw_only=True)
    basin: str = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        model: WatershedModel | Mapping[Any, WatershedModel],
        *,
        downstream: Mapping[Any, Any],
        areas: Mapping[Any, float],
        routing: Reach | Mapping[Any, Reach] | None = None,
        basin: str = "basin",
    ) -> None:
        links = read_links(downstream)
        self.links, self.areas, self.basin = tuple(links.items()), read_areas(areas, links), basin
        self.groups, self.models = read_models(model, list(links))
        self.reaches = read_reaches(Lag() if routing is None else routing, links)
        self.settled = ()

    def __check_init__(self) -> None:
        # A saved file has not been through `__init__`.
        names, links = self._names, read_links(dict(self.links))
        if any(source > target for source, target in self._joins):
            raise ValueError("the sub-basins are not in the order of the flow")
        read_areas(dict(zip(names, self.areas, strict=True)), names)
        read_models(dict(zip(self.groups, self.models, strict=True)), names)
        read_reaches(dict(zip(self._sources, self.reaches, strict=True)), links)

    @property
    def upstream_areas(self) -> dict[str, float]:
        """The km² that drain to each sub-basin's outlet, its own included."""
        totals = accumulated(dict(self.links), self.areas)
        return dict(zip(self._names, totals.tolist(), strict=True))

    def sub_basin(self, name: Any) -> WatershedModel:
        """The runoff model of one sub-basin, whose own `simulate` gives its stores."""
        check_known([name := str(name)], self._names, "sub_basin")
        shared = self.models[self._group(name)]
        if not self.settled:
            return shared
        return with_parameters(self.settled[self._names.index(name)], shared)

    def simulate(self, forcing: Data, state: Mapping[str, Any] | None = None) -> NetworkSimulation:
        """Run the network.

        Args:
            forcing: The long table.
            state: The `state` of an earlier run.

        Returns:
            The final `state`, and four arrays with a value for each row. `discharge` is the flow at
            the sub-basin's outlet, in mm/day over all the area upstream, and `flow` is the same in
            m³/s. `runoff` is what the sub-basin itself adds at its outlet, in mm/day over its own
            area. `reach` is the m³ in the reach below the outlet at the end of the time step.
        """
        with checked(forcing) as (rows,):
            inputs = self.__encode__(rows)
        self._water(state)
        return _simulate(self, inputs, state)

    def __inputs__(self) -> Inputs:
        columns = {name: kind for model in self.models for name, kind in model.columns.items()}
        # No `timestep`, which would say that each row follows on from the one before.
        return Inputs(columns={**columns, "date": None}, labels=(self.basin,), unit="mm/day")

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        each_problem(self._check_flows, xs, ys)
        layouts, settled = [layout_of(x, self.basin, self._names) for x in xs], []
        # A gauge measures more than one sub-basin's runoff, so its flow is no concern of the model.
        blanks = [np.full(len(layout.dates), np.nan) for layout in layouts]
        for place, model in enumerate(map(self.sub_basin, self._names)):
            pairs = zip(xs, layouts, strict=True)
            records = [record_of(x, model.columns, layout, place) for x, layout in pairs]
            settled.append(model.__bind__(records, blanks)[0])
        return self._with_own(settled), ys

    def __encode__(self, x: Data) -> PyTree:
        layout, forcing = layout_of(x, self.basin, self._names), []
        for place, name in enumerate(self._names):
            with naming(f"sub-basin {name!r}"):
                model = self.sub_basin(name)
                forcing.append(model.__encode__(record_of(x, model.columns, layout, place)))
        return {"forcing": tuple(forcing), "place": np.argsort(layout.rows.ravel())}

    def __features__(self, inputs: PyTree) -> tuple[PyTree, Array]:
        pairs = zip(map(self.sub_basin, self._names), inputs["forcing"], strict=True)
        forcing = tuple(m.__features__(own)[0] if is_staged(m) else own for m, own in pairs)
        return {**inputs, "forcing": forcing}, jnp.asarray(True)

    def __forecast__(self, features: PyTree) -> Ensemble:
        return self.__advance__(features, None)[0]

    def __advance__(self, features: PyTree, state: PyTree | None) -> tuple[Ensemble, PyTree]:
        run = self._run(features, state)
        return Ensemble(run.discharge[:, None]), run.state

    def start(self, features: PyTree, y: Array, weights: Array) -> Self:
        # A sub-basin may have no gauge, so each starts from the mean flow of all gauges.
        rows = jnp.argsort(features["place"]).reshape(len(self.links), -1)
        total = weights[rows].sum(0)
        shares = jnp.where(total > 0, weights[rows], 1)
        flow = (shares * y[rows]).sum(0) / shares.sum(0)
        pairs = zip(map(self.sub_basin, self._names), features["forcing"], strict=True)
        return self._with_own([model.start(own, flow, total) for model, own in pairs])

    def __solver__(self, score: Score) -> solvers.Solver:
        own = [model.__solver__(score) for model in self.models]
        plans = [(each and each.by_gradient) or solvers.Newton(exact=False) for each in own]
        return dataclasses.replace(
            plans[0],
            starts=max(plan.starts for plan in plans),
            # A wrong travel time can line up the wrong floods, which makes a local minimum.
            scan=tuple(sorted({"days", *(name for plan in plans for name in plan.scan)})),
            coarse=_Coarse(tuple(plan.coarse for plan in plans)),
        )

    def domains(self) -> dict[str, Domain]:
        return {"models": real, "reaches": real}

    def params(self) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for group, model in zip(self.groups, self.models, strict=True):
            prefix = f"{'+'.join(group)}." if self.groups[1:] else ""
            found |= {prefix + name: value for name, value in model.params().items()}
        for source, reach in zip(self._sources, self.reaches, strict=True):
            found |= {f"reach.{source}.{name}": getattr(reach, name) for name in reach.domains()}
        return found

    def review(self) -> list[str]:
        remarks = [
            f"in {', '.join(group)}: {remark}" if self.groups[1:] else remark
            for group, model in zip(self.groups, self.models, strict=True)
            for remark in model.review()
        ]
        return remarks + [
            f"the travel time below {source} ended on its upper bound; see the option longest"
            for source, reach in zip(self._sources, self.reaches, strict=True)
            if "days" in reach.domains() and np.isclose(reach.days, reach.longest).any()
        ]

    @property
    def _names(self) -> list[str]:
        return [name for name, _ in self.links]

    @property
    def _sources(self) -> list[str]:
        """The sub-basin at the head of each reach."""
        return [name for name, target in self.links if target is not None]

    @property
    def _joins(self) -> list[tuple[int, int]]:
        """The places of the sub-basins at the two ends of each reach."""
        names = self._names
        return [(names.index(a), names.index(b)) for a, b in self.links if b is not None]

    @property
    def _timestep(self) -> float:
        return self.models[0].timestep

    def _group(self, name: str) -> int:
        return next(place for place, group in enumerate(self.groups) if name in group)

    def _with_own(self, settled: Sequence[WatershedModel]) -> Self:
        """With a model for each sub-basin. A group takes the parameters of its first."""
        models = tuple(settled[self._names.index(group[0])] for group in self.groups)
        return replace(self, models=models, settled=tuple(settled))

    def _check_flows(self, x: Data, y: Any) -> None:
        inputs = self.__encode__(x)
        if np.shape(y) != inputs["place"].shape:
            raise ValueError(
                f"y must have one flow for each of the forcing's {len(inputs['place'])} rows, with "
                f"NaN where there is no gauge, but has shape {np.shape(y)}"
            )
        flows = np.asarray(y)[np.argsort(inputs["place"])].reshape(len(self.links), -1)
        rain = np.array([own["precip"] for own in inputs["forcing"]]) * np.c_[list(self.areas)]
        rain = accumulated(dict(self.links), rain)
        for (name, area), fallen, flow in zip(
            self.upstream_areas.items(), rain, flows, strict=True
        ):
            with naming(f"sub-basin {name!r}"):
                check_flow(fallen / area, flow, self._timestep)

    def _water(self, state: Any) -> Array:
        """The m³ in the reaches at the start, as `route` takes them. It checks the whole state."""
        size = 3 + math.ceil(max(reach.longest for reach in self.reaches) / self._timestep)
        if state is None:
            return jnp.zeros((len(self.reaches), size))
        for part, names in (("sub_basins", self._names), ("reaches", self._sources)):
            if not (isinstance(state, Mapping) and set(state.get(part, ())) == set(names)):
                raise ValueError("the state must be that of an earlier run of this network")
        for name in self._names:
            with naming(f"sub-basin {name!r}"):
                self.sub_basin(name)._levels(state["sub_basins"][name])
        for name, water in state["reaches"].items():
            check_value(f"the water in the reach below {name!r}", water, nonnegative)
            if np.shape(water) != (size,):
                raise ValueError("the state is of a network with another timestep or longest")
        return jnp.stack([jnp.asarray(state["reaches"][name]) for name in self._sources])

    def _run(self, features: PyTree, state: PyTree | None) -> NetworkSimulation:
        names, water = self._names, self._water(state)
        levels = [state and state["sub_basins"][name] for name in names]
        runs = run_sub_basins(
            list(zip(map(self.sub_basin, names), features["forcing"], levels, strict=True))
        )
        runoff = jnp.stack([discharge for discharge, _ in runs])
        volume = _CUBIC_METRES * self._timestep  # Of 1 mm/day over 1 km² in one row.
        passages = stacked([passage_of(reach, self._timestep) for reach in self.reaches])
        added = runoff * volume * jnp.array(self.areas)[:, None]
        passed, stored, water = route(added, self._joins, passages, water)
        upstream = jnp.array(list(self.upstream_areas.values()))[:, None]
        series = passed / (volume * upstream), passed / (_SECONDS * self._timestep), runoff, stored
        discharge, flow, runoff, stored = (each.ravel()[features["place"]] for each in series)
        after = {
            "sub_basins": {name: run[1] for name, run in zip(names, runs, strict=True)},
            "reaches": dict(zip(self._sources, water, strict=True)),
        }
        return NetworkSimulation(discharge, flow, runoff, stored, after)


@dataclasses.dataclass(frozen=True)
class _Coarse:
    """Gives each group's model its quicker form.

    It is no closure, so that two of them compare equal and share a compilation.
    """

    functions: tuple[Callable[[Any], Any] | None, ...]

    def __call__(self, network: RiverNetwork) -> RiverNetwork:
        def coarse(name: str) -> WatershedModel:
            function, model = self.functions[network._group(name)], network.sub_basin(name)
            return function(model) if function else model

        return network._with_own([coarse(name) for name in network._names])


@compiled(keep_digits=True)
def _simulate(network: RiverNetwork, inputs: PyTree, state: PyTree | None) -> NetworkSimulation:
    return network._run(network.__features__(inputs)[0], state)
