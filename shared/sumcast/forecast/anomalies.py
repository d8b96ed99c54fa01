"""The series that intraday models work on: departures from a node's usual output, per unit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import HOUR
from sumcast.core.series import Series
from sumcast.forecast.base_model import Hindcast
from sumcast.forecast.level import Level
from sumcast.forecast.uncertainty.error_inflation import Doubt
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Forecaster
from sumcast.protocol.kinds import ANOMALY_LIMIT

DIMMEST = 0.1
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
    """The anomaly of the weather model's forecast, or of the usual output, at today's level."""
    fallback: Bools
    """Where that forecast came from a simpler model."""

    @property
    def bounds(self) -> Floats:
        """The anomalies of no output and of full output: shape (2, slots)."""
        return np.asarray((np.array([[0], [1]]) - self.usual) / self.scale)


class Anomalies:
    """Turns a node's output into anomalies, relative to its clear-sky curve. Wind's is flat."""

    def __init__(
        self, forecaster: Forecaster, schedule: Schedule, history: Series, data: NodeData, now: int
    ):
        """`history` is what `forecaster` was fitted on, at the slot `now`."""
        self._forecaster = forecaster
        self.night = forecaster.night
        self._schedule = schedule
        self._capacity = forecaster.site.capacity_mw
        self.has_weather = bool(data.drivers.weather) or data.drivers.bought is not None
        known = np.isfinite(history.values)
        sky = forecaster.clear_sky(history.slots[known]).sum()
        # A node with no history yet needs some mean, as a share of clear-sky output.
        typical = 0.6 if forecaster.site.kind == "pv" else 0.3
        self._mean = history.values[known].sum() / sky if sky > 0 else typical
        self._hindcast: Hindcast | None = None
        sighted = np.full(len(history.values), np.nan)
        if self.has_weather:
            self._hindcast = Hindcast(forecaster, schedule, history, data, now)
            mw, fallback = self._hindcast.held_out
            sighted = np.where(fallback, np.nan, mw)
        self._doubt = Doubt(forecaster, history, sighted)
        # Not a method of this object: in a cycle, old models would wait for the collector.
        expected = (
            self._hindcast.ended if self._hindcast else partial(_usual, forecaster, self._mean)
        )
        self.level = Level(expected, data, history.start, now)

    def window(self, data: NodeData, start: int, stop: int) -> Window:
        """The slots from `start` up to `stop`. Each slot's power depends on no later one."""
        fade = max(_FADE / data.grid.step, 1.0)
        # A gap may have begun before `start`. After six fades, 0.25% of a departure is left.
        lead = int(6 * fade)
        slots = np.arange(start - lead, stop)
        night = self._forecaster.night(slots)
        sky = self._forecaster.clear_sky(slots) / self._capacity * ~night
        usual = self._mean * sky
        scale = np.maximum(sky, DIMMEST)

        def anomaly(mw: Floats) -> Floats:
            found = np.clip((mw / self._capacity - usual) / scale, -ANOMALY_LIMIT, ANOMALY_LIMIT)
            return np.where(night, 0.0, found)

        ratio = np.ones(len(slots))
        # If not, the ratio mostly follows windy weeks, which lags and signals follow better.
        if self.level.foreseen:
            ratio = self.level.ratio(data, data.grid.slots(self._schedule.known_at(slots)))
        mw = usual * self._capacity
        fallback = np.zeros(len(slots), dtype=bool)
        if self._hindcast:
            mw, fallback = self._hindcast.at(data, slots)
        weather = anomaly(np.clip(mw * ratio, 0, self._capacity))
        output = data.measured.at(slots)
        # Output at a stated limit says nothing of what will follow once the limit is lifted.
        departure = anomaly(data.unless_curtailed(output, slots)) - weather
        places = np.arange(len(slots))
        # Each slot carries the last known departure. Before the first, it is too old to count.
        latest = np.maximum.accumulate(np.where(np.isfinite(departure), places, -lead - 1))
        age = places - latest
        carried = np.where(age <= lead, departure[np.maximum(latest, 0)] * np.exp(-age / fade), 0)
        power = np.clip(weather + carried, -ANOMALY_LIMIT, ANOMALY_LIMIT)
        return Window(
            usual=usual[lead:],
            scale=scale[lead:],
            night=night[lead:],
            measured=(np.isfinite(output) | night)[lead:],
            power=power[lead:],
            weather=weather[lead:],
            fallback=fallback[lead:],
        )

    def for_neighbours(self, data: NodeData, start: int, stop: int) -> Window:
        """The same without the node's outages, which say nothing about anyone else's weather."""
        window = self.window(data, start, stop)
        slots = np.arange(start, stop)
        # The window may reach beyond the present, where only `weather` is used.
        ended = np.minimum(slots + 1, max(stop - self._schedule.horizons, start + 1))
        stopped = self.level.stopped(data, slots, ended) > 0.5
        return replace(window, power=np.where(stopped, window.weather, window.power))

    def doubt(self, data: NodeData, slots: Ints, ahead: Ints, fallback: Bools) -> Floats:
        """How many times the usual error to expect in these rows. `fallback` is the window's."""
        blindness = np.zeros(len(slots))
        if self._hindcast:
            blindness = self._hindcast.blindness(data, slots, fallback)
        return self._doubt.of(blindness, ahead + 1, data.age(slots - ahead, self._forecaster.night))


def _usual(forecaster: Forecaster, mean: float, _: NodeData, start: int, stop: int) -> Floats:
    slots = np.arange(start, stop)
    return mean * forecaster.clear_sky(slots) * ~forecaster.night(slots)
