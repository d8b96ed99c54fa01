"""The series that a plant brings to the day-ahead VAR."""

from dataclasses import dataclass

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Bools, Floats, Ints, zero_gaps
from sumcast.core.grid import HOUR
from sumcast.core.series import Series
from sumcast.forecast.day_ahead import DayAheadModel
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Forecaster
from sumcast.models.weather import weather_at
from sumcast.protocol.kinds import ANOMALY_LIMIT

_SPEED_UNIT = 10.0
"""In m/s. Speeds then vary about as much as output does."""


@dataclass(frozen=True)
class Foreseen:
    """What a plant's weather said at the gate, over consecutive slots. No measurement is in it."""

    forecast: Floats
    """The base model's forecast less its usual level, per unit, over an hour either side."""
    speed: Floats
    """The same for the wind speed. Zero if the plant has none."""
    blind: Bools
    """Where it had no weather, and so both are zero."""
    night: Bools


class Outlook:
    """A neighbour's weather forecast says something about the errors of one's own."""

    def __init__(
        self,
        model: DayAheadModel,
        forecaster: Forecaster,
        schedule: Schedule,
        history: Series,
        data: NodeData,
    ):
        """`history` is what `forecaster` was fitted on."""
        self._model = model
        self._forecaster = forecaster
        self._schedule = schedule
        mw, fallback = model.hindcast.held_out
        slots = history.slots[~fallback]
        self._usual = mw[~fallback].sum() / max(self._sky(slots).sum(), 1e-9)
        speeds = self._speeds(data, slots)
        speeds = speeds[np.isfinite(speeds)]
        self._usual_speed = speeds.mean() if len(speeds) else np.nan
        self.series = 0
        """How many it brings: its errors, its forecast and any wind speed. Or none."""
        if data.drivers.files and not forecaster.repeats_output:
            self.series = 3 if len(speeds) else 2

    def errors(self, data: NodeData, start: int, stop: int) -> Floats:
        """Per unit, in slots that have ended. NaN at night, in a gap and in an outage."""
        errors = self._model.record(data, start, stop).errors.values
        return np.clip(errors, -ANOMALY_LIMIT, ANOMALY_LIMIT)

    def foreseen(self, data: NodeData, start: int, stop: int) -> Foreseen:
        """The slots from `start` up to `stop`, each as of its gate."""
        grid = data.grid
        first, last = grid.days(np.array([start, stop - 1]))
        slots = np.arange(*grid.first_slots(np.array([first, last + 1])))
        mw, blind = self._model.hindcast.at(data, slots)
        night = self._forecaster.night(slots)
        forecast = (mw - self._usual * self._sky(slots)) / data.site.capacity_mw
        speed = (self._speeds(data, slots) - self._usual_speed) / _SPEED_UNIT
        wanted = slice(start - slots[0], stop - slots[0])
        forecast, speed = (
            self._smoothed(np.where(blind | night, np.nan, each), slots)[wanted]
            for each in (forecast, speed)
        )
        return Foreseen(forecast, speed, (blind & ~night)[wanted], night[wanted])

    def _smoothed(self, values: Floats, slots: Ints) -> Floats:
        """The mean over an hour either side, within the day: the next one has a later gate."""
        grid = self._schedule.grid
        days = grid.days(slots)
        reach = HOUR // grid.step
        low = np.maximum(slots - reach, grid.first_slots(days)) - slots[0]
        high = np.minimum(slots + reach + 1, grid.first_slots(days + 1)) - slots[0]
        totals, counts = (
            np.append(0, each.cumsum()) for each in (zero_gaps(values), np.isfinite(values))
        )
        mean = (totals[high] - totals[low]) / np.maximum(counts[high] - counts[low], 1)
        return np.where(np.isnan(values), 0.0, np.clip(mean, -ANOMALY_LIMIT, ANOMALY_LIMIT))

    def _speeds(self, data: NodeData, slots: Ints) -> Floats:
        missing = np.full(len(slots), np.nan)
        if data.site.kind != "wind":
            return missing
        known_at = self._schedule.known_at(slots)
        weather = weather_at(data.site, data.grid, data.drivers.weather, slots, known_at)
        return weather.features.get("speed", missing)

    def _sky(self, slots: Ints) -> Floats:
        return self._forecaster.clear_sky(slots) * ~self._forecaster.night(slots)
