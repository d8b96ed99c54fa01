"""The series that a plant brings to the VARs, from which its neighbours get their signals.

Intraday, a neighbour's latest output says something about one's own next hours. Day-ahead, its
weather forecast says something about the errors of one's own. These are the plant's true series.
What is done to them before they leave is decided in `sumcast_agent.egress`.
"""

from dataclasses import dataclass, replace

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import HOUR
from sumcast.core.running import window_mean
from sumcast.core.series import ANOMALY_LIMIT
from sumcast.forecast.anomalies import Window
from sumcast.forecast.base_model import Hindcast
from sumcast.forecast.day_ahead import DayAheadProduct, FirstGuess
from sumcast.forecast.inputs import ForecastInputs
from sumcast.forecast.intraday import IntradayProduct
from sumcast.forecast.stops import likely_stopped
from sumcast.inputs.table import NodeData
from sumcast.models.weather import weather_at

_SPEED_UNIT = 10.0
"""In m/s. Speeds then vary about as much as output per unit does."""
_EITHER_SIDE = HOUR
"""Day-ahead series are averaged over this long either side, as weather reaches neighbours early or
late."""


def intraday_series(product: IntradayProduct, start: int, stop: int, data: NodeData) -> Window:
    """The anomalies of the slots from `start` up to `stop`.

    In a stop the base model's take the place of the output's, since an outage says nothing about
    anyone else's weather. The last `horizons` slots may be in the future, and only their `weather`
    means anything.
    """
    anomalies = product.regression.anomalies
    now = max(stop - anomalies.schedule.horizons, start + 1)
    expected = product.expected(data.grid.time(now), data)
    window = anomalies.window(start, stop, ForecastInputs(data), expected)
    slots = np.arange(start, stop)
    stopped = likely_stopped(expected.stopped(slots, np.minimum(slots + 1, now)))
    power = np.where(stopped, window.weather, window.power)
    return replace(window, power=power, read=window.read & ~stopped)


@dataclass(frozen=True)
class WeatherSeries:
    """What a plant's weather said at the first gate, over consecutive slots."""

    forecast: Floats
    """The base model's forecast less its mean, per unit."""
    speed: Floats
    """The same for the wind speed, in `_SPEED_UNIT`. Zero if the plant has none."""
    blind: Bools
    """Where it had no weather, and so both are zero."""
    night: Bools


@dataclass(frozen=True, eq=False)
class DayAheadSeries:
    """A plant's errors, its base model's forecast and its forecast wind speed."""

    product: DayAheadProduct
    count: int
    """How many of the three it has. 0 if its only forecast follows its last measurement."""
    usual_share: float
    """The mean forecast, as a share of the clear sky."""
    usual_speed: float
    """In m/s."""

    @classmethod
    def fit(cls, product: DayAheadProduct, data: NodeData) -> "DayAheadSeries":
        """Find the means over the fitted history."""
        held_out = product.leads[0].held_out
        base = held_out.base
        slots = base.history.slots[~held_out.fallback]
        sky = base.capacity * base.daylight(slots).sum()
        usual_share = held_out.mw.values[~held_out.fallback].sum() / max(sky, 1e-9)
        speeds = _speeds(held_out, slots, data)
        speeds = speeds[np.isfinite(speeds)]
        count = 0
        if data.drivers.files and not base.forecaster.repeats_output:
            count = 3 if len(speeds) else 2
        return cls(product, count, usual_share, speeds.mean() if len(speeds) else np.nan)

    def errors(self, start: int, stop: int, data: NodeData) -> Floats:
        """Those of the first guess in ended slots, per unit. NaN at night, in a gap or a stop."""
        guess = self._first_guess(data.grid.time(stop), data)
        errors = guess.record(start, stop, ForecastInputs(data)).errors.values
        return np.clip(errors, -ANOMALY_LIMIT, ANOMALY_LIMIT)

    def weather(self, start: int, stop: int, data: NodeData) -> WeatherSeries:
        """The slots from `start` up to `stop`, each as of its gate."""
        grid = data.grid
        held_out = self.product.leads[0].held_out
        base = held_out.base
        first, last = grid.days(np.array([start, stop - 1]))
        slots = np.arange(*grid.first_slots(np.array([first, last + 1])))
        guess = self._first_guess(int(held_out.schedule.known_at(slots[-1:])[0]), data)
        mw, blind = guess.expected.baseline.forecast(slots, ForecastInputs(data))
        night = base.forecaster.night(slots)

        # A mean stays within its day, since the next day has a later gate.
        days = grid.days(slots)
        reach = _EITHER_SIDE // grid.step
        low = np.maximum(slots - reach, grid.first_slots(days)) - slots[0]
        high = np.minimum(slots + reach + 1, grid.first_slots(days + 1)) - slots[0]
        wanted = slice(start - slots[0], stop - slots[0])

        def smoothed(values: Floats) -> Floats:
            values = np.where(blind | night, np.nan, values)
            mean = np.clip(window_mean(values, low, high), -ANOMALY_LIMIT, ANOMALY_LIMIT)
            return np.where(np.isnan(values), 0.0, mean)[wanted]

        return WeatherSeries(
            forecast=smoothed(mw / base.capacity - self.usual_share * base.daylight(slots)),
            speed=smoothed((_speeds(held_out, slots, data) - self.usual_speed) / _SPEED_UNIT),
            blind=(blind & ~night)[wanted],
            night=night[wanted],
        )

    def _first_guess(self, until: int, data: NodeData) -> FirstGuess:
        return self.product.leads[0].first_guess(until, data, self.product.cache)


def _speeds(held_out: Hindcast, slots: Ints, data: NodeData) -> Floats:
    """The forecast wind speed at each slot's gate, in m/s. NaN if there is none."""
    missing = np.full(len(slots), np.nan)
    if data.site.kind != "wind":
        return missing
    known_at = held_out.schedule.known_at(slots)
    weather = weather_at(data.site, data.grid, data.drivers.weather, slots, known_at)
    return weather.features.get("speed", missing)
