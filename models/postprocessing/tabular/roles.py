"""A model that reads a table by the roles of its columns."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from scorefit.fitting import Inputs, Model
from scorefit.fitting.inputs import column, is_table, names_in
from scorefit.fitting.subsets.labels import read_leads
from scorefit.runtime.arrays import replace

from ..fields import setting
from . import columns

# In days. A cycle becomes a predictor once the record has gone most of the way round it.
CYCLES = {"season": 365.25, "time of day": 1.0}


class Rows(NamedTuple):
    """A table as arrays.

    Attributes:
        members: Of shape (case, member), or None.
        others: The predictors, the lead time and the waves of the cycles, side by side; or None.
        station: Each row's place among the model's stations, or −1.
        time: Each row's time, or None.
    """

    members: Any
    others: Any
    station: Any
    time: Any = None


class TableModel(Model):
    """Settles which columns are the members, predictors, station, time and lead, and reads them."""

    paddable: ClassVar[bool] = True

    members: Any = setting(None, converter=columns.as_names)
    predictors: Any = setting(None, converter=columns.as_names)
    station: Any = setting(None)
    time: Any = setting(None)
    lead: Any = setting(None)

    # Settled by `__bind__`: the ids, the levels of predictors, the cycles, and if leads have units.
    stations: tuple[str, ...] = setting(())
    categories: tuple[tuple[Any, tuple[str, ...]], ...] = setting(())
    cycles: tuple[str, ...] = setting(())
    durations: bool = setting(False)

    def __inputs__(self) -> Inputs:
        named = (*(self.predictors or ()), self.time, self.lead)
        return Inputs(
            columns=dict.fromkeys(name for name in named if name is not None),
            labels=() if self.station is None else (self.station,),
            members=self.members or False,
            others=self.predictors is None,
        )

    def _as_table(self, x: Any) -> Any:
        """A DataFrame or a mapping as it is. An array is taken for predictors."""
        return x if is_table(x) else {"x": x}

    def _settled(self, xs: Sequence[Any]) -> Self:
        """A copy that knows the role of each column, and what it needs of their values."""
        tables, owner = [self._as_table(x) for x in xs], type(self).__name__
        names, time, predictors = names_in(tables[0]), self.time, self.predictors
        members = self.members or (("members",) if "members" in names else ())
        station = self.station
        if station is None and "station" in names and "station" not in (predictors or ()):
            station = "station"
        taken = [name for name in (*members, station, time, self.lead) if name is not None]
        left = [name for name in names if name not in taken] if predictors is None else predictors
        dates = [name for name in left if columns.holds_dates(column(tables[0], name))]
        if dates and (predictors is not None or (time is None and dates[1:])):
            raise ValueError(
                f"column {dates[0]!r} holds dates, which are no predictor; name the column of "
                "valid times as time="
            )
        time = dates[0] if time is None and dates else time
        predictors = tuple(name for name in left if name not in dates)
        if not (members or predictors) and {station, time, self.lead} == {None}:
            raise ValueError(f"{owner} needs members, predictors or a station in x")

        def whole(name: Any) -> list[Any]:
            return [column(table, name) for table in tables]

        ids = [] if station is None else map(columns.station_ids, whole(station))
        text = [name for name in predictors if any(map(columns.holds_categories, whole(name)))]
        return replace(
            self,
            members=members,
            predictors=predictors,
            station=station,
            time=time,
            durations=self.lead is not None and read_leads(whole(self.lead)[0], self.lead)[1],
            stations=tuple(sorted({name for part in ids for name in part if name})),
            categories=tuple((name, columns.common_levels(whole(name))) for name in text),
            cycles=() if time is None else _cycles([columns.times(t, time) for t in tables]),
        )

    def _columns(self, x: Any) -> dict[Any, Any]:
        """What makes up `Rows.others`, by name. Each is of shape (case, width)."""
        table, levels = self._as_table(x), dict(self.categories)
        found = {
            name: columns.indicators(column(table, name), levels[name])
            if name in levels
            else columns.numbers(table, [name])
            for name in self.predictors
        }
        if self.lead is not None:
            leads, durations = read_leads(column(table, self.lead), self.lead)
            if durations != self.durations and not np.isnan(leads).all():
                kind = "durations such as '36h'" if self.durations else "plain numbers"
                raise ValueError(f"column {self.lead!r} held {kind} in training, so it must here")
            found[self.lead] = leads[:, None]
        if self.cycles:
            days, dated = columns.times(table, self.time)
            if not dated and not np.isnan(days).all():
                raise ValueError(f"column {self.time!r} held dates in training, but holds numbers")
            for name in self.cycles:
                angle = 2 * np.pi * days / CYCLES[name]
                found[f"{self.time} ({name})"] = np.column_stack([np.sin(angle), np.cos(angle)])
        return found

    def _rows(self, x: Any) -> Rows:
        if self.predictors is None or self.members is None:
            raise ValueError(f"this {type(self).__name__} has learnt nothing yet; fit it first")
        table, others, station, time = self._as_table(x), [*self._columns(x).values()], None, None
        members = columns.numbers(table, self.members)
        if self.station is not None:
            station = columns.places(column(table, self.station), self.stations)
        if self.time is not None:
            time = columns.times(table, self.time)[0]
        lengths = {len(part) for part in (members, *others, station, time) if part is not None}
        if len(lengths) > 1:
            raise ValueError(f"the columns of x differ in length: {sorted(lengths)}")
        station = np.full(lengths.pop(), -1, np.int32) if station is None else station
        return Rows(
            members, np.hstack(others) if any(a.shape[1] for a in others) else None, station, time
        )


def _cycles(found: Sequence[tuple[np.ndarray, bool]]) -> tuple[str, ...]:
    days = np.concatenate([each for each, dated in found if dated] or [np.zeros(0)])
    if not len(days := days[~np.isnan(days)]):
        return ()
    varies = {"season": True, "time of day": len(np.unique(np.round(days % 1, 4))) > 1}
    return tuple(name for name in CYCLES if varies[name] and np.ptp(days) > 0.9 * CYCLES[name])
