"""The kinds of reach. Each is a delay followed by a pool, and says how large the two are."""

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.numerics.domains import Domain, declared_domains, interval, nonnegative, parameter
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.printing import readable

from ..options import as_names, check_value
from .topology import check_each_once, check_known, pairs_of


class Passage(NamedTuple):
    """How water passes a reach.

    Attributes:
        delay: The rows that it takes to arrive at the pool.
        held: The share of each row's arrivals that the pool holds back.
        released: The share of its earlier content that the pool lets go in each row.
    """

    delay: Array
    held: Array
    released: Array


class Reach(eqx.Module):
    """The river from the outlet of one sub-basin to that of the next."""

    days: Any = parameter(nonnegative, default=0.5)
    longest: float = eqx.field(
        default=10.0, static=True, kw_only=True, converter=float, metadata={"most": 366}
    )
    fixed: Any = eqx.field(default=(), static=True, kw_only=True, converter=as_names)

    def __post_init__(self) -> None:
        for name in declared_domains(self):
            object.__setattr__(self, name, value := as_floats(getattr(self, name), name))
            if np.ndim(value):
                raise ValueError(f"{name} must be one number, but has shape {np.shape(value)}")

    def __check_init__(self) -> None:
        check_value("longest", self.longest, Domain(0, 366, closed=(False, True)))
        limits = self._limits()
        for name, limit in limits.items():
            label = f"days, with longest={self.longest:g}," if name == "days" else name
            check_value(label, getattr(self, name), limit)
        if unknown := set(self.fixed) - set(limits):
            raise ValueError(
                f"{type(self).__name__} has no parameter {min(unknown)!r}; "
                f"it has {', '.join(limits)}"
            )

    def domains(self) -> dict[str, Domain]:
        """The parameters that a fit moves."""
        return {name: limit for name, limit in self._limits().items() if name not in self.fixed}

    def _limits(self) -> dict[str, Domain]:
        return declared_domains(self) | {"days": interval(0, self.longest)}

    @abc.abstractmethod
    def _passage(self, rows: Array) -> Passage:
        """For a mean travel time of so many rows."""

    def __repr__(self) -> str:
        return readable(self)


def passage_of(reach: Reach, timestep: float) -> Passage:
    """How water passes a reach; with NaN if a traced parameter is outside its limits."""
    sound = [limit.contains(getattr(reach, name)) for name, limit in reach._limits().items()]
    found = reach._passage(jnp.asarray(reach.days) / timestep)
    return found._replace(held=found.held * jnp.where(jnp.stack(sound).all(), 1, jnp.nan))


class Lag(Reach):
    """A reach of a `RiverNetwork` that delays the flow.

    With a lag of 1.25 rows, three quarters of a row's water arrive one row later, and the rest
    in the row after that.

    Attributes:
        days: The travel time.
        longest: The most days that a fit may choose.
        fixed: The names of parameters that a fit leaves as they are.
    """

    def _passage(self, rows: Array) -> Passage:
        return Passage(rows, jnp.zeros_like(rows), jnp.ones_like(rows))


class Muskingum(Reach):
    """A reach of a `RiverNetwork` that delays and flattens the flow, by the Muskingum method.

    It stores K (X I + (1 − X) O), for the inflow I and the outflow O. The usual recursion
    O₂ = C₀ I₂ + C₁ I₁ + C₂ O₁ is used wherever no coefficient is negative, which is for time steps
    from 2KX to 2K(1 − X). Elsewhere it would give negative flows. With shorter steps, part of K
    becomes a lag, such that the travel times keep their mean K and their variance K²(1 − 2X) to
    within a quarter of the squared time step. With longer steps the reach is `Lag(K)`: X has no
    effect, and a fit cannot determine it. The flow is continuous in K and X throughout.

    Attributes:
        days: K, the mean travel time.
        weighting: X, from 0 for a linear reservoir to 0.5 for a pure delay.
        longest: The most days that a fit may choose.
        fixed: The names of parameters that a fit leaves as they are.
    """

    weighting: Any = parameter(interval(0, 0.5), default=0.2)

    def _passage(self, rows: Array) -> Passage:
        # C₀ is this over `scale`, and C₂ is 1 − 1 / `scale`.
        direct = 0.5 - rows * self.weighting
        # At C₀ = 0, a pool with the mean k has the variance k(k − 1).
        alike = 0.5 + jnp.sqrt(0.25 + rows**2 * (1 - 2 * self.weighting))
        pooled = jnp.where(direct < 0, jnp.minimum(alike, rows), rows)
        scale = jnp.maximum(pooled + jnp.where(direct < 0, 0, direct), 1)
        return Passage(rows - pooled, pooled / scale, 1 / scale)


def read_reaches(routing: Any, links: Mapping[str, str | None]) -> tuple[Reach, ...]:
    """The reach below each sub-basin that drains to another."""
    sources = [name for name, target in links.items() if target is not None]
    if not sources:
        raise ValueError("a network needs a sub-basin that drains to another; else use fit_many")
    given = routing if hasattr(routing, "items") else dict.fromkeys(sources, routing)
    pairs = [(str(name), reach) for name, reach in pairs_of(given, "routing")]
    check_known(dict(pairs), links, "routing")
    for name, reach in pairs:
        if links[name] is None:
            raise ValueError(f"routing names {name!r}, an outlet; name a reach by its upper end")
        if not isinstance(reach, Reach):
            raise TypeError(f"routing must be Lag() or Muskingum(), but got {reach!r}")
    check_each_once([name for name, _ in pairs], sources, "routing")
    return tuple(map(dict(pairs).__getitem__, sources))
