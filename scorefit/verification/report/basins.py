"""The sections of a report on many basins."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from scorefit.verification.basins.places import places_of
from scorefit.verification.basins.skill import basin_codes, row_figures, skill_table
from scorefit.verification.calibration.fan import Fan, fan, fan_at_rows
from scorefit.verification.inputs.cases import Record
from scorefit.verification.plots.basins import plot_over_basins
from scorefit.verification.plots.fan import plot_fan
from scorefit.verification.plots.maps import plot_efficiencies
from scorefit.verification.plots.style import plain
from scorefit.verification.report import page
from scorefit.verification.report.material import CLIMATOLOGY, Material
from scorefit.verification.report.tables import number, percent, with_unit

_FIGURES = {"nse": "NSE", "kge": "KGE", "crps_skill": "CRPS skill"}
_HYDROGRAPH_CASES = 365


class Basins(Record):
    """A report's material, by basin.

    Attributes:
        material: With the basins as its stations.
        ids: Of all basins, also those without a scored case.
        codes: Each case's place among them.
        skill: For each forecast, the `basin_skill` of the basins that have a scored case.
        places: Their longitudes and latitudes, or None.
    """

    material: Material
    ids: list[Any]
    codes: np.ndarray
    skill: dict[str, Any]
    places: np.ndarray | None

    @property
    def subject(self) -> Any:
        """The skill of the first forecast."""
        return self.skill[self.material.subject]


def by_basin(material: Material, basin: Any, attributes: Any) -> Basins:
    """Judge each forecast in each basin."""
    y, usual = material.y, material.scores[CLIMATOLOGY]
    ids, codes = basin_codes(basin, y)
    skill = {
        name: skill_table(
            row_figures(each, y, material.scores[name]), y, usual, ids, codes, material.weights
        ).query("days > 0")
        for name, each in material.forecasts.items()
    }
    places = (
        None
        if attributes is None
        else places_of(attributes, skill[material.subject].index, "basin")
    )
    return Basins(material=material, ids=ids, codes=codes, skill=skill, places=places)


def _efficiency(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.3f}".replace("-", "−")


def _cells(figures: Any) -> list[str]:
    efficiencies = (_efficiency(figures[name]) for name in _FIGURES)
    return [*efficiencies, number(figures["crps"]), percent(figures["coverage"])]


def _header(material: Material) -> list[str]:
    return [*_FIGURES.values(), with_unit("CRPS", material.unit), "Within 90% interval"]


def overall(basins: Basins) -> Iterator[str]:
    """The median basin's figures, and how they spread over basins."""
    material, own = basins.material, basins.subject
    text = (
        f"By the CRPS, {material.subject} beats the basin's climatology in "
        f"{(own['crps_skill'] > 0).sum():,} of {len(own):,} basins"
    )
    if material.reference not in (None, material.subject):
        wins = (own["crps"] < basins.skill[str(material.reference)]["crps"]).sum()
        text += f", and {material.reference} in {wins:,}"
    if unscored := len(basins.ids) - len(own):
        text += f". Basins left out for having no scored case: {unscored:,}"
    yield page.heading("Skill over basins")
    yield page.paragraph(f"{text}.")
    yield page.table(
        ["Median over basins", *_header(material)],
        [[name, *_cells(skill.median())] for name, skill in basins.skill.items()],
    )
    yield page.paragraph(
        "The Nash-Sutcliffe and Kling-Gupta efficiencies are those of the forecast's mean. CRPS "
        "skill is the share of the CRPS of the basin's own climatology that a forecast saves. For "
        "all three, 1 is perfect. The observed mean has an NSE of 0 and a KGE of −0.41. "
        + material.about_climatology,
        note=True,
    )

    def draw(canvas: Any) -> None:
        axes = canvas.subplots(1, len(_FIGURES), sharey=True)
        for ax, (key, label) in zip(axes, _FIGURES.items(), strict=True):
            values = {name: each[key].to_numpy() for name, each in basins.skill.items()}
            plot_over_basins(values, ax, label)
        axes[0].set_ylabel("Share of basins at or below")
        if len(basins.skill) > 1:
            canvas.legend(
                *axes[0].get_legend_handles_labels(),
                loc="outside upper center",
                ncols=3,
                frameon=False,
            )

    yield page.figure(
        draw,
        (9, 3.4),
        "Distributions of NSE, KGE and CRPS skill over basins",
        "Further right is better. A curve crosses the grey line at the median basin, and its "
        "height at the left edge is the share of basins below that edge.",
    )


def skill_map(basins: Basins) -> Iterator[str]:
    """Where the first forecast does well."""
    yield page.heading("Map")
    values = basins.subject["nse"].to_numpy()
    longitude, latitude = (
        np.full((2, len(values)), np.nan) if basins.places is None else basins.places
    )
    shown = (np.abs(longitude) <= 360) & (np.abs(latitude) <= 90) & ~np.isnan(values)
    if not shown.any():
        yield page.paragraph(
            "There is no map, since no basin has both an NSE and coordinates. For one, give "
            "attributes with the columns latitude and longitude, in degrees."
        )
        return
    left_out = "" if shown.all() else f" Basins without coordinates or an NSE: {(~shown).sum():,}."
    yield page.figure(
        lambda canvas: plot_efficiencies(
            values[shown], latitude[shown], longitude[shown], canvas.subplots(), "NSE"
        ),
        (9, 5),
        "Map of the NSE of each basin",
        f"The NSE of {basins.material.subject}; lighter is better. Dark dots that lie together "
        f"point to something that the model or its weather lacks there.{left_out}",
    )


def _last_cases(basins: Basins, basin: Any) -> Fan:
    """A basin's latest stretch of scored cases, with any gaps in it."""
    material = basins.material
    rows = np.flatnonzero(basins.codes == basins.ids.index(basin))
    time = np.arange(1, len(rows) + 1) if material.time is None else material.time[rows]
    order = np.argsort(time, kind="stable")
    first, last = np.flatnonzero(~np.isnan(material.y[rows[order]]))[[0, -1]]
    order = order[max(first, last + 1 - _HYDROGRAPH_CASES) : last + 1]
    rows, forecast = rows[order], material.forecasts[material.subject]
    try:
        part = forecast[rows] if forecast.batch_shape == material.y.shape else forecast
    except TypeError:  # A distribution from another library cannot be indexed.
        return fan_at_rows(fan(forecast, material.y), rows, time[order])
    return dataclasses.replace(fan(part, material.y[rows]), time=time[order])


def hydrographs(basins: Basins) -> Iterator[str]:
    """The latest cases of the best, the median and the worst basin."""
    material, ranked = basins.material, basins.subject["nse"].dropna().sort_values(kind="stable")
    if ranked.empty:
        return
    places = {"Best": len(ranked) - 1, "Median": (len(ranked) - 1) // 2, "Worst": 0}
    if len(ranked) < 3:
        places = {"Best": 1, "Worst": 0} if len(ranked) == 2 else {"The only": 0}

    def draw(canvas: Any) -> None:
        axes = canvas.subplots(len(places), squeeze=False)[:, 0]
        for ax, (rank, place) in zip(axes, places.items(), strict=True):
            basin, nse = ranked.index[place], _efficiency(ranked.iloc[place])
            plot_fan(_last_cases(basins, basin), ax, quantity=material.quantity, unit=material.unit)
            ax.get_legend().remove()
            ax.set_title(f"{rank} basin: {plain(basin)}, NSE {nse}", loc="left", fontsize="medium")
            ax.set_xlabel("Case" if material.time is None else "")
        entries = axes[0].get_legend_handles_labels()
        canvas.legend(*entries, loc="outside upper center", ncols=4, frameon=False)

    yield page.heading("Hydrographs")
    yield page.figure(
        draw,
        (9, 0.4 + 2.4 * len(places)),
        "Hydrographs of the best, the median and the worst basin",
        f"The last {_HYDROGRAPH_CASES} cases at most of {material.subject}, in basins ranked by "
        "their NSE over all scored cases. Look for peaks that are missed, late or made up.",
    )


def each_basin(basins: Basins) -> Iterator[str]:
    """The first forecast's figures in every basin."""
    figures = basins.subject.to_dict("index")
    rows = [[str(name), f"{each['days']:,}", *_cells(each)] for name, each in figures.items()]
    yield page.heading("Each basin")
    yield page.table(
        ["Basin", "Cases", *_header(basins.material)],
        rows,
        title=f"The table of all {len(rows):,} basins" if len(rows) > 25 else None,
    )
