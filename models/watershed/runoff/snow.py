"""CemaNeige (Valéry, Andréassian and Perrin 2014), as airGR runs it without hysteresis."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.fitting import solvers
from scorefit.fitting.model import is_staged
from scorefit.numerics.domains import (
    Domain,
    declared_domains,
    interval,
    nonnegative,
    parameter,
    probability,
    real,
)
from scorefit.runtime.arrays import as_floats, is_traced, replace
from scorefit.scores.rule import Score

from ..forcing import CELSIUS
from ..model import Simulation, WatershedModel
from ..options import as_names
from ..recursion import Recursion
from ..stepping.derivatives import scan_rows
from ..stepping.integrator import Levels, Weather
from .snow_pack import Melting, sweep_pack

# The relative rise of precipitation with each metre of elevation (Valéry 2010).
_WETTER = 0.00041
# The melt rate of the pack that sets the sub-steps of a model behind the snow.
_GUIDE_RATE = 2.0


def frozen_share(temperature: Any) -> Any:
    """The share of the precipitation that falls as snow."""
    return ((3 - temperature) / 4).clip(0, 1)


def _as_heights(heights: Any) -> tuple[float, ...]:
    heights = np.atleast_1d(as_floats(heights, "bands"))
    if heights.ndim != 1 or not heights.size or not np.isfinite(heights).all():
        raise ValueError(f"bands must be one finite height in metres for each band, not {heights}")
    return tuple(heights.tolist())


class CemaNeige(Recursion):
    """A degree-day snow pack in front of any runoff model, which receives its rain and melt.

    This is the routine of Valéry, Andréassian and Perrin (2014), as airGR runs it without
    hysteresis and from the mean temperature.

    The forcing needs `temperature`, in °C. Precipitation is all snow below −1 °C and all rain
    above 3 °C. The pack's temperature follows that of the air with some inertia; once it is at
    0 °C, the pack melts at `melt_rate` times the air's temperature. That slows to a tenth as the
    pack shrinks from 0.9 `snowfall` to nothing.

    Melt starts on the day that the pack reaches 0 °C, so the flow depends on `inertia` in steps,
    and its gradient is zero. A fit therefore also scans it on two grids, unless you choose the
    optimiser; with GR4J it then tries 40 more starts near the best point of each. For standard
    errors or posterior sampling, use `smooth=True` or `fixed="inertia"`.

    In the state, `snow` is each band's water in mm over the whole watershed, and `cold` is the
    pack's °C below zero. In front of a model that takes sub-steps there is also `guide`, a pack
    with constant parameters whose melt sets their number. Only `snow` counts as a store.

    `fixed` and `bounds` may also name parameters of the runoff model, and the two share one
    `timestep`.

    Attributes:
        model: The runoff model.
        inertia: The weight of the pack's temperature a day ago in its present one, which is airGR's
            CTG (0 to 0.99; default 0.5).
        melt_rate: The degree-day factor in mm/day for each °C, which is airGR's Kf
            (0.2 to 20; default 3.5).
        snowfall: The mean solid precipitation, in mm a year. By default it is that of the forcing.
            A fit keeps the value of its training record, and `fit_many` that of each basin. A run
            can continue from a state only if it is known.
        bands: The heights, in metres above that of the forcing, of bands of equal area.
            Precipitation rises by 0.041% a metre, and keeps its mean. airGR stops that rise at
            4,000 m and varies the lapse rate through the year, so its runs with bands differ.
        lapse_rate: How much colder the air is with each metre of height, in °C.
        smooth: Let melt set in gradually as the pack warms, and not at once. This departs from
            airGR, but gives `inertia` a gradient.

    Example:
        >>> from scorefit.models import GR4J
        >>> weather = {"precip": [50.0, 0.0], "pet": [0.0, 0.0], "temperature": [-5.0, 4.0]}
        >>> model = CemaNeige(GR4J(), inertia=0, melt_rate=3, snowfall=50)
        >>> model.simulate(weather).stores["snow"].tolist()
        [50.0, 38.0]
    """

    model: Any = parameter(real)
    inertia: Any = parameter(interval(0, 0.99), default=0.5)
    melt_rate: Any = parameter(interval(0.2, 20, log=True), default=3.5)
    snowfall: Any = eqx.field(default=None, kw_only=True)
    bands: Any = eqx.field(default=(0.0,), static=True, kw_only=True, converter=_as_heights)
    lapse_rate: float = eqx.field(default=0.0065, static=True, kw_only=True, converter=float)
    smooth: Any = eqx.field(default=False, kw_only=True)

    limits: ClassVar[Mapping[str, Domain]] = {"inertia": probability, "melt_rate": nonnegative}
    _waterless = ("cold", "guide")

    def __post_init__(self) -> None:
        model = self.model
        if not isinstance(model, WatershedModel):
            raise TypeError(f"CemaNeige needs a runoff model such as GR4J(), but got {model!r}")
        if not is_staged(model):
            raise TypeError(
                f"CemaNeige runs only fluxes, and would ignore {type(model).__name__}.__call__"
            )
        theirs = declared_domains(model)
        if shared := {*self.limits, "snow", "cold", "guide"} & {*theirs, *model.stores}:
            raise ValueError(f"CemaNeige and its model both use the name {min(shared)!r}")
        if self.timestep != 1 and model.timestep not in (1, self.timestep):
            raise ValueError(
                f"CemaNeige's timestep is {self.timestep:g}, but its model's is {model.timestep:g}"
            )
        given = as_names(self.fixed)
        bounds = dict(self.bounds)
        passed: dict[str, Any] = {
            "timestep": model.timestep if self.timestep == 1 else self.timestep,
            "fixed": (*model.fixed, *(name for name in given if name in theirs)),
            "bounds": (*model.bounds, *(item for item in bounds.items() if item[0] in theirs)),
        }
        changed = any(getattr(model, name) != value for name, value in passed.items())
        settled = {
            "model": dataclasses.replace(model, **passed) if changed else model,
            "timestep": passed["timestep"],
            "fixed": tuple(name for name in given if name not in theirs),
            "bounds": {name: ends for name, ends in bounds.items() if name not in theirs},
        }
        for name in (*self.limits, "refine", "smooth", "snowfall"):
            if name != "snowfall" or self.snowfall is not None:
                settled[name] = as_floats(getattr(self, name), name)
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def __check_init__(self) -> None:
        if not abs(self.lapse_rate) < 0.1:
            raise ValueError(
                f"lapse_rate is in °C a metre, such as 0.0065, but got {self.lapse_rate:g}"
            )
        value = self.snowfall
        if not (value is None or is_traced(value) or (value.ndim == 0 and 0 <= value < math.inf)):
            raise ValueError(f"snowfall must be one number of mm a year, from 0, but got {value}")

    @property
    def stores(self) -> tuple[str, ...]:  # type: ignore[override]
        guide = () if isinstance(self.model, Recursion) else ("guide",)
        return (*self.model.stores, "snow", "cold", *guide)

    @property
    def columns(self) -> Mapping[str, Domain]:  # type: ignore[override]
        return {**self.model.columns, "temperature": CELSIUS}

    def initial_state(self) -> Levels:
        own = self.stores[len(self.model.stores) :]
        return self.model.initial_state() | dict.fromkeys(own, jnp.zeros(len(self.bands)))

    def _levels(self, state: Mapping[str, Any] | None) -> Levels | None:
        if state is not None and self.snowfall is None:
            raise ValueError(
                "a run can continue only with the snowfall that it began with: give CemaNeige "
                "snowfall=, in mm a year, or fit it first"
            )
        return super()._levels(state)

    def __encode__(self, x: Any) -> dict[str, Any]:
        forcing = super().__encode__(x)
        # As a column, each record's own mean survives being padded and stacked with others.
        return forcing | {"snowfall": 0 * forcing["precip"] + self._annual(forcing)}

    def _sweep(self, forcing: Weather, state: Levels, keep_stores: bool) -> Simulation:
        span, count = self.timestep, len(self.bands)
        solid, liquid, air = self._by_band(forcing)
        # A band's pack is counted in mm over the whole watershed, so that stores add up.
        rows, rain = (solid * (span / count), air), liquid.mean(1)
        full, inertia = 0.9 * self._snowfall(forcing) / count, self.inertia
        if span != 1:
            inertia = jnp.where(inertia > 0, jnp.where(inertia > 0, inertia, 1) ** span, 0)
        melting = Melting(full, inertia, self.melt_rate * span / count, self.smooth)
        pack = {name: state[name] for name in ("snow", "cold")}
        levels = {name: state[name] for name in self.model.stores}
        weather = {name: forcing[name] for name in self.model.columns} | {"precip": rain}

        if isinstance(self.model, Recursion):
            pack, (snow, melt) = sweep_pack(melting, pack, rows)
            run = self.model._sweep(weather | {"precip": rain + melt / span}, levels, keep_stores)
            return run._replace(stores=run.stores | {"snow": snow}, state=run.state | pack)

        # Sub-steps that followed the true melt would make the flow jump as a parameter moves.
        typical = Melting(full, 0.0, _GUIDE_RATE * span / count, 0.0)
        guide = {"snow": state["guide"], "cold": jnp.zeros_like(state["guide"])}
        if "pacing" in forcing:
            solid, liquid, _ = self._by_band({**forcing, "precip": forcing["pacing"]})
        falling = (solid * (span / count), air)
        guide, (_, melt) = sweep_pack(*lax.stop_gradient((typical, guide, falling)))
        weather["pacing"] = lax.stop_gradient(liquid.mean(1)) + melt / span
        model, series = self.model._without_series()
        model = replace(model, refine=model.refine * self.refine)
        numbers, rest = eqx.partition(model, eqx.is_inexact_array)
        melting_series, melting = eqx.partition(melting, lambda value: jnp.ndim(value) > 0)

        # In one loop with the model, the snow adds only its two parameters to the Jacobian.
        def row(parameters: Any, carry: Any, one: Any) -> Any:
            (melting, numbers), (pack, levels) = parameters, carry
            by_band, weather, varying_melt, varying = one
            pack, (snow, melt) = eqx.combine(melting, varying_melt).advance(pack, by_band)
            weather = weather | {"precip": weather["precip"] + melt / span}
            now = replace(eqx.combine(numbers, rest), **varying)
            levels, fluxes = now._advance(levels, weather)
            return (pack, levels), (*fluxes, levels | {"snow": snow} if keep_stores else {})

        (pack, levels), (discharge, evaporation, stores) = scan_rows(
            row, (melting, numbers), (pack, levels), (rows, weather, melting_series, series)
        )
        state = levels | pack | {"guide": guide["snow"]}
        return Simulation(discharge, evaporation, stores, state, jnp.zeros_like(discharge))

    def _settled(self, forcing: Weather) -> Self:
        return replace(self, snowfall=self._snowfall(forcing))

    def _ceilings(self) -> dict[str, Any]:
        # A frozen pack does not show in the flow, so nothing else would stop it from growing.
        return self.model._ceilings() | {"snow": 2 * self.snowfall / len(self.bands)}

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        # Several basins take their own snowfall in `start`.
        snowfall = self.snowfall if xs[1:] else self._snowfall(self.__encode__(xs[0]))
        return replace(self, snowfall=snowfall), super().__bind__(xs, ys)[1]

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        model, own = self.model.start(features, y, weights), super().start(features, y, weights)
        return replace(own, model=model, snowfall=self._snowfall(features))

    def __solver__(self, score: Score) -> solvers.Newton:
        plan, scan = self.model.__solver__(score), () if self.smooth else ("inertia",)
        hops = (self.model._hops_behind_snow() if scan else 0) or plan.hops
        return dataclasses.replace(
            plan, starts=plan.starts + 2, hops=hops, coarse=CemaNeige._coarse, scan=scan
        )

    def _coarse(self) -> Self:
        return replace(self, model=self.model._coarse(), smooth=self.smooth * 0 + 1)

    def params(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self.domains() if name != "model"}
        return self.model.params() | own

    def _limits(self) -> dict[str, Domain]:
        return dict(self.limits)

    def _by_band(self, forcing: Weather) -> tuple[Any, Any, Any]:
        """Snow, rain and temperature, by row and band."""
        heights = np.array(self.bands, forcing["precip"].dtype)
        shares = np.exp(_WETTER * heights)
        precip = forcing["precip"][:, None] * (shares / shares.mean())
        temperature = forcing["temperature"][:, None] - self.lapse_rate * heights
        frozen = frozen_share(temperature)
        return precip * frozen, precip * (1 - frozen), temperature

    def _annual(self, forcing: Weather) -> Any:
        return 365.25 * self._by_band(forcing)[0].mean()

    def _snowfall(self, forcing: Weather) -> Any:
        if self.snowfall is not None:
            return self.snowfall
        return forcing["snowfall"][0] if "snowfall" in forcing else self._annual(forcing)
