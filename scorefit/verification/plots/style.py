"""What all pictures share."""

from collections.abc import Mapping
from typing import Any, TypeVar

T = TypeVar("T")

# Okabe and Ito's palette, which stays distinct under each kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY, PALE = "#555555", "#DDDDDD"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^v"


def check_result(result: Any, kind: type, owner: str) -> None:
    """Raise unless a picture was given the kind of result that it draws."""
    if not isinstance(result, kind):
        raise TypeError(
            f"{owner} draws a result of type {kind.__name__}, but got {type(result).__name__}"
        )


def by_name(result: T | Mapping[Any, T], kind: type, owner: str) -> Mapping[Any, T]:
    """One result or several, checked, with a name for each."""
    results = result if isinstance(result, Mapping) else {"Forecast": result}
    if not results:
        raise ValueError(f"{owner} needs at least one result")
    for each in results.values():
        check_result(each, kind, owner)
    return results


def axis(ax: Any) -> Any:
    """The axis that was given, or matplotlib's current one."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.gca()
    return ax


def line_style(number: int) -> dict[str, Any]:
    """A colour and dashes for the nth series, so that colour alone never tells two apart."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def marker(number: int) -> str:
    """A marker for the nth series."""
    return _MARKERS[number % len(_MARKERS)]


def plain(text: Any, longest: int = 70) -> str:
    """Text that matplotlib shows as it is: not as mathematics, and not hidden from a legend.

    Text that would crowd out the picture is cut short.
    """
    text = str(text)
    text = (text if len(text) <= longest else f"{text[: longest - 1]}…").replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def with_unit(label: str, unit: str | None) -> str:
    """An axis label."""
    return plain(f"{label} ({unit})" if unit else label)


def legend_above(ax: Any, **options: Any) -> None:
    """A legend over the axis, where it hides nothing and takes none of its width."""
    labels = ax.get_legend_handles_labels()[1]
    room = 11 * ax.figure.get_figwidth() // (max(map(len, labels), default=0) + 7)
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": max(1, int(room))}
    ax.legend(frameon=False, fontsize="small", **place, **options)


def time_axis(ax: Any, times: Any) -> None:
    """Label the horizontal axis with dates, if these are dates."""
    if dated := times.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=8))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    ax.set_xlabel("Date" if dated else "Time")
