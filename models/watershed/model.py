"""What all watershed models share: running, checking and fitting."""

import abc
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.inputs import each_problem
from scorefit.fitting.model import checked
from scorefit.numerics.domains import Domain, declared_domains, interval, nonnegative, positive
from scorefit.runtime.arrays import Data, as_floats, replace
from scorefit.runtime.compiled import Packed, compiled
from scorefit.runtime.printing import readable
from scorefit.scores.rule import Score

from .forcing import check_flow, read_forcing
from .options import as_names, check_value
from .stepping.derivatives import in_groups, scan_rows
from .stepping.integrator import Fluxes, Levels, Pace, Step, Weather, integrate

# The share of the sub-steps that a search takes until it has found the best valley.
_COARSE = 0.2


class Simulation(NamedTuple):
    """A run of a watershed model, with time on the first axis.

    Attributes:
        discharge: The mean discharge over each time step, in mm/day.
        evaporation: The mean actual evaporation over each time step, in mm/day.
        stores: By name, each store's level at the end of each time step, in mm.
        state: The final levels, from which `simulate` can continue.
        exchange: The groundwater gained from outside the watershed, in mm/day; negative for a
            loss, and zero in all models but GR4J. The stores gain the precipitation and the
            exchange, less the discharge and the evaporation.
    """

    discharge: Array
    evaporation: Array
    stores: Levels
    state: Levels
    exchange: Array

    def __repr__(self) -> str:
        return readable(self)


def _as_bounds(bounds: Any) -> tuple[tuple[str, tuple[float, float]], ...]:
    try:
        return tuple((name, (float(lo), float(hi))) for name, (lo, hi) in dict(bounds).items())
    except (TypeError, ValueError):
        raise TypeError(f"bounds must map names to (lower, upper), but got {bounds!r}") from None


class WatershedModel(Model):
    """A model that turns a record of weather into discharge.

    Stores are in mm; precipitation, evaporation and discharge are in mm/day. The weather is
    constant within a row, and a row's discharge is the mean over it. The values that a model is
    built with are where a fit starts.

    **Writing one.** A subclass names its `stores`, declares each parameter with the interval that a
    fit searches, and defines `fluxes`. It may also set `columns` to read other inputs, `pace` for
    the number of sub-steps, and `limits` for the values that a parameter may take beyond its
    interval, and define `initial_state` for stores that do not start empty.

    A parameter whose domain is unbounded may be an array or a network for `fluxes` to use, as in
    `network: eqx.Module = sf.parameter()`, and is trained with the rest. A network that is not
    declared stays as it is, with a warning. The derivatives of a run take time in proportion to the
    number of parameters, so keep a network small.

    **Integration.** Each row is cut into sub-steps, more of them on a wet day. Within one, the
    stores move in turn from upstream to downstream: linear ones exactly, and others by an implicit
    rule of second order that never crosses an equilibrium, however stiff the store is. Water is
    conserved to rounding, and no store is negative. The number of sub-steps never depends on the
    parameters, so the gradient is that of the computed discharge.

    **The search.** A fit starts from the model's values, and from a Latin hypercube with as many
    points as there are parameters. All starts take Gauss-Newton steps on a copy of the model with a
    fifth of the sub-steps, and every few steps the worse half is dropped. The best is finished on
    the model itself.

    Attributes:
        timestep: The length of a row of the forcing in days, such as 1/24. Rates stay in mm/day.
        fixed: The names of parameters that a fit leaves as they are.
        bounds: `{name: (lower, upper)}`, intervals to search in place of the declared ones.
        refine: Multiplies the number of sub-steps. Doubling it quarters the integration error;
            a value below 1 gives a faster, rougher run. GR4J and HBV take no sub-steps.

    Example:
        >>> import scorefit as sf
        >>> class Bucket(WatershedModel):
        ...     capacity: float = sf.parameter(interval(10, 1000, log=True), default=100.0)
        ...     rate: float = sf.parameter(interval(0.01, 5, log=True), default=0.5)
        ...     stores = ("soil", "river")
        ...
        ...     def fluxes(self, step, weather):
        ...         def from_soil(level):
        ...             wetness = level / self.capacity
        ...             return weather["precip"] * wetness**2, weather["pet"] * wetness
        ...
        ...         runoff, evaporation = step.store("soil", weather["precip"], from_soil)
        ...         return Fluxes(step.linear("river", runoff, self.rate), evaporation)
        >>> run = Bucket().simulate({"precip": [10.0] * 200, "pet": [0.0] * 200})
        >>> round(float(run.discharge[-1]), 3)
        10.0
    """

    sequential: ClassVar[bool] = True
    paddable: ClassVar[bool] = True

    stores: ClassVar[tuple[str, ...]]
    """The names of the stores."""

    columns: ClassVar[Mapping[str, Domain]] = {"precip": nonnegative, "pet": nonnegative}
    """The columns of the forcing that the model reads, with their allowed values."""

    limits: ClassVar[Mapping[str, Domain]] = {}
    """The values at which a parameter has a meaning, which may be more than a fit searches.

    One that is not listed may be any positive number if it is searched on a logarithmic scale,
    and is otherwise held to its declared interval.
    """

    pace: ClassVar[Pace] = Pace()
    """How finely the integrator must cut a day to be accurate for all parameters."""

    # The parameters that a regional model may not change from row to row.
    _steady: ClassVar[tuple[str, ...]] = ()
    # The stores that hold no water of the basin, and that a gauge therefore must not correct.
    _waterless: ClassVar[tuple[str, ...]] = ()
    # The stores that have no capacity, and release more the more they hold.
    _boundless: ClassVar[tuple[str, ...]] = ()

    timestep: float = eqx.field(
        default=1.0, static=True, kw_only=True, converter=float, metadata={"most": 366}
    )
    fixed: Any = eqx.field(default=(), static=True, kw_only=True, converter=as_names)
    bounds: Any = eqx.field(default=(), static=True, kw_only=True, converter=_as_bounds)
    refine: Any = eqx.field(default=1.0, kw_only=True, metadata={"most": 10**4})

    def __post_init__(self) -> None:
        for name in (*self._limits(), "refine"):
            object.__setattr__(self, name, as_floats(getattr(self, name), name))

    def __check_init__(self) -> None:
        if not isinstance(getattr(self, "stores", None), tuple | list):
            raise TypeError(f"{type(self).__name__} must name its stores, as in stores = ('soil',)")
        limits = self._limits()
        for name, limit in limits.items():
            check_value(name, getattr(self, name), limit)
        check_value("timestep", self.timestep, positive)
        check_value("refine", self.refine, positive)
        for name in (*self.fixed, *dict(self.bounds)):
            if name not in (
                limits if name in dict(self.bounds) else limits | declared_domains(self)
            ):
                raise ValueError(
                    f"{type(self).__name__} has no parameter {name!r}; it has {', '.join(limits)}"
                )
        for name, (lower, upper) in self.bounds:
            if not -math.inf < lower < upper < math.inf:
                raise ValueError(
                    f"the bounds of {name} must be finite with lower < upper, "
                    f"but got {lower:g} and {upper:g}"
                )
            for end in (lower, upper):
                check_value(f"a bound of {name}", end, limits[name])

    @abc.abstractmethod
    def fluxes(self, step: Step, weather: Weather) -> Fluxes:
        """Move every store through `step`, and return what leaves the watershed.

        `weather` holds the current row's value of each of `columns`. A model defined as a daily
        recursion sets `pace = Pace(1, 0, 1)` and uses `step.exact`.
        """

    def initial_state(self) -> Levels:
        """The levels at the start of a run; by default, every store is empty."""
        return {name: jnp.zeros(()) for name in self.stores}

    def _advance(self, levels: Levels, weather: Weather) -> tuple[Levels, Fluxes]:
        """Run through one row of the forcing."""
        # Behind a snow routine `precip` depends on parameters, and the sub-steps must not.
        paced = {"precip": weather.get("pacing", weather["precip"])}

        def fluxes(step: Step, _: Weather) -> Fluxes:
            return self.fluxes(step, weather)

        return integrate(fluxes, levels, paced, self.timestep, self.pace, self.refine)

    def _sweep(self, forcing: Weather, state: Levels, keep_stores: bool) -> Simulation:
        """Run through all rows of a checked forcing. The stores may be left out unless kept.

        A bounded parameter that is not `_steady` may have a value for each row.
        """
        steady, series = self._without_series()
        numbers, rest = eqx.partition(steady, eqx.is_inexact_array)

        def row(numbers: WatershedModel, levels: Levels, one: Any) -> Any:
            weather, varying = one
            model = replace(eqx.combine(numbers, rest), **varying)
            levels, fluxes = model._advance(levels, weather)
            return levels, (*fluxes, levels if keep_stores else {})

        state, (discharge, evaporation, stores) = scan_rows(row, numbers, state, (forcing, series))
        return Simulation(discharge, evaporation, stores, state, jnp.zeros_like(discharge))

    def _settled(self, forcing: Weather) -> Self:
        """The model with what it takes from a whole record, such as the mean snowfall.

        It can then run any part of that record, and give the same flows.
        """
        return self

    def _ceilings(self) -> dict[str, Any]:
        """For some stores, a level up to which a gauge may safely raise them."""
        return dict.fromkeys(self._boundless, math.inf)

    def _without_series(self) -> tuple[Self, dict[str, Array]]:
        """The model less the parameters that have a value for each row; and those."""
        series = {name: value for name, value in self._bounded().items() if jnp.ndim(value)}
        return replace(self, **dict.fromkeys(series)), series

    def simulate(self, forcing: Data, state: Mapping[str, ArrayLike] | None = None) -> Simulation:
        """Run the model through a record.

        `jax.vmap` runs many parameter sets, basins or forcings at once, and `jax.grad` works with
        respect to the parameters, the state and the forcing.

        Args:
            forcing: A DataFrame or mapping with `precip` and `pet` in mm/day.
            state: The level of each store in mm. With the `state` of an earlier run, this one
                continues that exactly.
        """
        with checked(forcing) as (weather,):
            weather = self.__encode__(weather)
        return _simulate(self, weather, self._levels(state))

    def __inputs__(self) -> Inputs:
        return Inputs(columns=self.columns, timestep=self.timestep, unit="mm/day")

    def __encode__(self, x: Any) -> dict[str, Any]:
        return read_forcing(x, self.columns, self.timestep)

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        each_problem(
            lambda x, y: check_flow(self.__encode__(x)["precip"], y, self.timestep), xs, ys
        )
        return self, ys

    def __forecast__(self, features: Weather) -> Ensemble:
        return self.__advance__(features, None)[0]

    def __advance__(self, features: Weather, state: Levels | None) -> tuple[Ensemble, Levels]:
        run = _run(self, features, self._levels(state), keep_stores=False)
        return Ensemble(run.discharge[:, None]), run.state

    def domains(self) -> dict[str, Domain]:
        domains = declared_domains(self)
        for name, (lower, upper) in self.bounds:
            domains[name] = interval(lower, upper, log=domains[name].log and lower > 0)
        return {name: domain for name, domain in domains.items() if name not in self.fixed}

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        domains, values = self.domains(), {name: getattr(self, name) for name in self._limits()}
        inside = {
            k: jnp.clip(v, domains[k].lower, domains[k].upper)
            for k, v in values.items()
            if k in domains
        }
        return replace(self, **inside)

    def __solver__(self, score: Score) -> solvers.Newton:
        starts = max(2, len(self.domains()) + 1)
        return solvers.Newton(starts=starts, exact=False, race=True, coarse=type(self)._coarse)

    def _hops_behind_snow(self) -> int:
        """How many more starts a search makes near the best point of each scan of `inertia`."""
        return 0

    def _coarse(self) -> Self:
        """A quicker and rougher copy, on which a search compares its starts."""
        return replace(self, refine=self.refine * _COARSE)

    def review(self) -> list[str]:
        remarks, ends = super().review(), []
        for name, domain in self.domains().items():
            value = getattr(self, name) if name in self._limits() else np.nan
            for side, end in (("lower", domain.lower), ("upper", domain.upper)):
                if np.isclose(value, end, rtol=1e-6, atol=1e-12).any():
                    ends.append(f"{name} ended on its {side} bound, {end:g}")
        if ends:
            advice = "the best value may lie beyond, or the record may not determine it"
            remarks.append(f"{'; '.join(ends)}: {advice}. See the options bounds and fixed")
        return remarks

    def _limits(self) -> dict[str, Domain]:
        """Those of the parameters that are numbers, and not networks or other pytrees."""
        return {
            name: self.limits.get(name, positive if domain.log else domain)
            for name, domain in declared_domains(self).items()
            if not (callable(value := getattr(self, name)) or isinstance(value, Mapping))
            and not (isinstance(value, list | tuple) and domain.lower == -domain.upper == -math.inf)
        }

    def _bounded(self) -> dict[str, Any]:
        """The values of those `_limits` that are declared with two bounds."""
        ranges = {name: d.upper - d.lower for name, d in declared_domains(self).items()}
        return {name: getattr(self, name) for name in self._limits() if math.isfinite(ranges[name])}

    def _levels(self, state: Mapping[str, Any] | None) -> Levels | None:
        if state is None:
            return None
        if not isinstance(state, Mapping) or set(state) != set(self.stores):
            found = list(state) if isinstance(state, Mapping) else type(state).__name__
            raise ValueError(
                f"the state must map each of {', '.join(self.stores)} to a level, but got {found}"
            )
        levels = {name: as_floats(state[name], f"the state's {name}") for name in self.stores}
        for name, level in levels.items():
            check_value(f"the state's {name}", level, nonnegative)
        return levels


def _run(
    model: WatershedModel, forcing: Weather, state: Levels | None, keep_stores: bool
) -> Simulation:
    limits = model._limits()
    values = {name: getattr(model, name) for name in limits}
    dtype = jnp.result_type(float, *jax.tree.leaves((values, forcing, state)))
    empty = model.initial_state()
    state = empty if state is None else state
    for name, value in (*model._bounded().items(), *state.items(), ("refine", model.refine)):
        if jnp.shape(value) != jnp.shape(empty.get(name, 0.0)):
            raise ValueError(
                f"{name} has shape {jnp.shape(value)}, but a run takes one set of parameters "
                "and one state; use jax.vmap to run several"
            )
    numbers, rest = eqx.partition(model, lambda x: isinstance(x, float) or eqx.is_inexact_array(x))
    numbers, forcing, state = jax.tree.map(
        lambda x: jnp.asarray(x, dtype), (numbers, forcing, state)
    )

    # Traced values cannot raise. A bad one spoils the run from where it first acts.
    sound = [jnp.all(limit.contains(values[name])) for name, limit in limits.items()]
    sound += [nonnegative.contains(level).all() for level in state.values()]
    good = jnp.stack(sound).all()
    for name, domain in model.columns.items():
        good = good & domain.contains(forcing[name])
    forcing = {name: series * jnp.where(good, 1, jnp.nan) for name, series in forcing.items()}
    return eqx.combine(numbers, rest)._sweep(forcing, state, keep_stores)


@compiled(keep_digits=True)
def _simulate(model: WatershedModel, forcing: Weather, state: Levels | None) -> Simulation:
    run = in_groups(lambda packed: _run(*packed.value))
    return run(Packed((model, forcing, state, True)))
