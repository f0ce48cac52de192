"""Which columns of a table feed a model. The choice is saved with the fit."""

import dataclasses
from typing import Any, Self

import numpy as np

from scorefit.cli.console import say
from scorefit.io import Table
from scorefit.io.dates import check_daily, date_column
from scorefit.io.table import listed
from scorefit.models.watershed.model import WatershedModel


@dataclasses.dataclass(frozen=True)
class Columns:
    """How to get a model's `x` and `y` from a table.

    Attributes:
        obs: The column of observations.
        members: The columns of an ensemble. A watershed model names its own inputs.
        warmup: How many rows at the start are not scored.
    """

    obs: str | None = None
    members: tuple[str, ...] = ()
    warmup: int = 0

    @classmethod
    def saved_with(cls, result: Any) -> Self:
        """The columns of a fit. One made in Python has none."""
        if np.ndim(result.loss):
            raise ValueError("the model file holds a batch of fits; save one, as result[i].save()")
        match result.metadata.get("columns"):
            case {"obs": str(obs), "members": list(members), "warmup": int(warmup)} if warmup >= 0:
                return cls(obs, tuple(map(str, members)), warmup)
        return cls()

    def metadata(self) -> dict[str, Any]:
        """The items from which `saved_with` restores this choice."""
        return {"columns": {"obs": self.obs, "members": list(self.members), "warmup": self.warmup}}

    def updated(
        self,
        table: Table,
        obs: str | None = None,
        members: str | None = None,
        warmup: int | None = None,
    ) -> Self:
        """A copy with the options that the user gave."""
        if obs is not None:
            table.text(obs)
        obs = self.obs if obs is None else obs
        names = self.members
        if members is not None:
            skip = [name for name in (obs, date_column(table)) if name is not None]
            picked = table.select(members, skip)
            # A model may weight its members by position, whatever order this table has them in.
            names = names if set(picked) == set(names) else tuple(picked)
        if obs in names:
            raise ValueError(f"column {obs!r} cannot be both the observations and a member")
        return type(self)(obs, names, self.warmup if warmup is None else warmup)

    def used_by(self, model: Any) -> tuple[str, ...]:
        """The names of the model's inputs."""
        if isinstance(model, WatershedModel):
            if self.members:
                raise ValueError("--members does not apply to a watershed model")
            return tuple(model.columns)
        if not self.members:
            raise ValueError("the model was saved without its column names; give --members")
        return self.members

    def inputs(self, model: Any, table: Table) -> Any:
        """The model's `x`."""
        series = {name: table.numbers(name) for name in self.used_by(model)}
        if not isinstance(model, WatershedModel):
            if empty := [name for name, values in series.items() if np.isnan(values).all()]:
                say(f"Warning: {table.source} has no values for {listed(empty)}")
            return np.column_stack(list(series.values()))
        if self.obs in series:
            raise ValueError(f"column {self.obs!r} cannot be both the observations and an input")
        check_daily(table)
        for name, domain in model.columns.items():
            table.reject(name, np.isnan(series[name]), "is a gap; a run needs every value")
            table.reject(name, ~np.asarray(domain.contains(series[name])), f"must be {domain}")
        return series

    def observations(self, table: Table) -> np.ndarray:
        """The model's `y`, with NaN during the warm-up."""
        if self.obs is None:
            raise ValueError("the model was saved without its column names; give --obs")
        y = table.numbers(self.obs)
        if self.warmup >= len(table):
            raise ValueError(
                f"a warm-up of {self.warmup} rows leaves none of the {len(table)} in "
                f"{table.source}; give a shorter --warmup"
            )
        y[: self.warmup] = np.nan
        if np.isnan(y).all():
            after = " after the warm-up" if self.warmup else ""
            raise ValueError(f"column {self.obs!r} of {table.source} has no observations{after}")
        return y

    def describe(self, model: Any) -> str:
        """The choice in words, so that a pattern that caught too much is noticed."""
        names = self.used_by(model)
        return f"{self.obs!r} from {len(names)} column{'s' * (len(names) > 1)} ({listed(names)})"
