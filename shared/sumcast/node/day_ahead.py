"""A node's own day-ahead forecast: its base model's, at the level that its output now has."""

import numpy as np

from sumcast.arrays import Ints
from sumcast.models.forecaster import Forecaster
from sumcast.node.base import Base
from sumcast.node.data import Data
from sumcast.node.doubt import Doubt
from sumcast.node.hindcast import Hindcast
from sumcast.node.level import Level
from sumcast.schedule import Schedule
from sumcast.series import Series


class DayAheadModel:
    """Forecasts any slot from what was known at its gate."""

    def __init__(
        self, forecaster: Forecaster, schedule: Schedule, history: Series, data: Data, now: int
    ):
        """`history` is what `forecaster` was fitted on, at the slot `now`."""
        self._schedule = schedule
        self._hindcast = Hindcast(forecaster, schedule, history, data, now)
        mw, fallback = self._hindcast.held_out
        self._doubt = Doubt(forecaster, history, np.where(fallback, np.nan, mw))
        # A bought forecast passes unchanged, and persistence is a baseline that must stay one.
        self.level: Level | None = None
        if data.drivers.bought is None and not forecaster.repeats_output:
            self.level = Level(self._hindcast.ended, data, history.start, now)

    def forecast(self, slots: Ints, data: Data) -> Base:
        """The rows of these slots."""
        grid = data.grid
        gates = self._schedule.known_at(slots)
        now = grid.slots(gates)
        stopped = np.zeros(len(slots))
        ratio = np.ones(len(slots))
        if self.level:
            stopped = self.level.stopped(data, slots, now)
            ratio = self.level.ratio(data, now) * (1 - stopped)
        mw, fallback = self._hindcast.at(data, slots)
        if self.level:
            mw = np.minimum(mw * ratio, data.site.capacity_mw)
        mw = data.within_limits(mw, slots, gates)
        doubt = self._doubt.of(self._hindcast.blindness(data, slots, fallback))
        ahead = slots - grid.first_slots(grid.days(slots))
        return Base(slots, ahead, mw, mw, fallback, doubt, stopped)

    def past(self, start: int, stop: int, data: Data) -> Base:
        """The rows that had a forecast, of the ended slots from `start` up to `stop`."""
        had = np.isfinite(self._hindcast.ended(data, start, stop))
        return self.forecast(np.arange(start, stop)[had], data)
