"""Everything that `verify` and the report say of labelled forecasts, from one pass over them."""

import dataclasses
import functools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr

from scorefit.distributions import Ensemble
from scorefit.distributions.ensemble import is_point
from scorefit.labelled.cases import on_cases_of, time_coordinates
from scorefit.labelled.dimensions import align
from scorefit.labelled.places import coordinate
from scorefit.runtime.units import units_of
from scorefit.scores import crps, log_score
from scorefit.verification.calibration.pit import pit_values
from scorefit.verification.calibration.reliability import count_events
from scorefit.verification.calibration.spread import error_and_variance
from scorefit.verification.comparison.baseline import REFERENCES
from scorefit.verification.comparison.skill import add_scores
from scorefit.verification.fields.layout import Layout
from scorefit.verification.fields.references import references
from scorefit.verification.fields.regions import Region
from scorefit.verification.fields.survey import PIT_BINS, Survey
from scorefit.verification.inputs.cases import as_forecast, case_scores, observed
from scorefit.verification.reduction.groups import source_of, tally_of, weighted_scan
from scorefit.verification.reduction.ledger import Tally
from scorefit.verification.reduction.scan import Ledgers, Rows

OWNER = "verify"
_EDGES = np.arange(11) / 10


@dataclasses.dataclass(frozen=True)
class SurveyOptions:
    """What to work out beside the mean scores.

    Attributes:
        regions: By default there is one, of all points.
        score: One more score of each case.
        pictures: Whether to count what only a report shows.
        threshold: Of the event for a reliability diagram.
        seed: Of the PIT and the bootstrap.
    """

    regions: Sequence[Region] = ()
    score: Any = None
    pictures: bool = False
    threshold: float | None = None
    seed: int = 0


def surveyed(
    name: str,
    forecasts: Mapping[str, Any],
    y: xr.DataArray,
    weights: Any,
    wanted: SurveyOptions,
    record: xr.DataArray | None = None,
    scores: Mapping[str, xr.DataArray] | None = None,
) -> Survey:
    """Judge forecasts of one variable on the cases that all of them have.

    Args:
        name: The variable's.
        forecasts: Labelled forecasts, ensembles or points, by name.
        y: The observations.
        weights: None, `"area"` or a DataArray.
        wanted: What else to find.
        record: All observations at the same points, for the references. By default, y.
        scores: In place of `wanted.score`, each forecast's values of it.
    """
    if taken := set(forecasts) & set(REFERENCES):
        raise ValueError(f"no forecast may be named {taken.pop()!r}, since that reference is added")
    cases = source_of(OWNER, {"forecasts": forecasts, "y": y})
    matched = on_cases_of([cases], y, "y")
    timed = {each.name: each for each in time_coordinates(cases)}
    others = references(_with_times(matched, timed), y if record is None else record)
    inputs = {"forecasts": dict(forecasts), "y": y, "others": others, "scores": dict(scores or {})}
    scan = weighted_scan(OWNER, inputs, weights, cases)
    layout, masks = Layout.of(scan.frame), _masks(scan.frame, wanted.regions)
    work = functools.partial(_count_block, layout, masks, dict(scan.frame.sizes), wanted)
    (ledgers,) = dask.compute(scan.lazily(work))
    sizes = {region: round(scan.frame.size * float(mask.mean())) for region, mask in masks.items()}
    weighted = weights is not None
    return Survey(name, units_of(y), list(forecasts), layout, ledgers, sizes, weighted, wanted.seed)


def _with_times(y: xr.DataArray, coords: Mapping[Hashable, xr.DataArray]) -> xr.DataArray:
    """The observations with the forecast's starts, leads and valid times, at their own labels."""
    frame = xr.Dataset(coords={name: each.variable for name, each in coords.items()})
    with warnings.catch_warnings(action="ignore"):
        for dim in set(frame.indexes) & set(y.dims):
            y = align([frame[dim], y])[1]
    frame = frame.sel({dim: y[dim].values for dim in set(frame.indexes) & set(y.indexes)})
    y = y.drop_vars([each.name for each in time_coordinates(y)])
    y = y.expand_dims({dim: size for dim, size in frame.sizes.items() if dim not in y.dims})
    return y.assign_coords({name: each.variable for name, each in frame.coords.items()})


def _masks(frame: xr.DataArray, regions: Sequence[Region]) -> dict[str, xr.Variable]:
    if not regions:
        return {"all points": xr.Variable((), True)}
    latitude, longitude = (coordinate(frame, role) for role in ("latitude", "longitude"))
    if latitude is None:
        raise ValueError("a region needs a coordinate of latitudes")
    masks = {}
    for region in regions:
        if region.name in masks:
            raise ValueError(f"the region {region.name!r} is given twice")
        masks[region.name] = region.holds(latitude, longitude).variable.compute()
        if not masks[region.name].any():
            raise ValueError(f"no point lies in the region {region.name!r}")
    return masks


def _count_block(
    layout: Layout,
    masks: dict[str, xr.Variable],
    sizes: dict[Hashable, int],
    wanted: SurveyOptions,
    rows: Rows,
    /,
    forecasts: dict[str, Any],
    y: np.ndarray,
    others: dict[str, np.ndarray],
    scores: dict[str, np.ndarray],
    weights: Any,
) -> Ledgers:
    """The sums of one block of cases, under these keys.

    - `(region, None)`: the scores of the forecasts.
    - `(region, reference)`: their CRPS and the reference's, on the cases that it has.
    - `(region, "spread", forecast)`: the forecast's variance and squared error.
    - For pictures of the first region: `("map", None, reference or None)`,
      `("pit", None, forecast)` and `("event", None, forecast)`.
    """
    forecasts = {name: as_forecast(each) for name, each in forecasts.items()}
    y = observed(next(iter(forecasts.values())), y, OWNER)
    losses = {name: case_scores(crps, each, y, OWNER) for name, each in forecasts.items()}
    scored = ~np.any([np.isnan(each) for each in losses.values()], 0)
    terms = {
        name: _terms(each, y, wanted.score, scores.get(name)) for name, each in forecasts.items()
    }
    keys = {name: rows.of(codes) for name, codes in layout.codes.items()}
    tallies: dict[Hashable, Tally] = {}

    def new_tally(name: Hashable, /, own: np.ndarray, **keys: np.ndarray) -> Tally:
        tallies[name] = tally_of(OWNER, rows, own, keys, sizes)
        return tallies[name]

    for number, (region, mask) in enumerate(masks.items()):
        own = np.where(rows.of(mask) & scored, 1.0 if weights is None else weights, 0.0)
        kept = (whole := new_tally((region, None), own, **keys)).keep(y=y).mask
        for name, found in terms.items():
            whole.add(name, losses[name][kept])
            for term in found.keys() - {"variance"}:
                whole.add((name, term), found[term][kept])
            spread = new_tally(
                (region, "spread", name), own, layer=keys["layer"], lead=keys["lead"]
            )
            add_scores(spread, {"variance": found["variance"], "squares": found["squares"]})
        for name, values in others.items():
            add_scores(new_tally((region, name), own, **keys), losses | {name: values})
        if wanted.pictures and not number:
            places = {"layer": keys["layer"], "lead": keys["lead"]}
            _count_calibration(
                functools.partial(new_tally, own=own, **places), forecasts, y, wanted
            )
            if layout.cells is not None:
                own = own * np.isin(keys["lead"], layout.mapped)
                places["cell"] = rows.of(layout.cells.codes)
                add_scores(new_tally(("map", None, None), own, **places), losses)
                for name, values in others.items():
                    add_scores(
                        new_tally(("map", None, name), own, **places), losses | {name: values}
                    )
    return {name: tally.ledger() for name, tally in tallies.items()}


def _terms(forecast: Any, y: np.ndarray, score: Any, given: Any) -> dict[str, np.ndarray]:
    error, variance = error_and_variance(forecast, y)
    terms = {"bias": error, "squares": error**2, "variance": variance}
    if not isinstance(forecast, Ensemble):
        terms["log_score"] = case_scores(log_score, forecast, y, OWNER)
    if given is not None or score is not None:
        terms["score"] = case_scores(score, forecast, y, OWNER) if given is None else given
    return terms


def _count_calibration(
    new_tally: Any, forecasts: dict[str, Any], y: np.ndarray, wanted: SurveyOptions
) -> None:
    for name, forecast in forecasts.items():
        if not is_point(forecast):
            tally = new_tally(("pit", None, name))
            (values,) = tally.keep(values=pit_values(tally, forecast, y, wanted.seed)).arrays
            tally.count("pit", np.minimum((values * PIT_BINS).astype(int), PIT_BINS - 1), PIT_BINS)
        if wanted.threshold is not None:
            tally = new_tally(("event", None, name))
            count_events(tally, forecast, y, wanted.threshold, _EDGES)
