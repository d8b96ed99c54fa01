"""The sun's position, by the Astronomical Almanac's short formulae (good to 0.02° until 2050).

pvlib would give the same, but importing it takes a quarter of an agent's memory.
"""

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import DAY

_NOON_1_JANUARY_2000 = 946_728_000


def sine_of_elevation(times: Floats | Ints, latitude: float, longitude: float) -> Floats:
    """At `times` in seconds since 1970 UTC, for degrees north and east, without refraction."""
    days = (times - _NOON_1_JANUARY_2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    sidereal = np.radians(280.46062 + 360.98564737 * days + longitude)
    tilt = np.radians(23.437)
    north = np.radians(latitude)
    # The scalar product of the directions of the sun and of the zenith, in the equator's frame.
    x, y = np.cos(ecliptic), np.sin(ecliptic)
    level = x * np.cos(sidereal) + y * np.cos(tilt) * np.sin(sidereal)
    return np.asarray(np.cos(north) * level + np.sin(north) * np.sin(tilt) * y)
