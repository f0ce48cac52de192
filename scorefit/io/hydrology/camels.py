"""CAMELS-US (Newman et al. 2015), in the folders in which it is distributed, or a file alone."""

import re
from pathlib import Path

import numpy as np

from scorefit.io.hydrology import gauge
from scorefit.io.hydrology.units import to_depth
from scorefit.runtime.messages import listed

_FORCING, _FLOW = "basin_mean_forcing", "usgs_streamflow"
_TOPICS = ("name", "topo", "clim", "soil", "vege", "geol")
_DATE = ("year", "mnth", "day")
_FORCING_HEAD = re.compile(r"(\s*-?[\d.]+[ \t]*[\r\n]){3}\s*[^\r\n]*prcp\(", re.IGNORECASE)
_FLOW_ROW = re.compile(
    r"\s*\d+[ \t]+\d{4}([ \t]+\d\d?){2}[ \t]+-?\d+\.\d+([ \t]+[A-Za-z]|\s*$)", re.M
)


def _basin_of(file: Path) -> str:
    return file.name.partition("_")[0]


def is_camels_forcing(path: Path) -> bool:
    """Whether a file starts as a basin's forcing does."""
    return bool(_FORCING_HEAD.match(gauge.opening(path)))


def is_camels_flow(path: Path) -> bool:
    """Whether a file starts as a gauge's flow does."""
    return bool(_FLOW_ROW.match(gauge.opening(path)))


def flow_beside(file: Path) -> Path | None:
    """The file of flow that belongs to one of forcing: next to it, or in the data set around it."""
    name = f"{_basin_of(file)}_streamflow_qc.txt"
    places = [file.with_name(name)]
    for root in (each.parent for each in file.resolve().parents if each.name == _FORCING):
        places += sorted(each for each in (root / _FLOW).rglob("*.txt") if each.name == name)
    return next((place for place in places if place.is_file()), None)


def camels_root(path: Path) -> Path | None:
    """The folder of the data set. The archive unpacks it up to two levels down."""
    found = (each for depth in range(3) for each in sorted(path.glob("*/" * depth + _FORCING)))
    return next((each.parent for each in found), None) if path.is_dir() else None


def camels_files(root: Path, forcing: str | None) -> dict[str, Path]:
    """Each basin's file of one forcing: by default Daymet, or the only one there is."""
    products = {p.name.lower(): p for p in sorted((root / _FORCING).iterdir()) if p.is_dir()}
    name = forcing or (next(iter(products)) if len(products) == 1 else "daymet")
    if name.lower() not in products:
        raise ValueError(f"{root} has no forcing {name!r}; --forcing takes {listed(products)}")
    files = sorted(products[name.lower()].rglob("[0-9]*_forcing_leap.txt"))
    return {_basin_of(file): file for file in files}


def camels_gauges(root: Path) -> set[str]:
    """The basins that have a file of flow."""
    return {_basin_of(file) for file in (root / _FLOW).rglob("*_streamflow_qc.txt")}


def camels_attribute_files(root: Path, path: Path) -> list[Path]:
    """The tables of attributes, but for the signatures of observed flow, which leak the target.

    They are downloaded apart from the series, so they may lie anywhere from `root` up to `path`.
    """
    for folder in (root, *(above for above in root.parents if above.is_relative_to(path))):
        for place in (*sorted(folder.glob("camels_attributes*")), folder):
            if found := [f for topic in _TOPICS if (f := place / f"camels_{topic}.txt").is_file()]:
                return found
    return []


def read_camels(root: Path, file: Path, area: float | None, with_flow: bool) -> gauge.Sheet:
    """`camels_series` as a table."""
    series, lines, area, latitude = camels_series(root, file, area, with_flow)
    basin = _basin_of(file)
    return gauge.Sheet(gauge.table_of(str(file), series, lines), basin, area, latitude)


def camels_series(
    root: Path, file: Path, area: float | None, with_flow: bool
) -> tuple[dict[str, np.ndarray], np.ndarray, float, float]:
    """A basin's forcing, Oudin's evaporation and flow in mm/day; their lines; area and latitude."""
    from scorefit.models import oudin_pet

    basin = _basin_of(file)
    series, lines, latitude, stated = _read_forcing(file)
    area = stated if area is None else area
    try:
        series["pet"] = oudin_pet(series["temperature"], latitude, series["date"])
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    if with_flow:
        name = f"{basin}_streamflow_qc.txt"
        if (found := next((root / _FLOW).rglob(name), None)) is None:
            raise ValueError(f"{root / _FLOW} has no file {name}")
        flow = read_streamflow(found).on(series["date"], str(file))
        series["discharge"] = to_depth(flow, "cfs", area, str(file))
    return series, lines, area, latitude


def _read_forcing(path: Path) -> tuple[dict[str, np.ndarray], np.ndarray, float, float]:
    """The series of a forcing file, their lines, the latitude, and the area in km²."""
    lines = gauge.lines_of(path)
    head = [gauge.number(text) for _, text in lines[:3]]
    if len(lines) < 4 or np.isnan(head).any():
        raise ValueError(
            f"{path} must start with three lines of one number each (latitude, elevation and "
            "area in m²), and then the names of the columns"
        )
    names = [name.partition("(")[0] for name in lines[3][1].lower().split()]
    # The first four columns are always the date and hour, whether the header names them or not.
    names = [*_DATE, "hr", *(name for name in names if name not in (*_DATE, "hr"))]
    table = gauge.tabulate(path, names, [(line, text.split()) for line, text in lines[4:]])
    # Maurer and NLDAS give the day's mean as both its maximum and its minimum.
    temperature = (gauge.values_of(table, "tmax") + gauge.values_of(table, "tmin")) / 2
    precip = gauge.values_of(table, "prcp")
    series = {"date": gauge.days_from_parts(table), "precip": precip, "temperature": temperature}
    return series, table.lines, head[0], head[2] / 1e6


def read_streamflow(path: Path) -> gauge.Gauge:
    """A flow file. It has no header, and a row may end in a flag of quality."""
    rows = [(line, text.split()) for line, text in gauge.lines_of(path)]
    rows = [(line, row[:5] if len(row) == 6 and row[5][0].isalpha() else row) for line, row in rows]
    table = gauge.tabulate(path, ("gauge", *_DATE, "flow"), rows)
    flow = gauge.without_negatives(table, gauge.values_of(table, "flow"))
    return gauge.Gauge(str(path), gauge.days_from_parts(table), flow, "cfs", table.text("gauge")[0])
