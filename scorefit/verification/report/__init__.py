"""One HTML page that says how good forecasts are."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.runtime.compiled import double_precision
from scorefit.runtime.labels import check_labels, is_data_array, is_labelled_forecast
from scorefit.verification.report import basins, leads, maps, page, pictures, tables
from scorefit.verification.report.material import CLIMATOLOGY, Material, gather


def write_report(
    path: str | os.PathLike,
    forecasts: Any,
    y: ArrayLike,
    *,
    reference: Any = None,
    time: Any = None,
    by: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    quantity: str = "value",
    unit: str | None = None,
    title: str = "Forecast verification",
    seed: int = 0,
    basin: ArrayLike | None = None,
    attributes: Any = None,
    station: ArrayLike | None = None,
    lead: ArrayLike | None = None,
    weights: Any = None,
    regions: Sequence[str] | None = None,
) -> None:
    """Write scores, calibration, reliability, a fan chart and value as one self-contained page.

    The page loads nothing from elsewhere and runs no script. All forecasts are judged on the cases
    that all of them have. A `climatology` is added, by season and station as far as `time` and
    `station` tell. For rows of cases the sections are:

    - Scores: each forecast's mean CRPS, and its skill against the reference and against
      climatology, with 95% intervals and a test.
    - With `lead`, the same at each lead time, and with `attributes`, a map of the stations.
    - Calibration: PIT histograms, and the coverage and width of 90% intervals. A point forecast has
      none.
    - Reliability: the chance of exceeding `threshold` against how often that happened.
    - A fan chart of the first forecast's last 120 cases, or 365 of a smooth series such as a
      river's. It shows the station with most cases, at the shortest lead.
    - Value: the expected cost at each cost-loss ratio.
    - The scores within each label of `by`, of which a table lists up to 2,000.

    With `basin`, the page has the distributions of NSE, KGE and CRPS skill over basins, a map of
    the NSE, the last 365 cases of the best, median and worst basin, calibration, and a table of
    the basins.

    With a labelled forecast or a DataArray of several dimensions, the page is that of fields, whose
    labels take the place of `time`, `by`, `station` and `lead`. It has a scorecard of variables by
    lead for each region. For the first region and up to eight variables and levels, it also has
    skill by lead with intervals, maps of score and skill at three leads, calibration, and the score
    through time. Maps of more than 121 by 240 points are averaged to that size.

    Args:
        path: The HTML file. If writing fails, a file that was there is left as it was.
        forecasts: One forecast, or several by name, of which the first is the page's subject. An
            array is a point forecast.
        y: The observations, with one axis; or a DataArray, or a Dataset of several variables.
        reference: The name of a forecast to measure skill against, such as the raw ensemble.
        time: Each case's date or number. By default the cases are in order of time.
        by: Labels to break the scores down by, such as `{"station": ids, "lead time": hours}`.
        threshold: The reliability diagram is of y > threshold; by default, near the upper quartile.
            The pages of basins and of fields have that diagram only if it is given.
        quantity: What is forecast, for labels.
        unit: Its unit.
        title: The page's title.
        seed: Of the bootstrap, and of the PIT at point masses.
        basin: Each case's basin. The page is then of the skill in each, against its own
            climatology.
        attributes: A table with the columns `latitude`, `longitude`, and `basin` or `station`,
            which gives a map. Other usual names, such as `lat` or `gauge_lon`, are read too.
        station: Each case's station, for its own climatology; by default, the labels in `by` that
            have such a name.
        lead: Each case's lead time, as a duration if `time` has dates. It adds skill by lead, also
            against persistence.
        weights: Of the cases. For fields it may be `"area"`.
        regions: For fields, any of `"global"`, `"tropics"`, `"north"` and `"south"` (beyond 20°),
            `"arctic"` and `"antarctic"` (beyond 60°), `"europe"`, `"north-america"` and
            `"east-asia"`; or boxes such as `"alps=44:48,5:16"`, which gives the south, north, west
            and east edges in degrees.
    """
    given = forecasts.values() if isinstance(forecasts, Mapping) else [forecasts]
    rows = {"time": time, "by": by, "basin": basin, "station": station, "lead": lead}
    if hasattr(y, "data_vars") or any(map(_is_field, (*given, y))):
        from scorefit.verification.report import fields

        if unused := [k for k, v in (rows | {"attributes": attributes}).items() if v is not None]:
            raise ValueError(f"{unused[0]}= is for rows of cases; fields have their own labels")
        surveys = fields.surveys_of(forecasts, y, weights, regions, threshold=threshold, seed=seed)
        surveys = [dataclasses.replace(each, unit=unit or each.unit) for each in surveys]
        if quantity != "value" and len(surveys) == 1:
            surveys = [dataclasses.replace(surveys[0], variable=str(quantity))]
        reference = None if reference is None else str(reference)
        return page.write(path, title, fields.sections(surveys, reference, threshold))
    if regions is not None:
        raise ValueError("regions= is for labelled forecasts")
    check_labels("write_report", {"forecasts": forecasts, "y": y, "weights": weights} | rows)
    labels: dict[str, Any] = {"quantity": str(quantity), "unit": unit, "seed": seed, "lead": lead}
    station = station if basin is None else basin
    material = gather(forecasts, y, reference, time, by, station=station, weights=weights, **labels)
    if material.station is None and attributes is not None:
        raise ValueError(
            "attributes are those of basins or stations, so they need basin= or station="
        )
    write_rows(path, title, material, threshold, basin, attributes)


def _is_field(value: Any) -> bool:
    return is_labelled_forecast(value) or (is_data_array(value) and value.ndim > 1)


def write_rows(
    path: str | os.PathLike,
    title: str,
    material: Material,
    threshold: float | None,
    basin: Any = None,
    attributes: Any = None,
) -> None:
    """The report on rows of cases that have been scored."""
    with double_precision():
        if basin is None:
            sections = _pooled(material, threshold, attributes)
        else:
            sections = _of_basins(basins.by_basin(material, basin, attributes), threshold)
        groups = (part for name in material.groups for part in tables.by_group(material, name))
        page.write(path, title, [page.paragraph(_scope(material)), *sections, *groups])


def _by_lead(material: Material) -> Iterator[str]:
    if material.by_lead is not None and material.by_lead[1][CLIMATOLOGY].groups:
        yield page.heading("By lead time")
        yield from leads.section(*material.by_lead, list(material.forecasts), material.unit)


def _pooled(material: Material, threshold: float | None, attributes: Any) -> Iterator[str]:
    yield from tables.overall(material)
    yield from _by_lead(material)
    if attributes is not None:
        yield from maps.stations(material, attributes)
    yield from pictures.calibration(material)
    yield from pictures.reliability(material, threshold)
    yield from pictures.series(material)
    yield from pictures.value(material)


def _of_basins(found: basins.Basins, threshold: float | None) -> Iterator[str]:
    yield from basins.overall(found)
    yield from _by_lead(found.material)
    yield from basins.skill_map(found)
    yield from basins.hydrographs(found)
    yield from pictures.calibration(found.material)
    if threshold is not None:
        yield from pictures.reliability(found.material, threshold)
    yield from basins.each_basin(found)


def _scope(material: Material) -> str:
    scored = ~np.isnan(material.y)
    text = f"{scored.sum():,} cases of {material.quantity}"
    if material.time is not None and material.dated:
        ends = np.sort(material.time[scored])[[0, -1]]
        text += " from {} to {}".format(*np.datetime_as_string(ends, "D"))
    if skipped := (~scored).sum():
        text += f"; {skipped:,} more were left out, or lack an observation or a forecast"
    return f"{text}."
