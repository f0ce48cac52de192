"""The sections of a report that show calibration, the forecasts themselves, and their value."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from scorefit.distributions.ensemble import is_point
from scorefit.verification.calibration.fan import fan, fan_at_rows
from scorefit.verification.calibration.pit import pit
from scorefit.verification.calibration.reliability import reliability_diagram
from scorefit.verification.calibration.sharpness import interval_coverage
from scorefit.verification.comparison.baseline import climatology
from scorefit.verification.comparison.leads import Leads
from scorefit.verification.comparison.value import expected_cost
from scorefit.verification.inputs.periods import label_codes
from scorefit.verification.plots.calibration import plot_pit
from scorefit.verification.plots.fan import plot_fan
from scorefit.verification.plots.reliability import plot_reliability
from scorefit.verification.plots.style import plain
from scorefit.verification.plots.value import plot_expected_cost
from scorefit.verification.report import page
from scorefit.verification.report.material import CLIMATOLOGY, Material
from scorefit.verification.report.tables import with_unit

_SMOOTH_CASES, _ROUGH_CASES = 365, 120


def calibration(material: Material) -> Iterator[str]:
    """A PIT histogram and the coverage of each forecast that has a spread."""
    forecasts, y = material.distributions, material.y
    yield page.heading("Calibration")
    if not forecasts:
        yield page.paragraph(
            "A point forecast states no uncertainty, so it has no PIT histogram. To get one, fit "
            "a model of its errors."
        )
        return

    def draw(name: str, ax: Any) -> None:
        plot_pit(pit(forecasts[name], y, seed=material.seed, weights=material.weights), ax)
        ax.set_title(plain(name, 45), fontsize="medium")

    yield page.panels(
        {f"PIT histogram of {name}": functools.partial(draw, name) for name in forecasts},
        "The PIT is the probability that a forecast put below the observation, and calibrated "
        "forecasts give level bars. A U means that they are too narrow, a hump too wide, tall bars "
        "on the left too high, and on the right too low. The range allows for chance in "
        "independent cases; where errors persist, as in a river, bars stray further.",
    )
    found = {
        name: interval_coverage(forecast, y, weights=material.weights)
        for name, forecast in forecasts.items()
    }
    width = with_unit("Mean width", material.unit)
    yield page.table(
        ["90% interval of", "Observations within", "If calibrated", width],
        [[n, f"{c.coverage:.1%}", f"{c.expected:.1%}", f"{c.width:.4g}"] for n, c in found.items()],
    )


def _usual_threshold(y: np.ndarray) -> float:
    """A round number that about a quarter of the observations exceed."""
    low, upper_quartile, high = np.nanquantile(y, [0.05, 0.75, 0.95])
    places = 1 - math.floor(math.log10(high - low)) if high > low else 15
    return round(float(upper_quartile), places)


def reliability(material: Material, threshold: float | None) -> Iterator[str]:
    """The reliability diagram of one event."""
    threshold = _usual_threshold(material.y) if threshold is None else threshold
    forecasts = material.distributions or {material.subject: material.forecasts[material.subject]}
    diagrams = {
        name: reliability_diagram(
            forecast, material.y, threshold=threshold, weights=material.weights
        )
        for name, forecast in forecasts.items()
    }
    rate = next(iter(diagrams.values())).base_rate
    yield page.heading("Reliability")
    yield page.paragraph(
        f"The event is {material.quantity} above {material.amount(threshold)}, which happened in "
        f"{rate:.1%} of the cases."
        + ("" if material.distributions else " A point forecast gives it a probability of 0 or 1.")
    )
    yield page.figure(
        lambda canvas: plot_reliability(diagrams, canvas.subplots()),
        (5.5, 4.6),
        "Reliability diagram",
        "On the diagonal, the event happens as often as it is forecast to; below it, less often. "
        "Larger markers stand for more cases, and the shading is the scatter of "
        "independent cases.",
    )


def _longest_series(material: Material) -> tuple[np.ndarray, str]:
    """The scored rows of the group that has most of them, in order of time, and its name."""
    rows, names = np.flatnonzero(~np.isnan(material.y)), list[str]()
    groups = dict(material.groups)
    if material.station is not None and not any(v is material.station for v in groups.values()):
        groups = {"station": material.station} | groups
    if material.lead is not None:
        labels, codes = label_codes(material.lead, material.y.shape, "lead")
        shortest = codes[rows][codes[rows] >= 0].min(initial=len(labels))
        if len(labels) > max(shortest, 1):
            rows, names = (
                rows[codes[rows] == shortest],
                [f"lead {Leads.of(labels).names[shortest]}"],
            )
    for name, values in groups.items():
        times = None if material.time is None else material.time[rows]
        if times is not None and len(np.unique(times)) == len(rows):
            break
        labels, codes = label_codes(values[rows], rows.shape, name)
        if labels:
            most = np.bincount(codes[codes >= 0]).argmax()
            label = f"{labels[most]:.15g}" if isinstance(labels[most], float) else labels[most]
            rows, names = rows[codes == most], [*names, f"{name} {label}"]
    if material.time is not None:
        times, first = np.unique(material.time[rows], return_index=True)
        names += ["the first row of each time"] * (len(times) < len(rows))
        rows = rows[first]
    return rows, f" at {', '.join(names)}" if names else ""


def series(material: Material) -> Iterator[str]:
    """The fan chart or hydrograph of the latest cases."""
    rows, place = _longest_series(material)
    y, forecast = material.y, material.forecasts[material.subject]
    # A year of river flow can be followed by eye, but a year of daily rain is a blur.
    smooth = np.var(np.diff(y[rows], prepend=y[rows[0]])) < 0.35 * np.var(y[rows])
    rows = rows[-(_SMOOTH_CASES if smooth else _ROUGH_CASES) :]
    time = rows + 1 if material.time is None else material.time[rows]
    # A distribution from another library cannot be indexed, so the rows are picked afterwards.
    shown = fan_at_rows(fan(forecast, y), rows, time)

    def draw(canvas: Any) -> None:
        ax = plot_fan(shown, canvas.subplots(), quantity=material.quantity, unit=material.unit)
        if material.time is None:
            ax.set_xlabel("Row")

    reading = (
        "The closer the line is to the dots, the better; look for peaks that it misses."
        if is_point(forecast)
        else "About half of the dots should lie in the dark band and nine in ten in the light one; "
        "narrower bands are better as long as that holds."
    )
    yield page.heading("Forecasts and observations")
    yield page.paragraph(f"The last {len(rows):,} cases of {material.subject}{place}.")
    yield page.figure(draw, (9, 3.8), "Forecasts and observations through time", reading)


def value(material: Material) -> Iterator[str]:
    """The expected-cost curves."""
    time = material.time if material.dated else None
    usual = climatology(material.record, members=100, time=time, by=material.station)
    forecasts, weights = material.forecasts | {CLIMATOLOGY: usual}, material.weights
    curves = {name: expected_cost(f, material.y, weights=weights) for name, f in forecasts.items()}
    yield page.heading("Value")
    yield page.figure(
        lambda canvas: plot_expected_cost(curves, canvas.subplots(), unit=material.unit),
        (8, 4),
        "Expected cost against the cost-loss ratio",
        "Lower is cheaper. Users on the left, for whom protection costs little beside the loss, "
        "act on a high quantile of the forecast; those on the right act on a low one.",
    )
