"""Find a place on a grid of any shape."""

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError

_ALWAYS_NEAR = 30.0
"""Kilometres. A file that was cut down to one point has no spacing to judge by."""
_EARTH = 6371.0


def nearest_point(latitudes: Floats, longitudes: Floats, *, place: tuple[float, float]) -> int:
    """The index of the nearest point. It must lie within about one step of the grid."""
    distances = _kilometres(latitudes, longitudes, place)
    nearest = int(np.nanargmin(distances))
    around = _kilometres(latitudes, longitudes, (latitudes[nearest], longitudes[nearest]))
    # Far north, the neighbours to the east and west are much nearer than those of the next row.
    others = around[np.abs(latitudes - latitudes[nearest]) > 1e-6]
    spacing = float(np.nanmin(others)) if len(others) else 0.0
    if distances[nearest] > max(1.5 * spacing, _ALWAYS_NEAR):
        raise InputError(
            f"its grid ends {distances[nearest]:.0f} km from the plant. "
            "Check the coordinates, and the area of the file."
        )
    return nearest


def _kilometres(latitudes: Floats, longitudes: Floats, place: tuple[float, float]) -> Floats:
    """By the haversine formula, for which longitudes may run from -180 or from 0."""
    north = np.radians(latitudes)
    here = np.radians(place[0])
    across = np.cos(north) * np.cos(here) * np.sin(np.radians(longitudes - place[1]) / 2) ** 2
    chord = np.sqrt(np.sin((north - here) / 2) ** 2 + across)
    return np.asarray(2 * _EARTH * np.arcsin(chord.clip(max=1)))
