"""The series that intraday models work on: departures from a node's usual output, per unit."""

from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.grid import HOUR
from sumcast.models.forecaster import Forecaster
from sumcast.node.data import Data
from sumcast.protocol.kinds import ANOMALY_LIMIT
from sumcast.schedule import Schedule
from sumcast.series import Series

_DIMMEST = 0.1
"""Dividing by less clear sky than this would turn dawn into noise."""
_FADE = 8 * HOUR
"""How long the last measured departure from the weather forecast takes to fall to 1/e in a gap."""


@dataclass(frozen=True)
class Window:
    """Consecutive slots of a node's series. Output is `usual` + `scale` × anomaly."""

    usual: Floats
    """The mean output under each slot's clear sky, per unit of capacity."""
    scale: Floats
    night: Bools
    measured: Bools
    """Where `power` needed no filling: the slot has a measurement, or is at night."""
    power: Floats
    """The anomaly of the measurement. Gaps are filled from earlier slots, and nights are zero."""
    weather: Floats
    """The anomaly of the weather model's forecast, or zero if there is none."""
    fallback: Bools
    """Where that forecast came from a simpler model."""


class Anomalies:
    """Turns a node's output into anomalies, relative to its clear-sky curve. Wind's is flat."""

    def __init__(self, forecaster: Forecaster, schedule: Schedule, history: Series, data: Data):
        """`history` is what `forecaster` was fitted on."""
        self._forecaster = forecaster
        self._schedule = schedule
        self._capacity = forecaster.site.capacity_mw
        self.has_weather = bool(data.drivers.weather) or data.drivers.bought is not None
        self._held_out = Series(0, np.empty(0))
        if self.has_weather:
            self._held_out = forecaster.held_out(schedule.known_at(history.slots))
        known = np.isfinite(history.values)
        sky = forecaster.clear_sky(history.slots[known]).sum()
        # A node with no history yet needs some mean, as a share of clear-sky output.
        typical = 0.6 if forecaster.site.kind == "pv" else 0.3
        self._mean = history.values[known].sum() / sky if sky > 0 else typical

    def window(self, data: Data, start: int, stop: int) -> Window:
        """The slots from `start` up to `stop`. Each slot's power depends on no later one."""
        fade = max(_FADE / data.grid.step, 1.0)
        # A gap may have begun before `start`. After six fades, 0.25% of a departure is left.
        lead = int(6 * fade)
        slots = np.arange(start - lead, stop)
        night = self._forecaster.night(slots)
        sky = self._forecaster.clear_sky(slots) / self._capacity * ~night
        usual = self._mean * sky
        scale = np.maximum(sky, _DIMMEST)

        def anomaly(mw: Floats) -> Floats:
            found: Floats = np.clip(
                (mw / self._capacity - usual) / scale, -ANOMALY_LIMIT, ANOMALY_LIMIT
            )
            return np.where(night, 0.0, found)

        weather = np.zeros(len(slots))
        fallback = np.zeros(len(slots), dtype=bool)
        if self.has_weather:
            mw, fallback = self._weather(data, slots)
            weather = anomaly(np.clip(mw, 0, self._capacity))
        departure = anomaly(data.measured.at(slots)) - weather
        measured = np.isfinite(departure)
        places = np.arange(len(slots))
        # Each slot carries the last measured departure. Before the first, it is too old to count.
        latest = np.maximum.accumulate(np.where(measured, places, -lead - 1))
        age = places - latest
        carried = np.where(age <= lead, departure[np.maximum(latest, 0)] * np.exp(-age / fade), 0)
        power = np.clip(weather + carried, -ANOMALY_LIMIT, ANOMALY_LIMIT)
        return Window(
            usual=usual[lead:],
            scale=scale[lead:],
            night=night[lead:],
            measured=measured[lead:],
            power=power[lead:],
            weather=weather[lead:],
            fallback=fallback[lead:],
        )

    def _weather(self, data: Data, slots: Ints) -> tuple[Floats, Bools]:
        """Out-of-sample forecasts: held out within the fitted history, and real after it."""
        mw = self._held_out.at(slots)
        fallback = np.zeros(len(slots), dtype=bool)
        if (fresh := np.isnan(mw)).any():
            known_at = self._schedule.known_at(slots[fresh])
            found = self._forecaster.predict(slots[fresh], known_at, data.drivers, data.measured)
            mw[fresh], fallback[fresh] = found.mw, found.fallback
        return mw, fallback
