"""A forecast that is an ensemble of runs of one runoff model."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Ensemble
from scorefit.fitting import solvers
from scorefit.fitting.problem.coordinates import box_of, coordinate_names, pack, unpack
from scorefit.numerics.domains import Domain, nonnegative, parameter
from scorefit.runtime.arrays import as_floats, is_traced, replace, whole_number
from scorefit.scores.rule import Score

from ..options import as_names
from .members import encoded_members, member_forcings, members_in
from .wrapper import RunoffWrapper, discharge_of

_MEMBERS = 20
_SPREAD = 0.3


class EnsembleOfRuns(RunoffWrapper):
    """Runs of a model under an ensemble of forcings, random rain, or perturbed parameters.

    The forecast is an `Ensemble` of runs, each of which conserves water. A column of the forcing
    may have shape (row, member); the others are shared by all members. Each name in `perturb` adds
    noise, which stays the same during a fit, with a fitted spread σ such as `precip_spread`:

    - `"precip"` multiplies each row of each member by exp(σ ε − σ²/2), for independent normal ε.
    - A parameter's name shifts the logit of its place within its interval by σ ε. The ε are evenly
      spaced normal quantiles in random order. A value on a bound stays there.

    Fit it by `functools.partial(crps, estimator="fair")`. The plain CRPS favours too little spread.
    The search is by BFGS from three starts, and each step runs every member.

    `advance` goes on from a state with any number of runs, or from the runoff model's own. If the
    forcing has another number of members, they take the runs of the state in turn, with their
    perturbed parameters.

    Attributes:
        model: Any runoff model. A calibrated one is the best start.
        members: How many runs: by default as many as the forcing has, or else 20.
        perturb: `"precip"` and the names of fitted parameters of the model; `()` for no noise.
        spreads: σ by name, where a fit starts; 0.3 unless given.
        seed: Fixes the noise.
        freeze: Leave the runoff model as it is, and fit only the spreads.

    Example:
        >>> from scorefit.models import Hymod
        >>> model = EnsembleOfRuns(Hymod(), members=4, perturb=("precip", "kf"))
        >>> list(model.params())[-2:]
        ['precip_spread', 'kf_spread']
    """

    members: int | None = eqx.field(default=None, static=True, metadata={"most": 10**5})
    perturb: Any = eqx.field(default=("precip",), static=True, kw_only=True, converter=as_names)
    spreads: Any = parameter(nonnegative, default=None, kw_only=True)
    seed: int = eqx.field(default=0, static=True, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.spreads, Mapping | None):
            raise TypeError(f"spreads must map names to numbers, but got {self.spreads!r}")
        given = dict.fromkeys(as_names(self.perturb), _SPREAD) | dict(self.spreads or {})
        spreads = {name: as_floats(given[name], f"the spread of {name}") for name in sorted(given)}
        object.__setattr__(self, "spreads", spreads)
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        if self.members is not None:
            object.__setattr__(self, "members", whole_number("members", self.members, 2))

    def __check_init__(self) -> None:
        known = ["precip", *coordinate_names(self.model)]
        for name, spread in self.spreads.items():
            if name not in known:
                raise ValueError(f"cannot perturb {name!r}; the choices are {', '.join(known)}")
            if name not in self.perturb:
                raise ValueError(f"spreads has {name!r}, which is not among the names in perturb")
            if not is_traced(spread) and (spread.ndim or not nonnegative.contains(spread)):
                raise ValueError(f"the spread of {name} must be {nonnegative}, but got {spread}")
        if set(self.perturb) - {"precip"}:
            _check_inside(self.model)

    def __encode__(self, x: Any) -> dict[str, Any]:
        return encoded_members(self.model, self._forcings(x))

    def __forecast__(self, features: Any) -> Ensemble:
        if features["forcing"]["precip"].shape[1] == 1 and not self.perturb:
            raise ValueError(
                "all runs would be alike: give the forcing a column of shape (row, member), "
                "or name something in perturb"
            )
        return self.__advance__(features, None)[0]

    def __features__(self, inputs: Any) -> tuple[dict[str, Any], Array]:
        noise = self._noise(len(inputs["precip"]), self._count(inputs), 0)
        return {"forcing": inputs, "noise": noise}, super().__features__(inputs)[1]

    def _noise(self, rows: int, count: int, first_row: Any) -> Array | None:
        if "precip" not in self.perturb:
            return None
        # A key a row, so that a longer record starts with the same noise; float32 for any setting.
        key, shape = jax.random.key(self.seed), (count,)
        noise = jax.vmap(lambda row: jax.random.normal(jax.random.fold_in(key, row), shape, "f4"))
        return noise(first_row + jnp.arange(rows)).astype(float)

    def __advance__(self, features: Any, state: Any) -> tuple[Ensemble, Any]:
        inputs = features["forcing"]
        # The state is the runs' levels, the rows run so far, and perhaps the parameters' shifts.
        levels, done, *saved = (state, 0) if isinstance(state, Mapping | None) else state
        (rows, width), held = inputs["precip"].shape, members_in(self.model, levels)
        count, shared = held if held and width == 1 else self._count(inputs), width == 1
        shifts = saved[0] if saved else self._shifts(held or count)
        if held and held != count:
            # Each run goes on with the parameters that filled its stores.
            levels, shifts = jax.tree.map(lambda a: a[np.arange(count) % held], (levels, shifts))
            saved = [] if shifts is None else [shifts]

        def run(forcing: Any, noise: Array | None, shifts: Array | None, levels: Any) -> Any:
            model = self.model if shifts is None else _shifted(self.model, shifts)
            if noise is not None:
                spread, precip = self.spreads["precip"], forcing["precip"]
                # The sub-steps follow the given rain, or the loss would jump as the spread moves.
                factor = jnp.exp(spread * noise - spread**2 / 2)
                forcing = forcing | {"precip": precip * factor, "pacing": precip}
            return discharge_of(model, model.__features__(forcing)[0], levels)

        forcing = jax.tree.map(lambda column: column[:, 0], inputs) if shared else inputs
        noise = features["noise"] if state is None else self._noise(rows, count, done)
        axes = (None if shared else 1, 1, 0, 0 if held else None)
        flows, levels = jax.vmap(run, axes, (1, 0), axis_size=count)(forcing, noise, shifts, levels)
        return Ensemble(flows), (levels, done + jnp.asarray(rows), *saved)

    def domains(self) -> dict[str, Domain]:
        return super().domains() | {"spreads": nonnegative}

    def params(self) -> dict[str, Any]:
        return self.model.params() | {f"{name}_spread": self.spreads[name] for name in self.perturb}

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        if self.freeze:
            return self
        first = jax.tree.map(lambda column: column[:, 0], features["forcing"])
        return replace(self, model=self.model.start(self.model.__features__(first)[0], y, weights))

    def __solver__(self, score: Score) -> solvers.Solver:
        # An ensemble's CRPS is piecewise linear in its members, so Gauss-Newton sees no curvature.
        plan = solvers.BFGS() if self.freeze else self.model.__solver__(score).within("model")
        return solvers.BFGS(
            starts=min(plan.starts, 3), scatter=0.25, coarse=plan.coarse, scan=plan.scan
        )

    def _forcings(self, x: Any) -> list[Any]:
        return member_forcings(self.model, x, self.members)

    def _count(self, inputs: Any) -> int:
        width = inputs["precip"].shape[1]
        return self.members or (width if width > 1 or not self.perturb else _MEMBERS)

    def _shifts(self, count: int) -> Array | None:
        """σ ε by member and coordinate of the runoff model."""
        names = coordinate_names(self.model)
        if not set(names) & set(self.perturb):
            return None
        quantiles = jnp.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])
        keys = jax.random.split(jax.random.key(self.seed + 1), len(names))
        noise = jax.vmap(jax.random.permutation, (0, None), 1)(keys, quantiles / quantiles.std())
        return noise * jnp.stack([jnp.asarray(self.spreads.get(name, 0.0)) for name in names])


def _shifted(model: Any, shifts: Array) -> Any:
    box, theta = box_of(model), pack(model)
    bounded = np.isfinite(box.lower) & np.isfinite(box.upper)
    place = jnp.where(bounded, theta, 0.5)
    # The logistic function of logit(θ) + shift, in a form that is smooth at both ends.
    within = place / (place + (1 - place) * jnp.exp(-shifts))
    return unpack(model, jnp.where(bounded, within, jnp.clip(theta + shifts, box.lower, box.upper)))


def _check_inside(model: Any) -> None:
    """Perturbing moves a model through its coordinates, which reach only the searched box."""
    for name, domain in model.domains().items():
        value = getattr(model, name)
        if hasattr(value, "domains"):
            _check_inside(value)
        else:
            domain.check(f"to perturb parameters, give bounds that hold them all: {name}", value)
