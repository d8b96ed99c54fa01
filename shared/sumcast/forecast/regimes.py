"""The features that let the intraday regression's coefficients depend on the regime.

An error lasts longer in steady weather than in gusts, and says little once the plant is idle or at
full power. Products of the regime and the linear terms let least squares learn that.
"""

from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import DAY, HOUR
from sumcast.core.running import trailing_mean
from sumcast.forecast.anomalies import Window

_DAYS = 21
"""The error at one time of day is averaged over so many days, to find a daily pattern."""
_DAY_FADE = 0.93
"""In that mean, each day counts for this share of the next."""
LOOK_BACK = (_DAYS + 1) * DAY
"""No feature reaches further back, so a window must begin this long before its first issue."""
_OF_LATE = 6 * HOUR
"""The span of the gustiness, and of the shorter mean error."""
_LONGER = 2 * DAY
"""The span of the longer mean error, which is about that of a weather system."""
_GUSTY = 0.08
"""The change in an hour, per unit, at which the regime is half way from steady to gusty."""
_IDLE = 0.03
"""The output, per unit, at which the plant counts as idle by 1/e."""


@dataclass(frozen=True, eq=False)
class Regimes:
    """What is known of a window after each of its slots. Arrays have one entry for each."""

    step: int
    weather: Floats
    load: Floats
    """The output as a share of the clear sky."""
    expected_load: Floats
    """The same by the base model."""
    departure: Floats
    """The anomaly of the output less that of the base model."""
    change: Floats
    """Of the output's anomaly, since the slot before."""
    mean_departures: tuple[Floats, ...]
    daily_departure: Floats
    """The mean departure at the slot's time of day. It is known an hour after the slot."""
    gusty: Floats
    """From 0 in steady weather towards 1."""

    @classmethod
    def of(cls, window: Window, step: int) -> "Regimes":
        """`step` is the seconds in a slot."""
        departure = window.power - window.weather
        change = np.diff(window.power, prepend=window.power[0])
        hour = HOUR // step
        either_side = np.roll(trailing_mean(departure, 2 * hour + 1), -hour)
        daily = np.zeros(len(departure))
        for day in range(_DAYS):
            shift = day * (DAY // step)
            daily[shift:] += (1 - _DAY_FADE) * _DAY_FADE**day * either_side[: len(daily) - shift]
        gusts = np.sqrt(np.abs(trailing_mean(change**2, _OF_LATE // step)) * HOUR / step)
        return cls(
            step=step,
            weather=window.weather,
            load=np.clip(window.usual / window.scale + window.power, 0, 1),
            expected_load=np.clip(window.usual / window.scale + window.weather, 0, 1),
            departure=departure,
            change=change,
            mean_departures=tuple(
                trailing_mean(departure, span // step) for span in (_OF_LATE, _LONGER)
            ),
            daily_departure=daily,
            gusty=gusts / (gusts + _GUSTY),
        )

    def columns(self, last: Ints, targets: Ints) -> list[Floats]:
        """For the rows whose last ended slots and targets are at these places in the window."""
        load = self.load[last]
        departure = self.departure[last]
        change = self.change[last]
        ramp = self.weather[targets] - self.weather[last]
        # Both are 1 at half load, where the power curve is steepest, and 0 at either end.
        part_load = 4 * load * (1 - load)
        steep = 4 * self.expected_load[targets] * (1 - self.expected_load[targets])
        idle = np.exp(-load / _IDLE)
        gusty = self.gusty[last]
        per_day = DAY // self.step
        days_back = (targets + HOUR // self.step - last - 1) // per_day + 1
        at_this_hour = self.daily_departure[targets - days_back * per_day]
        return [
            *(mean[last] for mean in self.mean_departures),
            *(part_load * term for term in (1.0, departure, change, ramp)),
            *(gusty * term for term in (departure, change, ramp)),
            *(steep * term for term in (1.0, departure)),
            *(idle * term for term in (departure, ramp)),
            load * ramp,
            at_this_hour,
            at_this_hour * steep,
        ]
