"""A score, or skill, at each point of a grid or at each station."""

from typing import Any

import numpy as np

from scorefit.verification.basins.places import unbroken
from scorefit.verification.plots.style import GREY, PALE


def colours(values: np.ndarray, skill: bool) -> dict[str, Any]:
    """A scale that a few extremes do not flatten. That of skill is even about 0."""
    finite = values[np.isfinite(values)]
    if skill:
        reach = min(float(np.quantile(np.abs(finite), 0.98)) if finite.size else 1.0, 1.0) or 1.0
        return {"cmap": "RdBu", "vmin": -reach, "vmax": reach}
    low, high = np.quantile(finite, [0.01, 0.99]) if finite.size else (0.0, 1.0)
    return {"cmap": "viridis_r", "vmin": low, "vmax": high}


def plot_places(
    values: np.ndarray,
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    ax: Any,
    label: str,
    **scale: Any,
) -> None:
    """Values on a grid of (latitude, longitude), or else a dot for each of a list of places."""
    if values.ndim == 2 and min(values.shape) == 1:
        latitudes, longitudes = (
            a.ravel() for a in np.meshgrid(latitudes, longitudes, indexing="ij")
        )
    if values.ndim == 2 and min(values.shape) > 1:
        ax.set_facecolor("#BBBBBB")
        shown = ax.pcolormesh(
            longitudes, latitudes, values, shading="nearest", rasterized=True, **scale
        )
        ax.set_ylim(np.clip(ax.get_ylim(), -90, 90))
    else:
        known = (
            (np.abs(latitudes) <= 90) & (np.abs(longitudes) <= 360) & np.isfinite(values.ravel())
        )
        values, latitudes, longitudes = values.ravel()[known], latitudes[known], longitudes[known]
        size, many = np.clip(6000 / max(len(values), 1), 2, 70), len(values) > 2000
        edges = {"edgecolors": GREY, "linewidths": 0 if many else 0.3, "rasterized": many}
        shown = ax.scatter(
            unbroken(longitudes) if len(values) else [], latitudes, size, values, **edges, **scale
        )
    _as_map(ax, is_grid=values.ndim == 2)
    bar = ax.figure.colorbar(shown, ax=ax, label=label, location="bottom", extend="both", aspect=30)
    bar.ax.locator_params(axis="x", nbins=5)
    if scale["cmap"] == "RdBu":
        bar.ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%".replace("-", "−"))


def plot_efficiencies(
    values: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray, ax: Any, label: str
) -> None:
    """A dot for each basin, coloured from 0 to 1. Those below 0 are crosses."""
    east, size, failed = unbroken(longitudes), np.clip(12_000 / len(values), 8, 70), values < 0
    style = {"s": size, "edgecolors": GREY, "linewidths": 0.3, "vmin": 0, "vmax": 1}
    dots = ax.scatter(east[~failed], latitudes[~failed], c=values[~failed], **style)
    if failed.any():
        ax.scatter(east[failed], latitudes[failed], size, "black", marker="x", label="below 0")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    _as_map(ax, is_grid=False)
    ax.figure.colorbar(dots, ax=ax, label=label)


def _as_map(ax: Any, is_grid: bool) -> None:
    """Label the axes in degrees, and keep shapes true at the middle latitude."""
    middle = np.radians(np.mean(ax.get_ylim()))
    ax.set_aspect(1 / max(np.cos(middle), 0.2), adjustable="box" if is_grid else "datalim")
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    if not is_grid:
        ax.grid(color=PALE, lw=0.5)
        ax.set_axisbelow(True)
