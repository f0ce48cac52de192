"""The elevation bands of a snow model, from their heights or from a hypsometric curve."""

import re
from pathlib import Path

import numpy as np

from scorefit.cli import options
from scorefit.cli.console import say
from scorefit.io import read_table
from scorefit.io.hydrology.gauge import number, text_of
from scorefit.runtime.messages import listed

# airGR's number of layers.
_LAYERS = 5
_MOST_BANDS = 100
_SHARE = re.compile(r"(?i)%|percent|share|fraction|quantile|area")
_LOWEST, _HIGHEST = -9000, 9000


def curve_file(hypsometry: str | None) -> list[Path]:
    """The file that --hypsometry names, unless it is a list of numbers."""
    listing = hypsometry is None or re.fullmatch(r"[-+\d\s.]+(,[-+\d\s.]+)+", hypsometry)
    return [] if listing else [Path(str(hypsometry))]


def band_heights(bands: str | None, hypsometry: str | None, elevation: float | None) -> list[float]:
    """The heights of bands of equal area, in metres above that of the forcing."""
    if bands is None and hypsometry is None:
        if elevation is not None:
            raise ValueError("--elevation needs --snow with --bands or --hypsometry")
        return [0.0]
    heights = np.array([_LAYERS] if bands is None else options.numbers("--bands", bands))
    median = np.median(heights)
    if hypsometry is not None:
        if len(heights) > 1 or heights[0] not in range(1, _MOST_BANDS + 1):
            raise ValueError(f"with --hypsometry, --bands is their number, 1 to {_MOST_BANDS}")
        count, curve = int(heights[0]), _curve(hypsometry)
        heights = np.sort(np.interp((np.arange(count) + 0.5) / count, *curve))
        median = np.interp(0.5, *curve)
    elif len(heights) == 1:
        raise ValueError(
            "--bands takes a height for each band, such as 900,1400,2100; their number needs "
            "--hypsometry"
        )
    level = float(median if elevation is None else elevation)
    if wrong := [each for each in (*heights, level) if not _LOWEST < each < _HIGHEST]:
        raise ValueError(f"the bands' heights are in metres, but one is {wrong[0]:g}")
    shown = ", ".join(f"{height:.0f}" for height in heights)
    say(f"Note: the bands are at {shown} m, and the forcing at {level:.0f} m")
    return (heights - level).tolist()


def _curve(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the area, from 0 to 1, and the elevations at them."""
    shares = None
    if not (file := curve_file(text)):
        heights = np.array(options.numbers("--hypsometry", text))
    else:
        words = re.split(r"[\s,;]+", text_of(file[0]).strip(" \t\r\n,;"))
        if np.isnan(heights := np.array([number(word) for word in words])).any():
            shares, heights = _columns(file[0])
    steps = np.diff(heights)
    if not steps.size or not ((steps >= 0).all() or (steps <= 0).all()):
        raise ValueError(
            f"--hypsometry {text}: a curve has two or more elevations in order, from the basin's "
            "lowest to its highest; a table of two columns needs a header"
        )
    if shares is None or np.array_equal(shares, np.arange(len(shares)) + (shares[0] == 1)):
        return np.linspace(0, 1, len(heights)), np.sort(heights)
    order = np.argsort(shares)
    if shares.min() != 0 or shares.max() not in (1, 100) or len(set(np.diff(order))) > 1:
        raise ValueError(f"{text}: the shares of the area must run from 0 to 1, or to 100")
    return shares[order] / shares.max(), heights[order]


def _columns(path: Path) -> tuple[np.ndarray | None, np.ndarray]:
    """Of a table: any shares of the area, and the elevations."""
    table = read_table(path)
    named = [name for name in table.columns if re.match(r"(?i)elev|alt|height|hypso|z\b", name)]
    heights = named[0] if named else table.columns[-1]
    others = [name for name in table.columns if name and name != heights]
    shares = list(filter(_SHARE.search, table.columns))
    others = shares if len(others) > 1 and shares else others
    if len(others) > 1 or len(named) > 1 or (heights in shares and not named):
        raise ValueError(
            f"{path} must have the elevations and perhaps the share of the area, but its columns "
            f"are {listed(table.columns)}"
        )
    if re.search(r"(?i)(\b|_)(ft|feet)\b", f"{heights} {table._units.get(heights, '')}"):
        raise ValueError(f"{path}: the elevations must be in metres")
    return table.numbers(others[0]) if others else None, table.numbers(heights)
