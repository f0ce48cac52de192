"""The sections of a report that show where a forecast does well."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from scorefit.verification.basins.places import places_of
from scorefit.verification.decomposition.components import group_means, ratio
from scorefit.verification.inputs.cases import complete
from scorefit.verification.inputs.periods import label_codes
from scorefit.verification.plots.maps import colours, plot_places
from scorefit.verification.plots.style import plain, with_unit
from scorefit.verification.report import page
from scorefit.verification.report.material import Material


def score_and_skill(
    maps: Mapping[str, tuple[np.ndarray, np.ndarray | None]],
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    subject: str,
    reference: str | None,
    unit: str | None,
) -> str:
    """A map of the mean CRPS and one of skill under each title, on scales that they share."""
    labels = with_unit("Mean CRPS", unit), plain(f"Skill against {reference}", 45)
    pictures = {}

    def draw(title: str, values: np.ndarray, label: str, scale: dict[str, Any], ax: Any) -> None:
        plot_places(values, latitudes, longitudes, ax, label, **scale)
        ax.set_title(plain(title), fontsize="medium")

    for title, pair in maps.items():
        for kind, values in enumerate(pair):
            if values is not None:
                alike: Any = [each[kind] for each in maps.values() if each[kind] is not None]
                scale = colours(np.ravel(alike), bool(kind))
                name = f"Map of {('the CRPS', 'skill')[kind]} {title}".strip()
                pictures[name] = functools.partial(draw, title, values, labels[kind], scale)
    reading = f"The mean CRPS of {subject}, where lighter is better."
    if reference is not None:
        reading += f" In the maps of skill, blue is better than {reference} and red is worse."
    return page.panels(pictures, f"{reading} One place has few cases, so look for patterns.", 3.7)


def stations(material: Material, attributes: Any) -> Iterator[str]:
    """The first forecast at each station."""
    subject, rival = material.subject, material.rival
    ids, codes = label_codes(material.station, material.y.shape, "station")
    own = np.where(codes < 0, np.nan, material.scores[subject])
    found = complete("write_report", material.weights, own=own, other=material.scores[rival])
    used, codes = np.unique_inverse(codes[found.mask])
    places = places_of(attributes, [ids[code] for code in used], "station")
    yield page.heading("Map")
    if places is None or np.isnan(places).any(0).all():
        yield page.paragraph("There is no map, since no station has a latitude and a longitude.")
        return
    score, other = (group_means(each, found.weights, codes, len(used)) for each in found.arrays)
    maps = {"": (score, 1 - ratio(score, other))}
    yield score_and_skill(maps, places[1], places[0], subject, rival, material.unit)
    if lacking := np.isnan(places).any(0).sum():
        yield page.paragraph(f"Stations that lack a place: {lacking:,}.", note=True)
