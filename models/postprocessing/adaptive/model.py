"""Any post-processing model, corrected from the errors that were known at issue."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.holders import features_of, forecast_of, settle, started
from scorefit.fitting.inputs import column, each_problem
from scorefit.fitting.model import as_model
from scorefit.fitting.solvers.choice import solver_of
from scorefit.fitting.subsets.labels import DAY, as_span, counts_hours, warn_of_repeats
from scorefit.numerics.domains import Domain, declared_domains, interval, parameter, real
from scorefit.runtime.arrays import as_floats, replace
from scorefit.runtime.compiled import Packed
from scorefit.scores.rule import Score

from ..fields import fitted, setting
from ..tabular.columns import as_names
from . import table
from .correction import Peers, correction
from .memory import Events, Memory
from .moves import blanked, errors_of, moved
from .solver import HeldModelFirst

_SHARED_BY_STATIONS = ("shared_memory", "shared_shrinkage")


def _between(lower: float, upper: float, default: float) -> Any:
    """A parameter of the correction, with its limits and its start."""
    domain = interval(lower, upper, log=lower > 0)
    return parameter(domain, default=default, kw_only=True, repr=False)


def _as_lead(lead: Any) -> Any:
    """A timedelta as text, which a file can hold."""
    if isinstance(lead, datetime.timedelta | np.timedelta64):
        return f"{as_span(lead, 'lead', True)}s"
    table.lead_column(lead)
    return lead.item() if isinstance(lead, np.generic) else lead


class Adaptive(Model):
    """Corrects a model's location and spread from the errors known at issue, by station and lead.

    `x` is a table with its rows in any order, and with any gaps. A forecast that is valid at t
    reads the observations in `x` up to t − lead. After a fit, `predict` and `update` go on from
    the errors of its last rows.

    **Method.** Each station and lead has its own memory. A sum Σ runs over its rows with time ≤
    t − lead, and weights each by 2^(−age / memory), where the age is counted to t. Each k is a
    shrinkage. The error is the observation less the held model's centre. It counts for at most 12
    spreads, so that a wrong observation does limited harm. With n stations, (n − 1) / (n + 4)
    times that time's mean error is *shared*, and the rest is the station's *own*. The forecast is
    shifted by the sum of five terms, whose parameters are named here as in `params`:

    - The lasting bias, b = Σ own / (Σ 1 + k), with `"slow_memory"` and `"slow_shrinkage"`.
    - The recent bias, Σ (own − b) / (Σ 1 + k), with `"fast_memory"` and `"fast_shrinkage"`.
    - The drift of all stations, Σ shared / (Σ 1 + k · memory), with `"shared_memory"` and
      `"shared_shrinkage"`.
    - Persistence, −u times `"pull"`. Here u is the centre less its recent mean, less the mean of
      that over the stations.
    - The station's own slope, u · Σ u r / (Σ u² + k), with `"slope_shrinkage"`. Here r is the
      error that is left, and u and r are in spreads.

    The spread is multiplied by `"width"` once a station is known, by (1 + u²) to the power
    `"doubt"`, and by the recent size of r over that expected. This last is shrunk towards that of
    all stations, with `"spread_memory"` and `"spread_shrinkage"`.

    The held model is fitted first, by its own method. These parameters are then fitted by the
    score, through the recursion; those of `EMOS` and of a plain `Regression` move with them.
    Memories are half-lives, in days if the times are dates. The fast one is from 0.7 to 8 times
    the usual step between rows, and the slow one from 10 to 400. A fit may well end on a limit.

    **How a forecast moves.** A family on the whole line, a mixture of those, quantiles and members
    are shifted and stretched. A censored, truncated, transformed or lognormal forecast is moved on
    its inner scale, so that its bounds hold, and an observation on a bound counts as the error
    that it implies. Any other, such as a gamma, a count or that of `Isotonic`, is moved in its
    normal scores, so that its support holds. Except for ensembles, the CRPS then needs quadrature
    and takes minutes to fit; `log_score` is far quicker.

    Args:
        model: Any model of one number that does not itself run through time.
        members: The columns of an ensemble. By default, a model that needs one gets the entry
            `"members"`, or else all columns of numbers that have no role.
        observed: The column of observations, with NaN for those to come. `model` never sees it.
        time: The column of valid times.
        lead: A span such as `"48h"`, or the column of lead times. Add any delay with which
            observations arrive.
        station: The column of ids; by default `"station"`, if there is one. A new station starts
            with no memory.
        freeze: Leave `model` as it is, since it has been fitted, and fit only the correction.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> from scorefit.models import EMOS
        >>> rng = np.random.default_rng(0)
        >>> members = rng.normal(size=(300, 1)) * 5 + rng.normal(size=(300, 4))
        >>> y = members.mean(axis=1) + 4 * np.sin(np.arange(300) / 20) + rng.normal(size=300)
        >>> x = {"members": members, "y": y, "day": np.arange(300)}
        >>> result = sf.fit(Adaptive(EMOS(), observed="y", time="day", lead=1), x)
        >>> result.loss < 0.5 * sf.fit(EMOS(), members, y).loss
        True
    """

    sequential: ClassVar[bool] = True

    model: Any = parameter(real, converter=as_model)
    members: Any = eqx.field(default=None, static=True, converter=as_names)
    observed: Any = eqx.field(static=True, kw_only=True)
    time: Any = eqx.field(static=True, kw_only=True)
    lead: Any = eqx.field(static=True, kw_only=True, converter=_as_lead)
    station: Any = setting(None)
    freeze: bool = setting(False, converter=bool)

    # Memories are half-lives, in steps. A shrinkage is the number of cases that count for half.
    fast_memory: Any = _between(0.7, 8, 2.0)
    fast_shrinkage: Any = _between(0.02, 200, 1.0)
    slow_memory: Any = _between(10, 400, 25.0)
    slow_shrinkage: Any = _between(0.1, 200, 2.0)
    shared_memory: Any = _between(10, 120, 30.0)
    shared_shrinkage: Any = _between(0.005, 1, 0.5)  # As a share of its memory; see `correction`.
    spread_memory: Any = _between(4, 400, 15.0)
    spread_shrinkage: Any = _between(1, 200, 15.0)
    slope_shrinkage: Any = _between(0.3, 1000, 10.0)
    pull: Any = _between(0, 1.5, 0.2)
    width: Any = _between(0.05, 3, 0.9)
    doubt: Any = _between(0, 1, 0.1)

    # Settled by a fit. Times count from `origin`, in the usual `step` from one row to the next.
    origin: Any = fitted()
    step: float = fitted(1.0)
    dates: bool = setting(False, repr=False)
    hours: bool = setting(False, repr=False)
    apart: bool = setting(False, repr=False)  # Whether `model` was fitted without the correction.

    def __check_init__(self) -> None:
        if self.model.sequential:
            raise TypeError(
                f"{type(self.model).__name__} runs through time itself; a watershed model follows "
                "its gauge with Assimilating, or with Probabilistic(persistence=True)"
            )
        roles = [self.observed, self.time, table.lead_column(self.lead), self.station]
        named = [name for name in (*roles, *(self.members or ())) if name is not None]
        if twice := [name for name in named if named.count(name) > 1]:
            raise ValueError(f"column {twice[0]!r} is given two roles")
        wanted = self.model.__inputs__()
        read = (*wanted.columns, *(() if isinstance(wanted.members, bool) else wanted.members))
        if self.observed in read:
            raise ValueError(f"the model reads {self.observed!r}, which holds the observations")

    @property
    def paddable(self) -> bool:  # type: ignore[override]
        """Whether the held model is."""
        return self.model.paddable

    def __inputs__(self) -> Inputs:
        held, lead = self.model.__inputs__(), table.lead_column(self.lead)
        name = held.response[0] if held.response else self.observed
        labels = dict.fromkeys(each for each in (self.station, *held.labels) if each is not None)
        times = dict.fromkeys(each for each in (self.time, lead) if each is not None)
        return dataclasses.replace(
            held,
            columns={k: kind for k, kind in held.columns.items() if k not in labels} | times,
            labels=tuple(labels),
            members=self.members or held.members,
            observed=self.observed,
            response=(name, (self.observed,), self._observations),
            others=held.others and (not self.members or held.members is not True),
            time=self.time,
            lead=lead,
        )

    def _observations(self, x: Any) -> np.ndarray:
        column(x, self.observed)
        return table.observations(self, x)

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        dates, lead = table.labels_of(self, xs[0]).dates, table.lead_column(self.lead)
        model = self
        if self.origin is None:
            hours = dates and lead is not None and counts_hours(column(xs[0], lead), lead)
            has_ids = self.station is None and "station" in xs[0]
            model = replace(self, hours=hours, station="station" if has_ids else self.station)
        model = replace(model, members=table.members_in(model, xs[0]), model=self._with_members())
        rows = each_problem(model._checked, xs, ys)
        origin, step = min(np.nanmin(each.time) for each in rows), table.usual_step(rows)
        inputs = [table.held_input(model, x) for x in xs]
        held, _, ys = settle(model.model, inputs, ys, not self.freeze)
        return replace(model, model=held, origin=float(origin), step=step, dates=dates), ys

    def _with_members(self) -> Any:
        """The model, told of the members if it reads them from a table and has none named."""
        unnamed = not (getattr(self.model, "members", True) or self.model.__inputs__().members)
        if self.members and unnamed and not self.freeze:
            return dataclasses.replace(self.model, members=self.members)
        return self.model

    def _checked(self, x: Any, y: Any) -> table.Labels:
        rows, known = table.labels_of(self, x), self._observations(x)
        if np.isnan(rows.time + rows.lead).all():
            raise ValueError("no row has both a time and a lead")
        warn_of_repeats(rows.time, np.unique(rows.station, return_inverse=True)[1], rows.lead)
        if np.isnan(known).all():
            raise ValueError(f"column {self.observed!r} holds no observation")
        # A column that is shifted in time would leak, and one in other units would mislead.
        y = np.asarray(as_floats(y, "y"))
        if y.shape == known.shape and (wrong := np.abs(known - y) > 1e-5 * np.abs(y)).any():
            raise ValueError(
                f"column {self.observed!r} is {known[wrong][0]:g} at row {wrong.argmax()}, but y "
                f"is {y[wrong][0]:g}; both must hold each row's own observation"
            )
        return rows

    def __encode__(self, x: Any) -> dict[str, Any]:
        if self.origin is None:
            raise ValueError("this Adaptive has learnt nothing yet; fit it first")
        rows = table.encoded_labels(self, x) | {"observed": table.observations(self, x)}
        return rows | {"held": settle(self.model, [table.held_input(self, x)])[1][0]}

    def __features__(self, inputs: dict[str, Any]) -> tuple[dict[str, Any], Array]:
        held, usable = features_of(self.model, inputs["held"])
        # Padding repeats the last row, whose error must count only once.
        usable &= inputs["timed"] & (jnp.diff(inputs["row"], prepend=-1) != 0)
        donor = jnp.argmax(usable)

        def filled(leaf: Array) -> Array:
            """A gap would spread to the gradient, and through the sums to other rows."""
            if jnp.shape(leaf)[:1] != usable.shape:
                return leaf
            return jnp.where(usable.reshape(-1, *[1] * (leaf.ndim - 1)), leaf, leaf[donor])

        held, observed = jax.tree.map(filled, held), inputs["observed"]
        counts = usable & inputs["named"] & jnp.isfinite(observed)
        observed = jnp.where(counts, observed, jnp.nan)
        features = inputs | {"usable": usable, "observed": observed, "held": held}
        if "model" not in self.domains():
            features["held"] = Packed(self._uncorrected(held, observed))
        return features | {"events": self._events(features, None)}, usable

    def _uncorrected(self, held: Any, observed: Array) -> tuple[Distribution, Any]:
        forecast = forecast_of(self.model, held)
        if not isinstance(forecast, Distribution):
            raise TypeError("Adaptive needs a model that forecasts a distribution of one number")
        return forecast, errors_of(forecast, observed, self._bounded)

    @property
    def _bounded(self) -> bool:
        names = ("lower", "upper", "transform")
        return any(getattr(self.model, name, None) is not None for name in names)

    def _events(self, rows: dict[str, Any], state: Any) -> dict[str, Events]:
        kinds = ("own",) if self.station is None else ("own", "shared")
        if state is not None and (not isinstance(state, dict) or set(state) != set(kinds)):
            raise ValueError("the state must be that of an earlier run of this model")
        times = rows["time"], rows["issued"]
        return {kind: Events.of(rows[kind], *times, (state or {}).get(kind)) for kind in kinds}

    def __forecast__(self, features: dict[str, Any]) -> Distribution:
        return self.__advance__(features, None)[0]

    def __advance__(self, features: dict[str, Any], state: Any) -> tuple[Distribution, Any]:
        held, usable = features["held"], features["usable"]
        forecast, errors = (
            held.value
            if isinstance(held, Packed)
            else self._uncorrected(held, features["observed"])
        )
        events = features["events"] if state is None else self._events(features, state)
        lead = features["time"] - features["issued"]
        memories = {k: Memory(each, lead, state and state[k]) for k, each in events.items()}
        shift, stretch = correction(
            self, errors, usable, Peers(features["peers"]), memories["own"], memories.get("shared")
        )
        forecast = moved(forecast, errors.centre, shift, stretch, self._bounded)
        after = {kind: memory.state() for kind, memory in memories.items()}
        return blanked(forecast, usable), after

    def domains(self) -> dict[str, Domain]:
        unused = ["model"] if self.freeze or self.apart else []
        if self.station is None:
            unused += _SHARED_BY_STATIONS
        return {name: kind for name, kind in declared_domains(self).items() if name not in unused}

    def start(self, features: dict[str, Any], y: Array, weights: Array) -> Self:
        if "model" not in self.domains():
            return self
        return replace(self, model=started(self.model, features["held"], y, weights))

    def __solver__(self, score: Score) -> solvers.Solver:
        return HeldModelFirst(solver_of(self.model, score) or solvers.Newton())

    def params(self) -> dict[str, Any]:
        """Those of the model, and of the correction. With dates, memories are in days."""
        unit = self.step / (DAY if self.dates else 1.0)
        own = {name: getattr(self, name) for name in self.domains() if name != "model"}
        own = {k: value * unit if k.endswith("memory") else value for k, value in own.items()}
        held = self.model.params()
        return {f"model.{k}" if k in own else k: value for k, value in held.items()} | own

    def review(self) -> list[str]:
        return [] if self.freeze else self.model.review()
