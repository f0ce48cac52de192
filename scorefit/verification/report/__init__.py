"""One HTML page that says how good forecasts are."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import scorefit
from scorefit.runtime.compiled import double_precision
from scorefit.runtime.files import write_atomically
from scorefit.runtime.labels import heeding_labels
from scorefit.verification.report import basins, page, pictures, tables
from scorefit.verification.report.material import Material, gather


@heeding_labels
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
) -> None:
    """Write scores, calibration, reliability, a fan chart and value as one self-contained page.

    All forecasts are judged on the cases that all of them have, and climatology is added.

    Args:
        path: The HTML file. If writing fails, a file that was there is left as it was.
        forecasts: One forecast, or several by name, of which the first is the page's subject. An
            array is a point forecast.
        y: The observations, with one axis.
        reference: The name of a forecast to measure skill against, such as the raw ensemble.
        time: Each case's date or number. By default the cases are in order of time.
        by: Labels to break the scores down by, such as `{"station": ids, "lead time": hours}`.
        threshold: The reliability diagram is of y > threshold; by default, near the upper quartile.
        quantity: What is forecast, for labels.
        unit: Its unit.
        title: The page's title.
        seed: Of the bootstrap, and of the PIT at point masses.
        basin: Each case's basin. The page is then of the skill in each, against its own
            climatology, and has a reliability diagram only if `threshold` is given.
        attributes: A table whose columns `basin`, `latitude` and `longitude` give a map.
    """
    if basin is None and attributes is not None:
        raise ValueError("attributes are those of basins, so they need basin=")
    with double_precision():
        labels = {"quantity": str(quantity), "unit": unit, "seed": seed}
        material = gather(forecasts, y, reference, time, by, **labels)
        if basin is None:
            sections = _pooled(material, threshold)
        else:
            found = basins.by_basin(material, basin, attributes)
            material, sections = found.material, _of_basins(found, threshold)
        parts = [
            page.paragraph(_scope(material)),
            *sections,
            *(part for name in material.groups for part in tables.by_group(material, name)),
        ]
    footer = f"Made by scorefit {scorefit.__version__}."
    write_atomically(path, page.document(str(title), parts, footer))


def _pooled(material: Material, threshold: float | None) -> Iterator[str]:
    yield from tables.overall(material)
    yield from pictures.calibration(material)
    yield from pictures.reliability(material, threshold)
    yield from pictures.series(material)
    yield from pictures.value(material)


def _of_basins(found: basins.Basins, threshold: float | None) -> Iterator[str]:
    yield from basins.overall(found)
    yield from basins.skill_map(found)
    yield from basins.hydrographs(found)
    yield from pictures.calibration(found.material)
    if threshold is not None:
        yield from pictures.reliability(found.material, threshold)
    yield from basins.each_basin(found)


def _scope(material: Material) -> str:
    scored = ~np.isnan(material.y)
    text = f"{scored.sum():,} cases of {material.quantity}"
    if material.time is not None and material.time.dtype.kind == "M":
        ends = np.sort(material.time[scored])[[0, -1]]
        text += " from {} to {}".format(*np.datetime_as_string(ends, "D"))
    if skipped := (~scored).sum():
        text += f"; {skipped:,} more were left out, or lack an observation or a forecast"
    return f"{text}."
