"""The features of the intraday model, whose coefficients depend on the regime.

An error lasts longer in steady weather than in gusts, and says little once the plant is idle or at
full power. Products of the regime and the linear terms let least squares learn that.
"""

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import DAY, HOUR
from sumcast.forecast.anomalies import Window

_DAYS = 21
_DAY_FADE = 0.93
"""The error at one time of day is averaged over so many days, each counting less than the next."""
LOOK_BACK = (_DAYS + 1) * DAY
_OF_LATE = 6 * HOUR
_GUSTY = 0.08
"""The change in an hour, per unit, at which the regime is half way from steady to gusty."""
_IDLE = 0.03


class Regimes:
    """What is known of a window after each of its slots."""

    def __init__(self, window: Window, step: int):
        self._window = window
        self._level = np.clip(window.usual / window.scale + window.power, 0, 1)
        self._expected = np.clip(window.usual / window.scale + window.weather, 0, 1)
        self._departure = window.power - window.weather
        self._change = np.diff(window.power, prepend=window.power[0])
        self._means = [_trailing(self._departure, span // step) for span in (_OF_LATE, 2 * DAY)]
        self._per_day = DAY // step
        # By time of day, and over an hour either side. Each entry is known an hour after its slot.
        self._reach = HOUR // step
        around = np.roll(_trailing(self._departure, 2 * self._reach + 1), -self._reach)
        self._daily = np.zeros(len(around))
        for day in range(_DAYS):
            shift = day * self._per_day
            self._daily[shift:] += (1 - _DAY_FADE) * _DAY_FADE**day * around[: len(around) - shift]
        gusts = np.sqrt(np.abs(_trailing(self._change**2, _OF_LATE // step)) * HOUR / step)
        self._gusty = gusts / (gusts + _GUSTY)

    def columns(self, last: Ints, targets: Ints) -> list[Floats]:
        """For the rows whose last measured slots and targets are at these places in the window."""
        level = self._level[last]
        departure = self._departure[last]
        change = self._change[last]
        ramp = self._window.weather[targets] - self._window.weather[last]
        midway = 4 * level * (1 - level)
        steep = 4 * self._expected[targets] * (1 - self._expected[targets])
        idle = np.exp(-level / _IDLE)
        gusty = self._gusty[last]
        days_back = (targets + self._reach - last - 1) // self._per_day + 1
        at_this_hour = self._daily[targets - days_back * self._per_day]
        return [
            *(mean[last] for mean in self._means),
            *(midway * term for term in (1.0, departure, change, ramp)),
            *(gusty * term for term in (departure, change, ramp)),
            *(steep * term for term in (1.0, departure)),
            *(idle * term for term in (departure, ramp)),
            level * ramp,
            at_this_hour,
            at_this_hour * steep,
        ]


def _trailing(values: Floats, width: int) -> Floats:
    """The mean of the last `width` values, at least one, with zeros before the first."""
    width = max(width, 1)
    totals = np.concatenate([np.zeros(width), values]).cumsum()
    return np.asarray((totals[width:] - totals[:-width]) / width)
