"""The input of any model that reads many basins, which it says by `Inputs.series`."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.inputs import reading_arguments
from scorefit.cli.option_groups import given
from scorefit.cli.options import refuse, specified
from scorefit.io.hydrology.many.reader import BasinsReader
from scorefit.io.hydrology.units import unit_named
from scorefit.runtime.messages import listed

MANY = "a model of many basins"

_KEY = "basin_columns"


def reads_basins(result: Any) -> bool:
    """Whether a saved result is of a model of many basins."""
    return result._one_model.__inputs__().series is not None


@dataclasses.dataclass(frozen=True)
class BasinColumns:
    """How a fit read its files. This is saved with it.

    Attributes:
        names: The table's names for the usual columns, where the user gave them.
        text: The attributes that were categories.
        warmup: How many days at the start of each basin's record are not scored.
        flow_unit: That of the table's flow, if it was not mm/day.
    """

    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    text: Sequence[str] = ()
    warmup: int = 0
    flow_unit: str | None = None

    @classmethod
    def saved_with(cls, result: Any) -> Self:
        """How a saved fit read its files; the defaults, for one made in Python."""
        match saved := result.metadata.get(_KEY):
            case {"names": dict(names), "text": list(text), "warmup": int(warmup)}:
                names = {str(role): str(name) for role, name in names.items()}
                return cls(names, list(map(str, text)), warmup, saved.get("flow_unit"))
        return cls()

    def metadata(self) -> dict[str, Any]:
        """The items from which `saved_with` restores this."""
        return {_KEY: dataclasses.asdict(self)}


@dataclasses.dataclass(frozen=True, eq=False)
class BasinRows:
    """The rows and attributes of `read_basins`, and how they were read."""

    path: Path
    rows: pd.DataFrame
    attributes: pd.DataFrame
    columns: BasinColumns

    @classmethod
    def read(
        cls,
        path: Path,
        models: Sequence[Any],
        saved: BasinColumns,
        chosen: BasinOptions,
        *,
        obs: str | None = None,
        by: str | None = None,
        time: str | None = None,
    ) -> Self:
        """Read what the models need, as the options say or else as the fit did."""
        refuse(MANY, flow=chosen.flow, area=chosen.area)
        told, wanted = dict(vars(given(ManyBasins))), [model.__inputs__() for model in models]
        attributes = told.pop("attributes")
        told |= {"discharge": obs, "basin": by, "date": time}
        names = specified(**told)
        needed = {name: name for each in wanted for name in each.columns}
        ids = None if chosen.basin in (None, "all") else str(chosen.basin).split(",")
        reader = BasinsReader(
            basins=ids and [name.strip() for name in ids if name.strip()],
            columns=names,
            forcing=chosen.forcing,
            flow_unit=chosen.flow_unit,
            options=reading_arguments(),
            remembered={"basin": wanted[0].series} | needed | dict(saved.names),
            text=saved.text,
            needs_pet="pet" in needed,
        )
        rows, table = reader.read(path, attributes)
        if absent := [name for name in needed if name not in rows]:
            advice = "; give tmax and tmin, or name it with --temperature"
            raise ValueError(
                f"{path} has no column {listed(absent)}, which the model needs"
                + advice * ("temperature" in absent)
            )
        if saved.flow_unit and not (chosen.flow_unit or path.is_dir()) and "discharge" in rows:
            raise ValueError(
                f"the model was fitted to a table with its flow in {saved.flow_unit}; give "
                f"--flow-unit for {path} too, be it mm/day"
            )
        unit = unit_named(chosen.flow_unit or "mm/day")
        text = [name for name in table.columns[1:] if table[name].dtype.kind == "O"]
        columns = BasinColumns(names, text, saved.warmup, None if unit == "mm/day" else unit)
        return cls(path, rows, table, columns)

    @property
    def dates(self) -> np.ndarray:
        """The day of each row."""
        return self.rows["date"].to_numpy("M8[s]").astype("M8[D]")

    def inputs(self, model: Any, rows: np.ndarray | None = None) -> dict[str, pd.DataFrame]:
        """A model's `x`, of all rows or of those in a mask."""
        wanted = model.__inputs__()
        forcing = self.rows[["basin", "date", *wanted.columns]]
        if wanted.observed and "discharge" in self.rows:
            forcing = forcing.assign(**{wanted.observed: self.rows["discharge"]})
        tables = {
            "forcing": forcing if rows is None else forcing[rows],
            "attributes": self.attributes,
        }
        return {key: each.rename(columns={"basin": wanted.series}) for key, each in tables.items()}

    def forecast(self, result: Any) -> Any:
        """A saved result's forecast of each row."""
        try:
            return result.predict(self.inputs(result._one_model))
        except ValueError as error:
            if "attributes" in str(error) and len(self.attributes.columns) == 1:
                raise ValueError(f"{error}; give them with --attributes") from None
            raise

    def observations(self, warmup: int) -> np.ndarray:
        """The flow, with NaN in the first days of each basin."""
        if "discharge" not in self.rows or self.rows["discharge"].isna().all():
            raise ValueError(f"{self.path} has no observed discharge; name its column with --obs")
        start = self.rows.groupby("basin", observed=True)["date"].transform("min")
        y = self.rows["discharge"].where((self.rows["date"] - start).dt.days >= warmup).to_numpy()
        if np.isnan(y).all():
            raise ValueError(
                f"a warm-up of {warmup} days in each basin leaves no observation in {self.path}; "
                "give earlier rows too, or a shorter --warmup"
            )
        return y

    def beside_forecasts(self) -> list[tuple[str, np.ndarray]]:
        """The columns that `predict` writes before its own."""
        copied = [("basin", self.rows["basin"].to_numpy()), ("date", self.dates.astype("U10"))]
        observed = [name for name in self.rows if name == "discharge"]
        return [*copied, *((name, self.rows[name].to_numpy()) for name in observed)]
