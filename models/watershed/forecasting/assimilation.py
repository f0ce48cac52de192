"""A runoff model whose stores and forecasts are corrected by the gauge."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Censored, Distribution, Logistic
from scorefit.fitting import Inputs, solvers
from scorefit.numerics.domains import Domain, declared_domains, interval, parameter, positive, real
from scorefit.runtime.arrays import as_floats, replace, whole_number
from scorefit.scores.rule import Score

from ..model import WatershedModel
from ..options import check_number
from ..uncertainty.errors import check_scores_spread
from ..uncertainty.gauge import check_same_flows, read_gauge
from ..uncertainty.members import (
    encoded_weather,
    first_member,
    members_in,
    mixed,
    over_members,
    weather_features,
)
from ..uncertainty.wrapper import RunoffWrapper
from .residuals import Residuals
from .stores import Updating
from .training import OverLeads

_GAIN = 0.02
# The least mean flow, in mm/day, by which a river that never ran is still measured.
_LEAST_FLOW = 1e-3


class Assimilating(RunoffWrapper):
    """A runoff model that is corrected by each gauged flow, and forecasts from there.

    It reads the gauge from the forcing's column `discharge`, in mm/day with NaN for gaps. A row's
    forecast uses only earlier rows of the gauge: if the latest is k rows back, it is one for k rows
    ahead.

    **Stores.** After a row with the simulated flow q and the gauged flow y, each store, unit
    hydrograph and snow pack is multiplied by exp(gain · e), where
    e = (y − q) / ((y + q) / 2 + offset · mean flow). A store with a capacity, and any store of your
    own model, is never raised above the highest level that the model itself has brought it to. A
    snow pack may also be raised to twice the yearly snowfall.

    **Errors.** The forecast is logistic, and censored at zero. Its location is q, plus a fast and a
    slow correction that decay from the latest errors, and small terms in the simulated change and
    the rain. Its scale grows with the lead, the flow, the recent absolute errors, and each
    simulated rise and rain since the last reading. These are the 20 parameters whose names begin
    with `error_`.

    **Training.** The runoff model is first calibrated by its own search, on the square roots of the
    flow. Then up to 30 Gauss-Newton steps move all parameters together, to minimise the score over
    leads 1 to `leads` with weights lead^−1.5. Lead 1 is scored on every day, and the others from
    every fifth issue (for ten leads). A run without any gauge has the weight 0.1, which keeps long
    gaps calibrated. The status is `converged` if the Newton decrement falls under 10⁻⁴ of the
    scores' spread, and otherwise `trained`. The result's `loss` is the mean score of `predict`.
    With `optimizer=`, a fit minimises only that, and not the score of longer leads. Gains and error
    terms can stand in for each other, so a fit has no standard errors.

    Columns of the weather may have shape (row, member). The forecast is then an equal mixture
    over the members, each of which starts from the state given to `advance`.

    Attributes:
        model: Any runoff model. Its `fixed` and `bounds` hold.
        freeze: Leave the runoff model's parameters as they are.
        leads: The longest lead that a fit trains for, in rows.
        gains: The stores to update, each with the gain where a fit starts, as in
            `{"routing": 0.1}`. By default all are.
        offset: Makes an error at low flow count for less.

    Example:
        >>> from scorefit.models import GR4J
        >>> dry = {"precip": [0, 0, 0], "pet": [1, 1, 1]}
        >>> high = Assimilating(GR4J())(dry | {"discharge": [3.0, None, None]})
        >>> low = Assimilating(GR4J())(dry | {"discharge": [0.3, None, None]})
        >>> (high.mean() > low.mean()).tolist()
        [False, True, True]
    """

    leads: int = eqx.field(default=10, static=True, kw_only=True, metadata={"most": 1000})
    gains: Any = parameter(interval(0, 1), default=None, kw_only=True)
    offset: Any = parameter(interval(0.01, 10, log=True), default=0.3, kw_only=True)
    residuals: Residuals = parameter(real, default_factory=Residuals, kw_only=True, repr=False)
    mean_flow: Any = eqx.field(default=1.0, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "leads", whole_number("leads", self.leads, 1))
        if not isinstance(self.gains, Mapping | None):
            raise TypeError(f"gains must map the names of stores to numbers, not {self.gains!r}")
        gains = dict.fromkeys(self._stores(), _GAIN) if self.gains is None else self.gains
        gains = {name: as_floats(gains[name], f"the gain of {name}") for name in sorted(gains)}
        object.__setattr__(self, "gains", gains)
        for name in ("offset", "mean_flow"):
            object.__setattr__(self, name, as_floats(getattr(self, name), name))

    def __check_init__(self) -> None:
        if not isinstance(self.model, WatershedModel):
            return  # The base class says what is wrong.
        whole_number("leads", self.leads, 1)
        domains, stores = declared_domains(self), self._stores()
        for name, gain in self.gains.items():
            if name not in stores:
                raise ValueError(f"cannot update {name!r}; the stores are {', '.join(stores)}")
            check_number(f"the gain of {name}", gain, domains["gains"])
        check_number("offset", self.offset, domains["offset"])
        check_number("mean_flow", self.mean_flow, positive)

    def __inputs__(self) -> Inputs:
        return dataclasses.replace(super().__inputs__(), observed="discharge")

    def __encode__(self, x: Any) -> dict[str, Any]:
        runoff = encoded_weather(self.model, x)
        return {"runoff": runoff, "observed": read_gauge(x, len(runoff["precip"]))}

    def __features__(self, inputs: Any) -> tuple[dict[str, Any], Array]:
        runoff, usable = weather_features(self.model, inputs["runoff"])
        return inputs | {"runoff": runoff}, usable

    def __advance__(self, features: Any, state: Any) -> tuple[Distribution, Any]:
        updating, observed = self._updating(), features["observed"]
        if state is None:
            model = self.model._settled(first_member(features["runoff"]))
            updating = updating._replace(model=model)
        if isinstance(state, Mapping | None):
            state = (*updating.begin(state), Residuals.blank())
        elif len(state) != 3 or not all(isinstance(part, Mapping) for part in state):
            raise ValueError("the state is neither an Assimilating model's nor its runoff model's")

        def run(forcing: Any, state: Any) -> Any:
            stores, flow = updating.run(state[:2], forcing, observed)
            memory, parameters = self._loc_and_scale(state[2], flow, forcing["precip"], observed)
            return parameters, (*stores, memory)

        held = members_in(self.model, state[0])
        parameters, state = over_members(run, features["runoff"], tuple(state), held)
        return mixed(self._distribution(*parameters)), state

    def domains(self) -> dict[str, Domain]:
        own = {name: domain for name, domain in declared_domains(self).items() if name != "model"}
        return super().domains() | own

    def params(self) -> dict[str, Any]:
        gains = {f"{name}_gain": self.gains[name] for name in self._stores() if name in self.gains}
        errors = {f"error_{k}": getattr(self.residuals, k) for k in declared_domains(Residuals)}
        return self.model.params() | gains | {"gain_offset": self.offset} | errors

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        runoff = first_member(features["runoff"])
        model = self.model._settled(runoff) if self.freeze else self.model.start(runoff, y, weights)
        mean = jnp.maximum(weights @ y / weights.sum(), _LEAST_FLOW)
        return replace(self, model=model, mean_flow=mean)

    def __solver__(self, score: Score) -> solvers.Solver:
        check_scores_spread(score, "Assimilating")
        return OverLeads()

    def _observed(self, x: Any, y: Any) -> Any:
        check_same_flows(x, y, "assimilation")
        return y

    def _stores(self) -> list[str]:
        if not isinstance(self.model, WatershedModel):
            return []
        return [name for name in self.model.stores if name not in self.model._waterless]

    def _updating(self) -> Updating:
        return Updating(self.model, self.gains, self.offset * self.mean_flow)

    def _loc_and_scale(self, memory: Any, flow: Array, precip: Array, observed: Array) -> Any:
        """The final memory of the errors, and each row's location and scale in mm/day."""
        unit = self.mean_flow
        memory, (loc, scale) = self.residuals.run(
            memory, flow / unit, precip / unit, observed / unit
        )
        return memory, (loc * unit, scale * unit)

    def _distribution(self, loc: Array, scale: Array) -> Distribution:
        return Censored(Logistic(loc, scale), lower=0.0)
