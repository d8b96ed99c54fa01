"""Long stops that the weather explains, such as snow on panels or ice on blades."""

from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.models.weather import Weather

_THRESHOLDS = np.linspace(0, 1, 21)
_LEAST_STOPS = 2
"""One stop could be a fault that met unusual weather by chance."""
_LEAST_SHARE = 0.6
"""Of the rows beyond a threshold, more than this share must be stopped."""


@dataclass(frozen=True)
class Shutdown:
    """The plant is mostly stopped where `sign` × a feature is at least `threshold`.

    A smooth regressor would blur so sharp an edge, and so it learns only from the working plant.
    """

    feature: str
    sign: int
    threshold: float
    stopped: float
    """The share of such rows in which it was."""

    def working(self, weather: Weather) -> Floats:
        """For each row, the chance that the plant works."""
        values = weather.features.get(self.feature, np.full(len(weather.typical), np.nan))
        return np.where(self.sign * values >= self.threshold, 1 - self.stopped, 1.0)


def find_shutdown(weather: Weather, stopped: Bools, stop_of: Ints) -> Shutdown | None:
    """The one threshold that best tells the `stopped` rows from the rest, if any does so well.

    `stop_of` numbers the separate stops. Wind and sunshine are not tried: a plant that is idle
    without them is not stopped.
    """
    best, best_gain = None, 0.0
    for name, feature in weather.features.items():
        known = np.isfinite(feature)
        if not name.startswith("column") or not (known & stopped).any():
            continue
        for sign in (1, -1):
            values = sign * feature
            for threshold in np.unique(np.quantile(values[known & stopped], _THRESHOLDS)):
                beyond = values >= threshold
                share = float(stopped[beyond].mean())
                gain = beyond.sum() * (share - _LEAST_SHARE)
                if gain > best_gain and len(np.unique(stop_of[beyond & stopped])) >= _LEAST_STOPS:
                    # Halfway to the nearest other value, so that the next stop need not be as bad.
                    below = values[known & ~beyond]
                    if len(below):
                        best = Shutdown(name, sign, float(threshold + below.max()) / 2, share)
                        best_gain = gain
    return best
