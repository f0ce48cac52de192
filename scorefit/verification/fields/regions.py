"""Boxes of latitude and longitude, by name or by their edges."""

from typing import Any, NamedTuple

import numpy as np

# South, north, west and east. The three belts are those of the WMO's verification of forecasts.
NAMED = {
    "global": (-90, 90),
    "north": (20, 90),
    "tropics": (-20, 20),
    "south": (-90, -20),
    "arctic": (60, 90),
    "antarctic": (-90, -60),
    "europe": (35, 75, -12.5, 42.5),
    "north-america": (25, 60, -120, -75),
    "east-asia": (25, 60, 102.5, 150),
}
# Labels may have been stored in single precision.
_SLACK = 1e-4


class Region(NamedTuple):
    """A box with its edges, which runs eastward from `west` to `east`."""

    name: str
    south: float
    north: float
    west: float = 0.0
    east: float = 360.0

    @classmethod
    def read(cls, text: str) -> "Region":
        """From a name, or from `NAME=SOUTH:NORTH,WEST:EAST`; the name and longitudes may go."""
        if (name := str(text).strip().casefold()) in NAMED:
            return cls(name, *NAMED[name])
        name, _, box = str(text).rpartition("=")
        try:
            pairs = [[float(edge) for edge in part.split(":")] for part in box.split(",")]
        except ValueError:
            pairs = []
        edges = [edge for pair in pairs for edge in pair]
        sound = [*map(len, pairs)] in ([2], [2, 2]) and np.isfinite(edges).all()
        if not (sound and -90 <= edges[0] <= edges[1] <= 90):
            raise ValueError(
                f"a region is one of {', '.join(NAMED)}, or NAME=SOUTH:NORTH,WEST:EAST in degrees, "
                f"such as alps=44:48,5:16, but got {text!r}"
            )
        return cls(name.strip() or box, *edges)

    def holds(self, latitude: Any, longitude: Any) -> Any:
        """Whether each point lies in it. The longitudes may be None if it is a belt."""
        inside = (latitude >= self.south - _SLACK) & (latitude <= self.north + _SLACK)
        if self.east - self.west >= 360:
            return inside
        if longitude is None:
            raise ValueError(f"the region {self.name!r} needs a coordinate of longitudes")
        eastward = (longitude - self.west + _SLACK) % 360
        return inside & (eastward <= (self.east - self.west) % 360 + 2 * _SLACK)
