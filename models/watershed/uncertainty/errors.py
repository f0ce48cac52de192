"""A runoff model with a model of its errors, so that any proper score can calibrate it."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Distribution, Laplace, Logistic, LogNormal, Normal, StudentT
from scorefit.fitting import Inputs, solvers
from scorefit.fitting.problem.objective import is_whole_series, score_name, underlying
from scorefit.numerics.domains import Domain, declared_domains, interval, nonnegative, parameter
from scorefit.runtime.arrays import as_floats, replace
from scorefit.scores import absolute_error, squared_error
from scorefit.scores.rule import Score

from ...postprocessing.bounds import as_bound, censor, confine
from ...postprocessing.links import located
from ..options import as_names, check_value
from .gauge import check_same_flows, read_gauge
from .members import (
    encoded_weather,
    first_member,
    members_in,
    mixed,
    over_members,
    weather_features,
)
from .wrapper import RunoffWrapper, discharge_of

_FAMILIES = (Normal, StudentT, Logistic, Laplace, LogNormal)
# A closed end, unlike a logarithmic scale, lets Gauss-Newton converge when the best value is 0.
_SMALL_FLOW = Domain(1e-4, closed=(True, False))
_NO_ERROR = (0.0, -1)


def check_family(family: Any) -> None:
    """Raise unless errors can have this distribution."""
    if not any(family is each for each in _FAMILIES):
        names = ", ".join(f"scorefit.{each.__name__}" for each in _FAMILIES)
        raise ValueError(f"the family must be one of {names}, but got {family!r}")


def check_scores_spread(score: Score, owner: str) -> None:
    """Raise unless a score can fit a forecast's spread."""
    if is_whole_series(score) or underlying(score) in (squared_error, absolute_error):
        raise ValueError(
            f"{score_name(score)} ignores a forecast's spread, so it cannot fit an error "
            "model. Use a score such as crps; or fit the runoff model by it first, and then "
            f"{owner}(result.model, freeze=True) by crps"
        )


def _own(domain: Domain, default: float) -> Any:
    return parameter(domain, default=default, kw_only=True)


class Probabilistic(RunoffWrapper):
    """A distribution around a runoff model's discharge q, with a spread that grows with it.

    The forecast has location q and scale s = scale_floor + scale_slope · q. A lognormal one has
    mean q + offset and standard deviation s, and its log score of a zero flow is infinite.

    The parameters are fitted together with the runoff model's, which is then `result.model.model`.
    A score that ignores the spread, such as the NSE, is refused: fit the runoff model by it, and
    then freeze that.

    With `persistence`, the standardised errors z (of the logarithms, for a lognormal) are AR(1).
    If the latest earlier value in the forcing's `discharge` column is k rows back, the forecast
    moves by ρᵏ z scales, and its scale shrinks by √(1 − ρ²ᵏ). For a normal or lognormal that is
    the exact conditional law; for other families it has the right mean and variance. Without such
    a value, or without the column, the forecast is the stationary one. A censored observation
    counts as lying on its bound. A large z at low flow is carried into the next day's larger scale,
    so the forecast can overshoot when a flood comes a day earlier than simulated.

    Columns of the forcing may have shape (row, member). The forecast is then an equal mixture over
    the members, each of which starts from the state given to `advance`, with its latest error.
    That state may be the bare runoff model's. The state after an ensemble has an entry for each
    member, and goes on only with as many members, or with plain weather.

    Attributes:
        model: Any runoff model. Its `fixed` and `bounds` hold.
        family: `Normal`, `StudentT`, `Logistic`, `Laplace` or `LogNormal`.
        lower: Censor the forecast here, such as at 0 or at a gauge's least reading. What falls
            below becomes a point mass on the bound, and lower observations are moved onto it.
        persistence: Whether to forecast one step ahead from the latest observed flow.
        freeze: Leave the runoff model as it is, and fit only the error model.
        fixed: The names of the error model's parameters that a fit leaves as they are.
        scale_floor: The scale at zero flow, in mm/day.
        scale_slope: The growth of the scale with the flow.
        df: The degrees of freedom of a `StudentT`, from 1.5 to 100.
        offset: The mean of a `LogNormal` at zero flow, in mm/day.
        correlation: ρ, the correlation of the errors of successive rows.

    Example:
        >>> from scorefit.models import Hymod
        >>> model = Probabilistic(Hymod(), scale_floor=0.5, correlation=0.8, persistence=True)
        >>> dry = {"precip": [0, 0, 0], "pet": [0, 0, 0], "discharge": [1.0, None, None]}
        >>> [round(float(mean), 3) for mean in model(dry).mean()]
        [0.0, 0.8, 0.64]
    """

    family: Any = eqx.field(default=Normal, static=True)
    lower: Any = eqx.field(default=None, static=True, kw_only=True, converter=as_bound)
    persistence: bool = eqx.field(default=False, static=True, kw_only=True, converter=bool)
    fixed: Any = eqx.field(default=(), static=True, kw_only=True, converter=as_names)
    scale_floor: Any = _own(_SMALL_FLOW, 0.1)
    scale_slope: Any = _own(nonnegative, 0.2)
    df: Any = _own(interval(1.5, 100, log=True), 5.0)
    offset: Any = _own(_SMALL_FLOW, 0.01)
    correlation: Any = _own(interval(0, 0.9999), 0.7)

    def __post_init__(self) -> None:
        for name in declared_domains(self).keys() - {"model"}:
            object.__setattr__(self, name, as_floats(getattr(self, name), name))

    def __check_init__(self) -> None:
        check_family(self.family)
        used = self._used()
        for name, domain in used.items():
            check_value(name, getattr(self, name), domain)
        for name in self.fixed:
            if name not in used:
                raise ValueError(
                    f"this error model has no parameter {name!r}; it has {', '.join(used)}. "
                    "Fix a parameter of the runoff model with that model's own fixed="
                )

    def __inputs__(self) -> Inputs:
        observed = "discharge" if self.persistence else None
        return dataclasses.replace(super().__inputs__(), observed=observed)

    def __encode__(self, x: Any) -> dict[str, Any]:
        inputs = {"runoff": encoded_weather(self.model, x)}
        if not self.persistence:
            return inputs
        return inputs | {"observed": read_gauge(x, len(inputs["runoff"]["precip"]))}

    def __features__(self, inputs: Any) -> tuple[dict[str, Any], Array]:
        runoff, usable = weather_features(self.model, inputs["runoff"])
        features = {"runoff": runoff}
        if self.freeze:
            run = functools.partial(discharge_of, self.model)
            features["discharge"] = over_members(run, runoff, None, None)[0]
        if not self.persistence:
            return features, usable
        observed = inputs["observed"]
        if self.lower is not None:
            observed = jnp.maximum(observed, self.lower)
        # A flow of zero has no logarithm, so a lognormal looks further back.
        known = observed > 0 if self.family is LogNormal else ~jnp.isnan(observed)
        rows = jnp.arange(len(observed))
        latest = jax.lax.cummax(jnp.where(known, rows, -1))
        # The latest flow, and its age in rows. Those hold in any window of the record too.
        features["flow"] = jnp.where(latest >= 0, observed[latest], 1.0)
        return features | {"age": rows - latest}, usable

    def __forecast__(self, features: Any) -> Distribution:
        if not self.freeze:
            return self.__advance__(features, None)[0]
        run = functools.partial(self._loc_and_scale, features=features)
        return self._distribution(*over_members(run, features["discharge"], _NO_ERROR, None)[0])

    def __advance__(self, features: Any, state: Any) -> tuple[Distribution, Any]:
        def run(forcing: Any, state: Any) -> Any:
            discharge, levels = discharge_of(self.model, forcing, state[0])
            parameters, last = self._loc_and_scale(discharge, state[1], features)
            return parameters, (levels, last)

        state = (state, _NO_ERROR) if isinstance(state, Mapping | None) else tuple(state)
        held = members_in(self.model, state[0])
        parameters, state = over_members(run, features["runoff"], state, held)
        return self._distribution(*parameters), state

    def _distribution(self, loc: Array, scale: Array) -> Distribution:
        shape = (self.df,) if self.family is StudentT else ()
        return mixed(confine(self.family(*shape, loc, scale), self.lower, None, False))

    def _loc_and_scale(self, discharge: Array, last: Any, features: Any) -> tuple[Any, Any]:
        """Each row's location and scale, and the new `last`.

        `last` is the latest standardised error and its age in rows, which is −1 if there is none.
        """
        loc, scale = discharge, self.scale_floor + self.scale_slope * discharge
        if self.family is LogNormal:
            law = located(LogNormal, discharge + self.offset, scale)
            loc, scale = law.log_loc, law.log_scale
        if self.persistence:
            rows, flow, age = jnp.arange(len(loc)), features["flow"], features["age"]
            flow, latest = jnp.log(flow) if self.family is LogNormal else flow, rows - age
            error = jnp.where(latest >= 0, (flow - loc[latest]) / scale[latest], last[0])
            age = jnp.where(latest >= 0, age, jnp.where(last[1] < 0, -1, last[1] + rows + 1))
            error, age = jnp.append(last[0], error), jnp.append(last[1], age)
            last, gap = (error[-1], age[-1]), age[:-1] + 1
            # The second derivative of a first power would be 0 · ∞ at a correlation of 0.
            rho = jnp.where(gap == 1, self.correlation, self.correlation ** jnp.maximum(gap, 2.0))
            rho = jnp.where(gap > 0, rho, 0.0)
            loc, scale = loc + rho * error[:-1] * scale, scale * jnp.sqrt(1 - rho**2)
        return (loc, scale), last

    def domains(self) -> dict[str, Domain]:
        own = {name: domain for name, domain in self._used().items() if name not in self.fixed}
        return super().domains() | own

    def params(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self._used() if name not in self.fixed}
        return self.model.params() | own

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        shares, runoff = weights / weights.sum(), first_member(features["runoff"])
        mean = shares @ y
        if self.freeze:
            model, error = self.model, shares @ jnp.abs(first_member(features["discharge"]) - y)
        else:
            # Most starts are far from the data, and a wide forecast keeps their losses smooth.
            model, error = self.model.start(runoff, y, weights), mean / 2
        proposed = {
            "scale_floor": jnp.maximum(error / 2, _SMALL_FLOW.lower),
            "scale_slope": jnp.minimum(error / jnp.maximum(mean, _SMALL_FLOW.lower), 1.0) * 0.75,
            "offset": jnp.maximum(mean / 20, _SMALL_FLOW.lower),
        }
        free = self.domains()
        return replace(self, model=model, **{k: v for k, v in proposed.items() if k in free})

    def __solver__(self, score: Score) -> solvers.Solver:
        check_scores_spread(score, "Probabilistic")
        if self.freeze:
            return solvers.Newton()
        # A wide or persistent error model can stand in for a poor run, which adds local minima.
        plan, own = self.model.__solver__(score).within("model"), len(self.domains()) - 1
        return dataclasses.replace(plan, starts=plan.starts + 2 * own, scatter=0.25)

    def _observed(self, x: Any, y: Any) -> Any:
        if self.persistence:
            check_same_flows(x, y, "persistence")
        return censor(y, self.lower, None, False)

    def _used(self) -> dict[str, Domain]:
        """The parameters that the error model has with this family and these options."""
        unused = {
            "model": True,
            "df": self.family is not StudentT,
            "offset": self.family is not LogNormal,
            "correlation": not self.persistence,
        }
        return {k: domain for k, domain in declared_domains(self).items() if not unused.get(k)}
