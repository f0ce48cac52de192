"""Which columns of a table feed a model. The choice is saved with the fit."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from scorefit.cli.console import say
from scorefit.cli.forcing import forcing_of
from scorefit.fitting import Inputs
from scorefit.io import Table
from scorefit.io.tables.cells import holds_numbers
from scorefit.io.tables.dates import date_column, date_parts, read_times
from scorefit.io.tables.names import matching, namesakes, spelt
from scorefit.runtime.messages import listed

_ROLES = ("obs", "by", "time", "station", "lead")
_MEMBER_COLUMNS = ("member", "number", "realization", "ensemble_member")


@dataclasses.dataclass(frozen=True)
class Columns:
    """How to get a model's `x` and `y` from a table.

    Attributes:
        obs: The column of observations, unless a formula names them.
        members: The columns of an ensemble. Other models name their own inputs.
        warmup: How many rows at the start are not scored.
        predictors: The other inputs of a model that takes any.
        factors: A formula's columns that are read as text; None if that is not settled yet.
        by: The column of station ids.
        time: The column of valid times.
        station: The column of ids that the model itself reads, and `lead` that of lead times.
        span: The lead time of every row, as `--lead` gave it.
        issued: The column of issue times, from which `time` is worked out.
        hours: Whether, for that, the numbers in `lead` count hours.
        weights: The column of the cases' weights.
        latitude: If given, a watershed model's `pet` is worked out from `temperature`.
        header: The names in the table at hand, whose case may not be the model's. Not saved.
    """

    obs: str | None = None
    members: tuple[str, ...] = ()
    warmup: int = 0
    predictors: tuple[str, ...] = ()
    factors: tuple[str, ...] | None = None
    by: str | None = None
    time: str | None = None
    station: str | None = None
    lead: str | None = None
    latitude: float | None = None
    span: str | None = None
    issued: str | None = None
    hours: bool | None = None
    weights: str | None = None
    header: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)

    @classmethod
    def saved_with(cls, result: Any) -> Self:
        """The columns of a fit. One made in Python has only those that its model names."""
        match saved := result.metadata.get("columns"):
            case {"obs": str() | None, "members": list(), "warmup": int(warmup)} if warmup >= 0:
                names = {field.name for field in dataclasses.fields(cls)} & set(saved)
                items: dict[str, Any] = {name: saved[name] for name in names}
                items |= {k: tuple(map(str, v)) for k, v in items.items() if isinstance(v, list)}
                return cls(**items)
        wanted = result._one_model.__inputs__() if hasattr(result, "_one_model") else Inputs()
        if wanted.time is None:
            return cls(obs=wanted.observed)
        obs = wanted.observed if wanted.response and wanted.response[0] == wanted.observed else None
        return cls(obs, time=wanted.time, lead=wanted.lead, station=(*wanted.labels, None)[0])

    def metadata(self) -> dict[str, Any]:
        """The items from which `saved_with` restores this choice."""
        items = [(key, value) for key, value in vars(self).items() if key != "header"]
        return {"columns": {k: list(v) if isinstance(v, tuple) else v for k, v in items}}

    def updated(
        self, table: Table, warmup: int | None = None, rest: Any = None, **given: str | None
    ) -> Self:
        """A copy with the options that the user gave. Patterns pass over columns with a role.

        If `rest` lists columns, the predictors are by default all others that have no role.
        """
        roles = {key: given.get(key) for key in (*_ROLES, "weights")}
        for name in roles.values():
            if name is not None:
                table.text(name)
        changes: dict[str, Any] = {
            key: getattr(self, key) if roles[key] is None else roles[key] for key in _ROLES
        }
        changes = {key: name and spelt(name, table.columns) for key, name in changes.items()}
        parts = (changes["by"] or "").split(",")
        taken = (*roles.values(), *changes.values(), date_column(table), *date_parts(table))
        taken += (self.issued, *(spelt(part, table.columns) for part in parts))
        skip = list(dict.fromkeys(name for name in taken if name))
        for key in ("members", "predictors", "factors"):
            if (patterns := given.get(key)) is not None:
                picked, names = table.select(patterns, skip=skip), getattr(self, key) or ()
                # A model may weight its members by position, whatever their order in this table.
                same = set(picked) == {spelt(name, table.columns) for name in names}
                changes[key] = names if same else tuple(picked)
                skip += picked
            elif key == "predictors" and rest is not None:
                apart = {spelt(name, table.columns) for name in (*skip, *rest)}
                left = (name for name in table.columns if name and name not in apart)
                changes[key] = tuple(name for name in left if not _holds_dates(table, name))
        if factors := changes.get("factors", self.factors):
            changes["factors"] = tuple(spelt(name, table.columns) for name in factors)
        changes["header"] = table.columns
        new = dataclasses.replace(self, warmup=self.warmup if warmup is None else warmup, **changes)
        for names, role in ((new.members, "a member"), (new.predictors, "a predictor")):
            if new.obs in new._spelt(names):
                raise ValueError(f"column {new.obs!r} cannot be both the observations and {role}")
        long = [name for name in table.columns if name.casefold() in _MEMBER_COLUMNS]
        if len(new.members) == 1 and long and long[0] not in new.members:
            say(
                f"Warning: each row is taken as a case with one member; if {table.source} is in "
                f"long form, give --member-column {long[0]} --value-column {new.members[0]}"
            )
        return new

    def _spelt(self, names: Any) -> tuple[str, ...]:
        return tuple(spelt(name, self.header) for name in names)

    def typed(self, model: Any, table: Table) -> Self:
        """A copy that has settled, for good, which of a formula's columns are text."""
        given = (*(self.factors or ()), self.by)
        either = [name for name, domain in model.__inputs__().columns.items() if domain is None]
        names = [spelt(name, table.columns) for name in either]
        text = [name for name in names if name in given or not holds_numbers(table, name)]
        return dataclasses.replace(self, factors=tuple(text)) if either else self

    def groups(self, patterns: str | None) -> tuple[str, ...] | None:
        """A label for each member: the first pattern that it matches, or else its own name."""
        if patterns is None:
            return None
        parts = [] if patterns == "member" else [part.strip() for part in patterns.split(",")]
        first = {name: part for part in parts[::-1] for name in matching(part, self.members)}
        labels = tuple(first.get(name, name) for name in self.members)
        if unused := [part for part in parts if part not in labels]:
            raise ValueError(f"--exchangeable: {unused[0]!r} picks none of {listed(self.members)}")
        return labels

    def used_by(self, model: Any) -> tuple[str, ...]:
        """The names of the model's inputs, as the table spells them."""
        return self._spelt(self._needed_by(model))

    def _needed_by(self, model: Any) -> tuple[str, ...]:
        wanted = model.__inputs__()
        named = () if wanted.members in (True, False, ("members",)) else wanted.members
        if self.members and not takes_members(model):
            raise ValueError(f"--members does not apply to {type(model).__name__}")
        if named and self.members and self._spelt(self.members) != self._spelt(named):
            raise ValueError(f"--members: this model reads {listed(named)}")
        if wanted.members and not (named or self.members):
            raise ValueError("the model was saved without its column names; give --members")
        source = {} if self.latitude is None else {"pet": "temperature"}
        own = (source.get(name, name) for name in wanted.columns)
        return tuple(dict.fromkeys((*(named or self.members), *own)))

    def inputs(self, model: Any, table: Table) -> Any:
        """The model's `x`: the members as an array, or else columns by name."""
        wanted, names = model.__inputs__(), self._needed_by(model)
        as_array = self.members and isinstance(wanted.members, bool)
        either = [name for name in names if wanted.columns.get(name, True) is None]
        series = {name: table.numbers(name) for name in names if name not in either}
        if wanted.timestep:
            series = forcing_of(wanted, table, series, self.obs, self.latitude)
        elif empty := [name for name, values in series.items() if np.isnan(values).all()]:
            say(f"Warning: {table.source} has no values for {listed(empty)}")
        if wanted.time and namesakes(seen := self.obs or wanted.observed, table.columns):
            series[wanted.observed] = table.numbers(seen)
        if as_array or wanted.members == ("members",):
            series["members"] = np.column_stack([series[name] for name in self.members])
        if as_array:
            return series["members"]
        series |= {name: table.labels(name) for name in wanted.labels}
        if wanted.others:
            taken = (self.obs, *self._spelt(series), *self._spelt(either))
            series |= {n: _as_it_is(table, n) for n in table.columns if n and n not in taken}
        if not wanted.response and not either:
            return series
        frame = self._frame(model, table, either)
        if np.ndim(series.get("members", 0)) > 1:
            return dict(frame.items()) | series
        return frame.assign(**series)

    def _frame(self, model: Any, table: Table, names: Sequence[str]) -> Any:
        import pandas as pd

        factors = self.typed(model, table).factors if self.factors is None else self.factors

        def read(name: str) -> Any:
            name = spelt(name, table.columns)
            if name == spelt(model.__inputs__().time or "", table.columns):
                return read_times(table, name)
            if name not in (factors or ()):
                return table.numbers(name)
            dated = name in (self.time, date_column(table))
            return read_times(table, name) if dated else table.labels(name)

        return pd.DataFrame({name: read(name) for name in names}, index=range(len(table)))

    def observations(self, model: Any, table: Table) -> np.ndarray:
        """The model's `y`, with NaN during the warm-up."""
        if self.obs is not None:
            y = table.numbers(self.obs)
        elif model.__inputs__().response:
            _, names, read = model.__inputs__().response
            y = np.array(read(self._frame(model, table, names)), float)
        else:
            raise ValueError("the model was saved without its column names; give --obs")
        if self.warmup >= len(table):
            raise ValueError(
                f"a warm-up of {self.warmup} rows leaves none of the {len(table)} in "
                f"{table.source}; give a shorter --warmup"
            )
        y[: self.warmup] = np.nan
        if np.isnan(y).all():
            after, name = " after the warm-up" * bool(self.warmup), self.quantity(model)
            raise ValueError(f"column {name!r} of {table.source} has no observations{after}")
        return y

    def quantity(self, model: Any) -> str:
        """The name of what is forecast."""
        return self.obs or model.__inputs__().response[0]

    def describe(self, model: Any) -> str:
        """The choice in words, so that a pattern that caught too much is noticed."""
        names, obs = self.used_by(model), self.quantity(model)
        if model.__inputs__().others and not self.members:
            return f"{obs!r} from the other columns"
        factors = [name for name in self.factors or () if name not in (self.time, self.lead)]
        text = f", with {listed(factors)} as text" if factors else ""
        return f"{obs!r} from {len(names)} column{'s' * (len(names) != 1)} ({listed(names)}){text}"


def observed_names(model: Any, obs: str | None) -> tuple[str, ...]:
    """The columns or variables of the observations: `obs`, or the left side of a formula."""
    if obs is not None:
        return (obs,)
    if model is None or (response := model.__inputs__().response) is None:
        raise ValueError("the model does not name its observations; give --obs")
    return response[1]


def takes_members(model: Any) -> bool:
    """Whether a model reads an ensemble, or says nothing of its inputs and so may."""
    wanted = model.__inputs__()
    return bool(wanted.members or (wanted.others and not wanted.columns))


def _holds_dates(table: Table, name: str) -> bool:
    with contextlib.suppress(ValueError):
        return not holds_numbers(table, name) and read_times(table, name).dtype.kind == "M"
    return False


def _as_it_is(table: Table, name: str) -> np.ndarray:
    """A column that may go unused, and so must not stop a command."""
    with contextlib.suppress(ValueError):
        if holds_numbers(table, name):
            return table.numbers(name)
    return table.cells[:, table.columns.index(name)].astype(object)
