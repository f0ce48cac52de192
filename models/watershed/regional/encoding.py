"""From a user's two tables to the arrays that a regional model runs on."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from scorefit.fitting import FitWarning

from ..forcing import check_flow, naming
from .attributes import Descriptors, rows_of
from .climate import climate_of
from .rows import Rows, listed, read_rows

if TYPE_CHECKING:
    from .model import Regional

_YEAR = 365


def as_read(name: str, values: Any) -> Any:
    """A column of the forcing as networks read it. The root keeps storms from saturating them."""
    return values**0.5 if name == "precip" else values


def _read(model: "Regional", x: Any) -> tuple[Rows, Any]:
    """The rows, and the table of attributes as it was given."""
    if not (isinstance(x, Mapping) and "forcing" in x):
        if not model.alone:
            raise TypeError('Regional needs x as {"forcing": rows, "attributes": table}')
        x = {"forcing": x, "attributes": None}
    if "attributes" not in x:
        raise ValueError('x has no "attributes"; give None to describe basins by climate alone')
    reads: Any = model.__inputs__()
    sole = model.basins[0] if model.alone else None
    rows = read_rows(x["forcing"], model.basin, reads.columns, reads.timestep, sole)
    if model.alone and (others := [name for name in rows.ids if name != sole]):
        raise ValueError(f"this is the model of basin {sole}, but the rows have {listed(others)}")
    return rows, x["attributes"]


def read_training(model: "Regional", x: Any, y: Any) -> tuple[Rows, pd.DataFrame]:
    """The checked rows and attributes. It checks each basin's flow too."""
    (rows, table), step = _read(model, x), model.__inputs__().timestep or 1.0
    precip, y = rows.forcing["precip"], np.asarray(y)
    if y.shape != precip.shape:
        raise ValueError(f"the forcing has {len(precip):,} rows, but y has shape {y.shape}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Among many basins, some are arid.
        for name, own in zip(rows.ids, rows.records, strict=True):
            with naming(f"basin {name}"):
                check_flow(precip[own], y[own], step)
    check_flow(precip, y, step)
    return rows, rows_of(None if model.alone else table, model.basin, rows.ids)


def _climate(model: "Regional", rows: Rows) -> pd.DataFrame:
    step = model.__inputs__().timestep or 1.0
    records = ({k: v[own] for k, v in rows.forcing.items()} for own in rows.records)
    return pd.DataFrame([climate_of(record, step) for record in records], rows.ids)


def descriptors_of(model: "Regional", tables: Sequence[tuple[Rows, pd.DataFrame]]) -> Descriptors:
    """Those that suit the basins of one or more problems."""
    climate = pd.concat([_climate(model, rows) for rows, _ in tables])
    return Descriptors.of(climate, pd.concat([frame for _, frame in tables]), model.predictors)


def weather_of(forcing: Mapping[str, np.ndarray], names: Iterable[str], rows: Any) -> np.ndarray:
    """The means and standard deviations of some columns, `as_read`, in some rows."""
    columns = (as_read(name, forcing[name][rows]) for name in names)
    return np.array([(each.mean(dtype=float), each.std(dtype=float) or 1) for each in columns]).T


def encode(model: "Regional", x: Any, begun: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The inputs of a forecast. Nothing in them has both a day and an attribute.

    `begun` has the climate of each basin that goes on from a state, and so needs no warm-up.

    Returns:
        `forcing`, in the user's order; `rows`, the numbers of each basin's rows in time, filled up
        with its last; `cell`, each row's place in that table; and for each basin, its `described`
        values and the `code_points` of its id in `ids`.
    """
    (rows, table), descriptors = _read(model, x), model.descriptors
    assert descriptors is not None
    places = {name: place for place, name in enumerate(model.basins)}
    place = np.array([places.get(name, -1) for name in rows.ids], np.int32)
    seen, lengths = place >= 0, np.array([len(own) for own in rows.records])
    new = np.array([name not in begun for name in rows.ids])
    if model.alone:
        described = np.asarray(model.described)
    else:
        climate, frame = _climate(model, rows), rows_of(table, model.basin, rows.ids)
        climate.iloc[seen] = np.asarray(model.described)[place[seen], : climate.shape[1]]
        if not new.all():
            climate.iloc[~new] = np.array([begun[name] for name in climate.index[~new]])
        described = descriptors.table(climate, frame)
        descriptors.review(described, frame)
    short = new & (lengths * (model.__inputs__().timestep or 1.0) < _YEAR)
    if short.any() and not model.alone:
        warnings.warn(
            f"there is less than a year of forcing for {listed(np.array(rows.ids)[short].tolist())}"
            ": too little for the stores to settle, or to tell the climate of a new basin, so the "
            "flows may be far off; put earlier forcing before these rows as a warm-up",
            FitWarning,
            stacklevel=2,
        )
    index = np.empty((len(lengths), lengths.max()), np.int32)
    cell = np.empty(lengths.sum(), np.int32)
    for i, own in enumerate(rows.records):
        index[i, : len(own)], index[i, len(own) :] = own, own[-1]
        cell[own] = i * index.shape[1] + np.arange(len(own))
    found = {"rows": index, "cell": cell, "described": described, "ids": code_points(rows.ids)}
    return found | {"forcing": rows.forcing}


def by_row(inputs: Mapping[str, Any], tables: Any) -> Any:
    """In the user's order, the values of tables that are laid out as the inputs' `rows` are."""
    return jax.tree.map(lambda table: table.reshape(-1)[inputs["cell"]], tables)


def code_points(ids: Sequence[str]) -> np.ndarray:
    """A row of whole numbers for each id, since JAX takes no text."""
    return np.array(ids, str)[:, None].view(np.int32)


def of_one_width(*ids: Any) -> list[Array]:
    """Tables of `code_points`, filled up to the longest id."""
    width = max(each.shape[1] for each in ids)
    return [jnp.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in ids]


def places_among(ids: Any, known: Any, counted: Any) -> Array:
    """The row of each id among those of the `known` that are `counted`, or else −1."""
    ids, known = of_one_width(ids, known)
    same = (ids[:, None] == known).all(2) & counted
    return jnp.where(same.any(1), same.argmax(1), -1)


def ids_of(inputs: Mapping[str, Any]) -> list[str]:
    """The basins of encoded inputs."""
    codes = np.ascontiguousarray(inputs["ids"], np.int32)
    return codes.view(f"U{codes.shape[1]}")[:, 0].tolist()
